"""The reference of the job's keys, from its schema."""

import json
from collections import deque
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from distsearch.job.schema import common, trials
from distsearch.job.schema.common import Job, Section
from distsearch.job.schema.trials import TrialJob
from manual.markdown import anchor, attribute_docstring, docstring, linked, page, table

INTRODUCTION = """\
These are all the keys of a job file. A job with `[[trials]]` is a *trial job*, and any other is a *slot job*. The two
differ in `[experiment]` and `[constraints]`, and the slot job's forms of those come last. Times are in seconds, and an
unknown key is refused. [Trial jobs](../trials.md) and [the job file](../job-file.md) show the keys in use."""

# Sections that stand in several places, or whose name a slot job shares with a trial job.
HEADINGS: dict[type, str] = {
    trials.JitterSection: "A jittered pause",
    trials.ResponseSection: "A response time",
    common.ExperimentSection: "`[experiment]` of a slot job",
    common.ConstraintsSection: "`[constraints]` of a slot job",
}
ORDER = ("experiment", "trials", "blocks", "constraints", "cohort", "analysis", "objective")
NOUNS = {float: "number", int: "whole number", str: "string", bool: "boolean", Any: "value"}
LIMITS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
SMALLEST_JOB = {"experiment": {"tr": 2.0}, "trials": [{"names": "a"}]}


def write() -> str:
    headings = dict(HEADINGS)
    jobs = [TrialJob.model_validate(SMALLEST_JOB | more) for more in ({}, {"analysis": {"model": "spm"}})]
    parts = [INTRODUCTION]
    for section, path in _sections(headings):
        rows = []
        for key, field in section.model_fields.items():
            filled = [getattr(job, path, None) for job in jobs]
            defaults = [getattr(each, key) for each in filled] if type(filled[0]) is section else [field.default]
            default = "required" if field.is_required() else _default(defaults)
            kind = _in_words(field.annotation, field.metadata, headings)
            rows.append([f"`{key}`", kind, default, attribute_docstring(section, key)])
        introduction = linked(docstring(section, section.__name__))
        parts += [f"## {headings[section]}", introduction, table(["key", "type", "default", "meaning"], rows)]
        if section is trials.CueSection:
            parts += ["## `[families]`", attribute_docstring(TrialJob, "families")]
    return page("Job keys", "the docstrings in distsearch/job/schema", parts)


def _sections(headings: dict[type, str]) -> list[tuple[type[Section], str]]:
    """Every section once, with its dotted path, each followed by those inside it. It adds their headings."""
    found: dict[type[Section], str] = {}
    keys = dict.fromkeys([*ORDER, *TrialJob.model_fields])
    waiting = deque((key, job.model_fields[key]) for job in (TrialJob, Job) for key in keys if key in job.model_fields)
    while waiting:
        path, field = waiting.popleft()
        for section in _sections_in(field.annotation):
            if section not in found:
                origin = get_origin(field.annotation)
                found[section] = name = f"{path}.NAME" if origin is dict else path
                is_list = list in (origin, *map(get_origin, map(_bare, get_args(field.annotation))))
                headings.setdefault(section, f"`[[{name}]]`" if is_list else f"`[{name}]`")
                waiting.extendleft((f"{name}.{key}", each) for key, each in reversed(section.model_fields.items()))
    return list(found.items())


def _bare(kind: Any) -> Any:
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


def _sections_in(kind: Any) -> Iterator[type[Section]]:
    if isinstance(kind, type) and issubclass(kind, Section):
        yield kind
    for each in get_args(kind):
        yield from _sections_in(each)


def _default(values: list[Any]) -> str:
    """From the default for the nonlinear fit, and then that for a GLM."""
    first, *_, last = ["not set" if value in (None, [], {}) else f"`{json.dumps(value)}`" for value in values * 2]
    return first if first == last else f"{first}; under a GLM, {last}"


def _in_words(kind: Any, marks: list[Any], headings: dict[type, str], plural: str = "") -> str:
    """A type, with the limits and the validators that mark it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        inner = [each.metadata if isinstance(each, FieldInfo) else [each] for each in arguments[1:]]
        return _in_words(arguments[0], [mark for each in (marks, *inner) for mark in each], headings, plural)
    if origin in (Union, UnionType):
        forms = [_in_words(each, [], headings, plural) for each in arguments if each is not NoneType]
        return (" or " if plural else "; or ").join(forms)
    if origin is Literal:
        return " or ".join(f'`"{each}"`' for each in arguments)
    if origin is dict:
        return f"table{plural} of {_in_words(arguments[1], [], headings, 's')}"
    if origin is list:
        validators = {getattr(mark, "func", None) for mark in marks}
        one = _in_words(arguments[0], [], headings, plural)
        if common._as_range in validators:
            return f"{one}, or `[lowest, highest]`"
        if common.as_list in validators and not plural:
            return f"{one}, or a list of them"
        return f"list{plural} of {_in_words(arguments[0], [], headings, 's')}"
    if kind in headings:
        return f"[table{plural}](#{anchor(headings[kind])})"
    if kind is Any and not plural:
        return "see its meaning"
    limits = [(word, getattr(mark, name)) for name, word in LIMITS.items() for mark in marks if hasattr(mark, name)]
    # A limit of a million or more only guards against overflow.
    return " ".join([NOUNS[kind] + plural, *(f"{word} {limit:,g}" for word, limit in limits if abs(limit) < 1e6)])
