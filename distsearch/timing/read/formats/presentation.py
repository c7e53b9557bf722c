"""Presentation's log files: a table of stimuli, responses and the scanner's pulses, in tenths of a millisecond."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from distsearch.timing.read.steps.cells import LOG_LAG, Event, Row, Run, cut_at, number
from distsearch.timing.read.steps.headers import Table
from distsearch.timing.read.steps.options import Reading
from distsearch.timing.read.steps.rules import Context

UNIT = "0.1 ms"


def is_log(table: Table) -> bool:
    return {"Event Type", "Code", "Time", "TTime"} <= set(table.header.cells)


def with_columns(reading: Reading) -> Reading:
    onsets, conditions = reading.onset_column or ("Time",), reading.condition_column or ("Code",)
    return replace(reading, onset_column=onsets, condition_column=conditions)


def stimuli_and_pulses(table: Table, context: Context) -> tuple[Table, np.ndarray]:
    """The table of the stimuli alone, and the pulses' times in seconds."""
    titles = table.header.cells
    kind, time = titles.index("Event Type"), titles.index("Time")
    # A second table, of the stimuli that had a response, follows the first.
    rows = list(takewhile(lambda row: "Event Type" not in row.cells, table.rows))
    context.leave_out([row.place for row in table.rows[len(rows) :]], "Presentation's second table")
    stimuli = []
    pulses = []
    for row in (Row(row.place, row.cells + [""] * (len(titles) - len(row.cells))) for row in rows):
        if row.cells[kind] == "Pulse":
            pulses.append(number(row.cells[time], "time", row.place) * context.seconds_in(UNIT))
        if row.cells[kind] in ("Picture", "Sound", "Video", "Nothing"):
            stimuli.append(row)
        else:
            context.leave_out([row.place], f"of type {row.cells[kind]}")
    return replace(table, rows=stimuli), np.unique(pulses)


def scanner_runs(table: Table, runs: list[list[Event]], pulses: np.ndarray, context: Context) -> list[Run]:
    """A run is a steady train of pulses, which gives its start, its length and the TR."""
    if not len(pulses):
        context.notes.append(
            f"{table.source}: no Pulse rows, so times count from the scenario's start. --start sets it."
        )
    if len(pulses) < 2 or len(runs) > 1:
        return [Run(run, *((pulses[0], "the first pulse") if len(pulses) and len(runs) == 1 else ())) for run in runs]
    interval = float(np.median(np.diff(pulses)))
    breaks = np.flatnonzero(np.diff(pulses) > np.clip(4 * interval, 10, 120)) + 1
    trains = np.split(pulses, breaks if context.reading.run_column is None else [])
    if 0.3 <= interval <= 10:  # quicker pulses mark slices
        context.state_tr(round(interval, 3), f"the pulses of {table.source}")
    events = runs[0]
    if not context.reading.start:
        note = "a trial before the first pulse is left out"
        events = context.without(events, lambda event: event.onset < pulses[0] - LOG_LAG, "before the run", note)
    found = []
    for train, own in zip(trains, cut_at([train[0] for train in trains], events), strict=True):
        run = Run(own, float(train[0]), "the first pulse")
        if own and interval <= 10 and not context.reading.start and train[-1] + interval > own[-1].onset:
            run = replace(run, scans=round((train[-1] + interval - train[0]) / context.tr), scans_from="the pulses")
        found += [run] if own else []
    return found
