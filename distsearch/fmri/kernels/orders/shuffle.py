"""Markov chains over orders of trials: to one that keeps the rules, and uniformly over all that do."""

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.orders.rules import (
    FIRST,
    THEN,
    Order,
    OrderRules,
    exchange_breaches,
    exchanged,
    set_kind,
    with_partners,
)
from distsearch.fmri.kernels.rng import below, uniform

NEAR = 6
SEEKS = 8  # for a trial that can take a certain part in a move
CARRIES = 16  # under rules on spacing, about so many trials of a run are carried far in as many steps as it has trials


@step
def draw_cuts(stream: np.ndarray, start: int, stop: int) -> tuple[int, int, int, int]:
    """Two stretches a..b and c..d within start..stop, which touch half of the time; a == d if none was drawn.

    A trade and the one that undoes it are equally likely.
    """
    span = stop - start + 1
    a, b, c, d = below(stream, span), below(stream, span), below(stream, span), below(stream, span)
    if below(stream, 2):
        low, high = min(a, b, d), max(a, b, d)
        a, b, d = low, a + b + d - low - high, high
        c = b
    else:
        one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        a, b, c, d = min(a, b, c, d), min(one, other), max(one, other), max(a, b, c, d)
        if b == c:
            a = d
    return (start + a, start + b, start + c, start + d) if a < b and c < d else (start, start, start, start)


@step
def _seek(stream: np.ndarray, roles: np.ndarray, kinds: np.ndarray, role: int, low: int, high: int) -> int:
    """A trial of low..high that has this role; -1 if none is found."""
    for _ in range(SEEKS if low < high else 0):
        trial = low + below(stream, high - low)
        if roles[kinds[trial]] & role:
            return trial
    return -1


@step
def draw_couples(
    rules: OrderRules, kinds: np.ndarray, stream: np.ndarray, start: int, stop: int
) -> tuple[int, int, int, int]:
    """Two trials a < c of start..stop, each with a possible partner after it, b and d; a == c if none was drawn.

    Where rules have the same lags, such couples can change places, though no trial could alone. That leaves each
    place its role, so the same four are as likely to be drawn again.
    """
    which = below(stream, len(rules.couples))
    roles, (least, most) = rules.couples[which], rules.couple_lags[which]
    one, other = _seek(stream, roles, kinds, FIRST, start, stop), _seek(stream, roles, kinds, FIRST, start, stop)
    a, c = min(one, other), max(one, other)
    if a < 0 or kinds[a] == kinds[c] or roles[kinds[a]] != roles[kinds[c]]:
        return start, start, start, start
    b = _seek(stream, roles, kinds, THEN, a + least, min(a + most + 1, stop))
    d = _seek(stream, roles, kinds, THEN, c + least, min(c + most + 1, stop))
    if min(b, d) < 0 or b in (c, d) or roles[kinds[b]] != roles[kinds[d]]:
        return start, start, start, start
    return a, b, c, d


@step
def _swap_couples(rules: OrderRules, order: Order, couples: tuple[int, int, int, int], room: float) -> int:
    """It is undone if it adds more than `room` breaches."""
    for undo in (False, True):
        breaches = 0
        old = order.kinds[couples[0]], order.kinds[couples[1]], order.kinds[couples[2]], order.kinds[couples[3]]
        for at in range(4):
            breaches += set_kind(rules, order, couples[at], old[(at + 2) % 4])
        if not undo:
            change = with_partners(rules, order, rules.run_of[couples[0]], breaches, room)
            if change <= room:
                return change
    return 0


@step
def _rewrite(
    rules: OrderRules, order: Order, saved: np.ndarray, cuts: tuple[int, int, int, int], stride: int, room: float
) -> int:
    """Trade two stretches, or with b == a reverse a..d. It is undone if it adds more than `room` breaches.

    Only every `stride`-th trial is rewritten, so a reversal that strides from end to end is a swap.
    """
    a, b, _, d = cuts
    for trial in range(a, d, stride):
        saved[trial] = order.kinds[trial]
    for undo in (False, True):
        breaches = 0
        for trial in range(a, d, stride):
            source = trial if undo else a + d - 1 - trial if a == b else exchanged(cuts, trial)
            breaches += set_kind(rules, order, trial, saved[source])
        if not undo:
            change = with_partners(rules, order, rules.run_of[a], breaches, room)
            if change <= room:
                return change
    return 0


@kernel
def walk(
    rules: OrderRules,
    order: Order,
    saved: np.ndarray,
    stream: np.ndarray,
    steps: int,
    temperature: float,
    breaches: int,
) -> int:
    """Take Metropolis steps on the breaches, and return how many are left. It ends early once it removes the last.

    Every step is as likely as its undoing, so from a valid order, at a temperature of 0, all that it can reach
    become equally likely. Few steps move whole stretches, since those cost as much as their length.
    """
    kinds = order.kinds
    repairing = breaches > 0
    for _ in range(steps):
        trial = below(stream, len(kinds))
        run = rules.run_of[trial]
        start, stop = rules.run_start[run], rules.run_start[run + 1]
        room = -temperature * np.log(uniform(stream)) if temperature else 0.0
        stride = 1
        if below(stream, stop - start + 4) < 2:
            cuts = draw_cuts(stream, start, stop)
            a, _, _, d = cuts
            wanted = a < d
            if wanted and not below(stream, 2):
                cuts = a, a, a, d
        elif len(rules.spaced) and below(stream, stop - start + 2 * CARRIES) < CARRIES:
            # Carrying one trial elsewhere changes only two gaps, and so mixes tight spacings, where swaps only creep.
            other = start + below(stream, stop - start)
            middle = trial + 1 if trial < other else trial
            cuts = min(trial, other), middle, middle, max(trial, other) + 1
            wanted = trial != other
        elif 0 < len(rules.couples) < len(rules.partner_lags) and not below(stream, 4):
            cuts, wanted = draw_couples(rules, kinds, stream, start, stop), False
            if cuts[0] < cuts[2]:
                breaches += _swap_couples(rules, order, cuts, room)
        elif len(rules.couples) and below(stream, 2):  # a short trade can carry close partners along together
            cuts = draw_cuts(stream, max(start, trial - NEAR), min(stop, trial + NEAR))
            wanted = cuts[0] < cuts[3]
        elif rules.balanced and below(stream, 4):
            cuts = draw_cuts(stream, start, stop)
            wanted = cuts[0] < cuts[3] and exchange_breaches(rules, order, cuts) <= room
        else:
            # A far swap rarely keeps partners together, or a family's trials apart.
            near = len(rules.partner_lags) + len(rules.spaced) > 0 and below(stream, 2) > 0
            other = trial + 1 + below(stream, NEAR) if near else start + below(stream, stop - start)
            low, high = min(trial, other), max(trial, other)
            cuts = low, low, low, high + 1
            stride = high - low
            wanted = other < stop and kinds[trial] != kinds[other]
        if wanted:
            breaches += _rewrite(rules, order, saved, cuts, stride, room)
        if repairing and not breaches:
            break
    return breaches


@kernel
def draw_orders(
    rules: OrderRules, order: Order, saved: np.ndarray, stream: np.ndarray, steps: int, out: np.ndarray
) -> None:
    """Fill each row of `out` with the valid order that the walk has reached after so many more steps."""
    for row in range(len(out)):
        walk(rules, order, saved, stream, steps, 0.0, 0)
        for trial in range(out.shape[1]):
            out[row, trial] = order.kinds[trial]
