"""The linear surrogate: the tangent of the objective's log in the Gram matrix, for scans that lie dense and endless.

The tangent is then a sum over pairs of near pulses, w w' J(class, class', lag), less d' D d for each run and drift
term, where d sums each class's pulses over that term. A pulse is a step's mean over its outcomes and durations.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.lanes import get, lane_sum, put, splat
from distsearch.fmri.kernels.trials.event_table import DURATION, KIND, NEW, NOW, ONSET, WEIGHT, EventTable, Templates

LAG_STEP = 0.1
REACH = 25.0  # seconds between two trials, beyond which their responses hardly meet
CENTRE, AREA, CLASS = range(3)


class Pulses(NamedTuple):
    """Which of a trial's events stand for its pulses."""

    of_kind: np.ndarray  # (kinds,): how many
    part: np.ndarray  # (kinds, pulses)
    longer: np.ndarray  # (kinds, pulses): the mean duration less that part's
    classes: np.ndarray  # (kinds, pulses)
    of_block: np.ndarray  # (trials, 2): the class of the cue and of the sustained event; no columns if there are none
    own: np.ndarray  # (kinds, pulses, pulses): the row of `pairs` for the covariance of two of a trial's pulses, or 0
    uncertain: bool  # whether a move can change that covariance
    last_clear: np.ndarray  # (runs,): a pulse after this time is cut short by the run's end, and cannot be estimated
    drift: np.ndarray  # (runs, scans + 2, term blocks, lanes): the drift coefficients of a unit pulse at each scan
    tr: float
    last: bool  # whether pulses have durations, which a time course ignores


class Surrogate(NamedTuple):
    """The tangent's tables, and the running drift term of the design as it stands."""

    pulses: Pulses
    pairs: np.ndarray  # (classes^2 + covariances, lags): J, with lag 0 in the middle and zeros at both ends
    areas: np.ndarray  # (classes, classes): D
    field: np.ndarray  # (cells, term blocks, lanes): D d; a cell is a class in a run of a draw
    delta: np.ndarray  # like `field`: the move's change in d
    is_touched: np.ndarray  # (cells,)
    touched: np.ndarray  # how many, then which
    listed: np.ndarray  # (room, 3): scratch for pulses, with centres in lag steps


@step
def _list_one(surrogate: Surrogate, at: int, event: np.ndarray, seconds: float, kind: int) -> int:
    listed, seconds = surrogate.listed, seconds * surrogate.pulses.last
    listed[at, CENTRE], listed[at, CLASS] = (event[ONSET] + seconds / 2) * (1 / LAG_STEP), kind
    listed[at, AREA] = event[WEIGHT] * (seconds if seconds > 0 else 1.0)
    return at + 1


@step
def _list_trial(surrogate: Surrogate, table: EventTable, side: int, draw: int, trial: int, at: int) -> int:
    pulses, kind, events = surrogate.pulses, table.genes[side, trial, KIND], table.events[side, draw, trial]
    for index in range(pulses.of_kind[kind]):
        event = events[pulses.part[kind, index]]
        seconds = event[DURATION] + pulses.longer[kind, index]
        at = _list_one(surrogate, at, event, seconds, pulses.classes[kind, index])
    for index in range(pulses.of_block.shape[1]):
        event = events[len(events) - 2 + index]
        if event[WEIGHT]:
            at = _list_one(surrogate, at, event, event[DURATION], pulses.of_block[trial, index])
    return at


@step
def _pair(pairs: np.ndarray, row: int, lag: float) -> float:
    """J, interpolated at a `lag` that is counted in steps from the table's start."""
    lag = min(max(lag, 0.0), pairs.shape[1] - 2.0)
    node, line = np.uint64(np.int64(lag)), np.uint64(row)  # unsigned, so that numba need not wrap them round
    return float(pairs[line, node] + (lag - np.int64(lag)) * (pairs[line, node + np.uint64(1)] - pairs[line, node]))


@step
def _pair_sum(surrogate: Surrogate, one: int, low: int, high: int) -> float:
    """The sum of w w' J between one listed pulse and those at low..high."""
    listed = surrogate.listed
    origin = listed[one, CENTRE] - surrogate.pairs.shape[1] // 2
    row = listed[one, CLASS] * len(surrogate.areas)
    total = 0.0
    for other in range(np.uint64(low), np.uint64(high)):
        lag = listed[other, CENTRE] - origin
        total += listed[other, AREA] * _pair(surrogate.pairs, np.int64(row + listed[other, CLASS]), lag)
    return float(listed[one, AREA] * total)


@step
def _own_covariance(surrogate: Surrogate, kind: int, first: int) -> float:
    """The covariance term of the trial whose pulses are listed from `first` on."""
    listed = surrogate.listed[first:]
    total = 0.0
    for a in range(surrogate.pulses.of_kind[kind]):
        for b in range(surrogate.pulses.of_kind[kind]):
            row = surrogate.pulses.own[kind, a, b]
            if row:
                lag = listed[b, CENTRE] - listed[a, CENTRE] + surrogate.pairs.shape[1] // 2
                total += listed[a, AREA] * listed[b, AREA] * _pair(surrogate.pairs, row, lag)
    return total


@step
def _add_drift(surrogate: Surrogate, draw: int, run: int, at: int, sign: float) -> None:
    drift, listed = surrogate.pulses.drift, surrogate.listed
    cell = (draw * len(drift) + run) * len(surrogate.areas) + np.int64(listed[at, CLASS])
    if not surrogate.is_touched[cell]:
        surrogate.is_touched[cell] = True
        surrogate.touched[0] += 1
        surrogate.touched[surrogate.touched[0]] = cell
    scans = min(max(listed[at, CENTRE] * (LAG_STEP / surrogate.pulses.tr), 0.0), drift.shape[1] - 2.0)
    scan = np.int64(scans)
    area = sign * listed[at, AREA]
    late = area * (scans - scan)
    for block in range(drift.shape[2]):
        change = (area - late) * get(drift, (run, scan, block)) + late * get(drift, (run, scan + 1, block))
        put(surrogate.delta, (cell, block), get(surrogate.delta, (cell, block)) + change)


@step
def _list_neighbours(
    templates: Templates, surrogate: Surrogate, table: EventTable, stretches: np.ndarray, draw: int
) -> int:
    """List the pulses within reach of the last of `stretches`, with those before it already changed; count them."""
    low, high = stretches[len(stretches) - 1, 0], stretches[len(stretches) - 1, 1]
    starts = table.starts[NOW, draw]
    run = templates.run_of[low]
    count = 0
    first, last = low, high
    while first > templates.run_start[run] and starts[first] > starts[low] - REACH:
        first -= 1
    while last < templates.run_start[run + 1] and starts[last] < starts[high] + REACH:
        last += 1
    for trial in range(first, low):
        side = NEW if len(stretches) > 1 and stretches[0, 0] <= trial < stretches[0, 1] else NOW
        count = _list_trial(surrogate, table, side, draw, trial, count)
    for trial in range(high, last):
        count = _list_trial(surrogate, table, NOW, draw, trial, count)
    return count


@step
def _drift_loss(surrogate: Surrogate) -> float:
    """The change in d' D d."""
    delta = surrogate.delta
    classes = len(surrogate.areas)
    total = splat(0.0)
    for at in range(1, surrogate.touched[0] + 1):
        cell = surrogate.touched[at]
        own = np.int64(np.uint32(cell) % np.uint32(classes))
        for block in range(delta.shape[1]):
            pull = 2.0 * get(surrogate.field, (cell, block))
            for index in range(1, surrogate.touched[0] + 1):
                other = surrogate.touched[index] - cell + own
                if 0 <= other < classes:
                    pull += surrogate.areas[own, other] * get(delta, (surrogate.touched[index], block))
            total += pull * get(delta, (cell, block))
    return float(lane_sum(total))


@step
def estimate(templates: Templates, surrogate: Surrogate, table: EventTable, stretches: np.ndarray) -> tuple[float, int]:
    """The gain of a move that has been laid out, or NaN near a run's end; and how many pairs were looked up."""
    listed = surrogate.listed
    gain = 0.0
    clear = True
    lookups = 0
    for draw in range(len(templates.paced)):
        for at in range(len(stretches)):
            run = templates.run_of[stretches[at, 0]]
            around = _list_neighbours(templates, surrogate, table, stretches[: at + 1], draw)
            for side, sign in ((NOW, -1.0), (NEW, 1.0)):
                total = 0.0
                count = near = around
                for trial in range(stretches[at, 0], stretches[at, 1]):
                    first, count = count, _list_trial(surrogate, table, side, draw, trial, count)
                    if surrogate.pulses.uncertain:
                        total += _own_covariance(surrogate, table.genes[side, trial, KIND], first)
                for one in range(around, count):
                    while listed[near, CENTRE] < listed[one, CENTRE] - surrogate.pairs.shape[1] // 2:
                        near += 1
                    total += 2 * (_pair_sum(surrogate, one, 0, around) + _pair_sum(surrogate, one, near, one))
                    total += _pair_sum(surrogate, one, one, one + 1)
                    _add_drift(surrogate, draw, run, one, sign)
                    clear &= listed[one, CENTRE] * LAG_STEP <= surrogate.pulses.last_clear[run]
                    lookups += around + one - near + 1
                gain += sign * total
    return gain - _drift_loss(surrogate) if clear else np.nan, lookups


@step
def finish_estimate(surrogate: Surrogate, keep: bool) -> None:
    """Add the latest move's change to the running drift term, or drop it."""
    delta, field = surrogate.delta, surrogate.field
    classes = len(surrogate.areas)
    for at in range(1, surrogate.touched[0] + 1):
        cell = surrogate.touched[at]
        for block in range(delta.shape[1]):
            if keep:
                own = cell % classes
                for other in range(classes):
                    where = cell - own + other, block
                    put(field, where, get(field, where) + surrogate.areas[own, other] * get(delta, (cell, block)))
            put(delta, (cell, block), 0.0)
        surrogate.is_touched[cell] = False
    surrogate.touched[0] = 0


@step
def load_surrogate(templates: Templates, surrogate: Surrogate, table: EventTable) -> None:
    """Compute the drift term of the design as it stands, from nothing."""
    surrogate.field.fill(0.0)
    for draw in range(len(templates.paced)):
        for trial in range(len(templates.run_of)):
            for one in range(_list_trial(surrogate, table, NOW, draw, trial, 0)):
                _add_drift(surrogate, draw, templates.run_of[trial], one, 1.0)
    finish_estimate(surrogate, True)
