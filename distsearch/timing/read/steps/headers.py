"""Find a table's header, and split the table into cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Row, as_number, is_missing
from distsearch.timing.read.steps.rules import check_limit
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import quoted, some

MOST_CONDITIONS = 32
_LOGGED = re.compile(r"\.(started|stopped|keys|rt|corr|duration|t|ran|order)$|(^|\.)this(RepN|TrialN|N|Index)$")
TOTALS = re.compile("(?i)(grand )?(totals?|sum|mean|average):?")  # the first cell of a last row that sums up
_TITLE_ROWS = 30
# Headers in lower case and without punctuation, the most telling first.
HEADERS = {
    "onset": ("onset", "onsets", "onsettime", "stimonset", "starttime", "start", "time"),
    "duration": ("duration", "durations", "dur", "stimduration", "stimdur"),
    "condition": ("trialtype", "condition", "conditions", "cond", "eventtype", "type", "label"),
    "weight": ("modulation", "weight", "amplitude"),
    "run": ("run", "runnumber", "runid"),
}
_UNITS = {
    "s": "s|secs?|seconds",
    "ms": "ms|msecs?|milliseconds",
    "scans": "trs?|scans?|volumes?",
    "other": "min|minutes|frames?",
}
_ANY_UNIT = "|".join(_UNITS.values())
_BUILDER_PART = re.compile(r"(?i)\.(started|stopped|rt)$")


@dataclass(frozen=True)
class Table:
    source: Source
    header: Row
    rows: list[Row]
    skipped: Sequence[str] = ()  # the places of repeated headers, and of a row of totals

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def numbers(self, index: int) -> list[float | None]:
        return [as_number(cell) for cell in self.column(index)]

    def levels(self, index: int) -> set[str]:
        return {cell for cell in self.column(index) if not is_missing(cell)}

    def find(self, title: str) -> int | None:
        """The column with this header, or else the only one that differs in letter case and punctuation."""
        if title in self.header.cells:
            return self.header.cells.index(title)
        alike = [index for index, own in enumerate(self.header.cells) if word(own) == word(title)]
        return alike[0] if len(alike) == 1 else None

    def refusal(self, cause: str, mend: str) -> InputError:
        return InputError(
            f"{self.header.place}: {cause}. The headers are {some(filter(None, self.header.cells), 40)}. {mend}"
        )


def word(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def rank(role: str, title: str) -> int | None:
    """The priority of `title` among the headers for `role`, if it is one, with or without a unit."""
    unit = f"((in)?({_ANY_UNIT}))?" if role in ("onset", "duration") else ""
    plain = word(title)
    return next((priority for priority, name in enumerate(HEADERS[role]) if re.fullmatch(name + unit, plain)), None)


def unit_of(title: str) -> str | None:
    """The key of `_UNITS` that a time column's header ends in, if any."""
    for unit, spellings in _UNITS.items():
        if re.search(f"(onset|offset|time|start|end|stop|duration|dur)s?(in)?({spellings})$", word(title)):
            return None if re.search(r"(?i)(onset|offset|duration|time|start|end|stop|dur)s\W*$", title) else unit
    return None


def cells_of(line: str, separator: str) -> list[str]:
    line = line[:100_000].replace("\t", " ") if separator == " " else line[:100_000]
    return [
        cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    ]


def find_header(text: str, named: Sequence[str] = ()) -> tuple[int, str] | None:
    """The index of the line that names an onset column, or one of `named`, and the separator it uses."""
    candidates = []
    headed = set()  # the separators and widths of the lines above that hold nothing but names
    for index, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]):
        for separator in "" if line.startswith("#") else "\t;,| ":
            cells = cells_of(line, separator)
            titles = [title for title in cells if not is_missing(title) and as_number(title) is None]
            if titles == cells:
                headed.add((separator, len(cells)))
            elif (separator, len(cells)) in headed and any(as_number(cell) is not None for cell in cells):
                continue  # a row of the table, though one of its cells may read START or time
            roles = {role for role in HEADERS if any(rank(role, title) is not None for title in titles)}
            roles |= {"onset"} if set(map(word, titles)) & set(map(word, named)) else set()
            roles |= {"onset", "log"} if any(title.lower().endswith(".started") for title in titles) else set()
            # A title may well use the word "time"; a header has company or nothing else.
            if "onset" in roles and (len(roles) > 1 or separator != " "):
                candidates.append((-len(roles), separator == " ", index, -len(titles), separator))
    if candidates:
        return min(candidates)[2], min(candidates)[4]
    return None


def find_any_header(text: str) -> tuple[int, str] | None:
    """As `find_header`, for a line of names, whatever they are, that has one for each column of the next line."""
    lines = [(index, line) for index, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]) if line.strip()]
    pairs = sorted(pairwise(lines), key=lambda pair: not re.search(r"(?i)onset", pair[0][1]))
    for (index, line), (_, below) in pairs:
        if line.startswith("#") or line.lstrip(' \t"')[:1] in "0123456789*-":
            continue
        for separator in "\t;,| ":
            titles, cells = cells_of(line, separator), cells_of(below, separator)
            names = [title for title in titles if title]
            fits = len(titles) == len(cells) or (separator != " " and len(titles) >= len(cells) > 1)
            if len(names) > 1 and fits and all(as_number(name) is None for name in names):
                return index, separator
    return None


def split_table(source: Source, start: int, separator: str, notes: list[str]) -> Table:
    lines = source.text.split("\n")
    for index, line in enumerate(lines[:start], 1):
        if line.strip(separator + " "):
            notes.append(f"{source}, line {index}: skipped {quoted(line.strip())} above the header.")
    body = "\n".join((line.replace("\t", " ") if separator == " " else line).strip(" ") for line in lines[start:])
    try:
        rows = _rows(source, body, start, separator, csv.QUOTE_MINIMAL)
    except InputError:
        if separator != "\t":
            raise
        rows = _rows(source, body, start, separator, csv.QUOTE_NONE)  # tabs need no quoting, so a mark may be text
    check_limit(rows[0].place, len(rows[0].cells), "columns")
    header, *rows = rows
    skipped = [row.place for row in rows if row.cells == header.cells and len(row.cells) > 1]
    rows = [row for row in rows if row.cells != header.cells or len(row.cells) == 1]
    firsts = [row.cells[0] for row in rows]
    if rows and TOTALS.fullmatch(firsts[-1]) and firsts.count(firsts[-1]) == 1:
        skipped.append(rows.pop().place)
        notes.append(f"{skipped[-1]}: skipped the row of totals.")
    header.cells[:] = [_BUILDER_PART.sub(lambda part: part[0].lower(), title) for title in header.cells]
    return Table(source, header, rows, skipped)


def _rows(source: Source, body: str, start: int, separator: str, quoting: int) -> list[Row]:
    style: dict = {"delimiter": separator, "skipinitialspace": True, "strict": True, "quoting": quoting}
    lines = body.split("\n")
    rows: list[Row] = []
    at = 0
    while at < len(lines):
        place = source.place(start + at + 1)
        reader = csv.reader((lines[index] + "\n" for index in range(at, len(lines))), **style)
        try:
            cells = next(reader)
            if separator == "\t" and any("\t" in cell and "\n" in cell for cell in cells):
                raise csv.Error("a quotation takes in whole rows")
            at += reader.line_num
        except csv.Error as error:
            cells = _cells_with_bare_quotes(lines[at], separator)
            if not rows or len(cells) != len(rows[0].cells):
                raise InputError(f"{place}: {error}. Check the quotation marks.") from None
            at += 1
        if any(cell.strip() for cell in cells) and not (len(cells) == 1 and cells[0].startswith("#")):
            rows.append(Row(place, [cell.strip() for cell in cells]))
    return rows


def _cells_with_bare_quotes(line: str, separator: str) -> list[str]:
    """PsychoPy does not double the quotation marks within a cell, so a quoted cell ends where they pair up."""
    cells: list[str] = []
    all_pair_up = line.count('"') % 2 == 0
    is_open = False
    for piece in line.split(separator):
        if is_open:
            piece = cells.pop() + separator + piece
        is_closed = piece.count('"') % 2 == 0 if all_pair_up else piece[1:].endswith('"')
        is_open = piece.startswith('"') and not is_closed
        cells.append(piece)
    return [] if is_open else [cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell for cell in cells]


def is_logged(title: str) -> bool:
    return bool(_LOGGED.search(title))


def kind_columns(table: Table) -> list[int]:
    """Those with a few values that recur, as conditions do."""
    most = min(MOST_CONDITIONS, max(2, len(table.rows) // 2))
    return [
        index
        for index, title in enumerate(table.header.cells)
        if title
        and not is_logged(title)
        and all(rank(role, title) is None for role in ("onset", "duration", "run"))
        and 2 <= len(table.levels(index)) <= most
    ]
