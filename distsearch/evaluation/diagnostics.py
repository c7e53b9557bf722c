"""What the report computes of one design: collinearity, predicted responses, sensitivity, and a learner's guesses."""

from dataclasses import dataclass, replace

import numpy as np

from distsearch.evaluation.baselines import SEED, affordable
from distsearch.fmri.designs.learner import share_guessed
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.model.directions import worst_directions
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import HRF_SECONDS, HrfFamily, true_responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import RHO_STEP, Grid, ParameterSpace, ticks
from distsearch.fmri.model.scorer import EventScorer
from distsearch.summary.precision import Point

PARTICIPANTS = 100  # to simulate
SHUFFLES = 100
SHAPE_STEP = 1.0  # seconds
USUAL_RHO = (0.0, 0.6)
USUAL_SLOW_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8)
_SINGULAR_VIF = 1e8


@dataclass(frozen=True, eq=False)
class Collinearity:
    """The overlap of the regressors, whitened and less drift, over all runs. NaN is undefined."""

    correlation: np.ndarray  # (scenarios, regressors, regressors)
    vif: np.ndarray  # (scenarios, regressors)


def collinearity(model: Model, runs: list[Events], grid: Grid) -> Collinearity:
    gram = EventScorer(model, runs).amplitude_grams(grid.rhos, grid.shapes)
    squares = np.einsum("sqq->sq", gram)
    seen = squares > 1e-12
    scale = seen / np.sqrt(np.where(seen, squares, 1.0))
    correlation = gram * scale[:, :, None] * scale[:, None, :]
    # A floor under the eigenvalues spoils only the VIFs of the conditions that are confounded.
    sizes, axes = np.linalg.eigh(correlation)
    vif = np.einsum("sqk,sk->sq", axes**2, 1 / np.maximum(sizes, 1e-13))
    return Collinearity(
        np.where(seen[:, :, None] & seen[:, None, :], correlation, np.nan),
        np.where(vif < _SINGULAR_VIF, vif, np.nan),
    )


def predicted(family: HrfFamily, run: Events, regressors: int, shapes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each regressor's expected response at unit amplitude, at `times` in seconds: (shapes, regressors, times)."""
    mesh, step = np.linspace(family.earliest, HRF_SECONDS, 1601, retstep=True)
    since = times - run.onsets[:, None]
    event, time = np.nonzero((since >= 0) & (since <= HRF_SECONDS + run.durations[:, None]))
    lags, durations = since[event, time], run.durations[event]
    cells = (run.labels[event] - 1) * len(times) + time
    weights = (run.weights * run.probabilities)[event]
    out = []
    for heights in true_responses(family, shapes, mesh):
        areas = step * (heights.cumsum() - (heights + heights[0]) / 2)
        lasting = np.interp(lags, mesh, areas) - np.interp(lags - durations, mesh, areas)
        pulses = np.where(durations > 0, lasting, np.interp(lags, mesh, heights))
        out.append(np.bincount(cells, weights * pulses, regressors * len(times)))
    return np.reshape(out, (len(shapes), regressors, len(times))).astype(float)


def grid_at(point: Point) -> Grid:
    return Grid(np.array([point.rho]), np.array([point.shape]), np.array([point.theta]))


def survey(space: ParameterSpace, worst: Grid) -> Grid:
    """The point `worst`, with further shapes `SHAPE_STEP` apart before its own."""
    return replace(worst, shapes=np.vstack([space.shapes(SHAPE_STEP, SHAPE_STEP), worst.shapes]))


def least_phi(model: Model, grid: Grid, runs: list[Events]) -> np.ndarray:
    """For each rho, the least Phi over shapes and, unless the grid's is 0, over all directions."""
    scorer = EventScorer(model, runs)
    phi = worst_directions(model, scorer.grams(grid.rhos, grid.shapes))[0] if grid.thetas.any() else scorer.phi(grid)
    return phi.reshape(len(grid.rhos), -1).min(axis=1)


def sensitivity(
    model: Model, space: ParameterSpace, worst: Grid, designs: list[list[Events]]
) -> tuple[np.ndarray, np.ndarray]:
    """Usual values of rho, or of the slow share, with the job's; and each design's least Phi there (designs, n)."""
    grid = survey(space, worst)
    if slow := model.slow_noise:
        shares = np.union1d(USUAL_SLOW_SHARES, [slow.share])
        models = [replace(model, slow_noise=replace(slow, share=float(share))) for share in shares]
        return shares, np.array([[least_phi(each, grid, runs)[0] for each in models] for runs in designs])
    span = min(USUAL_RHO[0], space.rho[0]), max(USUAL_RHO[1], space.rho[1])
    grid = replace(grid, rhos=np.union1d(ticks(span, RHO_STEP), space.rho))
    return grid.rhos, np.array([least_phi(model, grid, runs) for runs in designs])


def realised_spread(
    designs: TrialSpace, space: ParameterSpace, design: np.ndarray, worst: Grid
) -> dict[str, float] | None:
    """The median and central 90% of the worst case over simulated participants; None if they change nothing."""
    if not (designs.task.is_self_paced or any(run.uncertainty for run in designs.events(design))):
        return None
    rng = np.random.default_rng(SEED)
    draws = [designs.drawn_events(design, rng) for _ in range(affordable(PARTICIPANTS, designs.task.trials))]
    values = np.array([least_phi(designs.model, survey(space, worst), runs)[0] for runs in draws])
    low, median, high = np.percentile(values, [5, 50, 95]).tolist()
    return {"draws": len(draws), "low": low, "median": median, "high": high, "singular": int((values == 0).sum())}


@dataclass(frozen=True, eq=False)
class Guesses:
    """The share of trials whose kind a simulated learner guesses, in a design and in shuffles of it."""

    design: float
    shuffles: np.ndarray

    @property
    def beaten(self) -> int:
        """The number of shuffles in which it guesses fewer."""
        return int((self.shuffles < self.design - 1e-9).sum())

    def among_shuffles(self, percentile: float) -> float:
        return float(np.percentile(self.shuffles, percentile))


def guesses(designs: DesignSpace, design: np.ndarray) -> Guesses | None:
    """None if there is only one kind of trial."""
    kinds, pauses = designs.trial_order(design)
    if len(np.unique(np.concatenate(kinds))) < 2:
        return None
    rng = np.random.default_rng(SEED)
    shuffles = [share_guessed(*designs.shuffled_order(design, rng)) for _ in range(SHUFFLES)]
    return Guesses(share_guessed(kinds, pauses), np.array(shuffles))
