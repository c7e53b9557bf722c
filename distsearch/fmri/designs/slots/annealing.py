"""Annealing against a small active set of points, which checks on the whole grid keep up to date."""

from dataclasses import dataclass, replace

import numpy as np

from distsearch.fmri.anneal.binding import Binding, weights_of
from distsearch.fmri.anneal.objective import Objective, Survey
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
MARGIN = 0.5  # temperatures by which the screen may underrate a move


@dataclass(frozen=True)
class CoolingSchedule:
    """Temperatures are relative changes in the objective, times the number of trials."""

    hot: float
    cold: float
    effort: float  # exactly scored moves per trial
    checks: int  # on the whole grid
    steps: int = 4  # temperatures between two checks
    sharpness: float = 0.01  # the power in the soft worst case, times the temperature


@dataclass(frozen=True, eq=False)
class Annealed:
    design: np.ndarray
    value: float  # from the whole grid and the design alone, never from running sums
    memory: np.ndarray  # the binding points, for the next run to begin with
    moves: np.ndarray  # how many were drawn, scored exactly and accepted


@dataclass(frozen=True)
class Costs:
    """Rough counts of vector operations."""

    stimulus: int
    sweep: int
    direction: int
    screen: int

    @classmethod
    def of(cls, model: SlotModel) -> "Costs":
        experiment = model.experiment
        types, terms = experiment.types, model.drift.terms(experiment.scans, experiment.tr)
        samples = experiment.runs * slot_sampling(experiment).lags.shape[1]
        _, rows, band = band_layout(experiment)
        durations = len(set(experiment.durations))
        pairs = len(rows) * band * (samples * 15 * min(durations**4, types**2) + 20 * types**2)
        return cls(
            stimulus=int(1.5 * samples * (9 * types + 3 * terms + 25)),
            sweep=200 + 25 * types**2 + 10 * types**3,
            direction=30 + 6 * types * (types + 1) + (150 if model.optimality == "D" else 0),
            screen=pairs + experiment.slots * samples * (3 * terms + 6) * durations,
        )

    def work(self, effort: float, trials: int, slots: int) -> float:
        """Of one anneal. On a fine grid of slots there is more to settle than the trials suggest."""
        return min(effort * max(trials, slots / 3) * (self.sweep + 3 * self.stimulus), MOST_WORK)


@dataclass(frozen=True, eq=False)
class _Walk:
    """What the kernel changes in place."""

    design: np.ndarray
    best: np.ndarray  # on the active set, at the latest temperature
    stream: np.ndarray
    moves: np.ndarray


class SlotAnnealer:
    def __init__(self, objective: Objective, designs: DesignClass) -> None:
        self.objective, self.designs = objective, designs
        assert isinstance(objective.scorer, SlotScorer)
        self._scorer, self._model = objective.scorer, objective.scorer.model
        self._costs = Costs.of(self._model)
        self._sweep, self._moves = self._model.sweep(), designs.moves()

    def run(
        self, start: np.ndarray, schedule: CoolingSchedule, rng: np.random.Generator, memory: np.ndarray | None = None
    ) -> Annealed:
        """The best design met on the way from the design `start`, which may be `start` itself."""
        walk = _Walk(start.copy(), start.copy(), new_stream(rng), np.zeros(3, dtype=np.int64))
        binding = Binding.from_flat(np.empty(0) if memory is None else memory, self.designs.types)
        survey = self.objective.survey(start)
        best, best_value = start, survey.value
        trials = max(int(np.count_nonzero(start)), self.designs.typical_trials)
        work = self._costs.work(schedule.effort, trials, len(start))
        heat = ONE_TYPE_HEAT if self.designs.types == 1 else 1.0
        temperatures = heat * np.geomspace(schedule.hot, schedule.cold, schedule.checks * schedule.steps) / trials
        for some in temperatures.reshape(schedule.checks, -1):
            binding = binding.updated(self.objective, survey)
            active = self._activate(binding, survey)
            share_of_work = int(min(work * np.sqrt(len(active.sums.gram)), MOST_WORK) / len(temperatures))
            shares = self._cool(walk, active, binding.shares, some, heat * schedule.sharpness, share_of_work)
            binding, survey = replace(binding, shares=shares), self.objective.survey(walk.best)
            if survey.value > best_value:
                best, best_value = walk.best.copy(), survey.value
        return Annealed(best, best_value, binding.flat(), walk.moves)

    def _activate(self, binding: Binding, survey: Survey) -> ActiveSet:
        average = self.objective.weights is not None
        active = ActiveSet(self._scorer, binding.scenarios, binding.thetas, average)
        # Losses near 1 can be raised to a high power without overflow.
        scale = binding.shares if average else binding.references * (survey.value or 1e-6)
        active.targets.scale[active.places] = scale
        return active

    def _cool(
        self, walk: _Walk, active: ActiveSet, shares: np.ndarray, temperatures: np.ndarray, sharpness: float, work: int
    ) -> np.ndarray:
        """Walk through the temperatures, and return the points' shares in the objective.

        The shares are fed back as weights, as in the method of multipliers: the binding points then
        level out while the worst case stays soft, and so easy to climb.
        """
        costs, targets = self._costs, active.targets
        blocks, rows, _ = targets.scale.shape
        steps_per_fit = -(-2 * costs.screen * blocks // max(work, 1))
        screened = steps_per_fit <= 2 * len(temperatures)
        screen, fitted = empty_quadratic(self._model, None if screened else 0), False
        active.load(walk.design)
        for step, temperature in enumerate(temperatures):
            shares = shares / shares.sum()
            if screened and step % steps_per_fit == 0:
                fitted = self._fit_screen(active, shares, screen)
            targets.pressure[:] = 0
            targets.weight[active.places] = weights_of(shares)
            squarings = int(np.clip(np.log2(sharpness / temperature), 3, 12))
            margin = MARGIN * temperature if fitted else np.inf
            stage = Stage(temperature, squarings, margin, work, costs.stimulus, costs.sweep + rows * costs.direction)
            walk.moves[:] += run_stage(
                active.blocks, active.sums, self._sweep, targets, screen._replace(single=screen.single.copy()),
                self._moves, self.designs.rules, stage, walk.stream, walk.design, walk.best,
            )  # fmt: skip
            if (pressure := targets.pressure[active.places]).any():
                shares = 0.8 * shares + 0.2 * pressure / pressure.sum()
        return shares

    def _fit_screen(self, active: ActiveSet, shares: np.ndarray, screen: Quadratic) -> bool:
        """Make the screen the tangent of the objective's log; a singular design has none."""
        try:
            gradients = self._model.log_phi_gradients(active.grams(), active.thetas)
        except np.linalg.LinAlgError:
            return False
        if not np.abs(gradients).max() < 1e3:
            return False
        weights = gradients * shares[:, None, None]
        active.expand(weights, active.drifts() @ weights, screen)
        return True
