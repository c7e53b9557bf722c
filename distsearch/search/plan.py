"""The settings of a search: its islands, who migrates where, and when it is over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from distsearch.search.island import PLAIN_GA, Breeding

Topology = Callable[[int, int], Sequence[int]]


def ring(island: int, islands: int) -> Sequence[int]:
    """The islands that send to `island`: the one before it."""
    return [(island - 1) % islands]


def all_to_all(island: int, islands: int) -> Sequence[int]:
    """The islands that send to `island`: all the others."""
    return [other for other in range(islands) if other != island]


@dataclass(frozen=True)
class Migration:
    """Every `interval` generations each island sends its best `elites`, who compete with the residents."""

    interval: int = 1
    elites: int = 1
    topology: Topology = ring


@dataclass(frozen=True)
class Stopping:
    """Stop after exactly `generations`, or else when `patience` generations gain under `tolerance`.

    The gain is relative. Reaching `target` ends the search in either case. Finding nothing feasible is no gain.
    """

    generations: int | None = None
    patience: int = 200
    tolerance: float = 1e-7
    target: float | None = None

    def reached(self, generation: int, best: float, best_before: float) -> bool:
        """`best_before` is the best fitness `patience` generations ago."""
        if self.target is not None and best >= self.target:
            return True
        if self.generations is not None:
            return generation >= self.generations
        gain = 0.0 if best == best_before else best - best_before  # both are minus infinity while nothing is feasible
        return generation >= self.patience and (gain <= 0 or gain <= self.tolerance * abs(best))


@dataclass(frozen=True)
class Plan:
    """`groups` independent searches of `islands` islands each; nobody migrates between groups."""

    seed: int = 1
    islands: int = 1
    breeding: Breeding = PLAIN_GA
    migration: Migration = field(default_factory=Migration)
    stopping: Stopping = field(default_factory=Stopping)
    groups: int = 1
