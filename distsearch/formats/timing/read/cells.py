"""What the readers share: numbers as people type them, rows without a header, and events."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.times import DECIMALS

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(r"(^|\s)#(?![A-Z/0]+[!?]|N/A).*")  # but #DIV/0! is a spreadsheet's damaged cell
_MISSING = {"", "n/a", "na", "nan", "#n/a", "-"}
_NO_NUMBER = {"None", "NULL", "null", "[]", "--"}  # these could be a condition's name


@dataclass(frozen=True)
class Event:
    """One stimulus, as a file gives it."""

    place: str  # file and line, for messages
    onset: float
    duration: float | None  # None where the file gives none
    condition: str  # as the file spells it
    code: int | None = None  # the condition's number, where the file gives that too
    weight: float = 1.0
    values: dict[str, float] = field(default_factory=dict)  # of its modulators, by column

    @property
    def end(self) -> float:
        return self.onset + (self.duration or 0)


@dataclass(frozen=True)
class Row:
    place: str
    cells: list[str]


def shifted(run: list[Event], start: float) -> list[Event]:
    return [replace(event, onset=round(event.onset - start, DECIMALS)) for event in run]


def scaled(run: list[Event], onsets: float, durations: float) -> list[Event]:
    return [replace(e, onset=e.onset * onsets, duration=e.duration and e.duration * durations) for e in run]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def as_number(cell: str) -> float | None:
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def rises(cells: list[str]) -> bool:
    values = [value for value in map(as_number, cells) if value is not None]
    return len(values) == len(cells) and all(a < b for a, b in pairwise(values))


def number(cell: str, meaning: str, place: str) -> float:
    value = as_number(cell)
    if value is None:
        raise InputError(
            f"{place}: the {meaning} {quoted(cell)} is not a number. "
            "Write a plain number such as 12.5, or remove the row."
        )
    return value


def optional_number(cell: str, meaning: str, place: str) -> float | None:
    return None if is_missing(cell) or cell in _NO_NUMBER else number(cell, meaning, place)


def duration(cell: str, place: str) -> float | None:
    return optional_number(cell, "duration", place)


def check_decimal_marks(onsets: Iterable[tuple[str, str]]) -> None:
    """Refuse a file's onsets, as (place, cell), if a comma in them may separate thousands."""
    cells = {cell: place for place, cell in onsets if as_number(cell) is not None}
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return
    may_be_thousands = len(commas) < len(cells) and all(map(_THOUSANDS.fullmatch, commas))
    if may_be_thousands or any("." in cell for cell in cells):
        raise InputError(
            f"{cells[commas[0]]}: the comma in {commas[0]} may mark decimals or thousands. "
            "Write all numbers with a decimal point and no other separator."
        )


def bare_rows(path: object, text: str) -> tuple[list[Row], list[str]]:
    """The rows of a file without a header, and notes on the title lines above them."""
    lines: dict[str, str] = {}
    notes = []
    for index, raw in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", raw).replace('"', "").strip()
        if not line.strip(",; \t"):
            continue
        if not lines and _is_title(line):
            notes.append(f"{path}, line {index}: skipped the title {quoted(line)}.")
        else:
            lines[f"{path}, line {index}"] = line
    # Commas separate cells only in a file where nothing else does; otherwise they mark decimals.
    spaced = any(re.search(r"[^,\s]\s+[^,\s]|;|\*", line) for line in lines.values())
    if not spaced and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines.values()):
        for place, line in lines.items():
            if "," in line:
                raise InputError(f"{place}: {line} may be one number or two. Use decimal points, and spaces between.")
    separator = r";|,?\s+" if spaced else r"\s*,\s*"
    return [Row(place, _split(line, separator)) for place, line in lines.items()], notes


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s*;\s*", ";", line)
    return re.split(separator, line.rstrip(",;"))


def _is_title(line: str) -> bool:
    """Words, as opposed to a row of numbers whose first cell is damaged."""
    words = re.findall(r"[^\s,;]+", line)
    numbers = sum(as_number(word) is not None for word in words)
    if is_missing(words[0]) or (numbers >= 2 and 2 * numbers >= len(words)):
        return False
    return line.lstrip(",; \t")[0].isalpha() and len(re.findall(r"[^\W\d]", line)) > 2
