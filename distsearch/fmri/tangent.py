"""The tangent of log Phi at a design: weights on its Gram entries, and their banded quadratic."""

from functools import lru_cache

import numpy as np

from distsearch.fmri.experiment import Experiment
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.kernels.quadratic import Quadratic
from distsearch.fmri.model import Model, slot_sampling


def estimators(model: Model, grams: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For n Gram matrices and directions: X (n, 3 types, r), and the covariance C M^-1 C' (n, r, r).

    The columns times X are the best linear unbiased estimators' weights on the scans, so a change
    dG in the Gram matrix changes the covariance by -X' dG X.
    """
    count, types = thetas.shape
    mixing = np.zeros((count, types, 3, types + 2))
    mixing[:, np.arange(types), 0, np.arange(types)] = 1
    mixing[:, :, 1, types] = mixing[:, :, 2, types + 1] = thetas
    mixing = mixing.reshape(count, 3 * types, types + 2)
    information = mixing.mT @ grams @ mixing
    information[~thetas.any(axis=1), types:, types:] = np.eye(2)
    contrasts = model.contrast_matrix
    solved = np.linalg.inv(information)[:, :, :types] @ contrasts.T
    return mixing @ solved, contrasts @ solved[:, :types]


def phi_of_grams(model: Model, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Phi for n Gram matrices and directions, to steer a search by; all 0 if any is singular."""
    try:
        covariance = estimators(model, grams, thetas)[1]
    except np.linalg.LinAlgError:
        return np.zeros(len(grams))
    with np.errstate(all="ignore"):
        if model.optimality == "D":
            return np.nan_to_num(np.linalg.det(covariance) ** (-1 / covariance.shape[1]))
        return np.nan_to_num(1 / np.trace(covariance, axis1=1, axis2=2))


def log_phi_gradients(model: Model, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """d log Phi / dG for n Gram matrices and directions: (n, 3 types, 3 types)."""
    weights, covariance = estimators(model, grams, thetas)
    if model.optimality == "D":
        return weights @ np.linalg.solve(covariance, weights.mT) / covariance.shape[1]
    return weights @ weights.mT / np.trace(covariance, axis1=1, axis2=2)[:, None, None]


@lru_cache(maxsize=4)
def band_layout(experiment: Experiment) -> tuple[np.ndarray, np.ndarray, int]:
    """Each slot's row of pair terms, each row's first slot, and how many slots apart two can interact."""
    sampling = slot_sampling(experiment)
    first, window = sampling.first_scan, sampling.lags.shape[1]
    look = np.vstack([sampling.pattern[..., 0], first == 0, np.minimum(experiment.scans - first, window)])
    _, examples, row = np.unique(look, axis=1, return_index=True, return_inverse=True)
    # Whitening carries a response one scan past its end.
    ends = np.minimum(first + sampling.visible.sum(axis=1)[sampling.pattern].max(axis=2) + 1, experiment.scans)
    reach = [np.searchsorted(starts, end) - 1 - np.arange(len(end)) for starts, end in zip(first, ends, strict=True)]
    return row.ravel(), examples, max(int(np.max(reach)), 0)


def empty_quadratic(model: Model, band: int | None = None) -> Quadratic:
    """Room for the quadratic, out to `band` slots apart; by default as far as slots interact."""
    experiment = model.experiment
    row, examples, whole_band = band_layout(experiment)
    labels, window = experiment.types + 1, slot_sampling(experiment).lags.shape[1]
    return Quadratic(
        row,
        examples,
        np.zeros((experiment.slots, labels)),
        np.zeros((len(examples), (whole_band if band is None else band) + 1, labels, labels)),
        lane_array(2, window, 3),
        lane_array(model.drift.terms(experiment.scans, experiment.tr), 3),
    )
