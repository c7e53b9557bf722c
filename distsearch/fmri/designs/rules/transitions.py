"""Rules on which kind of trial follows which, and how often."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Ordering, Orders, Rule
from distsearch.fmri.designs.rules.places import MaxRepeats
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import counted, listing

FITTING_ROUNDS = 200


@dataclass(frozen=True)
class NotNext(Rule):
    """The second kind of each pair never comes straight after the first."""

    pairs: frozenset[tuple[int, int]]

    def barred_pairs(self) -> frozenset[tuple[int, int]]:
        return self.pairs

    def check(self, ordering: Ordering, run: int) -> None:
        counts, follow = ordering.counts[run], ordering.may_follow()
        for pairs, side, end in ((follow, "after", -1), (follow.T, "before", 0)):
            for kind in np.flatnonzero(counts).tolist():
                others = counts @ pairs[kind] - pairs[kind, kind]
                if (needed := counts[kind] - (kind in ordering.may_stand(run, end))) > others:
                    raise InputError(
                        f"constraints.not_next: in {ordering.where(run)}, {counted(needed, 'trial')} of "
                        f"{ordering.names[kind]!r} need a trial {side} them, and only {others} may stand there. "
                        "Bar fewer pairs"
                    )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        return ("constraints.not_next" for order in orders if self.pairs.intersection(pairwise(order)))

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        return arrays  # They already hold every rule's barred pairs.

    def words(self, ordering: Ordering) -> Iterator[str]:
        for first in sorted({first for first, _ in self.pairs}):
            barred = ordering.named(then for before, then in self.pairs if before == first)
            yield f"no {barred} straight after {ordering.names[first]}"


@dataclass(frozen=True)
class Switches(Rule):
    """Each run changes sides exactly so many times."""

    count: int

    def check(self, ordering: Ordering, run: int) -> None:
        counts = ordering.counts[run]
        sides = np.array(ordering.sides or range(len(counts)))
        sizes = np.bincount(sides[sides >= 0], counts[sides >= 0], minlength=1).astype(int)
        least = max(np.count_nonzero(sizes) - 1 - counts[sides < 0].sum(), 0)
        most = max(min(sizes.sum() - 1, 2 * (sizes.sum() - sizes.max())), 0)
        if not least <= self.count <= most:
            raise InputError(
                f"constraints.switches: {listing([str(size) for size in sizes])} trials in {ordering.where(run)} make "
                f"{least} to {most} switches, and not {self.count}. Choose a number between"
            )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        if any(ordering.is_switch()[order[:-1], order[1:]].sum() != self.count for order in orders):
            yield "constraints.switches"

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        return arrays._replace(switch=ordering.is_switch(), switch_limits=arrays.switch_limits + self.count)

    def words(self, ordering: Ordering) -> Iterator[str]:
        yield f"{self.count} {'switch' if self.count == 1 else 'switches'} in each run"


@dataclass(frozen=True, eq=False)
class _Balance:
    """A set of runs whose transitions are counted together."""

    runs: list[int]
    expected: np.ndarray  # (kinds, kinds): how often the second should follow the first
    is_even: bool  # whether that is the same for all pairs that may occur

    @property
    def limits(self) -> np.ndarray:
        """(kinds, kinds, 2): the least and the most of each pair."""
        if self.is_even:
            return np.stack([np.floor(self.expected), np.ceil(self.expected)], axis=-1).astype(np.int64)
        limits = np.stack([np.ceil(self.expected - 1).clip(0), np.floor(self.expected + 1)], axis=-1)
        return (limits * (self.expected > 0)[..., None]).astype(np.int64)


def _independent_pairs(counts: np.ndarray, may_follow: np.ndarray) -> np.ndarray:
    """How often each pair comes in a run if no kind tells the next, beyond the pairs that are barred.

    With none barred that is in proportion to the product of the two counts. Otherwise iterative proportional fitting
    shares out the barred pairs' transitions, so that each kind still leads and follows as often as it has to.
    """
    margin = counts * (1 - 1 / counts.sum())
    expected = may_follow * np.outer(counts, counts).astype(float)
    for _ in range(FITTING_ROUNDS):
        expected *= margin / np.maximum(expected.sum(axis=0), 1e-300)
        expected *= (margin / np.maximum(expected.sum(axis=1), 1e-300))[:, None]
    return expected.round(6)


@dataclass(frozen=True)
class BalancedTransitions(Rule):
    """Each kind follows each as often as the counts make it likely, to within one: equally often if they are equal."""

    scope: str  # transitions are counted over each "run", or the whole "experiment"

    def _balances(self, ordering: Ordering) -> Iterator[_Balance]:
        every, may_follow = list(range(len(ordering.counts))), ordering.may_follow()
        for runs in [every] if self.scope == "experiment" else [[run] for run in every]:
            counts = ordering.counts[runs].sum(axis=0)
            pairs = may_follow & np.outer(counts > 0, counts > 0)
            each, followers = (counts.sum() - len(runs)) / max(pairs.sum(), 1), pairs.sum(axis=1)
            if ((math.floor(each) * followers <= counts) & (counts <= math.ceil(each) * followers + len(runs))).all():
                yield _Balance(runs, pairs * each, is_even=True)
            else:
                expected = np.sum([_independent_pairs(ordering.counts[run], may_follow) for run in runs], axis=0)
                yield _Balance(runs, expected.round(6), is_even=False)

    def check(self, ordering: Ordering, run: int) -> None:
        """The pairs of one kind are fixed by its streaks, so a limit on their length may leave too few of them."""
        if run:  # all runs are checked with the first
            return
        limits = [limit for rule in ordering.rules_of(MaxRepeats) for limit in rule.limits]
        for balance, (family, most) in product(self._balances(ordering), limits):
            counts = ordering.counts[np.ix_(balance.runs, list(family))].sum(axis=1)
            room = (counts - np.ceil(counts / most)).sum()
            if (needed := balance.limits[np.ix_(list(family), list(family))][..., 0].sum()) > room:
                named = ordering.named(family, quoted=True)
                raise InputError(
                    f"constraints.balanced_transitions: {named} must follow {named} at least {needed} times, but its "
                    f"{counts.sum()} trials in streaks of at most {most} do so at most {room:g} times. "
                    "Raise max_repeats, or even out the counts"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        for balance in self._balances(ordering):
            seen = Counter(pair for run in balance.runs for pair in pairwise(orders[run]))
            counts = np.array([seen[first, second] for first, second in np.argwhere(balance.expected).tolist()])
            expected = balance.expected[balance.expected > 0]
            if counts.size and (np.ptp(counts) if balance.is_even else np.abs(counts - expected).max()) > 1:
                yield "constraints.balanced_transitions"

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        balances = list(self._balances(ordering))
        for scope, balance in enumerate(balances):
            arrays.scope_of[balance.runs] = scope
        return arrays._replace(pair_limits=np.array([balance.limits for balance in balances]), balanced=True)

    def words(self, ordering: Ordering) -> Iterator[str]:
        scope = "each run" if self.scope == "run" else "the experiment"
        if all(balance.is_even for balance in self._balances(ordering)):
            yield f"balanced transitions between kinds over {scope}"
        else:
            yield f"each transition between kinds within one of its expected count over {scope}"

    def notes(self, ordering: Ordering) -> Iterator[str]:
        balances = list(self._balances(ordering))
        if not all(balance.is_even for balance in balances):
            yield (
                "The kinds cannot all follow each other equally often with these counts, so each transition comes "
                "within one of the count that is expected of it by chance."
            )
        elif any((balance.expected % 1).any() for balance in balances):
            yield "The transitions do not divide evenly among the pairs of kinds, so their counts differ by one."
