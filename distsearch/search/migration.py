"""Which islands' elites go where."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
