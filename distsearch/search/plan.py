"""The settings of a search: its islands, who migrates where, and when it is over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from distsearch.search.island import PLAIN_GA, Breeding

Topology = Callable[[int, int], Sequence[int]]


def ring(island: int, islands: int) -> Sequence[int]:
    """The topology in which each island gets migrants from the one before it.

    Args:
        island: The island that receives, from 0.
        islands: The number of islands.

    Returns:
        The islands that send to it.
    """
    return [(island - 1) % islands]


def all_to_all(island: int, islands: int) -> Sequence[int]:
    """The topology in which each island gets migrants from all the others.

    Args:
        island: The island that receives, from 0.
        islands: The number of islands.

    Returns:
        The islands that send to it.
    """
    return [other for other in range(islands) if other != island]


@dataclass(frozen=True)
class Migration:
    """How the islands exchange their best genomes. Migrants compete with an island's residents."""

    interval: int = 1
    """The generations between two migrations."""
    elites: int = 1
    """How many of its best genomes each island sends."""
    topology: Topology = ring
    """A function from an island and the number of islands to those that send to it, such as `ring`."""


@dataclass(frozen=True)
class Stopping:
    """When a search is over."""

    generations: int | None = None
    """If this is given, the search runs exactly so many generations."""
    patience: int = 200
    """Otherwise it stops when so many generations have gained less than `tolerance`."""
    tolerance: float = 1e-7
    """That least gain, as a share of the best fitness. Finding nothing feasible is no gain."""
    target: float | None = None
    """A fitness that ends the search as soon as it is reached, in either case."""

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
    """All settings of a search. With the problem, they fix its outcome on any number of ranks."""

    seed: int = 1
    """The seed of every island's random stream."""
    islands: int = 1
    """The number of populations in each group."""
    breeding: Breeding = PLAIN_GA
    """What a generation makes, such as `PLAIN_GA` or `MEMETIC`."""
    migration: Migration = field(default_factory=Migration)
    """How the islands exchange their best genomes."""
    stopping: Stopping = field(default_factory=Stopping)
    """When the search is over."""
    groups: int = 1
    """The number of independent searches. Nobody migrates between groups."""
