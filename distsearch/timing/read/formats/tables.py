"""Read tables with a header: BIDS events, spreadsheets, and the logs of PsychoPy, E-Prime and Presentation."""

import re
from dataclasses import replace
from itertools import groupby, islice, pairwise, product

from distsearch.errors import InputError
from distsearch.timing.names import natural_order
from distsearch.timing.read.formats import presentation, psychopy
from distsearch.timing.read.formats.columns import Columns, EventColumns, choose_columns, named_column
from distsearch.timing.read.steps import cells
from distsearch.timing.read.steps.bids import is_events_file, stated_scans
from distsearch.timing.read.steps.cells import Event, Row, Run
from distsearch.timing.read.steps.conditions import label_by_name, matching_any, means_rest
from distsearch.timing.read.steps.headers import Table, find_any_header, find_header, rank, split_table, unit_of, word
from distsearch.timing.read.steps.options import Expected, Reading
from distsearch.timing.read.steps.rules import Context, has_word, undecided
from distsearch.timing.read.steps.runs import (
    FEWEST_IN_RUN,
    MANY_COLLISIONS,
    Found,
    collisions,
    conditions_and_runs,
    joined,
    look_like_runs,
)
from distsearch.timing.read.steps.sources import Source, without_run
from distsearch.timing.task_events import UNKNOWN_OUTCOME
from distsearch.timing.times import DECIMALS
from distsearch.wording import quoted, some

_NAMES_RUNS = "run|sess(ion)?|scan|block|sub(j(ect)?)?|participant"
_PLAN_NOTE = (
    "These files are a plan that distsearch wrote. Without its job, the model, run lengths, modulators, outcomes, "
    "sustained events and order rules are not all known, so precision and predictability differ from the summary's. "
    "`distsearch evaluate JOB` gives those."
)


def read(sources: list[Source], context: Context) -> Found:
    tables = []
    for source in sources:
        header = find_header(source.text, context.reading.onset_column) or find_any_header(source.text)
        if header is None:
            raise InputError(f"{source}: no header names an onset column. Start with: onset, duration, trial_type.")
        tables.append(split_table(source, *header, context.notes))
    runs = [_runs(table, len(tables) == 1, context) for table in tables]
    if _are_condition_files(tables, context.job) and all(len(own) == 1 for own in runs):
        context.notes.append("No column names the conditions, so each file is read as one.")
        parts = conditions_and_runs([table.source.path for table in tables], context.job)
        files = [
            Run([replace(e, condition=part.name) for e in own.events]) for [own], part in zip(runs, parts, strict=True)
        ]
        return joined("table", parts, files, context)
    format = "presentation" if presentation.is_log(tables[0]) else "table"
    return Found(format, [run for own in runs for run in own], tables=tables)


def _runs(table: Table, is_alone: bool, context: Context) -> list[Run]:
    reading, path = context.reading, table.source.path
    scans = stated_scans(path, context)
    context.leave_out(table.skipped, "header or total")
    pulses = None
    if presentation.is_log(table):
        table, pulses = presentation.stimuli_and_pulses(table, context)
        reading = presentation.with_columns(reading)
    if not table.rows:
        raise InputError(f"{table.source}: there are no rows below the header. Check that this is the right file.")
    columns = choose_columns(table, reading, context.notes)
    if not (columns.is_plan or is_events_file(path)):
        _check_blanks(table, columns, reading)
    runs = _events_by_run(table, columns, None if pulses is None else presentation.UNIT, context)
    if reading.run_column is None and is_events_file(path) and _follow_one_another(runs):
        runs = [[event for run in runs for event in run]]  # BIDS has one run a file, so these are its parts
    if reading.run_column is None and not is_events_file(path):
        runs = [part for run in runs for part in _split_at_restarts(table, run, context)]
        _check_one_clock(table, runs)
    if pulses is not None:
        return presentation.scanner_runs(table, runs, pulses, context)
    if psychopy.is_on_clock(table, columns.events[0].onset):
        return psychopy.scanner_runs(table, runs, is_alone, context)
    return [Run(run, scans=scans if len(runs) == 1 else None, scans_from="the BOLD image") for run in runs]


def _events_by_run(table: Table, columns: Columns, unit: str | None, context: Context) -> list[list[Event]]:
    """In seconds, with the values of the modulators that the options or the job name."""
    reading, job = context.reading, context.job
    wanted = [header for modulator in job.modulators for header in modulator.headers] if job else []
    modulators = {title: index for title in wanted if (index := table.find(title)) is not None}
    modulators |= {title: named_column(table, title, "--modulator") for title in reading.modulator}
    if columns.weight in modulators.values() and not reading.weight_column:
        columns = replace(columns, weight=None)
    used = columns.by_role()
    for role, indices in (used | {"modulator": list(modulators.values())}).items():
        for index in indices:
            context.columns.setdefault(role, {})[table.header.cells[index]] = None
    scales = _scales(table, used["onset"] + used["duration"] + used["end"], unit, context)
    for index in used["onset"]:
        cells.check_decimal_marks(zip((row.place for row in table.rows), table.column(index), strict=True))
    indices = [index for own in used.values() for index in own]
    runs: dict[str, list[Event]] = {}
    skipped = []
    for row in table.rows:
        _check_row(row, table.header, indices)
        if events := [
            event for own in columns.events if (event := _event(row, own, columns, scales, modulators, context))
        ]:
            runs.setdefault(_run(row, columns.run), []).extend(events)
        else:
            skipped.append(row.place)
    if not runs:
        title = table.header.cells[columns.events[0].onset]
        raise table.refusal(f"no row has a number under {quoted(title)}", "Name the onsets with --onset-column.")
    context.leave_out(skipped, "no onset", "" if columns.is_plan else "skipped a row that has no onset")
    context.notes += _weight_notes(table, columns, [event for run in runs.values() for event in run], reading)
    if columns.is_plan and not job:
        context.notes.append(_PLAN_NOTE)
    if len(runs) > 1 and "" in runs:
        raise InputError(f"{runs[''][0].place}: this row has no run. Fill in the column, or give --run-column none.")
    are_numbered = all(re.search(r"\d", run) for run in runs)  # pre comes before post
    return [runs[run] for run in (sorted(runs, key=natural_order) if are_numbered else runs)]


def _scales(table: Table, indices: list[int], unit: str | None, context: Context) -> dict[int, float]:
    """Seconds in the unit of each column of times. --unit is for those whose header names none, or else for all."""
    stated = {index: unit_of(table.header.cells[index]) for index in indices}
    if context.reading.unit and all(stated.values()):
        stated = dict.fromkeys(indices)
    scales = {}
    for index, own in stated.items():
        column = f"{table.header.place}: column {quoted(table.header.cells[index])}"
        if own == "other":
            raise InputError(f"{column} is not in seconds. Convert it.")
        if own in ("ms", "scans"):
            context.notes.append(f"{column} is converted from {own} to seconds.")
        scales[index] = context.length_of(own) if own else context.seconds_in(unit)
    return scales


def _check_row(row: Row, header: Row, used: list[int]) -> None:
    if any(row.cells[len(header.cells) :]) or len(row.cells) <= max(used):
        raise InputError(
            f"{row.place}: {len(row.cells)} cell(s) under a header of {len(header.cells)}. Give every row "
            "the header's columns and separator, and use decimal points in a comma-separated file."
        )
    for index in used:
        cells.check_saved(row.cells[index], row.place)


def _event(
    row: Row,
    own: EventColumns,
    columns: Columns,
    scales: dict[int, float],
    modulators: dict[str, int],
    context: Context,
) -> Event | None:
    def number(index: int | None, meaning: str) -> float | None:
        is_there = index is not None and index < len(row.cells)
        return cells.optional_number(row.cells[index or 0], meaning, row.place) if is_there else None

    def seconds(index: int | None, meaning: str) -> float | None:
        value = number(index, meaning)
        return value and value * scales[index or 0]

    parts = [row.cells[index] for index in own.condition]
    if (onset := seconds(own.onset, "onset")) is None or (own.optional and not any(parts)):
        return None
    end = seconds(own.end, "end")
    duration = seconds(own.duration, "duration") if end is None else round(end - onset, DECIMALS)
    name = _name(own.prefix, parts, context)
    trial = row.place if len(columns.events) > 1 else ""
    if columns.trial is not None:
        name = name.replace("{outcome}", UNKNOWN_OUTCOME)
        is_of_block = cells.is_missing(row.cells[columns.trial]) or own.of_block
        trial = "" if is_of_block else row.cells[columns.trial]
    values = {title: value for title, index in modulators.items() if (value := number(index, title)) is not None}
    items = {title: row.cells[index] for title, index in columns.items.items() if index < len(row.cells)}
    items = {title: cell for title, cell in items.items() if not cells.is_missing(cell)}
    weight = number(columns.weight, "weight")
    return Event(row.place, onset, duration, name, None, 1.0 if weight is None else weight, values, trial, items=items)


def _name(prefix: str, parts: list[str], context: Context) -> str:
    """A row's condition, from its cells in the columns of conditions. Rest stays rest, whatever it is crossed with."""
    given = [part for part in parts if not cells.is_missing(part)]
    if parts and not given:
        return parts[0] if len(parts) == 1 and parts[0] and not prefix else "n/a"
    name = "_".join(filter(None, [prefix, *given]))
    rests = [part for part in given if given[1:] and means_rest(part)]
    is_planned = rests and context.job and label_by_name(name, context.job.conditions)
    return name if not rests or is_planned or matching_any(context.reading.keep, [name, *rests]) else rests[0]


def _split_at_restarts(table: Table, events: list[Event], context: Context) -> list[list[Event]]:
    """Runs that were pasted one below another: the clock starts again, and the same conditions come back."""
    parts = [[events[0]]]
    for at, (before, event) in enumerate(pairwise(events), 1):
        # Zeros may stand for trials that never came, so the next real onset decides.
        real = (other.onset for other in islice(events, at, None) if other.onset > 0)
        if event.onset < min(before.onset / 2, before.onset - 10) and next(real, before.onset) < before.onset:
            parts.append([])
        parts[-1].append(event)
    names = [{event.condition for event in part} for part in parts]
    alike = all(2 * len(own & names[0]) > len(own | names[0]) for own in names)
    if len(parts) == 1 or not alike or min(map(len, parts)) < FEWEST_IN_RUN:
        return [events]
    place = parts[1][0].place
    # A run that was sorted by a column looks the same, but its parts dovetail where those of several runs collide.
    if (title := _sorting_column(table, events)) is not None:
        share = collisions(parts)
        names_runs = has_word(title, _NAMES_RUNS)
        if not share and not names_runs:
            context.notes.append(f"{place}: the rows are sorted by {quoted(title)}, and are read as one run.")
            return [sorted(events, key=lambda event: event.onset)]
        if not share or (share < MANY_COLLISIONS and not names_runs):
            doubt = f"time starts again, which may be a new run, or one run that is sorted by {quoted(title)}"
            raise undecided(place, doubt, f"--run-column {quoted(title)} or --run-column none")
    context.notes.append(f"{place}: time starts again, so these are {len(parts)} runs. --run-column none makes one.")
    return parts


def _sorting_column(table: Table, events: list[Event]) -> str | None:
    """A column whose few values each come in one stretch of rows, and change wherever time goes back."""
    back = [
        at for at, (one, other) in enumerate(pairwise(events)) if other.onset < one.onset and other.place != one.place
    ]
    for index, title in enumerate(table.header.cells):
        values = _cells_of(events, table, index)
        is_grouped = len(list(groupby(values))) == len(set(values)) <= len(values) / 2
        if is_grouped and all(values[at] != values[at + 1] for at in back):
            return title
    return None


def _check_one_clock(table: Table, runs: list[list[Event]]) -> None:
    """Several runs' rows may be sorted by time or by condition, so that only a column tells them apart."""
    for run, (index, title) in product(runs, enumerate(table.header.cells)):
        names_runs = re.fullmatch(f"({_NAMES_RUNS})(n|no|nr|num|number|id|idx|index|name)?", word(title))
        if names_runs and look_like_runs(_cells_of(run, table, index), run):
            doubt = f"trials that differ in {quoted(title)} overlap, as those of different runs would"
            raise undecided(table.header.place, doubt, f"--run-column {quoted(title)} or --run-column none")


def _cells_of(events: list[Event], table: Table, index: int) -> list[str]:
    by_place = dict(zip((row.place for row in table.rows), table.column(index), strict=True))
    return [by_place[event.place] for event in events]


def _check_blanks(table: Table, columns: Columns, reading: Reading) -> None:
    """A sheet may name a condition only where it changes, and so does one whose merged cells were saved as text."""
    for index in columns.by_role()["condition"]:
        timed = zip(table.rows, table.column(index), table.numbers(columns.events[0].onset), strict=True)
        rows = [(row, cell) for row, cell, onset in timed if onset is not None]
        blank = [row for row, cell in rows if not cell]
        if 2 * len(blank) >= len(rows) > 0 and rows[0][1] and not matching_any(reading.ignore + reading.keep, ["n/a"]):
            title = quoted(table.header.cells[index])
            doubt = f"most rows are empty under {title}, which may mean 'as above' or 'none'"
            raise undecided(blank[0].place, doubt, "every row its condition, or --ignore n/a")


def _are_condition_files(tables: list[Table], job: Expected | None) -> bool:
    """FSL's files with a header line. Names that differ only in a number are runs, unless they say otherwise."""
    stems = [without_run(table.source.path.stem) for table in tables]
    kinds = {stem if re.fullmatch(r"(?i)(ev|cond)\D*\d+", stem) else re.sub(r"\d", "", stem) for stem in stems}
    titles = {title for table in tables for title in table.header.cells}
    plain = all(any(rank(role, title) is not None for role in ("onset", "duration", "weight")) for title in titles)
    is_bids = any(is_events_file(table.source.path) for table in tables)
    return len(kinds) > 1 and plain and not is_bids and not (job and len(job.conditions) == 1)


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
