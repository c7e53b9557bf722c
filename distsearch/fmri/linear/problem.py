"""The weighted criterion as a problem for the search engine."""

from collections.abc import Mapping

import numpy as np

from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.problem import DesignProblem
from distsearch.fmri.designs.slots.scorer import slot_sampling
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.slots.linear_anneal import WeightedSum, anneal, imbalances
from distsearch.fmri.kernels.slots.linear_gram import Regression
from distsearch.fmri.linear.goal import BALANCES, EFFICIENCIES, LinearGoal, check_linear, onset_sampling
from distsearch.fmri.linear.scores import (
    detection_fit,
    estimation_fit,
    fresh_efficiency,
    new_balance,
    worst_imbalances,
)

# Temperatures are relative changes in the fitness, times the number of trials.
HOT, COLD, STAGES = (0.015, 0.15), 0.004, 24
EFFORT = 1000  # scored moves for each trial
MOST_WORK = 8e8  # well under a second, so that a stop request never waits long


def _stimulus_work(fit: Regression) -> int:
    """A rough count of the operations that one changed slot takes."""
    return int(len(fit.first_scan) * fit.seen.max() * (25 + 3 * fit.sums.shape[2]))


def _criterion_work(fit: Regression) -> int:
    rows = len(fit.matrix) if fit.determinant else len(fit.matrix) - fit.contrast_count
    return 200 + rows * (100 + 4 * rows + rows * fit.matrix.shape[1] // 2)


class LinearProblem(DesignProblem):
    """Maximises the weighted sum. Each criterion in `goal.needs_scaling()` is divided by its value in `best`."""

    def __init__(self, model: SlotModel, designs: DesignClass, goal: LinearGoal, best: Mapping[str, float]) -> None:
        super().__init__(designs)
        check_linear(model, goal)
        experiment, weights = model.experiment, goal.weights()
        for name in goal.needs_scaling():
            weights[name] /= best[name] or 1.0  # 0 where every design is singular
        detection = estimation = detection_fit(model, goal, slot_sampling(experiment))
        if "estimation" in weights:  # otherwise the kernel needs a stand-in, which it never touches
            estimation = estimation_fit(model, goal, onset_sampling(experiment))
        self._fits = detection, estimation
        self._moves = designs.moves()
        self._balance = new_balance(goal.shares(experiment.types))
        used = [fit for name, fit in zip(EFFICIENCIES, self._fits, strict=True) if name in weights]
        balances = np.array([weights.get(name, 0.0) for name in BALANCES])
        balance_work = 8 * (experiment.slots + 3 * experiment.types**2) if balances.any() else 0
        self._objective = WeightedSum(
            base=float(balances.sum()),
            efficiencies=(weights.get("detection", 0.0), weights.get("estimation", 0.0)),
            imbalances=tuple((balances / worst_imbalances(self._balance, experiment.slots)).tolist()),
            stimulus_work=sum(map(_stimulus_work, used)),
            criterion_work=sum(map(_criterion_work, used)) + balance_work,
        )

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        return self._load(np.array(self.designs.expand(genome), dtype=np.int8))

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Anneal from a temperature drawn at random. The memory is not used."""
        objective, trials = self._objective, self.designs.typical_trials
        design = np.array(self.designs.expand(genome), dtype=np.int8)
        best = design.copy()
        temperatures = np.geomspace(np.exp(rng.uniform(*np.log(HOT))), COLD, STAGES) / trials
        work = min(EFFORT * trials * (objective.criterion_work + 3 * objective.stimulus_work), MOST_WORK)
        self._load(design)
        anneal(
            self._fits, self._balance, objective, self._moves, self.designs.rules,
            temperatures, int(work / STAGES), new_stream(rng), design, best,
        )  # fmt: skip
        return best[: self.designs.length], self._load(best), memory

    def _load(self, design: np.ndarray) -> float:
        """Build the sums of a design afresh, and return its fitness."""
        objective = self._objective
        value = objective.base - float(np.dot(objective.imbalances, imbalances(self._balance, design)))
        for weight, fit in zip(objective.efficiencies, self._fits, strict=True):
            if weight:
                value += weight * fresh_efficiency(fit, design)
        return value
