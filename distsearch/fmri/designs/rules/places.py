"""Rules on where trials stand in a run, and on how many of a family stand together."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, product

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Orders, Pin, Rule
from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import counted, listing


@dataclass(frozen=True)
class Pins(Rule):
    """Some places of every run allow only some kinds: `not_first`, `not_last` and `pinned`."""

    pins: tuple[Pin, ...]

    def pinned(self) -> tuple[Pin, ...]:
        return self.pins

    def check(self, ordering: Ordering, run: int) -> None:
        counts, where = ordering.counts[run], ordering.where(run)
        total = int(counts.sum())
        allowed: dict[int, Kinds] = {}
        for pin in self.pins:
            if not -total <= pin.place < total:
                written = pin.place + 1 if pin.place >= 0 else pin.place
                raise InputError(f"{pin.key}: {where} has {counted(total, 'trial')}, so it has no place {written}")
            trial = pin.place % total
            allowed[trial] = allowed.get(trial, frozenset(np.flatnonzero(counts).tolist())) & pin.allowed
            if not allowed[trial]:
                raise InputError(
                    f"{pin.key}: none of the kinds in {where} ({ordering.named(np.flatnonzero(counts), quoted=True)}) "
                    f"may be trial {trial + 1}. Allow at least one"
                )
        for kinds in set(allowed.values()):
            if (places := sum(each <= kinds for each in allowed.values())) > (have := counts[list(kinds)].sum()):
                raise InputError(
                    f"{self.pins[-1].key}: {places} places must hold {ordering.named(kinds, quoted=True)}, and {where} "
                    f"has {counted(have, 'such trial')}. Pin or bar fewer"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        return (pin.key for pin in self.pins for order in orders if order[pin.place] not in pin.allowed)

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        for pin in self.pins:
            ends = arrays.run_start[:-1] if pin.place >= 0 else arrays.run_start[1:]
            arrays.allowed[ends + pin.place] &= ordering.members(pin.allowed)
        return arrays

    def words(self, ordering: Ordering) -> Iterator[str]:
        ends = {0: "the first trial", -1: "the last trial"}
        places = defaultdict(list)
        for pin in self.pins:
            other = f"trial {pin.place + 1}" if pin.place > 0 else f"trial {-pin.place} from the end"
            places[pin.allowed].append(ends.get(pin.place, other))
        for allowed, trials in places.items():
            barred = set(range(len(ordering.names))) - allowed
            if 0 < len(barred) < len(allowed):
                yield f"no {ordering.named(barred)} as {listing(trials, 'or')} of a run"
            else:
                yield f"{ordering.named(allowed)} as {listing(trials)} of a run"


def with_window(arrays: OrderRules, members: np.ndarray, most: int, window: int) -> OrderRules:
    """The kernel's arrays, with at most `most` trials of one more family in any `window` trials in a row."""
    return arrays._replace(
        members=np.vstack([arrays.members, members]),
        most_repeats=np.append(arrays.most_repeats, most),
        windows=np.append(arrays.windows, window),
    )


@dataclass(frozen=True)
class MaxRepeats(Rule):
    """For each of some families, the most of its trials that may come in a row."""

    limits: tuple[tuple[Kinds, int], ...]

    def barred_pairs(self) -> Iterator[tuple[int, int]]:
        return (pair for family, most in self.limits if most == 1 for pair in product(family, family))

    def check(self, ordering: Ordering, run: int) -> None:
        counts = ordering.counts[run]
        for family, most in self.limits:
            count = int(counts[list(family)].sum())
            others = int(counts.sum()) - count
            closed = sum(not family & ordering.may_stand(run, end) for end in (0, -1))
            if count and count > most * (streaks := others + 1 - closed):
                barred = ", as it is barred from an end" if closed else ""
                raise InputError(
                    f"constraints.max_repeats: in {ordering.where(run)}, {counted(others, 'other trial')} cut "
                    f"{ordering.named(family, quoted=True)} into at most {counted(streaks, 'streak')} of {most}"
                    f"{barred}: room for {most * streaks} of its {count} trials. "
                    "Raise max_repeats, or even out the counts"
                )

    def broken_by(self, ordering: Ordering, orders: Orders) -> Iterator[str]:
        for (family, most), order in product(self.limits, orders):
            if any(inside and len(list(streak)) > most for inside, streak in groupby(order, family.__contains__)):
                yield "constraints.max_repeats"

    def encode(self, ordering: Ordering, arrays: OrderRules) -> OrderRules:
        for family, most in self.limits:
            arrays = with_window(arrays, ordering.members(family), most, most + 1)
        return arrays

    def words(self, ordering: Ordering) -> Iterator[str]:
        named = [(ordering.named(family), most) for family, most in self.limits]
        if set(named) == {(name, named[0][1]) for name in ordering.names}:
            named = [("one kind", named[0][1])]
        for kinds, most in named:
            yield f"no two trials of {kinds} in a row" if most == 1 else f"at most {most} trials of {kinds} in a row"
