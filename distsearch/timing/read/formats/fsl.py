"""FSL's timing files: one for each condition and run."""

from itertools import pairwise

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.read.steps import cells
from distsearch.timing.read.steps.cells import Event, Row, Run, as_number, is_missing, rises
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found, conditions_and_runs, joined, rows_of
from distsearch.timing.read.steps.sources import Source


def read(sources: list[Source], context: Context) -> Found:
    parts, files = [], []
    for source, part in zip(sources, conditions_and_runs([each.path for each in sources], context.job), strict=True):
        runs = _stacked_runs(rows_of(source, context.notes))
        if runs[1:]:
            context.notes.append("A row of asterisks is read as the end of a run.")
        for number, rows in enumerate(runs, 1):
            parts.append(part._replace(run=(f"{part.run[0]} {part.run[1]}", number)) if runs[1:] else part)
            files.append(read_run(rows, part.name, context))
    return joined("fsl", parts, files, context)


def _stacked_runs(rows: list[Row]) -> list[list[Row]]:
    """Some labs keep all runs in one file, with a row of asterisks after each."""
    runs: list[list[Row]] = [[]]
    for row in rows:
        if set("".join(row.cells)) == {"*"}:
            runs.append([])
        else:
            runs[-1].append(row)
    return runs if runs[-1] or len(runs) == 1 else runs[:-1]


def read_run(rows: list[Row], condition: str, context: Context) -> Run:
    if is_by_volume(rows):
        return Run(_by_volume(rows, condition, context.tr), scans=len(rows))
    cells.check_decimal_marks((row.place, row.cells[0]) for row in rows)
    events = []
    for row in rows:
        if len(row.cells) != 3:
            raise InputError(
                f"{row.place}: {len(row.cells)} column(s), where an FSL file has onset, duration and weight. "
                "Complete the row, or give the right --format."
            )
        if all(as_number(cell) == 0 for cell in row.cells):  # marks a condition without trials
            context.leave_out([row.place], "placeholder")
        elif (onset := cells.optional_number(row.cells[0], "onset", row.place)) is None:
            context.leave_out([row.place], "no onset", "skipped a row that has no onset")
        else:
            duration = cells.optional_number(row.cells[1], "duration", row.place)
            weight = cells.number(row.cells[2], "weight", row.place)
            events.append(Event(row.place, onset, duration, condition, weight=weight))
    return Run(context.in_seconds(events))


def has_three_columns(rows: list[Row]) -> bool:
    """Mostly rows of three, so that one damaged row gets the FSL reader's message."""
    triples = [row for row in rows if len(row.cells) == 3 and "*" not in row.cells]
    if 2 * len(triples) <= len(rows):
        return False
    weights = {as_number(row.cells[2]) for row in triples}
    if weights == {None}:
        return all(is_missing(cell) for row in triples for cell in row.cells)
    onsets = [as_number(row.cells[0]) for row in triples]
    mostly_rising = 2 * sum(rises([a.cells[0], b.cells[0]]) for a, b in pairwise(triples)) >= len(triples) - 1
    distinct = 2 * len(set(onsets)) > len(onsets)
    return weights == {1} or (mostly_rising and distinct and not all(rises(row.cells) for row in triples))


def is_by_volume(rows: list[Row]) -> bool:
    """FSL's other format: a 0 or a 1 for each scan, in one column."""
    return len(rows) >= 20 and {tuple(map(as_number, row.cells)) for row in rows} == {(0,), (1,)}


def _by_volume(rows: list[Row], condition: str, tr: float) -> list[Event]:
    """A box for each stretch of ones."""
    edges = np.flatnonzero(np.diff([0, *(as_number(row.cells[0]) == 1 for row in rows), 0])).tolist()
    stretches = zip(edges[::2], edges[1::2], strict=True)
    return [Event(rows[first].place, first * tr, (stop - first) * tr, condition) for first, stop in stretches]
