"""The four criteria of a design, each computed afresh."""

from dataclasses import replace

import numpy as np

from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import Sampling
from distsearch.fmri.kernels.criterion import SINGULAR
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.slots.linear_anneal import DISTANCES, BalanceTally, imbalances
from distsearch.fmri.kernels.slots.linear_gram import Regression, efficiency, load
from distsearch.fmri.linear.goal import BALANCES, LinearGoal, estimated_lags, estimation_obstacle
from distsearch.fmri.model.events import TIME_SLACK, Events, sightings
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer

CANONICAL_SHAPE = (6.0, 0.0)


def _sets(count: int) -> int:
    return -(-count // LANES)


def _in_lanes(matrix: np.ndarray) -> np.ndarray:
    out = lane_array(len(matrix), _sets(matrix.shape[1]))
    out.reshape(len(matrix), -1)[:, : matrix.shape[1]] = matrix
    return out


def _regression(
    model: SlotModel, rho: float, sampling: Sampling, lags: int, lag: np.ndarray, height: np.ndarray
) -> Regression:
    """Each type has `lags` parameters. `lag` says to which one each sampled lag adds its `height`."""
    experiment = model.experiment
    basis = model.noise(rho).whiten_transposed(model.drift_basis(experiment.scans, rho))  # for unwhitened series
    runs, terms = len(sampling.first_scan), basis.shape[1]
    # With the types of one lag side by side, C' is block diagonal, and the elimination skips its zeros.
    contrasts = _in_lanes(np.kron(np.eye(lags), model.contrast_matrix.T))
    parameters, count = len(contrasts), lags * len(model.contrast_matrix)
    sets, rows = _sets(parameters), runs * terms + parameters + count
    first_row = np.concatenate([np.zeros(sets, np.int64), runs * terms + contrasts.any(axis=2).argmax(axis=0)])
    diagonal = np.full(experiment.scans, 1 + rho**2)
    diagonal[[0, -1]] = 1
    return Regression(
        first_scan=sampling.first_scan,
        pattern=sampling.pattern,
        seen=sampling.visible.sum(axis=1),
        column=lag * experiment.types,
        height=np.ascontiguousarray(height),
        rho=float(rho),
        diagonal=diagonal,
        basis=_in_lanes(basis),
        terms=terms,
        contrasts=contrasts,
        first_row=first_row,
        parameters=parameters,
        contrast_count=count,
        determinant=model.optimality == "D",
        weighted=lane_array(runs, experiment.scans + 2, sets),
        sums=lane_array(2, parameters, sets + runs * _sets(terms)),
        matrix=lane_array(rows, len(first_row)),
        inverse_pivots=np.ones(rows),
        factors=np.zeros(rows),
    )


def detection_fit(model: SlotModel, goal: LinearGoal, sampling: Sampling) -> Regression:
    """One amplitude for each type."""
    height = sampling.responses(model.family, np.array([CANONICAL_SHAPE]))[0, ..., 0]
    return _regression(model, goal.rho, sampling, 1, np.zeros(height.shape, dtype=np.int64), height)


def _nearest(estimated: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The index of the nearest estimated lag; at a tie, the later."""
    return np.searchsorted((estimated[1:] + estimated[:-1]) / 2, lags + TIME_SLACK)


def estimation_fit(model: SlotModel, goal: LinearGoal, sampling: Sampling) -> Regression:
    """One height for each type and estimated lag."""
    lags = estimated_lags(model.experiment, goal.lag_step)
    nearest = _nearest(lags, sampling.lags)
    return _regression(model, goal.rho, sampling, len(lags), nearest, np.ones(nearest.shape))


def fresh_efficiency(fit: Regression, design: np.ndarray) -> float:
    load(fit, design)
    return float(efficiency(fit))


def new_balance(shares: np.ndarray) -> BalanceTally:
    labels = len(shares) + 1
    return BalanceTally(shares, np.zeros((DISTANCES, labels, labels), np.int64), np.zeros(labels, np.int64))


def worst_imbalances(balance: BalanceTally, slots: int) -> np.ndarray:
    """The imbalances of the design that is the rarest type in every slot, and at least 1."""
    rarest = np.full(slots, balance.proportions.argmin() + 1, dtype=np.int8)
    return np.maximum(imbalances(balance, rarest), 1)


def detection_efficiency(model: Model, rho: float, runs: list[Events]) -> float:
    """F_d: Phi at the canonical shape with theta = 0, where no shape is estimated; under A, per contrast."""
    return contrast_factor(model) * EventScorer(model, runs).phi(canonical_point(model, rho)).item()


def canonical_point(model: Model, rho: float) -> Grid:
    return Grid.at(np.array([rho, *CANONICAL_SHAPE, *np.zeros(model.regressors)]))


def contrast_factor(model: Model) -> int:
    return len(model.contrast_matrix) if model.optimality == "A" else 1


def _estimation(model: SlotModel, goal: LinearGoal, runs: list[Events]) -> float:
    """F_e."""
    lags, types = estimated_lags(model.experiment, goal.lag_step), model.regressors
    information = np.zeros((len(lags) * types,) * 2)
    for run in runs:
        event, scan, lag = sightings(replace(run, durations=0.0 * run.durations), model.experiment.tr)
        columns = np.zeros((run.scans, len(information)))
        np.add.at(columns, (scan, _nearest(lags, lag) * types + run.labels[event] - 1), run.weights[event])
        white = model.noise(goal.rho).whiten(columns)
        drift = model.drift_basis(run.scans, goal.rho).T @ white
        information += white.T @ white - drift.T @ drift
    if np.linalg.eigvalsh(information)[0] <= SINGULAR * max(information.max(), 1):
        return 0.0
    contrasts = np.kron(np.eye(len(lags)), model.contrast_matrix)
    covariance = contrasts @ np.linalg.solve(information, contrasts.T)
    if model.optimality == "D":
        return float(np.exp(-np.linalg.slogdet(covariance)[1] / len(contrasts)))
    return float(len(contrasts) / np.trace(covariance))


def linear_scores(model: SlotModel, goal: LinearGoal, runs: list[Events]) -> dict[str, float]:
    """F_d and F_e as they are (0 if singular), and the two balances scaled to 0..1 and averaged over runs.

    Trials may lie at any times. F_e is left out where `check_linear` would refuse it.
    """
    experiment = model.experiment
    scores = {"detection": detection_efficiency(model, goal.rho, runs)}
    if estimation_obstacle(model, goal.lag_step) is None:
        scores["estimation"] = _estimation(model, goal, runs)
    balance = new_balance(goal.shares(experiment.types))
    shortfalls = [
        imbalances(balance, run.labels.astype(np.int8))
        / worst_imbalances(balance, max(experiment.slots, len(run.labels)))
        for run in runs
    ]
    return scores | dict(zip(BALANCES, (1 - np.mean(shortfalls, axis=0)).tolist(), strict=True))
