"""The reference of a summary's keys, from its typed parts."""

from collections.abc import Iterator
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from distsearch.summary.part import Part
from distsearch.summary.whole import Note, Summary
from manual.markdown import anchor, attribute_docstring, docstring, linked, page, table

INTRODUCTION = """\
A summary holds every figure that is reported of a design. A run stores it as `summary.json`, `score` and `evaluate`
print it with `--json`, and Python gets it as a dictionary. A key that does not apply is left out, or is null.
[Read a result](../report.md) says which figures to look at first.

`Result.metrics` has the same figures as attributes. There, some keys of the JSON are grouped under one more name, which
the last column gives. So `summary["gap"]` is `metrics.proof.gap`."""
NOUNS = {float: "number", int: "whole number", str: "string", bool: "boolean", Note: "string", Any: "value"}


def write() -> str:
    parts = [INTRODUCTION]
    waiting: list[type[Part]] = [Summary]
    for part in waiting:  # which grows by the parts that each one mentions
        rows = list(_rows(part, "", waiting))
        introduction = "" if part is Summary else linked(docstring(part, part.__name__))
        columns = 4 if any(row[3] for row in rows) else 3
        header = ["key", "type", "meaning", "grouped under"][:columns]
        title = "The top level" if part is Summary else part.__name__
        parts += [f"## {title}", introduction, table(header, (row[:columns] for row in rows))]
    return page("Summary keys", "the docstrings in distsearch/summary", parts)


def _rows(part: type[Part], group: str, waiting: list[type[Part]]) -> Iterator[list[str]]:
    for field in fields(part):  # type: ignore[arg-type]
        kind = get_type_hints(part)[field.name]
        if field.metadata:
            inner = get_args(kind)[0] if get_origin(kind) is UnionType else kind
            yield from _rows(inner, f"{group}.{field.name}".lstrip("."), waiting)
        else:
            meaning = attribute_docstring(part, field.name)
            yield [f"`{field.name}`", _in_words(kind, waiting), meaning, group and f"`{group}`"]


def _in_words(kind: Any, waiting: list[type[Part]], plural: str = "") -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return ", or ".join(_in_words(each, waiting, plural) for each in arguments if each is not NoneType)
    if origin is Literal:
        return " or ".join(f"`{each}`" for each in arguments)
    if origin in (list, dict):
        return f"{'list' if origin is list else 'table'}{plural} of {_in_words(arguments[-1], waiting, 's')}"
    if kind in NOUNS:
        return NOUNS[kind] + plural
    if kind not in waiting:
        waiting.append(kind)
    return f"[{kind.__name__}](#{anchor(kind.__name__)})"
