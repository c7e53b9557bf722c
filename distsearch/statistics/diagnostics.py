"""What the report computes of one design: collinearity, predicted responses, sensitivity, and a learner's guesses."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.designs.learner import share_guessed
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.model.contrast_metrics import SURVEY_STEP
from distsearch.fmri.model.directions import worst_directions
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.expected import chances_of
from distsearch.fmri.model.hrf import HRF_SECONDS, HrfFamily, responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import RHO_STEP, Grid, ParameterSpace, ticks
from distsearch.fmri.model.scorer import EventScorer, phi_at
from distsearch.statistics.baselines import SEED, affordable

PARTICIPANTS = 200  # to simulate
SHUFFLES = 100
USUAL_RHO = (0.0, 0.6)
_SINGULAR_VIF = 1e8


@dataclass(frozen=True, eq=False)
class Collinearity:
    """The overlap of the regressors, whitened and less drift, over all runs. NaN is undefined."""

    correlation: np.ndarray  # (scenarios, regressors, regressors)
    vif: np.ndarray  # (scenarios, regressors)


def collinearity(model: Model, runs: list[Events], grid: Grid) -> Collinearity:
    gram = EventScorer(model, runs).grams(grid.rhos, grid.shapes)[:, ::3, ::3]  # without the derivatives' columns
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
    out = np.zeros((len(shapes), regressors, len(times)))
    for duration in np.unique(run.durations):
        mesh = np.linspace(0, HRF_SECONDS + duration, 1601)
        curves = responses(family, shapes, mesh, duration)[..., 0]
        chosen = (run.durations == duration) & (run.onsets <= times[-1])
        lags = times - run.onsets[chosen, None]
        one_hot = np.eye(regressors)[run.labels[chosen] - 1] * (run.weights * chances_of(run))[chosen, None]
        out += [one_hot.T @ np.interp(lags, mesh, curve, left=0, right=0) for curve in curves]
    return out


def sensitivity_grid(space: ParameterSpace, worst: np.ndarray) -> Grid:
    """The usual rhos and the job's, a survey's shapes, and the point `worst` (rho, p1, p6, theta...)."""
    span = min(USUAL_RHO[0], space.rho[0]), max(USUAL_RHO[1], space.rho[1])
    shapes = np.vstack([space.grid(SURVEY_STEP, worst[None, 3:]).shapes, worst[1:3]])
    return Grid(np.union1d(ticks(span, RHO_STEP), space.rho), shapes, worst[None, 3:])


def worst_by_rho(model: Model, grid: Grid, designs: list[list[Events]]) -> np.ndarray:
    """The least Phi over shapes and, unless the grid's is 0, over all directions: (designs, rhos)."""

    def values(runs: list[Events]) -> np.ndarray:
        grams = EventScorer(model, runs).grams(grid.rhos, grid.shapes)
        return worst_directions(model, grams)[0] if grid.thetas.any() else phi_at(model, grams, grid.thetas)

    return np.array([values(runs).reshape(len(grid.rhos), -1).min(axis=1) for runs in designs])


def realised(model: Model, space: ParameterSpace, worst: np.ndarray, draws: list[list[Events]]) -> np.ndarray:
    """Each draw's least Phi over all directions, at the rho of `worst`, its shape and others 1 s apart."""
    shapes = np.vstack([space.grid(1.0, worst[None, 3:]).shapes, worst[1:3]])
    return worst_by_rho(model, Grid(worst[:1], shapes, worst[None, 3:]), draws)[:, 0]


def realised_spread(
    designs: TrialSpace, space: ParameterSpace, design: np.ndarray, worst: np.ndarray
) -> dict[str, float] | None:
    """The median and central 90% of `realised` over simulated participants; None if they change nothing."""
    if not (designs.task.is_self_paced or any(run.uncertainty for run in designs.events(design))):
        return None
    rng = np.random.default_rng(SEED)
    draws = [designs.drawn_events(design, rng) for _ in range(affordable(PARTICIPANTS, designs.task.trials))]
    values = realised(designs.model, space, worst, draws)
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
