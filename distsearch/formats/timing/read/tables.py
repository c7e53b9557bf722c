"""Read tables with a header: BIDS events, spreadsheets and PsychoPy's files."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.formats.timing.names import natural_order, quoted, some
from distsearch.formats.timing.read import builder, cells
from distsearch.formats.timing.read.bids import is_events_file
from distsearch.formats.timing.read.cells import Event, Row
from distsearch.formats.timing.read.columns import Columns, EventColumns, choose_columns, named_column
from distsearch.formats.timing.read.headers import Table, unit_of
from distsearch.formats.timing.read.options import Reading
from distsearch.formats.timing.times import DECIMALS

_LONGEST_LEAD = 32.0  # seconds before a log's first trial that may be part of the run


def read_table(table: Table, reading: Reading, tr: float, wanted: Sequence[str], notes: list[str]) -> list[list[Event]]:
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
        return _from_first_scans(table, ordered, notes)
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


def seconds_in(unit: str | None, tr: float) -> float:
    return {"ms": 0.001, "scans": tr}.get(unit or "s", 1.0)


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
    return Event(row.place, onset, duration, "_".join(parts) or "n/a" * bool(own.condition))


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


def _from_first_scans(table: Table, runs: list[list[Event]], notes: list[str]) -> list[list[Event]]:
    """Builder's clock starts with the program, and runs on through instructions and breaks."""
    events = [event for run in runs for event in run]
    component, starts = builder.scanner_starts(table, len(events)) or ("", [])
    numbers = [bisect_right(starts, event.onset + 0.1) for event in events]  # a key is logged up to a frame late
    if any(numbers):
        early = f" {numbers.count(0)} earlier trial(s) are left out." * (0 in numbers)
        used = sorted(set(numbers) - {0})
        notes.append(
            f"{table.source}: a run starts where {quoted(component)} ends, at "
            f"{', '.join(f'{starts[run - 1]:.2f}' for run in used)} s on PsychoPy's clock.{early} --start sets it."
        )
        pairs = list(zip(events, numbers, strict=True))
        return [shifted([event for event, own in pairs if own == run], starts[run - 1]) for run in used]
    firsts = [min(event.onset for event in run) for run in runs]
    if max(firsts) <= _LONGEST_LEAD:
        return runs
    notes.append(
        f"{table.source}: no scanner trigger is logged, so each run is taken to start with its first trial, at "
        f"{', '.join(f'{first:.2f}' for first in firsts)} s on PsychoPy's clock. --start sets it."
    )
    return [shifted(run, first) for run, first in zip(runs, firsts, strict=True)]


def shifted(run: list[Event], start: float) -> list[Event]:
    return [replace(event, onset=round(event.onset - start, DECIMALS)) for event in run]
