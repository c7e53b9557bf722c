"""What `min_between_items` asks of the order of trials, so that any order which keeps it can be dealt its items."""

from collections.abc import Iterator
from dataclasses import dataclass

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Orders, Rule
from distsearch.fmri.designs.rules.places import with_window
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import counted

KEY = "constraints.min_between_items"


@dataclass(frozen=True)
class EnoughItems(Rule):
    """No item may come twice within `least` + 1 trials, so these hold no more trials of a pool than it has items."""

    kinds: Kinds
    items: int
    least: int

    def check(self, ordering: Ordering, run: int) -> None:
        kinds, counts = list(self.kinds), ordering.counts[run]
        stretches = [(ordering.where(run), counts[kinds].sum(), counts.sum())]
        for number, quota in enumerate(ordering.blocks(run), 1):
            stretches.append((f"block {number} of {ordering.where(run)}", quota.least[kinds].sum(), quota.size))
        for where, trials, size in stretches:
            returns, last = divmod(int(trials) - 1, self.items)
            if returns > 0 and (needed := returns * (self.least + 1) + last + 1) > size:
                fitting = (size - last - 1) // returns - 1
                raise InputError(
                    f"{KEY}: in {where}, {trials} trials of {ordering.named(self.kinds, quoted=True)} share "
                    f"{counted(self.items, 'item')}, so {last + 1} of these come {returns + 1} times. With "
                    f"{self.least} other trials between two showings, that takes {returns} x {self.least + 1} + "
                    f"{last + 1} = {needed} places, and there are {size}. "
                    f"{f'Lower it to {fitting}' if fitting else 'Remove it'}, or add items"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        for order in orders:
            own = [trial for trial, kind in enumerate(order) if kind in self.kinds]
            if any(later - earlier <= self.least for earlier, later in zip(own, own[self.items :], strict=False)):
                yield KEY

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        return with_window(arrays, ordering.members(self.kinds), self.items, self.least + 1)

    def words(self, ordering: Ordering) -> Iterator[str]:
        yield f"at most {self.items} of any {self.least + 1} trials in a row of {ordering.named(self.kinds)}"
