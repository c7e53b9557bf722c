"""When a search is over."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stopping:
    """Stop after exactly `generations`, or else when `patience` generations gain under `tolerance`.

    The gain is relative. Reaching `target` ends the search in either case.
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
        return generation >= self.patience and best - best_before <= self.tolerance * abs(best)
