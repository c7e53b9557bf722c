"""A quick estimate of what a move does to the log of the objective: its tangent, for scans that lie dense and endless.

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
    of_block: np.ndarray  # (places, 2): the class of the cue and of the sustained event; no columns if there are none
    own: np.ndarray  # (kinds, pulses, pulses): the row of `pairs` for the covariance of two of a trial's pulses, or 0
    uncertain: bool  # whether a move can change that covariance
    last_clear: np.ndarray  # (runs,): a pulse after this time is cut short by the run's end, and priced wrongly
    slow: np.ndarray  # (runs, scans + 2, term blocks, lanes): the drift coefficients of a unit pulse at each scan
    tr: float


class Screen(NamedTuple):
    pulses: Pulses
    pairs: np.ndarray  # (classes^2 + covariances, lags): J, with lag 0 in the middle and zeros at both ends
    areas: np.ndarray  # (classes, classes): D
    field: np.ndarray  # (cells, term blocks, lanes): D d; a cell is a class in a run of a draw
    delta: np.ndarray  # like `field`: the move's change in d
    is_touched: np.ndarray  # (cells,)
    touched: np.ndarray  # how many, then which
    listed: np.ndarray  # (room, 3): scratch for pulses, with centres in lag steps


@step
def _list_one(listed: np.ndarray, at: int, event: np.ndarray, seconds: float, kind: int) -> int:
    listed[at, CENTRE], listed[at, CLASS] = (event[ONSET] + seconds / 2) * (1 / LAG_STEP), kind
    listed[at, AREA] = event[WEIGHT] * (seconds if seconds > 0 else 1.0)
    return at + 1


@step
def _list_trial(screen: Screen, laid: EventTable, side: int, draw: int, place: int, at: int) -> int:
    pulses, kind, events = screen.pulses, laid.genes[side, place, KIND], laid.events[side, draw, place]
    for index in range(pulses.of_kind[kind]):
        event = events[pulses.part[kind, index]]
        seconds = event[DURATION] + pulses.longer[kind, index]
        at = _list_one(screen.listed, at, event, seconds, pulses.classes[kind, index])
    for index in range(pulses.of_block.shape[1]):
        event = events[len(events) - 2 + index]
        if event[WEIGHT]:
            at = _list_one(screen.listed, at, event, event[DURATION], pulses.of_block[place, index])
    return at


@step
def _pair(pairs: np.ndarray, row: int, lag: float) -> float:
    """`lag` is counted in steps from the table's start."""
    lag = min(max(lag, 0.0), pairs.shape[1] - 2.0)
    node, line = np.uint64(np.int64(lag)), np.uint64(row)  # unsigned, so that numba need not wrap them round
    return float(pairs[line, node] + (lag - np.int64(lag)) * (pairs[line, node + np.uint64(1)] - pairs[line, node]))


@step
def _meetings(screen: Screen, one: int, low: int, high: int) -> float:
    """Of a listed pulse with those at low..high."""
    listed, total = screen.listed, 0.0
    origin, row = listed[one, CENTRE] - screen.pairs.shape[1] // 2, listed[one, CLASS] * len(screen.areas)
    for other in range(np.uint64(low), np.uint64(high)):
        lag = listed[other, CENTRE] - origin
        total += listed[other, AREA] * _pair(screen.pairs, np.int64(row + listed[other, CLASS]), lag)
    return float(listed[one, AREA] * total)


@step
def _own_spread(screen: Screen, kind: int, first: int) -> float:
    """The covariance term of the trial whose pulses are listed from `first` on."""
    listed, total = screen.listed[first:], 0.0
    for a in range(screen.pulses.of_kind[kind]):
        for b in range(screen.pulses.of_kind[kind]):
            row = screen.pulses.own[kind, a, b]
            if row:
                lag = listed[b, CENTRE] - listed[a, CENTRE] + screen.pairs.shape[1] // 2
                total += listed[a, AREA] * listed[b, AREA] * _pair(screen.pairs, row, lag)
    return total


@step
def _add_slow(screen: Screen, draw: int, run: int, at: int, sign: float) -> None:
    slow, listed = screen.pulses.slow, screen.listed
    cell = (draw * len(slow) + run) * len(screen.areas) + np.int64(listed[at, CLASS])
    if not screen.is_touched[cell]:
        screen.is_touched[cell] = True
        screen.touched[0] += 1
        screen.touched[screen.touched[0]] = cell
    scans = min(max(listed[at, CENTRE] * (LAG_STEP / screen.pulses.tr), 0.0), slow.shape[1] - 2.0)
    scan, area = np.int64(scans), sign * listed[at, AREA]
    late = area * (scans - scan)
    for block in range(slow.shape[2]):
        change = (area - late) * get(slow, (run, scan, block)) + late * get(slow, (run, scan + 1, block))
        put(screen.delta, (cell, block), get(screen.delta, (cell, block)) + change)


@step
def _list_neighbours(templates: Templates, screen: Screen, laid: EventTable, stretches: np.ndarray, draw: int) -> int:
    """Of the last of `stretches`, with those before it already changed."""
    low, high = stretches[len(stretches) - 1, 0], stretches[len(stretches) - 1, 1]
    starts, run, count = laid.starts[NOW, draw], templates.run_of[low], 0
    first, last = low, high
    while first > templates.run_start[run] and starts[first] > starts[low] - REACH:
        first -= 1
    while last < templates.run_start[run + 1] and starts[last] < starts[high] + REACH:
        last += 1
    for place in range(first, low):
        side = NEW if len(stretches) > 1 and stretches[0, 0] <= place < stretches[0, 1] else NOW
        count = _list_trial(screen, laid, side, draw, place, count)
    for place in range(high, last):
        count = _list_trial(screen, laid, NOW, draw, place, count)
    return count


@step
def _slow_loss(screen: Screen) -> float:
    """The change in d' D d."""
    total, classes, delta = splat(0.0), len(screen.areas), screen.delta
    for at in range(1, screen.touched[0] + 1):
        cell = screen.touched[at]
        own = np.int64(np.uint32(cell) % np.uint32(classes))
        for block in range(delta.shape[1]):
            pull = 2.0 * get(screen.field, (cell, block))
            for index in range(1, screen.touched[0] + 1):
                other = screen.touched[index] - cell + own
                if 0 <= other < classes:
                    pull += screen.areas[own, other] * get(delta, (screen.touched[index], block))
            total += pull * get(delta, (cell, block))
    return float(lane_sum(total))


@step
def estimate(templates: Templates, screen: Screen, laid: EventTable, stretches: np.ndarray) -> tuple[float, bool, int]:
    """The gain of a move that has been laid out, whether it keeps clear of the runs' ends, and the pairs looked up."""
    gain, clear, lookups, listed = 0.0, True, 0, screen.listed
    for draw in range(len(templates.paced)):
        for at in range(len(stretches)):
            run = templates.run_of[stretches[at, 0]]
            around = _list_neighbours(templates, screen, laid, stretches[: at + 1], draw)
            for side in range(2):
                total, count, near, sign = 0.0, around, around, 2.0 * side - 1
                for place in range(stretches[at, 0], stretches[at, 1]):
                    first, count = count, _list_trial(screen, laid, side, draw, place, count)
                    if screen.pulses.uncertain:
                        total += _own_spread(screen, laid.genes[side, place, KIND], first)
                for one in range(around, count):
                    while listed[near, CENTRE] < listed[one, CENTRE] - screen.pairs.shape[1] // 2:
                        near += 1
                    total += 2 * (_meetings(screen, one, 0, around) + _meetings(screen, one, near, one))
                    total += _meetings(screen, one, one, one + 1)
                    _add_slow(screen, draw, run, one, sign)
                    clear &= listed[one, CENTRE] * LAG_STEP <= screen.pulses.last_clear[run]
                    lookups += around + one - near + 1
                gain += sign * total
    return gain - _slow_loss(screen), clear, lookups


@step
def settle_screen(screen: Screen, keep: bool) -> None:
    classes, delta, field = len(screen.areas), screen.delta, screen.field
    for at in range(1, screen.touched[0] + 1):
        cell = screen.touched[at]
        own = cell % classes if keep else 0
        for block in range(delta.shape[1]):
            for other in range(classes if keep else 0):
                where = cell - own + other, block
                put(field, where, get(field, where) + screen.areas[own, other] * get(delta, (cell, block)))
            put(delta, (cell, block), 0.0)
        screen.is_touched[cell] = False
    screen.touched[0] = 0


@step
def load_screen(templates: Templates, screen: Screen, laid: EventTable) -> None:
    """The field of the design as it stands, from nothing."""
    screen.field.fill(0.0)
    for draw in range(len(templates.paced)):
        for place in range(len(templates.run_of)):
            for one in range(_list_trial(screen, laid, NOW, draw, place, 0)):
                _add_slow(screen, draw, templates.run_of[place], one, 1.0)
    settle_screen(screen, True)
