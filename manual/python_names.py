"""The reference of the public Python names, from their docstrings."""

import inspect
import re
import sys
import textwrap
from dataclasses import MISSING, Field, fields, is_dataclass
from types import ModuleType
from typing import Any

import distsearch
import distsearch.search
from distsearch.store.comparison import Comparison, Entry
from distsearch.timing.write.export import Exported
from distsearch.workflow.collect import Collection
from manual.markdown import attribute_docstring, docstring, linked, page, table

INTRODUCTION = """\
These names are the public interface, and they keep working in later versions. [From Python](../python.md) and
[the engine](../engine.md) show them in use. `distsearch.__version__` is the version, and `distsearch.__citation__` is
the paper to cite."""
RETURNED = (Collection, Comparison, Entry, Exported)
# Members that only the package itself calls.
INTERNAL = {
    "HrfFamily": set(vars(distsearch.HrfFamily)),
    "Island": {"admit"},
    "Stopping": {"reached"},
    "Surface": {"grid"},
}


def write() -> str:
    parts = [INTRODUCTION]
    for module in (distsearch, distsearch.search):
        parts.append(f"## `{module.__name__}`")
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            parts += [f"### `{name}`", *_entry(module, name)]
    parts += ["## What the functions return", "You need never import these classes."]
    for each in RETURNED:
        parts += [f"### `{each.__name__}`", *_class(each)]
    return page("Python names", "the docstrings of the public names", parts)


def _entry(module: ModuleType, name: str) -> list[str]:
    thing = getattr(module, name)
    if inspect.isclass(thing):
        return _class(thing)
    if inspect.isfunction(thing):
        return _function(thing)
    return [attribute_docstring(sys.modules[type(thing).__module__], name)]


def _call(function: Any) -> str:
    """The call without its annotations, which are too long to read at a glance."""
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])
    return function.__name__ + re.sub(r"<function .*? at 0x\w+>", "...", str(bare))


def _function(function: Any) -> list[str]:
    name = function.__name__
    text, *sections = re.split(r"^(Args|Returns|Yields):\n", docstring(function, name), flags=re.MULTILINE)
    bodies = {title: textwrap.dedent(body).strip() for title, body in zip(sections[::2], sections[1::2], strict=True)}
    arguments = dict(re.findall(r"^(\w+): (.*(?:\n +.*)*)", bodies.pop("Args", ""), re.MULTILINE))
    signature = inspect.signature(function)
    if list(arguments) != list(signature.parameters):
        raise LookupError(f"the docstring of {name} must have, under Args, {', '.join(signature.parameters)}")
    if not bodies and signature.return_annotation is not None:
        raise LookupError(f"the docstring of {name} must say what it returns")
    call = textwrap.fill(_call(function), 100, subsequent_indent=" " * (len(name) + 1))
    return [
        f"```python\n{call}\n```",
        linked(text.strip()),
        table(["argument", "meaning"], ([f"`{key}`", meaning] for key, meaning in arguments.items())),
        *(f"**{title}:** {linked(' '.join(body.split()))}" for title, body in bodies.items()),
    ]


def _class(kind: type) -> list[str]:
    rows = []
    for each in fields(kind) if is_dataclass(kind) else ():
        rows.append([f"`{each.name}`", attribute_docstring(kind, each.name) + _default(each)])
    for name, member in vars(kind).items():
        is_member = isinstance(member, property) or inspect.isfunction(member)
        if is_member and not name.startswith(("_", "model_")) and name not in INTERNAL.get(kind.__name__, ()):
            shown = name if isinstance(member, property) else _call(member)
            rows.append([f"`{shown}`", docstring(member, f"{kind.__name__}.{name}")])
    return [linked(docstring(kind, kind.__name__)), table(["member", "meaning"], rows)]


def _default(field: Field[Any]) -> str:
    if field.default is MISSING or field.default is None:
        return ""
    constants = {id(getattr(distsearch.search, name)): name for name in distsearch.search.__all__}
    return f" The default is `{constants.get(id(field.default), field.default)}`."
