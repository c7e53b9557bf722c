"""Rules on the order of trials, with a running count of how often an order breaks them.

A rule that the arrays of `OrderRules` cannot yet express needs arrays of its own there, and one step in `_place`.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step

FIRST, THEN = 1, 2  # bits


class OrderRules(NamedTuple):
    """An `Ordering` as arrays. Trials are numbered through all runs. Limits end in an axis of (least, most)."""

    run_start: np.ndarray  # (runs + 1,)
    run_of: np.ndarray  # (trials,)
    allowed: np.ndarray  # (trials, kinds)
    block_of: np.ndarray  # (trials,)
    block_limits: np.ndarray  # (blocks, kinds, 2)
    members: np.ndarray  # (families, kinds)
    most_repeats: np.ndarray  # (families,): the most trials of each in any window
    windows: np.ndarray  # (families,): in trials. One more than `most_repeats` limits streaks
    spaced: np.ndarray  # (spacing rules, kinds): each one's family
    gap_limits: np.ndarray  # (spacing rules, 2): on the other trials between two of the family
    scope_of: np.ndarray  # (runs,): runs whose pairs are counted together share one
    pair_limits: np.ndarray  # (scopes, kinds, kinds, 2): how often the second kind follows the first
    switch: np.ndarray  # (kinds, kinds): whether that is a switch
    switch_limits: np.ndarray  # (runs, 2)
    partner_kinds: np.ndarray  # (partner rules, 2, kinds): those that come first, and those that follow
    partner_lags: np.ndarray  # (partner rules, 2)
    couples: np.ndarray  # (different lags, kinds): FIRST, THEN or both, in the partner rules that have those lags
    couple_lags: np.ndarray  # (different lags, 2). Both are empty for a walk that moves no partners together
    balanced: bool  # pairs have limits that a swap will rarely keep


class Order(NamedTuple):
    """An order of trials, with the counts that its rules limit."""

    kinds: np.ndarray  # (trials,)
    in_block: np.ndarray  # (blocks, kinds)
    pairs: np.ndarray  # (scopes, kinds, kinds)
    switches: np.ndarray  # (runs,)
    lonely: np.ndarray  # (runs,): trials that lack their partner


def empty_order(rules: OrderRules) -> Order:
    shapes = rules.run_of.shape, *(each.shape[:-1] for each in (rules.block_limits, rules.pair_limits))
    return Order(*(np.zeros(shape, np.int64) for shape in (*shapes, len(rules.scope_of), len(rules.scope_of))))


@step
def _outside(count: int, limits: np.ndarray) -> int:
    return int(max(limits[0] - count, count - limits[1], 0))


@step
def _recount(counts: np.ndarray, limits: np.ndarray, at: int, change: int) -> int:
    """Change a count, and return the change in its breaches."""
    counts[at] += change
    return _outside(counts[at], limits[at]) - _outside(counts[at] - change, limits[at])


@step
def count_pair(rules: OrderRules, order: Order, run: int, first: int, second: int, change: int) -> int:
    scope = rules.scope_of[run]
    breaches = _recount(order.pairs[scope, first], rules.pair_limits[scope, first], second, change)
    if rules.switch[first, second]:
        breaches += _recount(order.switches, rules.switch_limits, run, change)
    return breaches


@step
def _crowded(rules: OrderRules, family: int, kinds: np.ndarray, trial: int, start: int, stop: int) -> int:
    """How many more trials of a family would end a window that holds too many, if `trial` were of it."""
    member, most, window = rules.members[family], rules.most_repeats[family], rules.windows[family]
    held = 0  # besides `trial`
    for earlier in range(max(trial - window + 1, start), trial):
        held += member[kinds[earlier]]
    breaches = int(held >= most)
    for later in range(trial + 1, min(trial + window, stop)):
        if later - window >= start:
            held -= member[kinds[later - window]]
        if member[kinds[later]]:
            held += 1
            breaches += held == most
    return breaches


@step
def _misspaced(member: np.ndarray, limits: np.ndarray, kinds: np.ndarray, trial: int, start: int, stop: int) -> int:
    """By how many more trials the gaps of a family would miss their limits, if `trial` were of it."""
    before, after = trial - 1, trial + 1
    while before >= start and not member[kinds[before]]:
        before -= 1
    while after < stop and not member[kinds[after]]:
        after += 1
    breaches = 0
    if before >= start:
        breaches += _outside(trial - before - 1, limits)
    if after < stop:
        breaches += _outside(after - trial - 1, limits)
    if before >= start and after < stop:
        breaches -= _outside(after - before - 1, limits)
    return breaches


@step
def _place(rules: OrderRules, order: Order, trial: int, kind: int, sign: int, stop: int) -> int:
    """Count a trial of this kind in, or with a `sign` of -1 out, and return the change in breaches.

    Each rule has one step here, which sees the trials of the run up to `stop`.
    """
    kinds, run, block = order.kinds, rules.run_of[trial], rules.block_of[trial]
    start = rules.run_start[run]
    breaches = 0 if rules.allowed[trial, kind] else sign
    breaches += _recount(order.in_block[block], rules.block_limits[block], kind, sign)
    if trial > start:
        breaches += count_pair(rules, order, run, kinds[trial - 1], kind, sign)
    if trial + 1 < stop:
        breaches += count_pair(rules, order, run, kind, kinds[trial + 1], sign)
    for family in range(len(rules.members)):
        if rules.members[family, kind]:
            breaches += sign * _crowded(rules, family, kinds, trial, start, stop)
    for family in range(len(rules.spaced)):
        if rules.spaced[family, kind]:
            breaches += sign * _misspaced(rules.spaced[family], rules.gap_limits[family], kinds, trial, start, stop)
    return breaches


@step
def set_kind(rules: OrderRules, order: Order, trial: int, kind: int) -> int:
    """Give a trial a kind, and return the change in breaches; `with_partners` adds the rest."""
    old = order.kinds[trial]
    if old == kind:
        return 0
    breaches = 0
    for each, sign in ((old, -1), (kind, 1)):
        breaches += _place(rules, order, trial, each, sign, rules.run_start[rules.run_of[trial] + 1])
    order.kinds[trial] = kind
    return breaches


@step
def lonely_trials(rules: OrderRules, kinds: np.ndarray, run: int, enough: float) -> int:
    """How many of a run's trials lack their partner; the count may end once it is above `enough`.

    Each takes the earliest free partner in its range, which leaves the most for those to come.
    """
    lonely = 0
    start = rules.run_start[run]
    for rule in range(len(rules.partner_lags)):
        if lonely > enough:
            break
        is_first, is_then = rules.partner_kinds[rule, 0], rules.partner_kinds[rule, 1]
        free = start
        for trial in range(start, rules.run_start[run + 1]):
            if is_then[kinds[trial]]:
                free = max(free, trial - rules.partner_lags[rule, 1])
                last = trial - rules.partner_lags[rule, 0]
                while free <= last and not is_first[kinds[free]]:
                    free += 1
                if free <= last:
                    free += 1
                else:
                    lonely += 1
                if lonely > enough:
                    break
    return lonely


@step
def with_partners(rules: OrderRules, order: Order, run: int, breaches: int, room: float) -> int:
    """A move's whole change in breaches. If that is above `room`, any figure above it, and the move must be undone."""
    lonely = lonely_trials(rules, order.kinds, run, room - breaches + order.lonely[run])
    breaches += lonely - order.lonely[run]
    if breaches <= room:
        order.lonely[run] = lonely
    return breaches


@kernel
def load_order(rules: OrderRules, order: Order) -> int:
    """Count afresh for `order.kinds`, and return how often it breaks the rules."""
    breaches = 0
    order.in_block.fill(0)
    order.pairs.fill(0)
    order.switches.fill(0)
    order.lonely.fill(0)
    for run in range(len(rules.scope_of)):
        breaches += with_partners(rules, order, run, rules.switch_limits[run, 0], np.inf)
    for trial in range(len(order.kinds)):
        breaches += _place(rules, order, trial, order.kinds[trial], 1, trial + 1)
    # Counts began at 0, and so short of every lower limit.
    return int(breaches + rules.block_limits[:, :, 0].sum() + rules.pair_limits[:, :, :, 0].sum())


@step
def exchanged(cuts: tuple[int, int, int, int], trial: int) -> int:
    """Which trial comes to the index `trial`, if stretches a..b and c..d are exchanged."""
    a, b, c, d = cuts
    if trial < a + d - c:
        return c + trial - a
    return b + trial - (a + d - c) if trial < a + d - b else trial - (d - b)


@step
def exchange_breaches(rules: OrderRules, order: Order, cuts: tuple[int, int, int, int]) -> int:
    """What that trade does to the pairs' breaches. Only the pairs at its joins change, so this is quick."""
    a, b, c, d = cuts
    kinds, run = order.kinds, rules.run_of[a]
    before = kinds[a - 1] if a > rules.run_start[run] else -1
    after = kinds[d] if d < rules.run_start[run + 1] else -1
    a0, a1, m0, m1, c0, c1 = kinds[a], kinds[b - 1], kinds[b], kinds[c - 1], kinds[c], kinds[d - 1]
    old = (before, a0), (a1, m0), (m1 if b < c else -1, c0), (c1, after)
    new = (before, c0), (c1, m0 if b < c else a0), (m1 if b < c else -1, a0), (a1, after)
    breaches = 0
    for sign in (1, -1):  # the second round undoes the first
        for join in range(4):
            for (first, second), change in ((old[join], -sign), (new[join], sign)):
                if first >= 0 and second >= 0:
                    added = count_pair(rules, order, run, first, second, change)
                    breaches += added if sign > 0 else 0
    return breaches
