"""What the engine asks of a problem. A genome is an array of fixed length, of the type `gene_type` gives."""

from typing import Protocol, runtime_checkable

import numpy as np


def gene_type(alphabet: int) -> np.dtype:
    """The narrowest signed integer that holds 0..alphabet - 1."""
    return np.min_scalar_type(-max(alphabet, 1))


class Problem(Protocol):
    """Each answer must depend on the arguments alone, or a seed would not fix the result.

    It may also have `cross_genomes(mother, father, rng)` and `mutate_genome(genome, rng)`, each returning a genome.
    They then take the place of the plan's crossover and mutation.
    """

    @property
    def alphabet(self) -> int:
        """Genes are 0..alphabet - 1."""

    def seeds(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """Valid genomes to begin with; the fittest `count` are kept."""

    def immigrant(self, rng: np.random.Generator) -> np.ndarray:
        """A new valid genome."""

    def repair(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A valid genome close to one that crossover and mutation made."""

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        """Higher is better, and minus infinity means infeasible.

        Once it is sure to be below `floor`, any value below `floor` will do.
        """


@runtime_checkable
class Improvable(Problem, Protocol):
    """A problem with a local search."""

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """A valid genome found from this one, its fitness, and the memory for the island's next call.

        `memory` is a flat float array, empty at first, which is checkpointed with the island.
        """
