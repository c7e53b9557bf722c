"""Small changes to a trial design. Each keeps every run's trials and length, and so leaves all else in its place.

A move writes the new side of the genes, and names the one or two stretches that it has touched.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.orders.rules import Order, OrderRules, exchange_breaches, exchanged
from distsearch.fmri.kernels.orders.shuffle import draw_cuts
from distsearch.fmri.kernels.rng import below, uniform
from distsearch.fmri.kernels.trials.event_table import KIND, MICROSECOND, NEW, NOW, PAUSES, ROW, Templates
from distsearch.fmri.kernels.trials.items import ItemRules

FAR_KINDS, NEAR_KINDS, ROWS, ROWS_ACROSS_RUNS, PAUSE_SWAP, PAUSE_SHARE, ROTATE, REVERSE, TWINS, REJOIN = range(10)
MOVE_KINDS = REJOIN + 1
SPENT, MOVED = range(2)
MOST_SHIFTED = 24  # trials that one move may push along
TRIES = 12
REJOIN_SPAN = 2  # trials on either side for each kind, among which equal joins can be found


class TrialMoves(NamedTuple):
    """What to draw moves from, and what each kind of move has achieved."""

    kinds: np.ndarray  # of move, each repeated in proportion to its probability
    pool_limits: np.ndarray  # (pools, 3): least, most and step in microseconds; a step of 0 for a pool that is given
    row_pool: np.ndarray  # (runs, kinds): trials may exchange their rows of values only if this is equal
    items: ItemRules
    eagerness: np.ndarray  # (kinds,): how readily a move starts at a trial of each kind, up to 1
    stretches: np.ndarray  # (2, 2): low and high
    record: np.ndarray  # (kinds of move, 2): the work SPENT on each, and the temperatures that it MOVED the objective


@step
def _reach(stream: np.ndarray) -> int:
    """How many trials away a move reaches: mostly to a neighbour, since all in between are scored again."""
    return 1 + below(stream, 1 + below(stream, 6 if below(stream, 8) else MOST_SHIFTED))


@step
def _draw_trial(moves: TrialMoves, genes: np.ndarray, stream: np.ndarray) -> int:
    """Where a move starts: mostly at or just before a kind that is drawn evenly, since rare trials matter more."""
    trial = below(stream, genes.shape[1])
    if not below(stream, 4):
        return trial
    for _ in range(TRIES):
        if uniform(stream) <= moves.eagerness[genes[NOW, trial, KIND]]:
            break
        trial = below(stream, genes.shape[1])
    return (trial - below(stream, 1 + below(stream, 4))) % genes.shape[1]


@step
def bring(genes: np.ndarray, trial: int, source: int) -> None:
    for field in range(genes.shape[2]):
        genes[NEW, trial, field] = genes[NOW, source, field]


@step
def _seconds(templates: Templates, genes: np.ndarray, low: int, high: int) -> float:
    total = 0.0
    for trial in range(low, high):
        kind = genes[trial, KIND]
        for index in range(templates.steps[kind]):
            total += templates.step_seconds[kind, index] + MICROSECOND * genes[trial, PAUSES + index]
            total += templates.row_seconds[templates.group[kind], genes[trial, ROW], index]
    return total


@step
def one_stretch(moves: TrialMoves, low: int, high: int) -> int:
    moves.stretches[0, 0], moves.stretches[0, 1] = low, high
    return 1


@step
def _two(moves: TrialMoves, one: int, other: int, size: int) -> int:
    moves.stretches[1, 0], moves.stretches[1, 1] = other, other + size
    return 1 + one_stretch(moves, one, one + size)


@step
def _apart(moves: TrialMoves, low: int, high: int, size: int) -> int:
    """Two stretches of one run, unless they touch."""
    return _two(moves, low, high, size) if high > low + size else one_stretch(moves, low, high + size)


@step
def swap_kinds(templates: Templates, moves: TrialMoves, genes: np.ndarray, low: int, high: int) -> int:
    """Swap two trials. Pauses stay in their places where the two kinds share a pool."""
    one, other = genes[NOW, low, KIND], genes[NOW, high, KIND]
    if one == other:
        return 0
    bring(genes, low, high)
    bring(genes, high, low)
    alike = templates.group[one] == templates.group[other]
    last, last_other = templates.steps[one] - 1, templates.steps[other] - 1
    if alike:
        for index in range(last):
            for trial in (low, high):
                genes[NEW, trial, PAUSES + index] = genes[NOW, trial, PAUSES + index]
    if templates.step_pool[one, last] == templates.step_pool[other, last_other]:
        genes[NEW, low, PAUSES + last_other] = genes[NOW, low, PAUSES + last]
        genes[NEW, high, PAUSES + last] = genes[NOW, high, PAUSES + last_other]
    return _swapped(templates, moves, genes, low, high, alike or len(templates.paced) == 1)


@step
def _swapped(templates: Templates, moves: TrialMoves, genes: np.ndarray, low: int, high: int, same_pace: bool) -> int:
    """The stretches that a swap within a run touches. If it would push too many trials along, it is undone."""
    longer = _seconds(templates, genes[NEW], low, low + 1) - _seconds(templates, genes[NOW], low, low + 1)
    if same_pace and abs(longer) < 1e-9:
        return _apart(moves, low, high, 1)
    if high - low <= MOST_SHIFTED:
        return one_stretch(moves, low, high + 1)
    bring(genes, low, low)
    bring(genes, high, high)
    return 0


@step
def swap_rows(templates: Templates, moves: TrialMoves, genes: np.ndarray, low: int, high: int) -> int:
    one, other = genes[NOW, low], genes[NOW, high]
    pool = moves.row_pool[templates.run_of[low], one[KIND]]
    if pool != moves.row_pool[templates.run_of[high], other[KIND]] or one[ROW] == other[ROW]:
        return 0
    genes[NEW, low, ROW], genes[NEW, high, ROW] = other[ROW], one[ROW]
    if templates.run_of[low] != templates.run_of[high]:  # never rows with durations of their own
        return _two(moves, low, high, 1)
    return _swapped(templates, moves, genes, low, high, True)


@step
def _move_pause(
    templates: Templates, moves: TrialMoves, genes: np.ndarray, stream: np.ndarray, low: int, stop: int, share: bool
) -> int:
    """Swap two near pauses of one pool; or, where the search chooses the pool, `share` their sum anew."""
    index = below(stream, templates.steps[genes[NOW, low, KIND]])
    pool = templates.step_pool[genes[NOW, low, KIND], index]
    high = low + _reach(stream) - 1
    other = -1
    while other < 0:
        high += 1
        if high >= min(stop, low + MOST_SHIFTED):
            return 0
        for each in range(templates.steps[genes[NOW, high, KIND]]):
            if templates.step_pool[genes[NOW, high, KIND], each] == pool:
                other = each
    first, second = np.int64(genes[NOW, low, PAUSES + index]), np.int64(genes[NOW, high, PAUSES + other])
    least, most, grain = moves.pool_limits[pool]
    gift = first - second
    if share and grain:
        sign = 2 * below(stream, 2) - 1
        room = (min(first - least, most - second) if sign > 0 else min(second - least, most - first)) // grain
        choice = below(stream, 4)
        gift = sign * grain * min(room, room if choice == 0 else 1 + below(stream, room if choice == 1 else 2))
    if not gift:
        return 0
    genes[NEW, low, PAUSES + index], genes[NEW, high, PAUSES + other] = first - gift, second + gift
    return one_stretch(moves, low, high + 1)


@step
def _trade_twins(
    templates: Templates, moves: TrialMoves, genes: np.ndarray, stream: np.ndarray, trial: int, start: int, stop: int
) -> int:
    """Trade two short stretches that last equally long, which carries pauses far at no cost to those between."""
    size = 1 + below(stream, 4)
    if trial + size > stop:
        return 0
    wanted = _seconds(templates, genes[NOW], trial, trial + size)
    for _ in range(TRIES):
        other = start + below(stream, stop - start - size + 1)
        if abs(other - trial) >= size and abs(_seconds(templates, genes[NOW], other, other + size) - wanted) < 1e-9:
            for offset in range(size):
                bring(genes, trial + offset, other + offset)
                bring(genes, other + offset, trial + offset)
            return _apart(moves, min(trial, other), max(trial, other), size)
    return 0


@step
def trade(moves: TrialMoves, genes: np.ndarray, cuts: tuple[int, int, int, int]) -> int:
    for trial in range(cuts[0], cuts[3]):
        bring(genes, trial, exchanged(cuts, trial))
    return one_stretch(moves, cuts[0], cuts[3])


@step
def propose_trials(
    templates: Templates,
    rules: OrderRules,
    order: Order,
    moves: TrialMoves,
    genes: np.ndarray,
    stream: np.ndarray,
    kind: int,
) -> int:
    """Draw a move of this kind, and return how many stretches it has touched; 0 is no move."""
    trial = _draw_trial(moves, genes, stream)
    start, stop = templates.run_start[templates.run_of[trial]], templates.run_start[templates.run_of[trial] + 1]
    near, far = trial + _reach(stream), start + below(stream, stop - start)
    if kind in (ROWS, ROWS_ACROSS_RUNS):
        far = far if kind == ROWS else below(stream, genes.shape[1])
        return swap_rows(templates, moves, genes, min(trial, far), max(trial, far))
    if kind in (PAUSE_SWAP, PAUSE_SHARE):
        return _move_pause(templates, moves, genes, stream, trial, stop, kind == PAUSE_SHARE)
    if kind == TWINS:
        return _trade_twins(templates, moves, genes, stream, trial, start, stop)
    if kind == REJOIN:  # a trade of stretches that keeps the pairs
        span = REJOIN_SPAN * len(templates.group) + MOST_SHIFTED // 2
        for _ in range(2 * len(templates.group) ** 2):
            cuts = draw_cuts(stream, max(start, trial - span), min(stop, trial + span))
            if cuts[0] < cuts[3] and exchange_breaches(rules, order, cuts) <= 0:
                return trade(moves, genes, cuts)
        return 0
    other = far if kind == FAR_KINDS else near
    if other >= stop:
        return 0
    if kind in (FAR_KINDS, NEAR_KINDS):
        return swap_kinds(templates, moves, genes, min(trial, other), max(trial, other))
    if kind == ROTATE:
        middle = trial + 1 + below(stream, near - trial)
        return trade(moves, genes, (trial, middle, middle, near + 1))
    for each in range(trial, near + 1):  # reversed, with the last pause left where it is if it can be
        bring(genes, each, trial + near - each)
    _turn_last_pauses(templates, genes, trial, near)
    return one_stretch(moves, trial, near + 1)


@step
def _turn_last_pauses(templates: Templates, genes: np.ndarray, low: int, last: int) -> None:
    """After a reversal, hand each trial's last pause back by one, so that neighbours keep the pause between them."""
    for trial in range(low, last):
        one, other = genes[NEW, trial], genes[NEW, trial + 1]
        a, b = templates.steps[one[KIND]] - 1, templates.steps[other[KIND]] - 1
        if templates.step_pool[one[KIND], a] == templates.step_pool[other[KIND], b]:
            one[PAUSES + a], other[PAUSES + b] = other[PAUSES + b], one[PAUSES + a]
