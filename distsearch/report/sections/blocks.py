"""What a section is made of. The terminal and the page each lay these out in their own way."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

Rows = list[list[str]]  # the header first


class Shown(IntEnum):
    """Where a block appears. Each place also shows the blocks of the places before it."""

    ALWAYS = 0  # in the short summary that ends a run, as far as it has room
    USUALLY = 1  # by `score` and `evaluate`
    VERBOSE = 2  # under --verbose
    ON_PAGE = 3


@dataclass(frozen=True)
class Text:
    """A paragraph. A "note" explains what is above it, in small print, and a "lead-in" needs the next block."""

    text: str
    shown: Shown = Shown.USUALLY
    style: Literal["plain", "headline", "lead-in", "note", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    """Its first column names each row."""

    id: str  # within the page
    rows: Rows
    shown: Shown = Shown.USUALLY
    folded_as: str = ""  # the page hides a long table behind these words


@dataclass(frozen=True)
class Picture:
    """One of the pictures that `page.py` draws."""

    name: str
    description: str  # for those who cannot see it
    caption: str
    shown: Shown = Shown.ON_PAGE


Block = Text | Table | Picture


@dataclass(frozen=True)
class Section:
    """After its blocks, the page adds `templates/sections/<id>.html.j2` if there is one."""

    id: str
    heading: str  # which only the page shows
    blocks: list[Block]
    folded: bool = False  # on the page, among the last sections


def table_of(id: str, columns: dict[str, list[str]], shown: Shown = Shown.USUALLY) -> Table:
    return Table(id, [list(columns), *map(list, zip(*columns.values(), strict=True))], shown)
