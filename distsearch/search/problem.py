"""What the engine asks of a problem. A genome is an array of fixed length, of the type `gene_type` gives."""

from typing import Protocol, runtime_checkable

import numpy as np


def gene_type(alphabet: int) -> np.dtype:
    """The narrowest signed integer that holds 0..alphabet - 1."""
    return np.min_scalar_type(-max(alphabet, 1))


class Problem(Protocol):
    """What the engine needs of a problem. Any object with these members will do.

    Each answer must depend on the arguments alone, or a seed would not fix the result. A problem may also have
    `cross_genomes(mother, father, rng)` and `mutate_genome(genome, rng)`, each of which returns a genome. They then
    take the place of the plan's crossover and mutation.
    """

    @property
    def alphabet(self) -> int:
        """The number of values that a gene can take. Genes run from 0 to one less than this."""

    def seeds(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """Return valid genomes to begin with. The fittest `count` of them are kept."""

    def immigrant(self, rng: np.random.Generator) -> np.ndarray:
        """Return a new valid genome."""

    def repair(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a valid genome that is close to one that crossover and mutation made."""

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        """Return the genome's fitness. Higher is better, and minus infinity means infeasible.

        Once the fitness is sure to be below `floor`, any value below `floor` will do.
        """


@runtime_checkable
class Improvable(Problem, Protocol):
    """A `Problem` that also has a local search, which `MEMETIC` breeding uses."""

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Return a valid genome that was found from this one, its fitness, and the memory for the island's next
        call.

        The memory is a flat array of floats, which is empty at first and is checkpointed with the island.
        """
