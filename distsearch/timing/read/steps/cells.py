"""What the readers share: numbers as people type them, rows without a header, and events."""

import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.timing.times import DECIMALS
from distsearch.wording import quoted
from distsearch.workbook import UNSAVED

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(r"(^|\s)#(?![A-Z/0]+[!?]|N/A).*")  # but #DIV/0! is a spreadsheet's damaged cell
LOG_LAG = 0.1  # seconds; a key or a pulse is logged up to a frame late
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
    trial: str = ""  # the same for the events of one trial in a run, where the file marks trials
    orthogonalised: bool = False  # whether the analysis that it is from orthogonalises its modulators
    items: dict[str, str] = field(default_factory=dict)  # its cells in the columns that may name stimuli

    @property
    def end(self) -> float:
        return self.onset + (self.duration or 0)


@dataclass(frozen=True)
class Run:
    """A run's events, and what is known of its scans."""

    events: list[Event]
    start: float | None = None  # the first scan's time on the files' clock, in seconds
    start_from: str = ""
    scans: int | None = None
    scans_from: str = ""
    end: float | None = None  # on the files' clock, where they give that and not the scans
    rest: list[Event] = field(default_factory=list)  # rows that show only that the run goes on

    def moved(self, start: float = 0.0, onsets: float = 1.0, durations: float = 1.0) -> "Run":
        """With onsets and durations multiplied by these factors, and the onsets then counted from `start`."""

        def move(event: Event) -> Event:
            onset = round(event.onset * onsets - start, DECIMALS)
            return replace(event, onset=onset, duration=event.duration and event.duration * durations)

        end = self.end and self.end * onsets - start
        return replace(self, events=list(map(move, self.events)), rest=list(map(move, self.rest)), end=end)


@dataclass(frozen=True)
class Row:
    place: str
    cells: list[str]


def all_events(runs: Iterable[Run]) -> list[Event]:
    return [event for run in runs for event in run.events]


def durations_by_condition(runs: Iterable[Run]) -> dict[str, list[float]]:
    durations: dict[str, list[float]] = {}
    for event in all_events(runs):
        if event.duration is not None:
            durations.setdefault(event.condition, []).append(event.duration)
    return durations


def cut_at(starts: Sequence[float], events: list[Event], early: float = LOG_LAG) -> list[list[Event]]:
    """The events of each of the runs or trials that start at these times. One may come `early` by so much."""
    runs: list[list[Event]] = [[] for _ in range(max(len(starts), 1))]
    for event in events:
        runs[bisect_right(starts[1:], event.onset + early)].append(event)
    return runs


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def as_number(cell: str) -> float | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def rises(cells: list[str]) -> bool:
    values = [value for value in map(as_number, cells) if value is not None]
    return len(values) == len(cells) and all(a < b for a, b in pairwise(values))


def check_saved(cell: str, place: str) -> str:
    if cell == UNSAVED:
        raise InputError(f"{place}: a formula has no saved value. Open the workbook in a spreadsheet, and save it.")
    return cell


def number(cell: str, meaning: str, place: str) -> float:
    value = as_number(check_saved(cell, place))
    if value is None:
        raise InputError(
            f"{place}: the {meaning} {quoted(cell)} is not a number. "
            "Write a plain number such as 12.5, or remove the row."
        )
    return value


def optional_number(cell: str, meaning: str, place: str) -> float | None:
    return None if is_missing(cell) or cell in _NO_NUMBER else number(cell, meaning, place)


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
