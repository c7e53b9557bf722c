"""fMRI design as a problem for the search engine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.slots.annealing import CoolingSchedule, Costs, SlotAnnealer
from distsearch.fmri.designs.slots.design_class import BLOCK_SIZES, DesignClass
from distsearch.fmri.designs.slots.experiment import SlotModel

HOT, COLD = (0.005, 0.06), 0.0015
SHARPNESS = (0.001, 0.012)
EFFORT, CHECKS, STEPS = 150, 3, 8


def draw_schedule(rng: np.random.Generator) -> CoolingSchedule:
    """From a gentle polish to nearly a fresh start: which pays best depends on the setting."""
    hot, sharpness = np.exp(rng.uniform(*np.log([HOT, SHARPNESS]).T))
    return CoolingSchedule(hot, COLD, EFFORT, CHECKS, STEPS, sharpness)


def default_patience(model: SlotModel, designs: DesignClass) -> int:
    """Generations without gain before a memetic search stops: more where they are cheap."""
    return int(np.clip(4.5e8 / Costs.of(model).work(EFFORT, designs.typical_trials, designs.slots), 4, 12))


class DesignProblem(ABC):
    """The knowledge-based seeds and immigrants of Kao et al. (2009), for any criterion."""

    def __init__(self, designs: DesignClass, hints: Sequence[np.ndarray] = ()) -> None:
        """`hints` are further designs to start from; they need not keep the constraints."""
        self.designs, self.hints = designs, hints
        self.alphabet, self.immigrant, self.repair = designs.alphabet, designs.immigrant, designs.repair

    @abstractmethod
    def fitness(self, genome: np.ndarray, floor: float) -> float: ...

    def seeds(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """An m-sequence, the best block design, a third mixed of both, and random designs."""
        designs = self.designs
        blocks = [designs.block(size, rng) for size in BLOCK_SIZES]
        best_block, best = blocks[0], -np.inf
        for block in blocks:
            if (fitness := self.fitness(block, best)) > best:
                best_block, best = block, fitness
        seeds = [designs.m_sequence(rng), best_block, *(designs.mixed(rng) for _ in range(count // 3))]
        seeds += [designs.random(rng) for _ in range(count - len(seeds))]
        return seeds + [designs.repair(hint[: designs.length], rng) for hint in self.hints]


class NonlinearProblem(DesignProblem):
    """Maximin, maximin-efficient, local and Bayesian designs, which differ only in their objective."""

    def __init__(self, objective: Objective, designs: DesignClass, hints: Sequence[np.ndarray] = ()) -> None:
        super().__init__(designs, hints)
        self.objective = objective
        self._annealer = SlotAnnealer(objective, designs)

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        return self.objective.value(self.designs.expand(genome), floor)

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """The memory is the set of binding points."""
        found = self._annealer.run(self.designs.expand(genome), draw_schedule(rng), rng, memory)
        return found.design[: self.designs.length], found.value, found.memory
