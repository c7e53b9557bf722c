"""The Markdown that the reference's pages share, and the docstrings that they are made from."""

import ast
import inspect
import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from types import ModuleType

from manual import DOCS


def page(title: str, source: str, parts: Iterable[str]) -> str:
    notice = f"<!-- `make docs` writes this page from {source}. Edit those, and not this file. -->"
    return "\n\n".join([f"# {title}", notice, *filter(None, parts)]) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[_cell(cell) for cell in row] for row in rows]
    if not lines:
        return ""
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def _cell(text: str) -> str:
    return " ".join(linked(text).split()).replace("|", r"\|")


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def linked(text: str) -> str:
    """A docstring names a page as docs/glm.md#power. Here that becomes a link, under the heading that it leads to."""

    def link(found: re.Match[str]) -> str:
        headings = re.findall(r"^#+ (.*)", (DOCS / found[1]).read_text(encoding="utf-8"), re.MULTILINE)
        heading = {anchor(each): each for each in headings}[found[2][1:]] if found[2] else headings[0]
        return f"[{heading}](../{found[1]}{found[2] or ''})"

    return re.sub(r"docs/([\w/-]+\.md)(#[\w-]+)?", link, text)


def docstring(thing: object, name: str) -> str:
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # a dataclass without one gets its signature
        raise LookupError(f"{name} needs a docstring, for the manual's reference")
    return inspect.cleandoc(thing.__doc__)


def attribute_docstring(owner: type | ModuleType, name: str) -> str:
    """The string that stands under an attribute in the source. Python itself does not keep it."""
    for each in owner.__mro__[:-1] if isinstance(owner, type) else [owner]:
        if found := _attribute_docstrings(each).get(name):
            return found
    raise LookupError(f"{owner.__name__}.{name} needs a docstring on the line below it, for the manual's reference")


@cache
def _attribute_docstrings(owner: type | ModuleType) -> dict[str, str]:
    body = ast.parse(inspect.getsource(owner)).body
    statements = body[0].body if isinstance(body[0], ast.ClassDef) else body
    found = {}
    for pair in pairwise(statements):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[name] = inspect.cleandoc(text)
    return found
