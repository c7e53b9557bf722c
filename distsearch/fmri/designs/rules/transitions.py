"""Rules on which kind of trial follows which, and how often."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Ordering, Orders, Rule
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import counted, listing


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


@dataclass(frozen=True)
class BalancedTransitions(Rule):
    """Each kind follows each equally often, to within one."""

    scope: str  # transitions are counted over each "run", or the whole "experiment"

    def _scopes(self, ordering: Ordering) -> Iterator[tuple[list[int], np.ndarray, float]]:
        """Each set of runs whose transitions are balanced together, the pairs that take part, and their mean count."""
        every = list(range(len(ordering.counts)))
        for runs in [every] if self.scope == "experiment" else [[run] for run in every]:
            present = ordering.counts[runs].any(axis=0)
            pairs = ordering.may_follow() & np.outer(present, present)
            yield runs, pairs, (ordering.counts[runs].sum() - len(runs)) / max(pairs.sum(), 1)

    def check(self, ordering: Ordering, run: int) -> None:
        runs, pairs, each = next(scope for scope in self._scopes(ordering) if run in scope[0])
        counts, low, high = ordering.counts[runs].sum(axis=0), math.floor(each), math.ceil(each)
        for name, count, followers in zip(ordering.names, counts, pairs.sum(axis=1), strict=True):
            if not low * followers <= count <= high * followers + len(runs):
                raise InputError(
                    f"constraints.balanced_transitions: {counts.sum() - len(runs)} transitions over {pairs.sum()} "
                    f"pairs are {each:.3g} each, so {name!r} needs {low * followers} to {high * followers + len(runs)} "
                    f"trials, and it has {count}. Even out the counts"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        for runs, pairs, _ in self._scopes(ordering):
            seen = Counter(pair for run in runs for pair in pairwise(orders[run]))
            counts = [seen[first, second] for first, second in np.argwhere(pairs).tolist()]
            if max(counts, default=0) - min(counts, default=0) > 1:
                yield "constraints.balanced_transitions"

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        limits = []
        for scope, (runs, pairs, each) in enumerate(self._scopes(ordering)):
            arrays.scope_of[runs] = scope
            limits.append(pairs[..., None] * [math.floor(each), math.ceil(each)])
        return arrays._replace(pair_limits=np.array(limits), balanced=True)

    def words(self, ordering: Ordering) -> Iterator[str]:
        yield f"balanced transitions between kinds over {'each run' if self.scope == 'run' else 'the experiment'}"

    def notes(self, ordering: Ordering) -> Iterator[str]:
        if any(each % 1 for _, _, each in self._scopes(ordering)):
            yield "The transitions do not divide evenly among the pairs of kinds, so their counts differ by one."
