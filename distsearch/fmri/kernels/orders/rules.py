"""Rules on the order of trials, with a running count of how often an order breaks them."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step


class OrderRules(NamedTuple):
    """An `Ordering` as arrays. Trials are numbered through all runs. Limits end in an axis of (least, most)."""

    run_start: np.ndarray  # (runs + 1,)
    run_of: np.ndarray  # (trials,)
    allowed: np.ndarray  # (trials, kinds)
    block_of: np.ndarray  # (trials,)
    block_limits: np.ndarray  # (blocks, kinds, 2)
    members: np.ndarray  # (families, kinds)
    most_repeats: np.ndarray  # (families,)
    scope_of: np.ndarray  # (runs,): runs whose pairs are counted together share one
    pair_limits: np.ndarray  # (scopes, kinds, kinds, 2): how often the second kind follows the first
    switch: np.ndarray  # (kinds, kinds): whether that is a switch
    switch_limits: np.ndarray  # (runs, 2)
    partner_kinds: np.ndarray  # (partner rules, 2, kinds): those that come first, and those that follow
    partner_lags: np.ndarray  # (partner rules, 2)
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
def _overlong(rules: OrderRules, kinds: np.ndarray, family: int, trial: int) -> int:
    """How many stretches of one more than the limit would be all of the family, if `trial` were."""
    run, limit, member = rules.run_of[trial], rules.most_repeats[family], rules.members[family]
    low, high = trial, trial
    while low > max(trial - limit, rules.run_start[run]) and member[kinds[low - 1]]:
        low -= 1
    while high < min(trial + limit, rules.run_start[run + 1] - 1) and member[kinds[high + 1]]:
        high += 1
    return max(high - low + 1 - limit, 0)


@step
def set_kind(rules: OrderRules, order: Order, trial: int, kind: int) -> int:
    """Give a trial a kind, and return the change in breaches; `with_partners` adds the rest."""
    kinds, run, block = order.kinds, rules.run_of[trial], rules.block_of[trial]
    old = kinds[trial]
    if old == kind:
        return 0
    breaches = np.int64(rules.allowed[trial, old]) - np.int64(rules.allowed[trial, kind])
    for each, change in ((old, -1), (kind, 1)):
        breaches += _recount(order.in_block[block], rules.block_limits[block], each, change)
        if trial > rules.run_start[run]:
            breaches += count_pair(rules, order, run, kinds[trial - 1], each, change)
        if trial + 1 < rules.run_start[run + 1]:
            breaches += count_pair(rules, order, run, each, kinds[trial + 1], change)
    for family in range(len(rules.members)):
        if rules.members[family, old] != rules.members[family, kind]:
            breaches += _overlong(rules, kinds, family, trial) * (1 if rules.members[family, kind] else -1)
    kinds[trial] = kind
    return int(breaches)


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
    kinds = order.kinds
    breaches = 0
    order.in_block.fill(0)
    order.pairs.fill(0)
    order.switches.fill(0)
    order.lonely.fill(0)
    for run in range(len(rules.scope_of)):
        start, stop = rules.run_start[run], rules.run_start[run + 1]
        breaches += with_partners(rules, order, run, rules.switch_limits[run, 0], np.inf)
        for trial in range(start, stop):
            block = rules.block_of[trial]
            breaches += _recount(order.in_block[block], rules.block_limits[block], kinds[trial], 1)
            breaches += not rules.allowed[trial, kinds[trial]]
            if trial > start:
                breaches += count_pair(rules, order, run, kinds[trial - 1], kinds[trial], 1)
        for family in range(len(rules.members)):
            streak = 0
            for trial in range(start, stop):
                streak = streak + 1 if rules.members[family, kinds[trial]] else 0
                breaches += streak > rules.most_repeats[family]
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
