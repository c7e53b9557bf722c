"""Equally likely orders of trials that keep the rules."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Ordering
from distsearch.fmri.kernels.orders.rules import FIRST, THEN, Order, OrderRules, empty_order, load_order
from distsearch.fmri.kernels.orders.shuffle import draw_orders, walk
from distsearch.fmri.kernels.rng import new_stream
from distsearch.wording import listing

UNLIMITED = 10**9
WALKS = 4  # from unrelated orders, in case tight rules keep one walk from reaching them all
MOST_WALKS, WALKED_TRIALS = 100, 3000  # where that is seen to happen: at most so many, with so many trials in all
STUCK = 0.15  # the share of its places by which a walk may agree more with its own past than with another walk
BURN_IN, FRESH = 30, 5  # strides from a walk's start to its first order, and between orders that pass for independent
REPAIR_STEPS = 400_000
REPAIR_TEMPERATURES = (0.0, 0.2, 0.0, 0.35, 0.15, 0.0)
GREEDS = (0.0, 1.0, 4.0, 40.0, 2.0, 10.0)  # of the first deals that are tried, in turn


def rule_arrays(ordering: Ordering) -> OrderRules:
    """The kernel's arrays for the counts and blocks, to which each rule then adds itself."""
    (runs, kinds), start = ordering.counts.shape, ordering.run_start
    quotas = [quota for run in range(runs) for quota in ordering.blocks(run)]
    arrays = OrderRules(
        run_start=start,
        run_of=ordering.run_of,
        allowed=np.ones((start[-1], kinds), bool),
        block_of=np.repeat(np.arange(len(quotas)), [quota.size for quota in quotas]),
        block_limits=np.array([np.column_stack([quota.least, quota.most]) for quota in quotas], dtype=np.int64),
        members=ordering.members(),
        most_repeats=np.zeros(0, np.int64),
        windows=np.zeros(0, np.int64),
        spaced=ordering.members(),
        gap_limits=np.zeros((0, 2), np.int64),
        scope_of=np.zeros(runs, np.int64),
        pair_limits=ordering.may_follow()[None, ..., None] * [0, UNLIMITED],
        switch=np.zeros((kinds, kinds), bool),
        switch_limits=np.zeros((runs, 2), np.int64),
        partner_kinds=np.zeros((0, 2, kinds), bool),
        partner_lags=np.zeros((0, 2), np.int64),
        couples=np.zeros((0, kinds), np.int64),
        couple_lags=np.zeros((0, 2), np.int64),
        balanced=False,
    )
    for rule in ordering.rules:
        arrays = rule.encode(ordering, arrays)
    return arrays


def _with_couples(arrays: OrderRules) -> OrderRules:
    """Partner rules that have the same lags let a trial and its partner change places with another such couple."""
    lags, which = np.unique(arrays.partner_lags, axis=0, return_inverse=True)
    roles = np.zeros((len(lags), arrays.allowed.shape[1]), np.int64)
    np.bitwise_or.at(roles, which.ravel(), FIRST * arrays.partner_kinds[:, 0] + THEN * arrays.partner_kinds[:, 1])
    return arrays._replace(couples=roles, couple_lags=lags)


class Shuffler:
    """Draws orders by Markov chain Monte Carlo. They depend only on the rules and on the generator given."""

    def __init__(self, ordering: Ordering, known: np.ndarray | None = None, adds_walks: bool = True) -> None:
        """`known` is an order that keeps the rules, if one is at hand.

        Under tight rules, as where most trials have a partner, a walk stays near its start. A shuffler that
        `adds_walks` then moves partners together, and takes its orders from many more starts.
        """
        self.ordering, self._known, self._adds_walks = ordering, known, adds_walks
        self.rules = _with_couples(rule_arrays(ordering)) if adds_walks else rule_arrays(ordering)
        self._order = empty_order(self.rules)
        self._saved = np.zeros_like(self._order.kinds)
        balancing = 4 * len(ordering.names) ** 2 * len(ordering.counts) if self.rules.balanced else 0
        self._stride = 2 * len(self._saved) + min(balancing, 20_000)

    def loaded(self, kinds: np.ndarray) -> tuple[Order, int]:
        """The running counts for an order, until the next call; and its breaches."""
        self._order.kinds[:] = kinds
        return self._order, int(load_order(self.rules, self._order))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._walk(self.starts[rng.integers(len(self.starts))], rng, 1, FRESH)[0]

    def opening_with(self, may_open: np.ndarray, rng: np.random.Generator) -> "Shuffler | None":
        """A shuffler of the orders that open as `may_open` (runs, kinds) allows; None if no such order is found."""
        allowed = self.rules.allowed.copy()
        allowed[self.rules.run_start[:-1]] &= may_open
        own = copy(self)
        own.rules = self.rules._replace(allowed=allowed)
        start = self.draw(rng).astype(np.int64)
        if own._repair(start, rng):
            return None
        own.starts = [own._walk(start, rng, 1, BURN_IN)[0]]
        return own

    def held_to(self, kinds: np.ndarray) -> "Shuffler":
        """A shuffler of this one order, which must keep the rules."""
        own = copy(self)
        own.rules = self.rules._replace(allowed=np.arange(len(self.ordering.names)) == kinds[:, None])
        own.starts, own._known = [kinds], None
        return own

    def many(self, count: int) -> np.ndarray:
        """(about `count`, trials), the same on every call. Neighbouring rows are not quite independent."""
        rng = np.random.default_rng(0)
        if self._known is not None and self.ordering.is_free:  # no chain is needed, and so no compiling
            runs = np.split(np.tile(self._known.astype(np.int8), (count, 1)), self.rules.run_start[1:-1], axis=1)
            return np.hstack([rng.permuted(run, axis=1) for run in runs])
        return np.vstack([self._walk(start, rng, max(count // len(self.starts), 1), 1) for start in self.starts])

    @cached_property
    def starts(self) -> list[np.ndarray]:
        """A valid order for each chain to begin with."""
        rng = np.random.default_rng(0)
        are_linked = self.rules.balanced and len(self.rules.pair_limits) == 1
        if self._known is None and len(self.ordering.counts) > 1 and not are_linked:
            return self._joined_starts(rng)
        found = self._repaired(rng, WALKS)
        more = min(MOST_WALKS - WALKS, WALKED_TRIALS // len(self._saved))
        if more and self._adds_walks and self._known is None and self._are_stuck(found, rng):
            with suppress(InputError):  # The first few will do if no others are found.
                found += self._repaired(rng, more)
        return found

    def _are_stuck(self, starts: list[np.ndarray], rng: np.random.Generator) -> bool:
        if self.ordering.is_free or len(starts) < WALKS:  # in the second case, more starts would hardly be found
            return False
        later = np.array([self._walk(start, rng, 1, BURN_IN)[0] for start in starts])
        return bool((later == starts).mean() - (np.roll(later, 1, axis=0) == starts).mean() > STUCK)

    def _repaired(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """Up to `count` valid orders, each from a deal of its own."""
        greeds = list(GREEDS)
        found: list[np.ndarray] = []
        while greeds and len(found) < count:
            kinds = self._dealt(rng, greeds[0]) if self._known is None else self._known.copy()
            if self._repair(kinds, rng):
                greeds.pop(0)
            else:
                found.append(self._walk(kinds, rng, 1, BURN_IN)[0])
        if not found:
            broken = self.ordering.broken_by([run.tolist() for run in np.split(kinds, self.rules.run_start[1:-1])])
            raise InputError(
                f"{listing(broken)}: no order of these trials was found that keeps this together with the job's other "
                f"rules, in {len(GREEDS)} searches of {REPAIR_STEPS * len(REPAIR_TEMPERATURES):,} steps. "
                "Loosen a rule, or change the counts"
            )
        return found

    def _joined_starts(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Runs that no rule links are solved one by one, and runs with the same contents only once."""
        solved: dict[bytes, list[np.ndarray]] = {}
        runs = []
        for run in range(len(self.ordering.counts)):
            counts, quotas = self.ordering.counts[run : run + 1], self.ordering.quotas and (self.ordering.quotas[run],)
            key = np.hstack([counts[0], *(quota.least for quota in self.ordering.blocks(run))]).tobytes()
            if key not in solved:
                alone = replace(self.ordering, counts=counts, quotas=quotas)
                solved[key] = Shuffler(alone, adds_walks=self._adds_walks).starts
            runs.append(solved[key])
        if max(map(len, runs)) > WALKS:
            return [np.concatenate([own[rng.integers(len(own))] for own in runs]) for _ in range(MOST_WALKS)]
        joined = [np.concatenate([own[(at + n) % len(own)] for n, own in enumerate(runs)]) for at in range(WALKS)]
        return [self._walk(kinds, rng, 1, BURN_IN)[0] for kinds in joined]

    def _repair(self, kinds: np.ndarray, rng: np.random.Generator) -> int:
        """Reorder `kinds` in place towards keeping the rules, and return the breaches that are left."""
        order, breaches = self.loaded(kinds)
        stream = new_stream(rng)
        steps = max(REPAIR_STEPS, 30 * len(kinds))
        for temperature in REPAIR_TEMPERATURES:
            if breaches:
                breaches = walk(self.rules, order, self._saved, stream, steps, temperature, breaches)
        kinds[:] = order.kinds
        return breaches

    def _walk(self, start: np.ndarray, rng: np.random.Generator, count: int, strides: int) -> np.ndarray:
        out = np.empty((count, len(start)), dtype=np.int8)
        draw_orders(self.rules, self.loaded(start)[0], self._saved, new_stream(rng), strides * self._stride, out)
        return out

    def _dealt(self, rng: np.random.Generator, greed: float) -> np.ndarray:
        """Each run's trials at random; or with `greed`, one by one, favouring the kinds that are hardest to place."""
        rules, counts = self.rules, self.ordering.counts
        kinds = np.concatenate([rng.permutation(np.repeat(np.arange(len(run)), run)) for run in counts])
        if not greed:
            return kinds
        left, pairs, room = counts.copy(), rules.pair_limits[..., 1].copy(), rules.block_limits[..., 1].copy()
        streaks = np.zeros(len(rules.members))
        for trial, run in enumerate(rules.run_of):
            opens, block = trial == rules.run_start[run], rules.block_of[trial]
            follows = np.ones(counts.shape[1]) if opens else pairs[rules.scope_of[run], kinds[trial - 1]]
            if opens:
                streaks[:] = 0
            fits = rules.allowed[trial] & (follows > 0) & (room[block] > 0)
            fits &= ~rules.members[streaks >= rules.most_repeats].any(axis=0)
            crowding = (rules.members @ left[run] / rules.most_repeats)[:, None] * rules.members
            need = crowding.max(axis=0, initial=0) + left[run] / (left[run].sum() if len(streaks) else 1)
            merit = greed * np.log(need + 1e-9) + 1e3 * fits + rng.gumbel(size=len(need))
            kinds[trial] = kind = np.argmax(np.where(left[run] > 0, merit, -np.inf))
            for tally in (left[run], room[block], follows):
                tally[kind] -= 1
            streaks = np.where(rules.members[:, kind], streaks + 1, 0)
        return kinds
