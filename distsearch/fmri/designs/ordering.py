"""The rules on the order of trials, as a lab states them, and their check in plain Python."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, product

import numpy as np

Kinds = frozenset[int]


@dataclass(frozen=True, eq=False)
class Quota:
    """A block of a run, and how many trials of each kind it holds."""

    size: int
    least: np.ndarray
    most: np.ndarray


@dataclass(frozen=True)
class Pin:
    """The kinds that one trial of every run may have."""

    key: str  # of the job
    place: int  # the trial's index: from 0, or from the end if negative
    allowed: Kinds


@dataclass(frozen=True)
class Partners:
    """Each trial of `then` has a trial of `first` to itself, `lags[0]` to `lags[1]` trials before it."""

    first: Kinds
    then: Kinds
    lags: tuple[int, int]

    def matches(self, order: Sequence[int]) -> dict[int, int | None]:
        """For the index of each `then`, that of its partner. Taking the earliest leaves the most for the others."""
        free = [trial for trial, kind in enumerate(order) if kind in self.first]
        found: dict[int, int | None] = {}
        for trial in (trial for trial, kind in enumerate(order) if kind in self.then):
            found[trial] = partner = next((at for at in free if self.lags[0] <= trial - at <= self.lags[1]), None)
            if partner is not None:
                free.remove(partner)
        return found


@dataclass(frozen=True, eq=False)
class Ordering:
    """The trials of each run, and the rules on their order."""

    names: tuple[str, ...]  # of the kinds
    counts: np.ndarray  # (runs, kinds)
    quotas: tuple[tuple[Quota, ...], ...] | None = None  # each run's blocks
    repeats: tuple[tuple[Kinds, int], ...] = ()
    pins: tuple[Pin, ...] = ()
    not_next: frozenset[tuple[int, int]] = frozenset()
    balance: str | None = None  # transitions are counted over each "run", or the whole "experiment"
    sides: tuple[int, ...] | None = None  # a switch is from one side to another; -1 is on none; by default the kinds
    switches: int | None = None
    partners: tuple[Partners, ...] = ()

    @property
    def run_start(self) -> np.ndarray:
        return np.cumsum([0, *self.counts.sum(axis=1)])

    @property
    def run_of(self) -> np.ndarray:
        """Each trial's run, with trials numbered through all runs."""
        return np.repeat(np.arange(len(self.counts)), self.counts.sum(axis=1))

    @property
    def is_free(self) -> bool:
        """Whether each run's trials may come in any order."""
        rules = self.quotas, self.repeats, self.pins, self.not_next, self.balance, self.partners
        return not any(rules) and self.switches is None

    def blocks(self, run: int) -> tuple[Quota, ...]:
        counts = self.counts[run]
        return self.quotas[run] if self.quotas else (Quota(counts.sum(), counts, counts),)

    def is_switch(self) -> np.ndarray:
        """(kinds, kinds): whether going from the first to the second is a switch."""
        sides = np.array(self.sides or range(len(self.names)))
        return (sides[:, None] != sides) & (sides[:, None] >= 0) & (sides >= 0)

    def may_follow(self) -> np.ndarray:
        """(kinds, kinds): whether the second may ever come straight after the first."""
        allowed = np.ones((len(self.names),) * 2, dtype=bool)
        singles = (pair for family, most in self.repeats if most == 1 for pair in product(family, repeat=2))
        for pair in (*self.not_next, *singles):
            allowed[pair] = False
        return allowed

    def balanced_scopes(self) -> Iterator[tuple[list[int], np.ndarray, float]]:
        """Each set of runs whose transitions are balanced together, the pairs that take part, and their mean count."""
        if not self.balance:
            return
        every = list(range(len(self.counts)))
        for runs in [every] if self.balance == "experiment" else [[run] for run in every]:
            present = self.counts[runs].any(axis=0)
            pairs = self.may_follow() & np.outer(present, present)
            yield runs, pairs, (self.counts[runs].sum() - len(runs)) / max(pairs.sum(), 1)

    def broken_by(self, orders: Sequence[Sequence[int]]) -> list[str]:
        """The job keys of the rules that these runs break."""
        broken = {key for run, order in enumerate(orders) for key in self._broken_in(run, list(order))}
        for runs, pairs, _ in self.balanced_scopes():
            seen = Counter(pair for run in runs for pair in pairwise(orders[run]))
            counts = [seen[first, second] for first, second in np.argwhere(pairs).tolist()]
            if max(counts, default=0) - min(counts, default=0) > 1:
                broken.add("constraints.balanced_transitions")
        return sorted(broken)

    def _broken_in(self, run: int, order: list[int]) -> Iterator[str]:
        kinds = range(len(self.names))
        if [order.count(kind) for kind in kinds] != self.counts[run].tolist():
            yield "trials.count"
        start = 0
        for quota in self.quotas[run] if self.quotas else ():
            held = order[start : start + quota.size]
            start += quota.size
            if not all(quota.least[kind] <= held.count(kind) <= quota.most[kind] for kind in kinds):
                yield "experiment.blocks"
        for family, most in self.repeats:
            if any(inside and len(list(streak)) > most for inside, streak in groupby(order, family.__contains__)):
                yield "constraints.max_repeats"
        yield from (pin.key for pin in self.pins if order[pin.place] not in pin.allowed)
        if self.not_next.intersection(pairwise(order)):
            yield "constraints.not_next"
        if self.switches is not None and self.is_switch()[order[:-1], order[1:]].sum() != self.switches:
            yield "constraints.switches"
        if any(None in rule.matches(order).values() for rule in self.partners):
            yield "constraints.partners"
