"""Find a table's header, and split the table into cells."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.formats.timing.names import quoted, some
from distsearch.formats.timing.read.cells import Row, as_number, is_missing
from distsearch.formats.timing.read.sources import Source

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
ONSET_LIKE = re.compile(r"(?i)onset|\.started$")


@dataclass(frozen=True)
class Table:
    source: Source
    header: Row
    rows: list[Row]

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
        if re.search(f"(onset|time|start|duration|dur)s?(in)?({spellings})$", word(title)):
            return None if word(title).endswith(("onsets", "durations", "times")) else unit
    return None


def cells_of(line: str, separator: str) -> list[str]:
    line = line[:100_000].replace("\t", " ") if separator == " " else line[:100_000]
    return [
        cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    ]


def find_header(text: str, named: Sequence[str] = ()) -> tuple[int, str] | None:
    """The index of the line that names an onset column, or one of `named`, and the separator it uses."""
    candidates = []
    for index, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]):
        for separator in "" if line.startswith("#") else "\t;,| ":
            titles = [title for title in cells_of(line, separator) if title and as_number(title) is None]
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
    firsts = [row.cells[0] for row in rows]
    if len(rows) > 1 and re.fullmatch("(?i)(grand )?(totals?|sum):?", firsts[-1]) and firsts.count(firsts[-1]) == 1:
        notes.append(f"{rows.pop().place}: skipped the row of totals.")
    rows[0].cells[:] = [_BUILDER_PART.sub(lambda part: part[0].lower(), title) for title in rows[0].cells]
    return Table(source, rows[0], [row for row in rows[1:] if row.cells != rows[0].cells or len(row.cells) == 1])


def _rows(source: Source, body: str, start: int, separator: str, quoting: int) -> list[Row]:
    style: dict = {"delimiter": separator, "skipinitialspace": True, "strict": True, "quoting": quoting}
    reader = csv.reader(io.StringIO(body), **style)
    rows = []
    line_number = start + 1
    try:
        for row in reader:
            if separator == "\t" and any("\t" in cell and "\n" in cell for cell in row):
                raise csv.Error("a quotation takes in whole rows")
            if any(cell.strip() for cell in row) and not (len(row) == 1 and row[0].startswith("#")):
                rows.append(Row(f"{source}, line {line_number}", [cell.strip() for cell in row]))
            line_number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line_number}: {error}. Check the quotation marks.") from None
    return rows
