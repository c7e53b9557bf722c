"""The worst amplitude directions, by alternating ascent, where no grid of them is dense enough."""

import numpy as np

from distsearch.fmri.kernels.criterion import Sweep
from distsearch.fmri.kernels.directions import climb_all
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import unit
from distsearch.fmri.model.scorer import in_lanes

ROUNDS = 12
RANDOM_STARTS = 48
POLISHED = 2  # directions in each scenario that are climbed to full precision
PILOTS = 48  # scenarios that get every start
WARM_STARTS = 16  # directions found there, from which the other scenarios start


def starting_directions(regressors: int, random: int, axes: bool = True) -> np.ndarray:
    """Equal amplitudes, perhaps the axes, and a seeded sample."""
    sample = np.random.default_rng(0).normal(size=(min(random, 4 * regressors), regressors))
    return unit(np.vstack([np.ones(regressors), *(np.eye(regressors) if axes else []), sample]))


def climbed(
    sweep: Sweep, blocks: np.ndarray, starts: np.ndarray, rounds: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Phi (blocks, lanes, starts) at the worst directions met from `starts`, and those (..., regressors).

    `starts` is (starts, regressors), or like the latter.
    """
    thetas = lane_array(len(blocks), *starts.shape[-2:])
    values = lane_array(len(blocks), starts.shape[-2])
    by_lane = np.moveaxis(thetas, -1, 1)
    by_lane[:] = starts
    climb_all(sweep, blocks, thetas, rounds, tolerance, values)
    return values.swapaxes(1, 2), by_lane


def worst_directions(model: Model, grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For n Gram matrices, the least Phi over all directions (n,), and those directions (n, regressors)."""
    sweep = model.sweep()
    blocks = in_lanes(grams)
    starts = starting_directions(model.regressors, RANDOM_STARTS)
    if len(grams) > 2 * PILOTS and len(starts) > WARM_STARTS:  # neighbouring scenarios have much the same worst ones
        pilots = in_lanes(grams[np.linspace(0, len(grams) - 1, PILOTS).round().astype(int)])
        values, thetas = climbed(sweep, pilots, starts, 40, 1e-5)
        ranks = (
            values / np.maximum(values.min(axis=2, keepdims=True), 1e-300) + 1e-3 * values / (values.max() or 1)
        ).ravel()
        thetas = thetas.reshape(-1, model.regressors)
        starts = thetas[unlike_worst(ranks, thetas, WARM_STARTS)]
    values, thetas = climbed(sweep, blocks, starts, 60, 1e-6)
    worst = np.take_along_axis(thetas, np.argsort(values, axis=2, kind="stable")[..., :POLISHED, None], axis=2)
    values, thetas = climbed(sweep, blocks, worst, 1000, 1e-12)
    values, thetas = values.reshape(-1, values.shape[2]), thetas.reshape(-1, *thetas.shape[2:])
    at = np.arange(len(grams)), values[: len(grams)].argmin(axis=1)
    return values[at], thetas[at] * np.where(thetas[at][:, :1] < 0, -1, 1)


def unlike_worst(by_direction: np.ndarray, thetas: np.ndarray, count: int, level: float = np.inf) -> list[int]:
    """Up to `count` directions with values below `level`, worst first, no two within 25 degrees."""
    left = by_direction.copy()
    chosen: list[int] = []
    while len(chosen) < count and left.min() < level:
        chosen.append(int(left.argmin()))
        left[chosen[-1]] = np.inf
        left[np.abs(thetas @ thetas[chosen[-1]]) > 0.9] = np.inf
    return chosen


def worsen(model: Model, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """For n regular Gram matrices and directions, nearby directions of larger variance: (n, regressors).

    In the terms of kernels/criterion.py, trace(H S^-1 H') is the maximum over X of 2 trace(H X) -
    trace(X' S X). That is quadratic in X and in theta, so each is solved for in turn. Under D-optimality
    the same steps, on whitened contrasts, are right to first order.
    """
    count, regressors = thetas.shape
    entries = grams.reshape(count, regressors, 3, regressors, 3)
    amplitudes, cross = entries[:, :, 0, :, 0], entries[:, :, 0, :, 1:].reshape(count, regressors, -1)
    regression = np.linalg.solve(amplitudes, cross)
    contrasts = model.contrast_matrix
    swept = entries[:, :, 1:, :, 1:] - (cross.mT @ regression).reshape(count, regressors, 2, regressors, 2)
    leak = contrasts @ regression
    if model.optimality == "D":
        leak = np.linalg.solve(np.linalg.cholesky(contrasts @ np.linalg.inv(amplitudes) @ contrasts.T), leak)
    leak = leak.reshape(count, -1, regressors, 2)
    for _ in range(ROUNDS):
        s = np.einsum("nq,nqab->nab", thetas, np.einsum("nqapb,np->nqab", swept, thetas))
        x = np.linalg.solve(s, np.einsum("nrqa,nq->nar", leak, thetas))
        curvature = np.einsum("nqapb,nab->nqp", swept, x @ x.mT)
        thetas = unit(np.linalg.solve(curvature, np.einsum("nrqa,nar->nq", leak, x)[..., None])[..., 0])
    return thetas
