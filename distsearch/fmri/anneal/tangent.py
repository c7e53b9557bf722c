"""The tangent of log Phi at a design: weights on its Gram entries."""

import numpy as np

from distsearch.fmri.model.model import Model


def estimators(model: Model, grams: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For n Gram matrices and directions: X (n, 3 regressors, r), and the covariance C M^-1 C' (n, r, r).

    The columns times X are the best linear unbiased estimators' weights on the scans, so a change
    dG in the Gram matrix changes the covariance by -X' dG X.
    """
    count, regressors = thetas.shape
    mixing = np.zeros((count, regressors, 3, regressors + 2))
    mixing[:, np.arange(regressors), 0, np.arange(regressors)] = 1
    mixing[:, :, 1, regressors] = mixing[:, :, 2, regressors + 1] = thetas
    mixing = mixing.reshape(count, 3 * regressors, regressors + 2)
    information = mixing.mT @ grams @ mixing
    information[~thetas.any(axis=1), regressors:, regressors:] = np.eye(2)
    contrasts = model.contrast_matrix
    solved = np.linalg.inv(information)[:, :, :regressors] @ contrasts.T
    return mixing @ solved, contrasts @ solved[:, :regressors]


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
    """d log Phi / dG for n Gram matrices and directions: (n, 3 regressors, 3 regressors)."""
    weights, covariance = estimators(model, grams, thetas)
    if model.optimality == "D":
        return weights @ np.linalg.solve(covariance, weights.mT) / covariance.shape[1]
    return weights @ weights.mT / np.trace(covariance, axis1=1, axis2=2)[:, None, None]
