"""Annealing against a small active set of points, which checks on the whole grid keep up to date."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.active import ActiveSet
from distsearch.fmri.designs import DesignClass
from distsearch.fmri.kernels.anneal import Stage, run_stage
from distsearch.fmri.kernels.chance import new_stream
from distsearch.fmri.kernels.quadratic import Quadratic
from distsearch.fmri.model import Model, slot_sampling, unit
from distsearch.fmri.objective import Objective
from distsearch.fmri.tangent import band_layout, empty_quadratic, log_phi_gradients

MOST_ACTIVE = 128
MOST_WORK = 1e9  # about a second, so that a stop request never waits long
SCREENS_PER_CHECK = 4


@dataclass(frozen=True)
class Schedule:
    """Temperatures are relative changes in the objective, times the number of trials."""

    hot: float
    cold: float
    effort: float  # exactly scored moves per trial
    checks: int  # on the whole grid


@dataclass(frozen=True, eq=False)
class Annealed:
    design: np.ndarray
    value: float  # from the whole grid and the design alone, never from running sums
    pressures: dict[int, float]  # the active points, and how much each has lately bound
    moves: np.ndarray  # how many were drawn, scored exactly and accepted


@dataclass(frozen=True)
class _Costs:
    """Rough counts of vector operations."""

    stimulus: int
    sweep: int
    direction: int
    screen: int

    @classmethod
    def of(cls, model: Model) -> "_Costs":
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

    def work(self, effort: float, trials: int) -> float:
        return min(effort * trials * (self.sweep + 3 * self.stimulus), MOST_WORK)


def _update_active(pressures: dict[int, float], values: np.ndarray, thetas: np.ndarray) -> dict[int, float]:
    """Drop the points that no longer bind, and add the worst violated ones that lie in unlike directions."""
    binding = sorted((p for p in pressures if pressures[p] > 1e-3), key=lambda p: -pressures[p])[:MOST_ACTIVE]
    kept = {point: pressures[point] for point in binding}
    level = values.flat[binding].min() if binding else np.inf
    worst = values.min(axis=0)
    for _ in range(max(thetas.shape[1], 3)):
        direction = int(worst.argmin())
        if worst[direction] >= level:
            break
        kept[int(values[:, direction].argmin()) * len(thetas) + direction] = 1 / (len(binding) + 4)
        worst[direction] = np.inf
        worst[np.abs(thetas @ thetas[direction]) > 0.9] = np.inf
    return kept


class Annealer:
    def __init__(self, objective: Objective, designs: DesignClass) -> None:
        self.objective, self.designs = objective, designs
        self._model = objective.scorer.model
        self._costs = _Costs.of(self._model)
        self._sweep, self._moves = self._model.sweep(), designs.moves()
        self._thetas = unit(objective.scorer.grid.thetas)

    def run(
        self, start: np.ndarray, schedule: Schedule, pressures: dict[int, float], rng: np.random.Generator
    ) -> Annealed:
        """The best design met on the way from the design `start`, which may be `start` itself."""
        design, candidate, stream = start.copy(), start.copy(), new_stream(rng)
        values = self.objective.values(design)
        best, best_value, moves = start, self.objective.summarise(values), np.zeros(3, dtype=np.int64)
        trials = max(np.count_nonzero(design), self.designs.typical_trials)
        work = self._costs.work(schedule.effort, trials) / schedule.checks
        temperatures = np.geomspace(schedule.hot, schedule.cold, schedule.checks * SCREENS_PER_CHECK) / trials
        for some in temperatures.reshape(schedule.checks, -1):
            active, shares = self._activate(pressures, values)
            active.load(design)
            shares = self._cool(active, shares, some, work, stream, design, candidate, moves)
            if self.objective.weights is None:
                pressures = dict(zip(active.points.tolist(), shares.tolist(), strict=True))
            values = self.objective.values(candidate)
            if (value := self.objective.summarise(values)) > best_value:
                best, best_value = candidate.copy(), value
        return Annealed(best, best_value, pressures, moves)

    def _activate(self, pressures: dict[int, float], values: np.ndarray) -> tuple[ActiveSet, np.ndarray]:
        objective = self.objective
        if objective.weights is not None:
            active = ActiveSet(objective.scorer, np.arange(values.size), average=True)
            active.targets.scale[active.places] = objective.weights.ravel()
            return active, objective.weights.ravel()
        pressures = _update_active(pressures, values, self._thetas)
        active = ActiveSet(objective.scorer, np.array(list(pressures)))
        # Losses near 1 can be raised to a high power without overflow.
        active.targets.scale[active.places] = objective.reference.flat[active.points] * (values.min() or 1e-6)
        return active, np.array(list(pressures.values()))

    def _cool(
        self,
        active: ActiveSet,
        shares: np.ndarray,
        temperatures: np.ndarray,
        work: float,
        stream: np.ndarray,
        design: np.ndarray,
        best: np.ndarray,
        moves: np.ndarray,
    ) -> np.ndarray:
        """Walk `design` through the temperatures, leave the best in `best`, and return the points' shares."""
        costs, targets = self._costs, active.targets
        blocks, rows, _ = targets.scale.shape
        work = min(work * np.sqrt(blocks), MOST_WORK / 4) / len(temperatures)
        screened = costs.screen * blocks < work
        screen = empty_quadratic(self._model, None if screened else 0)
        for temperature in temperatures:
            margin = temperature if screened and self._fit_screen(active, shares, screen) else np.inf
            squarings = int(np.clip(np.log2(0.02 / temperature), 3, 12))
            stage = Stage(
                temperature,
                squarings,
                margin,
                int(work),
                costs.stimulus,
                costs.sweep + rows * costs.direction,
            )
            targets.pressure[:] = 0
            moves += run_stage(
                active.blocks, active.sums, self._sweep, targets, screen, self._moves, self.designs.rules,
                stage, stream, design, best,
            )  # fmt: skip
            if (pressure := targets.pressure[active.places]).any():
                shares = 0.8 * shares / shares.sum() + 0.2 * pressure / pressure.sum()
        return shares

    def _fit_screen(self, active: ActiveSet, shares: np.ndarray, screen: Quadratic) -> bool:
        """Make the screen the tangent of the objective's log; a singular design has none."""
        try:
            gradients = log_phi_gradients(self._model, active.grams(), active.thetas)
        except np.linalg.LinAlgError:
            return False
        if not np.abs(gradients).max() < 1e3:
            return False
        weights = gradients * (shares / shares.sum())[:, None, None]
        active.expand(weights, active.drifts() @ weights, screen)
        return True
