"""The four criteria of a design, each computed afresh."""

from dataclasses import replace

import numpy as np

from distsearch.fmri.experiment import TIME_SLACK, Trials
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.linear_anneal import DISTANCES, Balance, imbalances
from distsearch.fmri.kernels.linear_gram import Regression, efficiency, load
from distsearch.fmri.linear.goal import BALANCES, LinearGoal, estimated_lags, estimation_obstacle
from distsearch.fmri.model import Model, Sampling, as_slots

CANONICAL_SHAPE = (6.0, 0.0)


def _sets(count: int) -> int:
    return -(-count // LANES)


def _in_lanes(matrix: np.ndarray) -> np.ndarray:
    out = lane_array(len(matrix), _sets(matrix.shape[1]))
    out.reshape(len(matrix), -1)[:, : matrix.shape[1]] = matrix
    return out


def _unwhitened_basis(model: Model, rho: float) -> np.ndarray:
    """V' times the whitened drift basis, so that it applies to series that are not whitened."""
    basis = model.drift_basis(rho)
    out = np.vstack([np.sqrt(1 - rho**2) * basis[:1], basis[1:]])
    out[:-1] -= rho * basis[1:]
    return out


def _regression(
    model: Model, rho: float, sampling: Sampling, lags: int, lag: np.ndarray, height: np.ndarray
) -> Regression:
    """Each type has `lags` parameters. `lag` says to which one each sampled lag adds its `height`."""
    experiment, basis = model.experiment, _unwhitened_basis(model, rho)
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


def detection_fit(model: Model, goal: LinearGoal, sampling: Sampling) -> Regression:
    """One amplitude for each type."""
    height = sampling.responses(model.family, np.array([CANONICAL_SHAPE]))[0, ..., 0]
    return _regression(model, goal.rho, sampling, 1, np.zeros(height.shape, dtype=np.int64), height)


def estimation_fit(model: Model, goal: LinearGoal, sampling: Sampling) -> Regression:
    """One height for each type and estimated lag. A scan counts for the nearest lag, at a tie the later."""
    lags = estimated_lags(model.experiment, goal.lag_step)
    nearest = np.searchsorted((lags[1:] + lags[:-1]) / 2, sampling.lags + TIME_SLACK)
    return _regression(model, goal.rho, sampling, len(lags), nearest, np.ones(nearest.shape))


def fresh_efficiency(fit: Regression, design: np.ndarray) -> float:
    load(fit, design)
    return float(efficiency(fit))


def new_balance(shares: np.ndarray) -> Balance:
    labels = len(shares) + 1
    return Balance(shares, np.zeros((DISTANCES, labels, labels), np.int64), np.zeros(labels, np.int64))


def worst_imbalances(balance: Balance, slots: int) -> np.ndarray:
    """Those of the design that is the rarest type in every slot, and at least 1."""
    rarest = np.full(slots, balance.proportions.argmin() + 1, dtype=np.int8)
    return np.maximum(imbalances(balance, rarest), 1)


def linear_scores(model: Model, goal: LinearGoal, runs: list[Trials]) -> dict[str, float]:
    """F_d and F_e as they are (0 if singular), and the two balances scaled to 0..1 and averaged over runs.

    Trials may lie at any times. F_e is left out where `check_linear` would refuse it.
    """
    experiment, scores = model.experiment, {"detection": 0.0}
    estimable = estimation_obstacle(model, goal.lag_step) is None
    if estimable:
        scores["estimation"] = 0.0
    if any(len(run.labels) for run in runs):
        sampling, design = as_slots(experiment, runs)
        scores["detection"] = fresh_efficiency(detection_fit(model, goal, sampling), design)
        if estimable:
            sampling, _ = as_slots(experiment, [replace(run, durations=0.0 * run.durations) for run in runs])
            scores["estimation"] = fresh_efficiency(estimation_fit(model, goal, sampling), design)
    balance = new_balance(goal.shares(experiment.types))
    shortfalls = [
        imbalances(balance, run.labels.astype(np.int8))
        / worst_imbalances(balance, max(experiment.slots, len(run.labels)))
        for run in runs
    ]
    return scores | dict(zip(BALANCES, (1 - np.mean(shortfalls, axis=0)).tolist(), strict=True))
