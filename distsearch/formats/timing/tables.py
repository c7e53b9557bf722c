"""Read tables with a header: BIDS events and CSV."""

import csv
import io
import re
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.timing import cells
from distsearch.formats.timing.cells import Event, Row
from distsearch.formats.timing.names import quoted

_TITLE_ROWS = 30
# Headers in lower case and without punctuation. The first that a file has is used.
_HEADERS = {
    "onset": ("onset", "onsets", "onsettime", "stimonset", "starttime", "start", "time"),
    "duration": ("duration", "durations", "dur", "stimduration", "stimdur"),
    "condition": ("trialtype", "condition", "conditions", "cond", "eventtype", "type", "label"),
    "weight": ("modulation", "weight", "amplitude"),
    "run": ("run", "runnumber", "runid"),
}
_SECONDS = "s|secs?|seconds"
_OTHER_UNITS = "ms|msecs?|milliseconds|min|minutes|trs?|scans?|volumes?|frames?"


def find_header(text: str) -> tuple[int, str] | None:
    """The index of the line that names an onset column, and the separator it uses."""
    candidates = []
    for index, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]):
        for separator in "\t;,| ":
            titles = next(csv.reader([line[:10_000].strip()], delimiter=separator, skipinitialspace=True), [])
            roles = [role for role in _HEADERS if any(_rank(role, title) is not None for title in titles)]
            # A title may well use the word "time"; a header has company or nothing else.
            if "onset" in roles and (len(roles) > 1 or separator != " ") and not line.startswith("#"):
                candidates.append((-len(roles), separator == " ", index, -len(titles), separator))
    return (min(candidates)[2], min(candidates)[4]) if candidates else None


def _rank(role: str, title: str) -> int | None:
    """The place of `title` among the headers for `role`, if it is one, with or without a unit."""
    word = re.sub(r"[\W_]", "", title.lower())
    unit = f"((in)?({_SECONDS}|{_OTHER_UNITS}))?" if role in ("onset", "duration") else ""
    return next((rank for rank, name in enumerate(_HEADERS[role]) if re.fullmatch(name + unit, word)), None)


def read_table(path: Path, text: str, types: int, notes: list[str]) -> list[list[Event]]:
    """The events of each run in the table, for a job with `types` conditions."""
    header, *rows = _rows(path, text, notes)
    columns = _columns(header, notes)
    if "condition" not in columns and types > 1:
        raise InputError(
            f"{header.place}: no column says which condition a row shows. Head it trial_type or condition, "
            "or use --format fsl if each file is one condition."
        )
    records = [(row.place, _record(row, header, columns)) for row in rows]
    cells.check_decimal_marks((place, record["onset"]) for place, record in records)
    runs: dict[float, list[Event]] = {}
    for place, record in records:
        run = cells.number(re.sub(r"(?i)^run[-_ ]?", "", record.get("run", "1")), "run", place)
        cells.require_unit_weight(record.get("weight", "1"), place)
        onset = cells.number(record["onset"], "onset", place)
        duration = cells.duration(record.get("duration", ""), place)
        runs.setdefault(run, []).append(Event(place, onset, duration, record.get("condition", "")))
    if not runs:
        raise InputError(f"{path}: there are no rows below the header. Check that this is the right file.")
    return [runs[run] for run in sorted(runs)]


def _rows(path: Path, text: str, notes: list[str]) -> list[Row]:
    found = find_header(text)
    if found is None:
        raise InputError(f"{path}: no header names an onset column. Start with: onset, duration, trial_type.")
    start, separator = found
    lines = text.split("\n")
    for index, line in enumerate(lines[:start], 1):
        if line.strip(separator + " "):
            notes.append(f"{path}, line {index}: skipped {quoted(line)} above the header.")
    body = "\n".join(line.strip(" ") for line in lines[start:])
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    line_number = start + 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row) and not (len(row) == 1 and row[0].startswith("#")):
                rows.append(Row(f"{path}, line {line_number}", [cell.strip() for cell in row]))
            line_number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line_number}: {error}. Check the quotation marks.") from None
    return rows


def _columns(header: Row, notes: list[str]) -> dict[str, int]:
    columns = {}
    for role, names in _HEADERS.items():
        ranks = [(_rank(role, title), index) for index, title in enumerate(header.cells)]
        matches = sorted((rank, index) for rank, index in ranks if rank is not None)
        if not matches:
            continue
        rank, columns[role] = matches[0]
        title = header.cells[columns[role]]
        if len(matches) > 1 and matches[1][0] == rank:
            raise InputError(f"{header.place}: two columns give the {role}. Remove or rename one.")
        if re.fullmatch(f"{names[rank]}(in)?({_OTHER_UNITS})", re.sub(r"[\W_]", "", title.lower())):
            raise InputError(f"{header.place}: column {quoted(title)} is not in seconds. Convert it.")
        if len(matches) > 1:
            other = header.cells[matches[1][1]]
            notes.append(f"{header.place}: the {role} is read from {quoted(title)}, not {quoted(other)}.")
    return columns


def _record(row: Row, header: Row, columns: dict[str, int]) -> dict[str, str]:
    if any(row.cells[len(header.cells) :]) or len(row.cells) <= max(columns.values()):
        raise InputError(
            f"{row.place}: {len(row.cells)} cell(s) under a header of {len(header.cells)}. Give every row "
            "the header's columns and separator, and use decimal points in a comma-separated file."
        )
    return {role: row.cells[index] for role, index in columns.items()}
