"""Simulated annealing of a slot design."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from distsearch.fmri.anneal.annealer import Annealed, Checks, squarings_for
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.slots.active import ActiveSet
from distsearch.fmri.designs.slots.band import band_layout, empty_quadratic
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import SlotScorer, slot_sampling
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.slots.anneal import Stage, run_stage
from distsearch.fmri.kernels.slots.quadratic import Quadratic

MOST_WORK = 1e9  # about a second, so that a stop request never waits long
ONE_TYPE_HEAT = 2.0  # with one type, designs freeze into regular patterns while it is still hot
MARGIN = 0.5  # temperatures by which the surrogate may underrate a move


@dataclass(frozen=True)
class CoolingSchedule:
    """Geometric cooling. Temperatures are relative changes in the objective, times the number of trials."""

    hot: float
    cold: float
    effort: float  # exactly scored moves per trial
    checks: int  # on the whole grid
    steps: int = 4  # temperatures between two checks
    sharpness: float = 0.01  # the power in the soft minimum, times the temperature


@dataclass(frozen=True)
class Costs:
    """Rough counts of vector operations."""

    stimulus: int
    sweep: int
    direction: int
    surrogate: int

    @classmethod
    def of(cls, model: SlotModel) -> "Costs":
        experiment = model.experiment
        types = experiment.types
        terms = model.drift.terms(experiment.scans, experiment.tr)
        samples = experiment.runs * slot_sampling(experiment).lags.shape[1]
        _, rows, band = band_layout(experiment)
        durations = len(set(experiment.durations))
        pairs = len(rows) * band * (samples * 15 * min(durations**4, types**2) + 20 * types**2)
        return cls(
            stimulus=int(1.5 * samples * (9 * types + 3 * terms + 25)),
            sweep=200 + 25 * types**2 + 10 * types**3,
            direction=30 + 6 * types * (types + 1) + (150 if model.optimality == "D" else 0),
            surrogate=pairs + experiment.slots * samples * (3 * terms + 6) * durations,
        )

    def work(self, effort: float, trials: int, slots: int) -> float:
        """Of one anneal. On a fine grid of slots there is more to settle than the trials suggest."""
        return min(effort * max(trials, slots / 3) * (self.sweep + 3 * self.stimulus), MOST_WORK)


class _Chain(NamedTuple):
    """What the kernel changes in place."""

    stream: np.ndarray
    design: np.ndarray
    best: np.ndarray  # on the active set, at the latest temperature


class SlotAnnealer:
    """Simulated annealing over a class of slot designs, with a banded quadratic as its surrogate."""

    def __init__(self, objective: Objective, designs: DesignClass, active_set: type[ActiveSet] = ActiveSet) -> None:
        assert isinstance(objective.scorer, SlotScorer)
        self.objective, self.designs = objective, designs
        self._scorer = objective.scorer
        self._active_set = partial(active_set, self._scorer)
        self._costs = Costs.of(self._scorer.model)
        self._moves = designs.moves()

    def run(
        self, start: np.ndarray, schedule: CoolingSchedule, rng: np.random.Generator, memory: np.ndarray | None = None
    ) -> Annealed:
        """Anneal the design `start`. The `memory` is the binding points of an earlier anneal."""
        chain = _Chain(new_stream(rng), start.copy(), start.copy())
        checks = Checks(self.objective, start, np.empty(0) if memory is None else memory)
        best, best_value = start, checks.survey.value
        trials = max(int(np.count_nonzero(start)), self.designs.typical_trials)
        work = self._costs.work(schedule.effort, trials, len(start))
        heat = ONE_TYPE_HEAT if self.designs.types == 1 else 1.0
        temperatures = heat * np.geomspace(schedule.hot, schedule.cold, schedule.checks * schedule.steps) / trials
        moves = np.zeros(3, dtype=np.int64)
        active_sets = checks.active_sets(schedule.checks, self._active_set)
        for active, some in zip(active_sets, temperatures.reshape(schedule.checks, -1), strict=True):
            share_of_work = int(min(work * np.sqrt(len(active.sums.gram)), MOST_WORK) / len(temperatures))
            moves += self._cool(active, some, heat * schedule.sharpness, share_of_work, chain)
            if (value := checks.check(active, chain.best)) > best_value:
                best, best_value = chain.best.copy(), value
        return Annealed(best, best_value, checks.binding.flat(), moves)

    def _cool(
        self, active: ActiveSet, temperatures: np.ndarray, sharpness: float, work: int, chain: _Chain
    ) -> np.ndarray:
        """Take the chain through the temperatures, and count its moves."""
        costs = self._costs
        blocks, rows, _ = active.soft_min.scale.shape
        steps_per_fit = -(-2 * costs.surrogate * blocks // max(work, 1))
        worth_fitting = steps_per_fit <= 2 * len(temperatures)
        surrogate = empty_quadratic(self._scorer.model, None if worth_fitting else 0)
        fitted = False
        moves = np.zeros(3, dtype=np.int64)
        active.load(chain.design)
        for step, temperature in enumerate(temperatures):
            active.normalise_shares()
            if worth_fitting and step % steps_per_fit == 0:
                fitted = self._fit_surrogate(active, surrogate)
            active.set_weights()
            margin = MARGIN * temperature if fitted else np.inf
            criterion_work = costs.sweep + rows * costs.direction
            stage = Stage(
                temperature, squarings_for(sharpness, temperature), margin, work, costs.stimulus, criterion_work
            )
            moves += run_stage(
                *active.for_moves(), self._scorer.packing.workspace, active.soft_min,
                surrogate._replace(single=surrogate.single.copy()), self._moves, self.designs.rules, stage, *chain,
            )  # fmt: skip
            active.update_shares(0.2)
        return moves

    def _fit_surrogate(self, active: ActiveSet, surrogate: Quadratic) -> bool:
        """Make the surrogate the tangent of the objective's log; a singular design has none."""
        try:
            gradients = self._scorer.model.log_phi_gradients(active.grams(), active.thetas)
        except np.linalg.LinAlgError:
            return False
        if not np.abs(gradients).max() < 1e3:
            return False
        weights = gradients * active.shares[:, None, None]
        active.expand(weights, active.drifts() @ weights, surrogate)
        return True
