"""One subpopulation, and the generation that takes it to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distsearch.search.operators import (
    cross_at_one_point,
    draw_in_proportion,
    fittest_distinct,
    graft_stretch,
    mutate,
)
from distsearch.search.problem import Improvable, Problem, gene_type

Crossover = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Breeding:
    """What one generation makes on an island."""

    population: int
    """How many genomes survive. They are the fittest different ones among the parents and the newcomers."""
    breeders: int
    """How many of the fittest genomes may be parents."""
    offspring: int
    """How many children are bred."""
    immigrants: int
    """How many fresh genomes are asked of the problem."""
    mutation: float
    """The share of the children's genes that are mutated."""
    crossover: Crossover
    """A function from two parents and a random generator to their child."""
    local_search: bool
    """Whether each newcomer is passed through the problem's `improve`."""


# Kao, Mandal, Lazar and Stufken (2009).
PLAIN_GA = Breeding(20, 20, 20, 4, 0.01, cross_at_one_point, local_search=False)
"""The breeding of the genetic algorithm of Kao, Mandal, Lazar and Stufken (2009), which has no local search."""
MEMETIC = Breeding(5, 2, 3, 1, 0.0, graft_stretch, local_search=True)
"""The breeding for an `Improvable` problem: a few genomes, each new one of which is improved by the local search."""


@dataclass(frozen=True, eq=False)
class Island:
    """One population, with all that its future depends on beside the seed."""

    index: int
    """The island's number, from 0."""
    genomes: np.ndarray
    """A row for each genome, with the best first."""
    fitness: np.ndarray
    """The fitness of each genome."""
    memory: np.ndarray
    """What the problem's local search carries from one call to the next."""
    history: np.ndarray
    """The best fitness after each generation, starting with that of the founders."""

    @property
    def generation(self) -> int:
        """The number of generations that it has run."""
        return len(self.history) - 1

    def admit(self, genomes: np.ndarray, fitness: np.ndarray, population: int) -> "Island":
        genomes, fitness = np.vstack([self.genomes, genomes]), np.concatenate([self.fitness, fitness])
        kept = fittest_distinct(genomes, fitness, population)
        return replace(self, genomes=genomes[kept], fitness=fitness[kept])


def random_stream(seed: int, island: int, generation: int) -> np.random.Generator:
    """Every generation of every island has a stream of its own, so no generator state need be carried."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(island, generation)))


def _checked(fitness: np.ndarray) -> np.ndarray:
    if not (fitness < np.inf).all():
        wrong = fitness[~(fitness < np.inf)][0]
        raise ValueError(f"the problem gave a fitness of {wrong}; it must be finite, or minus infinity for infeasible")
    return fitness


def found(problem: Problem, breeding: Breeding, seed: int, index: int) -> Island:
    """An island's first generation."""
    genomes = np.array(problem.seeds(random_stream(seed, index, 0), breeding.population), gene_type(problem.alphabet))
    fitness = np.array([problem.fitness(genome, -np.inf) for genome in genomes], dtype=float)
    kept = fittest_distinct(genomes, _checked(fitness), breeding.population)
    return Island(index, genomes[kept], fitness[kept], np.empty(0), fitness[kept[:1]])


def rescored(problem: Problem, breeding: Breeding, seed: int, island: Island) -> Island:
    """The island under a problem that has changed: scored afresh, and its breeders improved by any local search."""
    fitness = np.array([problem.fitness(genome, -np.inf) for genome in island.genomes], dtype=float)
    genomes, memory = island.genomes.copy(), np.empty(0)
    if breeding.local_search and isinstance(problem, Improvable):
        rng = random_stream(seed, island.index, island.generation)
        for at, genome in enumerate(island.genomes[: breeding.breeders]):
            genomes[at], fitness[at], memory = problem.improve(genome, memory, rng)
    kept = fittest_distinct(genomes, _checked(fitness), breeding.population)
    return replace(island, genomes=genomes[kept], fitness=fitness[kept], memory=memory)


def _newcomers(problem: Problem, breeding: Breeding, island: Island, rng: np.random.Generator) -> np.ndarray:
    pairs = -(-breeding.offspring // 2)
    parents = island.genomes[draw_in_proportion(island.fitness[: breeding.breeders], 2 * pairs, rng)]
    if cross := getattr(problem, "cross_genomes", None):
        couples = zip(parents[: breeding.offspring], np.roll(parents, pairs, axis=0), strict=False)
        children = np.array([cross(mother.copy(), father.copy(), rng) for mother, father in couples])
    else:
        children = breeding.crossover(parents[:pairs], parents[pairs:], rng)[: breeding.offspring]
    if own_mutation := getattr(problem, "mutate_genome", None):
        children = np.array([own_mutation(child, rng) for child in children])
    else:
        children = mutate(children, breeding.mutation, problem.alphabet, rng)
    repaired = [problem.repair(child, rng) for child in children]
    return np.array(repaired + [problem.immigrant(rng) for _ in range(breeding.immigrants)], island.genomes.dtype)


def next_generation(
    problem: Problem, breeding: Breeding, seed: int, island: Island, interrupted: Callable[[], bool]
) -> Island:
    """The island a generation later, or just as it was if the work was interrupted."""
    rng = random_stream(seed, island.index, island.generation + 1)
    genomes = _newcomers(problem, breeding, island, rng)
    fitness = np.empty(len(genomes))
    memory = island.memory
    floor = island.fitness[-1] if len(island.fitness) >= breeding.population else -np.inf
    for at, genome in enumerate(genomes):
        if interrupted():
            return island
        if not breeding.local_search:
            fitness[at] = problem.fitness(genome, floor)
        elif isinstance(problem, Improvable):
            genomes[at], fitness[at], memory = problem.improve(genome, memory, rng)
        else:
            raise TypeError("a local search needs a problem with an `improve` method")
    island = island.admit(genomes, _checked(fitness), breeding.population)
    return replace(island, memory=memory, history=np.append(island.history, island.fitness[0]))
