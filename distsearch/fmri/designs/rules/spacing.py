"""Rules on how many other trials stand between two trials of a kind or family."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Orders, Rule
from distsearch.fmri.designs.rules.partners import Partners
from distsearch.fmri.designs.rules.places import MaxRepeats
from distsearch.fmri.designs.rules.transitions import Switches
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import counted


def _gaps(family: Kinds, order: Sequence[int]) -> list[int]:
    """How many other trials stand between each trial of the family and its next."""
    return [later - earlier - 1 for earlier, later in pairwise(at for at, kind in enumerate(order) if kind in family)]


def _with_gaps(arrays: OrderRules, members: np.ndarray, least: int, most: int) -> OrderRules:
    limits = np.vstack([arrays.gap_limits, (least, most)])
    return arrays._replace(spaced=np.vstack([arrays.spaced, members]), gap_limits=limits)


def _pinned_places(ordering: Ordering, run: int, family: Kinds) -> list[int]:
    """The places of a run that only the family may take."""
    total = int(ordering.counts[run].sum())
    places = sorted({pin.place % total for rule in ordering.rules for pin in rule.pinned()})
    return [place for place in places if ordering.may_stand(run, place) <= family]


@dataclass(frozen=True)
class MinBetween(Rule):
    """At least so many other trials stand between two trials of a family."""

    family: Kinds
    least: int

    def barred_pairs(self) -> Iterator[tuple[int, int]]:
        return product(self.family, self.family)

    def check(self, ordering: Ordering, run: int) -> None:
        if (count := int(ordering.counts[run, list(self.family)].sum())) < 2:
            return
        for obstacle in (*self._lack_of_room(ordering, run, count), *self._clashes(ordering, run, count)):
            raise InputError(
                f"constraints.min_between: in {ordering.where(run)}, {count} trials of "
                f"{ordering.named(self.family, quoted=True)} are to have at least {self.least} between each two, "
                f"{obstacle}"
            )

    def _lack_of_room(self, ordering: Ordering, run: int, count: int) -> Iterator[str]:
        others = int(ordering.counts[run].sum()) - count
        closed = sum(not self.family & ordering.may_stand(run, end) for end in (0, -1))
        if (needed := (count - 1) * self.least + closed) > others:
            ends = f" + {closed} at the ends that are barred to them" if closed else ""
            fitting = (others - closed) // (count - 1)
            yield (
                f"which takes {count - 1} x {self.least}{ends} = {counted(needed, 'other trial')}, and it has "
                f"{others}. {f'Lower it to {fitting}' if fitting > 0 else 'Remove it'}, or change the counts"
            )
        for number, quota in enumerate(ordering.blocks(run), 1):
            held = int(quota.least[list(self.family)].sum())
            if (needed := held + (held - 1) * self.least) > quota.size:
                yield (
                    f"so the {held} of block {number} take {held} + {held - 1} x {self.least} = {needed} places, and "
                    f"it has {quota.size}. Lower it, or change the blocks"
                )
        for earlier, later in pairwise(_pinned_places(ordering, run, self.family)):
            if later - earlier <= self.least:
                yield f"but they are pinned to the places {earlier + 1} and {later + 1}. Lower it, or move a pin"

    def _clashes(self, ordering: Ordering, run: int, count: int) -> Iterator[str]:
        present = frozenset(np.flatnonzero(ordering.counts[run]).tolist())
        others = present - self.family
        streaks = [("max_repeats", *limit) for rule in ordering.rules_of(MaxRepeats) for limit in rule.limits]
        streaks += [("min_between", rule.family, 1) for rule in ordering.rules_of(MinBetween)]
        for key, family, most in streaks:
            if others <= family and most < self.least:
                yield f"but {key} allows only {most} of {ordering.named(others, quoted=True)} in a row. Loosen one"
        for pairing in ordering.rules_of(Partners):
            is_within = pairing.then & present and (pairing.first | pairing.then) & present <= self.family
            if is_within and pairing.lags[1] <= self.least:
                yield f"but partners have at most {pairing.lags[1] - 1} between them. Loosen one"
        if ordering.is_switch()[np.ix_(list(self.family & present), list(others))].all():
            for rule in ordering.rules_of(Switches):
                if rule.count < (needed := 2 * (count - 1)):
                    yield f"which makes 2 x {count - 1} = {needed} switches or more, and not {rule.count}. Loosen one"

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        return ("constraints.min_between" for order in orders for gap in _gaps(self.family, order) if gap < self.least)

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        return _with_gaps(arrays, ordering.members(self.family), self.least, len(arrays.run_of))

    def words(self, ordering: Ordering) -> Iterator[str]:
        yield f"at least {counted(self.least, 'other trial')} between two trials of {ordering.named(self.family)}"


@dataclass(frozen=True)
class MaxBetween(Rule):
    """At most so many other trials stand between a trial of a family and its next. A run's two ends are free."""

    family: Kinds
    most: int

    def check(self, ordering: Ordering, run: int) -> None:
        if (count := int(ordering.counts[run, list(self.family)].sum())) < 2:
            return
        for obstacle in self._obstacles(ordering, run, count):
            raise InputError(
                f"constraints.max_between: in {ordering.where(run)}, {count} trials of "
                f"{ordering.named(self.family, quoted=True)} are to have at most {self.most} between each two, "
                f"{obstacle}. Raise it, or loosen the other rule"
            )

    def _obstacles(self, ordering: Ordering, run: int, count: int) -> Iterator[str]:
        counts, reach = ordering.counts[run], count + (count - 1) * self.most
        present = frozenset(np.flatnonzero(counts).tolist())
        spanning = f"so they span at most {count} + {count - 1} x {self.most} = {reach} places"
        for rule in ordering.rules_of(MinBetween):
            if self.family & present <= rule.family and rule.least > self.most:
                yield f"but min_between asks for {rule.least}"
            held = int(counts[list(rule.family)].sum())
            if rule.family & present <= self.family and (needed := held + (held - 1) * rule.least) > reach:
                yield f"{spanning}, but min_between spreads {ordering.named(rule.family, quoted=True)} over {needed}"
        if (pinned := _pinned_places(ordering, run, self.family)) and pinned[-1] - pinned[0] >= reach:
            yield f"{spanning}, but they are pinned to the places {pinned[0] + 1} and {pinned[-1] + 1}"
        quotas = ordering.blocks(run)
        holding = [at for at, quota in enumerate(quotas) if quota.least[list(self.family)].any()]
        for earlier, later in pairwise(holding):
            between = quotas[earlier + 1 : later]
            is_barren = not any(quota.most[list(self.family)].any() for quota in between)
            if is_barren and (size := sum(quota.size for quota in between)) > self.most:
                yield f"but the {size} trials between block {earlier + 1} and block {later + 1} hold none"
        others = present - self.family
        for family, most in (limit for rule in ordering.rules_of(MaxRepeats) for limit in rule.limits):
            room = 2 * most + (count - 1) * min(most, self.most)
            if others <= family and counts.sum() - count > room:
                yield (
                    f"which with max_repeats leaves room for {count - 1} x {min(most, self.most)} + 2 x {most} = "
                    f"{room} of the {counts.sum() - count} other trials"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        return ("constraints.max_between" for order in orders for gap in _gaps(self.family, order) if gap > self.most)

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        return _with_gaps(arrays, ordering.members(self.family), 0, self.most)

    def words(self, ordering: Ordering) -> Iterator[str]:
        yield f"at most {counted(self.most, 'other trial')} from one trial of {ordering.named(self.family)} to the next"
