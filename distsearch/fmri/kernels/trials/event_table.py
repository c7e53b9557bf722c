"""From a trial design's genes to its events in time.

Genes have a row for each trial: the kind, the row of values (from 1), and the pause after each step in microseconds.
A step adds to the regressors through parts: one for each outcome's name, modulator and possible duration.
The state has two sides, the design as it stands and as a move would leave it.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step

KIND, ROW, PAUSES = range(3)
NOW, NEW = range(2)
ONSET, DURATION, REGRESSOR, WEIGHT, RUN = range(5)
MICROSECOND = 1e-6


class Templates(NamedTuple):
    """How each kind of trial is built, and what comes with each trial index."""

    run_start: np.ndarray  # (runs + 1,)
    run_of: np.ndarray  # (trials,)
    before: np.ndarray  # (trials,): seconds of lead-in, rest and cue
    cue: np.ndarray  # (trials, 3): seconds before the trial, duration, and regressor or -1
    sustained: np.ndarray  # (trials,): the regressor that lasts through the trial and its pauses, or -1
    group: np.ndarray  # (kinds,)
    steps: np.ndarray  # (kinds,)
    step_seconds: np.ndarray  # (kinds, steps)
    row_seconds: np.ndarray  # (groups, rows + 1, steps): seconds that the row adds
    step_pool: np.ndarray  # (kinds, steps)
    paced: np.ndarray  # (draws, draw indices, steps): seconds that the participant adds
    parts: np.ndarray  # (kinds,)
    part_step: np.ndarray  # (kinds, parts)
    part_regressor: np.ndarray
    part_seconds: np.ndarray
    part_chance: np.ndarray
    part_column: np.ndarray  # of `row_weights`, whose first is all ones
    part_after: np.ndarray  # (kinds, parts, kinds + 1): its weight after each kind, and last after none
    part_leader: np.ndarray  # the first uncertain part with the same timing; -1 for a certain one
    covariance: np.ndarray  # (kinds, parts, parts)
    row_weights: np.ndarray  # (groups, rows + 1, columns + 1)
    looks_back: bool  # whether any weight depends on the trial before


class EventTable(NamedTuple):
    """A design's genes and timed events, on both sides. Self-paced runs are there once for each draw."""

    genes: np.ndarray  # (2, trials, 2 + steps)
    draw_indices: np.ndarray  # (2, trials): a trial's index among those of its group, through the runs
    starts: np.ndarray  # (2, draws, trials): when the trial before has ended, with its pause
    events: np.ndarray  # (2, draws, trials, parts + 2, 4); the last two are the cue and the sustained one
    changes: np.ndarray  # (room, 5): events to add, or with a negative weight to take away


@step
def _draw_index(templates: Templates, table: EventTable, low: int, high: int, trial: int) -> int:
    """Which drawn response time a trial has. A move keeps a stretch's groups, so these are dealt again in order."""
    group = templates.group[table.genes[NEW, trial, KIND]]
    for earlier in range(trial - 1, low - 1, -1):
        if templates.group[table.genes[NEW, earlier, KIND]] == group:
            return int(table.draw_indices[NEW, earlier] + 1)
    while low < high - 1 and templates.group[table.genes[NOW, low, KIND]] != group:
        low += 1
    return int(table.draw_indices[NOW, low])


@step
def _set(event: np.ndarray, onset: float, duration: float, regressor: float, weight: float) -> None:
    event[ONSET], event[DURATION], event[REGRESSOR], event[WEIGHT] = onset, duration, regressor, weight


@kernel
def lay_out(templates: Templates, table: EventTable, low: int, high: int) -> None:
    """Time the new side's events at trials low..high of one run."""
    genes = table.genes[NEW]
    first = templates.run_start[templates.run_of[low]]
    draws = len(templates.paced)
    share = draws**-0.5
    if draws > 1:
        for trial in range(low, high):
            table.draw_indices[NEW, trial] = _draw_index(templates, table, low, high, trial)
    for draw in range(draws):
        clock = table.starts[NOW, draw, low]
        for trial in range(low, high):
            kind, events = genes[trial, KIND], table.events[NEW, draw, trial]
            previous = genes[trial - 1, KIND] if trial > first else len(templates.group)
            weights = templates.row_weights[templates.group[kind], genes[trial, ROW]]
            table.starts[NEW, draw, trial] = clock
            begin = clock = clock + templates.before[trial]
            part = 0
            for index in range(templates.steps[kind]):
                added = templates.paced[draw, table.draw_indices[NEW, trial], index]
                added += templates.row_seconds[templates.group[kind], genes[trial, ROW], index]
                while part < templates.parts[kind] and templates.part_step[kind, part] == index:
                    weight = (
                        share * weights[templates.part_column[kind, part]] * templates.part_after[kind, part, previous]
                    )
                    seconds = templates.part_seconds[kind, part] + added
                    _set(events[part], clock, seconds, templates.part_regressor[kind, part], weight)
                    part += 1
                clock += templates.step_seconds[kind, index] + added + MICROSECOND * genes[trial, PAUSES + index]
            for unused in range(part, len(events) - 2):
                events[unused, WEIGHT] = 0.0
            cue, sustained = templates.cue[trial], templates.sustained[trial]
            _set(events[len(events) - 2], begin - cue[0], cue[1], cue[2], share if cue[2] >= 0 else 0.0)
            _set(events[len(events) - 1], begin, clock - begin, sustained, share if sustained >= 0 else 0.0)


@step
def lay_out_stretches(templates: Templates, table: EventTable, stretches: np.ndarray) -> None:
    """`lay_out` for a move. Where a weight depends on the trial before, each stretch grows by the trial after it."""
    for at in range(len(stretches)):
        if templates.looks_back:
            stretches[at, 1] = min(stretches[at, 1] + 1, templates.run_start[templates.run_of[stretches[at, 0]] + 1])
        lay_out(templates, table, stretches[at, 0], stretches[at, 1])


@step
def differs(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two events add differently to the regressors."""
    if one[WEIGHT] != other[WEIGHT]:
        return True
    moved = abs(one[ONSET] - other[ONSET]) + abs(one[DURATION] - other[DURATION]) > 1e-8
    return bool(one[WEIGHT] != 0 and (moved or one[REGRESSOR] != other[REGRESSOR]))


@step
def chance_of(templates: Templates, kind: int, part: int) -> float:
    return float(templates.part_chance[kind, part]) if part < templates.parts[kind] else 1.0


@kernel
def list_changes(templates: Templates, table: EventTable, low: int, high: int, count: int, afresh: bool) -> int:
    """Add to the first `count` changes the mean events by which the sides differ at low..high, and count again."""
    changes = table.changes
    runs = len(templates.run_start) - 1
    for draw in range(len(templates.paced)):
        for trial in range(low, high):
            for part in range(table.events.shape[3]):
                old = chance_of(templates, table.genes[NOW, trial, KIND], part)
                new = chance_of(templates, table.genes[NEW, trial, KIND], part)
                events = table.events[:, draw, trial, part]
                if not (afresh or old != new or differs(events[NOW], events[NEW])):
                    continue
                for side in range(NEW if afresh else NOW, 2):
                    event = events[side]
                    if event[WEIGHT]:
                        weight = event[WEIGHT] * (new if side == NEW else -old)
                        _set(changes[count], event[ONSET], event[DURATION], event[REGRESSOR], weight)
                        changes[count, RUN] = draw * runs + templates.run_of[trial]
                        count += 1
    return count


@step
def copy_genes(table: EventTable, source: int, low: int, high: int) -> None:
    for trial in range(low, high):
        for field in range(table.genes.shape[2]):
            table.genes[1 - source, trial, field] = table.genes[source, trial, field]


@kernel
def adopt(table: EventTable, low: int, high: int) -> None:
    """Make the new side of low..high the design as it stands."""
    copy_genes(table, NEW, low, high)
    for trial in range(low, high):
        table.draw_indices[NOW, trial] = table.draw_indices[NEW, trial]
        for draw in range(table.starts.shape[1]):
            table.starts[NOW, draw, trial] = table.starts[NEW, draw, trial]
            for part in range(table.events.shape[3]):
                for field in range(table.events.shape[4]):
                    table.events[NOW, draw, trial, part, field] = table.events[NEW, draw, trial, part, field]
