"""Trial designs as a problem for the search engine."""

import numpy as np

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.annealing import Cooling, TrialAnnealer
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.timing import genes_of

MELTING, REHEAT, COLD, CHECKS = 0.07, (0.004, 0.03), 0.0015, 8
GLM_HEAT = 1.6  # times those temperatures, since under a GLM a design freezes sooner
FEW_TRIALS = 64  # only in so short a task does a fresh start catch up with a design that has been annealed many times
EFFORT = 280  # the work of so many scored moves for each trial
LEAST_WORK = 3e7
WORK = 2e9  # at most: a few seconds, so that a stop request never waits long
MELTING_EFFORT = 40  # that it takes to set again what has been melted
GRAFTS = 8


class TrialProblem:
    """A memetic algorithm's view of a task: grafts for crossover, and an anneal as the local search."""

    alphabet = 2**31  # a gene may be a pause in microseconds

    def __init__(self, objective: Objective, genomes: Genomes, work_share: float = 1.0) -> None:
        self.objective, self.genomes = objective, genomes
        self.annealer = TrialAnnealer(objective, genomes)
        self._most_work = work_share * WORK
        self._heat = GLM_HEAT if objective.scorer.model.analysis.is_glm else 1.0

    def seeds(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        return [self.immigrant(rng) for _ in range(count)]

    def immigrant(self, rng: np.random.Generator) -> np.ndarray:
        return self.genomes.random(rng).ravel()

    def cross_genomes(self, mother: np.ndarray, father: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The better parent, with those grafts from the other that make it more precise. Most would not."""
        other, child = sorted((self._genes(mother), self._genes(father)), key=self.objective.value)
        if np.array_equal(child, other):
            return child.ravel()
        best = self.objective.value(child)
        for _ in range(GRAFTS):
            grafted = self.genomes.cross(child, other, rng)
            if (value := self.objective.value(grafted, best)) > best:
                child, best = grafted, value
        return child.ravel()

    def mutate_genome(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The anneal that follows is the mutation."""
        return genome

    def repair(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Crossover keeps the rules."""
        return genome

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        return self.annealer.fitness(self._genes(genome), floor)

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """One anneal: from the melt the first time, and later after reheating. The memory is the penalty's weights."""
        genes = self._genes(genome)
        sweep = self.annealer.sweep_work
        hottest = MELTING if len(genes) <= FEW_TRIALS or self.genomes.predictability.excess(genes) else REHEAT[1]
        hot = np.exp(rng.uniform(np.log(REHEAT[0]), np.log(hottest))) if len(memory) else MELTING
        # What there is no time to anneal is not melted; it goes on settling from one generation to the next.
        share = min(self._most_work / (MELTING_EFFORT * sweep), 1.0)
        work = min(max(EFFORT * sweep, LEAST_WORK), self._most_work)
        cooling = Cooling(self._heat * hot * share, self._heat * COLD * share, work, CHECKS)
        found = self.annealer.run(genes, cooling, rng, memory)
        return found.design.ravel(), found.value, found.memory

    def _genes(self, genome: np.ndarray) -> np.ndarray:
        return genes_of(self.genomes.task, genome)
