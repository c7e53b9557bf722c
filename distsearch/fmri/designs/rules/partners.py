"""The rule that some trials have a partner before them, as a repeat has its first showing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Orders, Rule
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import span


@dataclass(frozen=True)
class Partners(Rule):
    """Each trial of `then` has a trial of `first` to itself, `lags[0]` to `lags[1]` trials before it."""

    first: Kinds
    then: Kinds
    lags: tuple[int, int]

    def matches(self, order: Sequence[int], items: Sequence[int] | None = None) -> dict[int, int | None]:
        """For the index of each `then`, that of its partner. Taking the earliest leaves the most for the others.

        With the trials' `items`, a partner is one that shows the same.
        """
        free = [trial for trial, kind in enumerate(order) if kind in self.first]
        found: dict[int, int | None] = {}
        for trial in (trial for trial, kind in enumerate(order) if kind in self.then):
            near = (at for at in free if self.lags[0] <= trial - at <= self.lags[1])
            found[trial] = partner = next((at for at in near if items is None or items[at] == items[trial]), None)
            if partner is not None:
                free.remove(partner)
        return found

    def check(self, ordering: Ordering, run: int) -> None:
        counts, where = ordering.counts[run], ordering.where(run)
        first, then = (int(counts[list(kinds)].sum()) for kinds in (self.first, self.then))
        if then > first:
            raise InputError(
                f"constraints.partners: {where} has {then} trials of {ordering.named(self.then, quoted=True)}, and "
                f"only {first} of {ordering.named(self.first, quoted=True)} for them to follow. Change the counts"
            )
        if then and self.lags[0] + then > counts.sum():
            raise InputError(
                f"constraints.partners: {then} trials that come at least {self.lags[0]} after their partners need "
                f"{self.lags[0] + then} places, and {where} has {counts.sum()}. Shorten the lag"
            )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        return ("constraints.partners" for order in orders if None in self.matches(order).values())

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        kinds = np.vstack([arrays.partner_kinds, [ordering.members(self.first, self.then)]])
        return arrays._replace(partner_kinds=kinds, partner_lags=np.vstack([arrays.partner_lags, self.lags]))

    def words(self, ordering: Ordering) -> Iterator[str]:
        lag = "straight" if max(self.lags) == 1 else f"{span(list(self.lags))} trials"
        yield f"each {ordering.named(self.then)} {lag} after its own {ordering.named(self.first)}"
