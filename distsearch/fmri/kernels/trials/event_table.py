"""From a trial design's genes to its events in time.

Genes have a row for each place: the kind, the row of values (from 1), and the pause after each step in microseconds.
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
    """How each kind of trial is built, and what each place adds."""

    run_start: np.ndarray  # (runs + 1,)
    run_of: np.ndarray  # (places,)
    before: np.ndarray  # (places,): seconds of lead-in, rest and cue
    cue: np.ndarray  # (places, 3): seconds before the trial, duration, and regressor or -1
    sustained: np.ndarray  # (places,): the regressor that lasts through the trial and its pauses, or -1
    group: np.ndarray  # (kinds,)
    steps: np.ndarray  # (kinds,)
    step_seconds: np.ndarray  # (kinds, steps)
    step_pool: np.ndarray  # (kinds, steps)
    paced: np.ndarray  # (draws, tickets, steps): seconds that the participant adds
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
    genes: np.ndarray  # (2, places, 2 + steps)
    tickets: np.ndarray  # (2, places): a trial's index among those of its group, through the runs
    starts: np.ndarray  # (2, draws, places): when the trial before has ended, with its pause
    events: np.ndarray  # (2, draws, places, parts + 2, 4); the last two are the cue and the sustained one
    changes: np.ndarray  # (room, 5): events to add, or with a negative weight to take away


@step
def _ticket(templates: Templates, laid: EventTable, low: int, high: int, place: int) -> int:
    """A move keeps the groups of a stretch, so its tickets are dealt out again in their order."""
    group = templates.group[laid.genes[NEW, place, KIND]]
    for earlier in range(place - 1, low - 1, -1):
        if templates.group[laid.genes[NEW, earlier, KIND]] == group:
            return int(laid.tickets[NEW, earlier] + 1)
    while low < high - 1 and templates.group[laid.genes[NOW, low, KIND]] != group:
        low += 1
    return int(laid.tickets[NOW, low])


@step
def _set(event: np.ndarray, onset: float, duration: float, regressor: float, weight: float) -> None:
    event[ONSET], event[DURATION], event[REGRESSOR], event[WEIGHT] = onset, duration, regressor, weight


@kernel
def lay_out(templates: Templates, laid: EventTable, low: int, high: int) -> None:
    """The new side's events at places low..high of one run."""
    draws, first = len(templates.paced), templates.run_start[templates.run_of[low]]
    genes, share = laid.genes[NEW], draws**-0.5
    for place in range(low, high if draws > 1 else low):
        laid.tickets[NEW, place] = _ticket(templates, laid, low, high, place)
    for draw in range(draws):
        clock = laid.starts[NOW, draw, low]
        for place in range(low, high):
            kind, events = genes[place, KIND], laid.events[NEW, draw, place]
            previous = genes[place - 1, KIND] if place > first else len(templates.group)
            weights = templates.row_weights[templates.group[kind], genes[place, ROW]]
            laid.starts[NEW, draw, place], clock = clock, clock + templates.before[place]
            begin, part = clock, 0
            for index in range(templates.steps[kind]):
                added = templates.paced[draw, laid.tickets[NEW, place], index]
                while part < templates.parts[kind] and templates.part_step[kind, part] == index:
                    weight = (
                        share * weights[templates.part_column[kind, part]] * templates.part_after[kind, part, previous]
                    )
                    seconds = templates.part_seconds[kind, part] + added
                    _set(events[part], clock, seconds, templates.part_regressor[kind, part], weight)
                    part += 1
                clock += templates.step_seconds[kind, index] + added + MICROSECOND * genes[place, PAUSES + index]
            for unused in range(part, len(events) - 2):
                events[unused, WEIGHT] = 0.0
            cue, sustained = templates.cue[place], templates.sustained[place]
            _set(events[len(events) - 2], begin - cue[0], cue[1], cue[2], share * (cue[2] >= 0))
            _set(events[len(events) - 1], begin, clock - begin, sustained, share * (sustained >= 0))


@step
def differs(one: np.ndarray, other: np.ndarray) -> bool:
    """Of two events."""
    if one[WEIGHT] != other[WEIGHT]:
        return True
    moved = abs(one[ONSET] - other[ONSET]) + abs(one[DURATION] - other[DURATION]) > 1e-8
    return bool(one[WEIGHT] != 0 and (moved or one[REGRESSOR] != other[REGRESSOR]))


@step
def chance_of(templates: Templates, kind: int, part: int) -> float:
    return float(templates.part_chance[kind, part]) if part < templates.parts[kind] else 1.0


@kernel
def list_changes(templates: Templates, laid: EventTable, low: int, high: int, count: int, afresh: bool) -> int:
    """Add to the first `count` changes the mean events by which the sides differ at low..high, and count again."""
    changes, runs = laid.changes, len(templates.run_start) - 1
    for draw in range(len(templates.paced)):
        for place in range(low, high):
            for part in range(laid.events.shape[3]):
                old = chance_of(templates, laid.genes[NOW, place, KIND], part)
                new = chance_of(templates, laid.genes[NEW, place, KIND], part)
                if (
                    afresh
                    or old != new
                    or differs(laid.events[NOW, draw, place, part], laid.events[NEW, draw, place, part])
                ):
                    for side in range(NEW if afresh else NOW, 2):
                        event = laid.events[side, draw, place, part]
                        if event[WEIGHT]:
                            weight = event[WEIGHT] * (new if side == NEW else -old)
                            _set(changes[count], event[ONSET], event[DURATION], event[REGRESSOR], weight)
                            changes[count, RUN], count = draw * runs + templates.run_of[place], count + 1
    return count


@step
def copy_genes(laid: EventTable, source: int, low: int, high: int) -> None:
    for place in range(low, high):
        for field in range(laid.genes.shape[2]):
            laid.genes[1 - source, place, field] = laid.genes[source, place, field]


@kernel
def adopt(laid: EventTable, low: int, high: int) -> None:
    """Make the new side of low..high the design as it stands."""
    copy_genes(laid, NEW, low, high)
    for place in range(low, high):
        laid.tickets[NOW, place] = laid.tickets[NEW, place]
        for draw in range(laid.starts.shape[1]):
            laid.starts[NOW, draw, place] = laid.starts[NEW, draw, place]
            for part in range(laid.events.shape[3]):
                for field in range(laid.events.shape[4]):
                    laid.events[NOW, draw, place, part, field] = laid.events[NEW, draw, place, part, field]
