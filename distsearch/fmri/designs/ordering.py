"""The trials that each run holds, and what every rule on their order has in common. The rules are in `rules/`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from distsearch.fmri.kernels.orders.rules import OrderRules
from distsearch.wording import listing

Kinds = frozenset[int]
Orders = Sequence[Sequence[int]]  # the kinds of each run's trials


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


class Rule(ABC):
    """A rule on the order of trials. It checks, counts and words itself, and needs no compiled kernel to do so."""

    @abstractmethod
    def check(self, ordering: "Ordering", run: int) -> None:
        """Raise an `InputError` with the arithmetic, if the counts show that no order of this run keeps the rule."""

    @abstractmethod
    def broken_by(self, ordering: "Ordering", orders: Orders) -> Iterator[str]:
        """The rule's job key, if these runs break it. This is plain Python, and owes nothing to the kernel."""

    @abstractmethod
    def encode(self, ordering: "Ordering", arrays: OrderRules) -> OrderRules:
        """The kernel's arrays with this rule added."""

    @abstractmethod
    def words(self, ordering: "Ordering") -> Iterator[str]:
        """Phrases that complete "the order was constrained to have"."""

    def notes(self, ordering: "Ordering") -> Iterable[str]:
        """What may surprise a user about the way in which the rule is kept."""
        return ()

    def barred_pairs(self) -> Iterable[tuple[int, int]]:
        """The pairs of kinds that the rule never lets stand in a row, which other rules must reckon with."""
        return ()

    def pinned(self) -> Iterable[Pin]:
        """The places at which the rule allows only some kinds, which other rules must reckon with."""
        return ()


R = TypeVar("R", bound=Rule)


@dataclass(frozen=True, eq=False)
class Ordering:
    """The trials of each run and block, and the rules on their order."""

    names: tuple[str, ...]  # of the kinds
    counts: np.ndarray  # (runs, kinds)
    rules: tuple[Rule, ...] = ()
    quotas: tuple[tuple[Quota, ...], ...] | None = None  # each run's blocks
    sides: tuple[int, ...] | None = None  # a switch is from one side to another; -1 is on none; by default the kinds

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
        return not self.rules and not self.quotas

    def rules_of(self, sort: type[R]) -> list[R]:
        return [rule for rule in self.rules if isinstance(rule, sort)]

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
        for pair in (pair for rule in self.rules for pair in rule.barred_pairs()):
            allowed[pair] = False
        return allowed

    def may_stand(self, run: int, place: int) -> Kinds:
        """The kinds that a run's trial may have. Its `place` counts from 0, or from the end if negative."""
        total = self.counts[run].sum()
        places = place % total, place % total - total
        pins = [pin.allowed for rule in self.rules for pin in rule.pinned() if pin.place in places]
        return frozenset(np.flatnonzero(self.counts[run]).tolist()).intersection(*pins)

    def members(self, *families: Kinds) -> np.ndarray:
        """(families, kinds): whether each family holds each kind."""
        kinds = range(len(self.names))
        return np.array([[kind in family for kind in kinds] for family in families], bool).reshape(-1, len(kinds))

    def named(self, kinds: Iterable[int], quoted: bool = False) -> str:
        """Such as "go or stop"; messages have the names `quoted`."""
        return listing([repr(self.names[kind]) if quoted else self.names[kind] for kind in sorted(kinds)], "or")

    def where(self, run: int) -> str:
        """A run as a message names it."""
        return f"run {run + 1}" if np.ptp(self.counts, axis=0).any() else "a run"

    def check(self) -> None:
        """Refuse rules that no order of these trials keeps, as far as arithmetic can tell."""
        for run in range(len(self.counts)):
            for rule in self.rules:
                rule.check(self, run)

    def broken_by(self, orders: Orders) -> list[str]:
        """The job keys of the counts, blocks and rules that these runs break."""
        broken = {key for run, order in enumerate(orders) for key in self._miscounted(run, list(order))}
        return sorted(broken.union(*(rule.broken_by(self, orders) for rule in self.rules)))

    def _miscounted(self, run: int, order: list[int]) -> Iterator[str]:
        kinds = range(len(self.names))
        if [order.count(kind) for kind in kinds] != self.counts[run].tolist():
            yield "trials.count"
        start = 0
        for quota in self.quotas[run] if self.quotas else ():
            held = order[start : start + quota.size]
            start += quota.size
            if not all(quota.least[kind] <= held.count(kind) <= quota.most[kind] for kind in kinds):
                yield "experiment.blocks"
