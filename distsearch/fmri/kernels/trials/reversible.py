"""Moves for drawing a trial design. Each is exactly as likely to be proposed as the move that undoes it.

So where a move starts and how far it reaches never depend on anything that the move changes.
"""

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.orders.rules import Order, OrderRules, exchange_breaches
from distsearch.fmri.kernels.orders.shuffle import draw_couples, draw_cuts
from distsearch.fmri.kernels.rng import below, uniform
from distsearch.fmri.kernels.trials.event_table import KIND, NEW, NOW, PAUSES, Templates
from distsearch.fmri.kernels.trials.moves import (
    FAR_KINDS,
    NEAR_KINDS,
    PAUSE_SWAP,
    REJOIN,
    REVERSE,
    ROTATE,
    ROWS,
    TRIES,
    TrialMoves,
    bring,
    one_stretch,
    swap_kinds,
    swap_rows,
    trade,
)

LOOPS, COUPLES = -1, -2  # kinds of move that only a draw has


@step
def _distance(stream: np.ndarray) -> int:
    """At least d with a probability of 1 / d. A move costs what it spans, so all scales get equal work."""
    return int(min(1 / uniform(stream), 1e6))


@step
def _weighty_trial(moves: TrialMoves, genes: np.ndarray, stream: np.ndarray) -> int:
    """A trial whose chance depends on its kind alone. A far swap stays reversible, as either trial may be the first."""
    for _ in range(TRIES):
        trial = below(stream, genes.shape[1])
        if uniform(stream) <= moves.eagerness[genes[NOW, trial, KIND]]:
            break
    return trial


@step
def _step_in_pool(templates: Templates, kind: int, pool: int) -> int:
    for index in range(templates.steps[kind]):
        if templates.step_pool[kind, index] == pool:
            return index
    return -1


@step
def _swap_pauses(
    templates: Templates, moves: TrialMoves, genes: np.ndarray, stream: np.ndarray, low: int, stop: int
) -> int:
    """Swap one of a trial's pauses with a later one of the same pool."""
    index = below(stream, templates.steps[genes[NOW, low, KIND]])
    pool = templates.step_pool[genes[NOW, low, KIND], index]
    left = _distance(stream)
    for high in range(low + 1, stop):
        other = _step_in_pool(templates, genes[NOW, high, KIND], pool)
        left -= other >= 0
        if not left:
            genes[NEW, low, PAUSES + index] = genes[NOW, high, PAUSES + other]
            genes[NEW, high, PAUSES + other] = genes[NOW, low, PAUSES + index]
            return one_stretch(moves, low, high + 1)
    return 0


@step
def _swap_couples(
    templates: Templates, moves: TrialMoves, genes: np.ndarray, couples: tuple[int, int, int, int]
) -> int:
    a, b, c, d = couples
    if a == c:
        return 0
    stretches = 0
    for low, high in ((a, c), (min(b, d), max(b, d))):
        stretches += swap_kinds(templates, moves, genes, low, high)
    if stretches < 4 or c <= b + 1:  # trials between them are pushed along, or the couples touch
        return one_stretch(moves, a, max(b, d) + 1)
    moves.stretches[1, 0], moves.stretches[1, 1] = c, d + 1
    return 1 + one_stretch(moves, a, b + 1)


@step
def _later_of_its_kind(genes: np.ndarray, trial: int, stop: int, count: int) -> int:
    """The `count`-th later trial of the same kind, or `stop`."""
    for later in range(trial + 1, stop):
        count -= genes[NOW, later, KIND] == genes[NOW, trial, KIND]
        if not count:
            return later
    return stop


@step
def propose_reversibly(
    templates: Templates,
    rules: OrderRules,
    order: Order,
    moves: TrialMoves,
    genes: np.ndarray,
    stream: np.ndarray,
) -> int:
    """Draw a move, and return how many stretches it has touched; 0 is no move."""
    kind = moves.kinds[below(stream, len(moves.kinds))]
    trial = _weighty_trial(moves, genes, stream) if kind == FAR_KINDS else below(stream, genes.shape[1])
    start, stop = templates.run_start[templates.run_of[trial]], templates.run_start[templates.run_of[trial] + 1]
    if kind == PAUSE_SWAP:
        return _swap_pauses(templates, moves, genes, stream, trial, stop)
    if kind == COUPLES:
        return _swap_couples(templates, moves, genes, draw_couples(rules, order.kinds, stream, start, stop))
    other = start + below(stream, stop - start) if kind in (FAR_KINDS, ROWS) else trial + _distance(stream)
    if kind in (ROTATE, REVERSE) and not below(stream, 2 * (stop - start)):  # some rules tie a run's two ends together
        trial, other = start, stop - 1
    if other >= stop or other == trial:
        return 0
    if kind == ROWS:
        return swap_rows(templates, moves, genes, min(trial, other), max(trial, other))
    if kind in (FAR_KINDS, NEAR_KINDS):
        return swap_kinds(templates, moves, genes, min(trial, other), max(trial, other))
    if kind == REVERSE:
        for each in range(trial, other + 1):
            bring(genes, each, trial + other - each)
        return one_stretch(moves, trial, other + 1)
    if kind == ROTATE:
        middle = trial + 1 + below(stream, other - trial)
        cuts = trial, middle, middle, other + 1
    elif kind == REJOIN:  # most such trades break the balance of pairs, which is quick to see
        span = (other - trial) * len(templates.group)
        cuts = draw_cuts(stream, max(start, trial - span), min(stop, trial + span))
        if cuts[0] == cuts[3] or exchange_breaches(rules, order, cuts) > 0:
            return 0
    else:  # two loops that start and end at one kind trade places, which keeps every pair's count
        middle = _later_of_its_kind(genes, trial, stop, _distance(stream))
        cuts = trial, middle, middle, _later_of_its_kind(genes, middle, stop, _distance(stream))
        if cuts[3] == stop:
            return 0
    return trade(moves, genes, cuts)
