"""Read tables with a header: BIDS events, spreadsheets and PsychoPy's files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.timing.names import natural_order, quoted, some
from distsearch.formats.timing.read import cells, psychopy
from distsearch.formats.timing.read.bids import is_events_file
from distsearch.formats.timing.read.cells import Event, Row
from distsearch.formats.timing.read.columns import Columns, EventColumns, choose_columns, named_column
from distsearch.formats.timing.read.headers import Table, find_any_header, find_header, rank, split_table, unit_of
from distsearch.formats.timing.read.options import Context, Expected, Reading, seconds_in
from distsearch.formats.timing.read.runs import Found, conditions_and_runs, in_run_order, joined
from distsearch.formats.timing.read.sources import Source, without_run
from distsearch.formats.timing.times import DECIMALS

_FEWEST_IN_RUN = 4


def read(sources: list[Source], context: Context) -> Found:
    reading, job, notes = context.reading, context.job, context.notes
    tables = []
    for source in in_run_order(sources):
        header = find_header(source.text, reading.onset_column) or find_any_header(source.text)
        if header is None:
            raise InputError(f"{source}: no header names an onset column. Start with: onset, duration, trial_type.")
        tables.append(split_table(source, *header, notes))
    wanted = [header for modulator in job.modulators for header in modulator.headers] if job else []
    paths = [table.source.path for table in tables]
    runs = [_runs(table, reading, context.tr, wanted, notes) for table in tables]
    if _are_condition_files(tables, job) and all(len(own) == 1 for own in runs):
        notes.append("No column names the conditions, so each file is read as one.")
        parts = conditions_and_runs(paths, job)
        events = [[replace(e, condition=part.name) for e in own[0]] for own, part in zip(runs, parts, strict=True)]
        return joined("csv", sources, parts, events)
    found = Found("csv", [], sources, tables=tables)
    for path, own in zip(paths, runs, strict=True):
        split = [part for run in own for part in _split_at_restarts(path, run, notes)]
        found.runs.extend(split)
        found.files.extend([path] * len(split))
    return found


def _are_condition_files(tables: list[Table], job: Expected | None) -> bool:
    """FSL's files with a header line. Names that differ only in a number are runs, unless they say otherwise."""
    stems = [without_run(table.source.path.stem) for table in tables]
    kinds = {stem if re.fullmatch(r"(?i)(ev|cond)\D*\d+", stem) else re.sub(r"\d", "", stem) for stem in stems}
    titles = {title for table in tables for title in table.header.cells}
    plain = all(any(rank(role, title) is not None for role in ("onset", "duration", "weight")) for title in titles)
    is_bids = any(is_events_file(table.source.path) for table in tables)
    return len(kinds) > 1 and plain and not is_bids and not (job and len(job.conditions) == 1)


def _split_at_restarts(path: Path, events: list[Event], notes: list[str]) -> list[list[Event]]:
    """Runs that were pasted one below another: the clock starts again, and the same conditions come back."""
    parts = [[events[0]]]
    for event in events[1:]:
        if event.onset < parts[-1][-1].onset / 2 and event.onset < parts[-1][-1].onset - 10:
            parts.append([])
        parts[-1].append(event)
    names = [{event.condition for event in part} for part in parts]
    alike = all(2 * len(own & names[0]) > len(own | names[0]) for own in names)
    if len(parts) == 1 or is_events_file(path) or not alike or min(map(len, parts)) < _FEWEST_IN_RUN:
        return [events]
    notes.append(f"{parts[1][0].place}: time starts again, so the file is read as {len(parts)} runs.")
    return parts


def _runs(table: Table, reading: Reading, tr: float, wanted: Sequence[str], notes: list[str]) -> list[list[Event]]:
    """The events of each run, in seconds. They have the values of the `wanted` columns that the table has."""
    if not table.rows:
        raise InputError(f"{table.source}: there are no rows below the header. Check that this is the right file.")
    columns = choose_columns(table, reading, notes)
    modulators = {title: index for title in wanted if (index := table.find(title)) is not None}
    modulators |= {title: named_column(table, title, "--modulator") for title in reading.modulator}
    if columns.weight in modulators.values() and not reading.weight_column:
        columns = replace(columns, weight=None)
    scales = _scales(table, columns, reading, tr, notes)
    for own in columns.events:
        cells.check_decimal_marks(zip((row.place for row in table.rows), table.column(own.onset), strict=True))
    runs: dict[str, list[Event]] = {}
    skipped = []
    for row in table.rows:
        _check_width(row, table.header, columns)
        found = [_event(row, own, scales) for own in columns.events]
        if events := [_weighted(event, row, columns.weight, modulators) for event in found if event]:
            runs.setdefault(_run(row, columns.run), []).extend(events)
        elif not columns.events[0].optional:
            skipped.append(row.place)
    title = table.header.cells[columns.events[0].onset]
    if not runs:
        raise table.refusal(f"no row has a number under {quoted(title)}", "Name the onsets with --onset-column.")
    if skipped:
        notes.append(f"{skipped[0]}: skipped a row that has no onset ({len(skipped)} in all).")
    notes += _weight_notes(table, columns, [event for run in runs.values() for event in run], reading)
    if len(runs) > 1 and "" in runs:
        raise InputError(f"{runs[''][0].place}: this row has no run. Fill in the column, or give --run-column none.")
    ordered = [runs[run] for run in sorted(runs, key=natural_order)]
    if is_events_file(table.source.path) and not reading.run_column and _follow_one_another(ordered):
        return [[event for run in ordered for event in run]]  # BIDS has one run a file, so these are its parts
    if title.endswith(".started") and not reading.start:
        return psychopy.from_first_scans(table, ordered, notes)
    return ordered


def _scales(table: Table, columns: Columns, reading: Reading, tr: float, notes: list[str]) -> dict[int, float]:
    """Seconds in the unit of each column of times."""
    scales = {}
    for index in (i for own in columns.events for i in (own.onset, own.duration, own.end) if i is not None):
        title = table.header.cells[index]
        unit = unit_of(title) or reading.unit or "s"
        if unit == "other":
            raise InputError(f"{table.header.place}: column {quoted(title)} is not in seconds. Convert it.")
        if unit_of(title) in ("ms", "scans"):
            notes.append(f"{table.header.place}: column {quoted(title)} is converted from {unit} to seconds.")
        scales[index] = seconds_in(unit, tr)
    return scales


def _check_width(row: Row, header: Row, columns: Columns) -> None:
    used = [index for own in columns.events for index in (own.onset, own.duration, own.end, *own.condition)]
    last = max(index for index in (*used, columns.weight, columns.run) if index is not None)
    if any(row.cells[len(header.cells) :]) or len(row.cells) <= last:
        raise InputError(
            f"{row.place}: {len(row.cells)} cell(s) under a header of {len(header.cells)}. Give every row "
            "the header's columns and separator, and use decimal points in a comma-separated file."
        )


def _event(row: Row, own: EventColumns, scales: dict[int, float]) -> Event | None:
    def seconds(index: int | None, meaning: str) -> float | None:
        value = None if index is None else cells.optional_number(row.cells[index], meaning, row.place)
        return None if index is None or value is None else value * scales[index]

    if (onset := seconds(own.onset, "onset")) is None:
        return None
    end = seconds(own.end, "end")
    duration = seconds(own.duration, "duration") if end is None else round(end - onset, DECIMALS)
    parts = [row.cells[index] for index in own.condition]
    if own.optional and not any(parts):
        return None
    if len(parts) > 1 or own.prefix:
        if parts and all(map(cells.is_missing, parts)):
            return Event(row.place, onset, duration, "n/a")
        parts = [part for part in (own.prefix, *parts) if not cells.is_missing(part)]
    return Event(row.place, onset, duration, "_".join(parts) or ("n/a" if own.condition else ""))


def _weighted(event: Event, row: Row, weight: int | None, modulators: dict[str, int]) -> Event:
    values = {
        title: value
        for title, index in modulators.items()
        if index < len(row.cells) and (value := cells.optional_number(row.cells[index], title, row.place)) is not None
    }
    given = None if weight is None else cells.optional_number(row.cells[weight], "weight", row.place)
    return replace(event, weight=1.0 if given is None else given, values=values)


def _weight_notes(table: Table, columns: Columns, events: list[Event], reading: Reading) -> list[str]:
    titles, notes = table.header.cells, []
    if columns.weight is not None and any(event.weight != 1 for event in events):
        notes.append(
            f"{table.header.place}: each response is multiplied by the row's {quoted(titles[columns.weight])}, or by 1 "
            "where there is none. --weight-column none turns that off."
        )
    names = {event.condition for event in events}
    alike = [title for index, title in enumerate(titles) if title in names and len(set(table.numbers(index))) > 2]
    if alike and not reading.modulator:
        notes.append(
            f"{table.header.place}: the values under {some(alike)}, which also name conditions, are not used. "
            "--modulator COLUMN adds a regressor for them."
        )
    return notes


def _run(row: Row, column: int | None) -> str:
    if column is None or cells.is_missing(row.cells[column]):
        return ""
    name = re.sub(r"(?i)^run[-_ ]?", "", row.cells[column])
    return name if (number := cells.as_number(name)) is None else f"{number:.15g}"


def _follow_one_another(runs: list[list[Event]]) -> bool:
    spans = sorted((min(event.onset for event in run), max(event.onset for event in run)) for run in runs)
    return all(before[1] < after[0] for before, after in pairwise(spans))
