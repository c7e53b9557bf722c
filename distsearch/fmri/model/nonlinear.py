"""The paper's analysis: amplitudes and the response's two shape parameters, by nonlinear least squares."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.analysis import Analysis, unbiased_gradients
from distsearch.fmri.model.hrf import HrfFamily


@dataclass(frozen=True)
class NonlinearFit(Analysis):
    """Linearised about the true shape (Kao et al. 2013). The curves are the response and its two derivatives."""

    name = "nonlinear"
    words = "the nonlinear model of Kao et al. (2013)"
    readout = np.eye(1, 3)

    def curves(self, family: HrfFamily, shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
        return family.curve(lags, *shape)

    def phi(self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        try:
            return self.phi_of(estimators(contrasts, grams, thetas)[1], np.ones((1, len(contrasts))), optimality)
        except np.linalg.LinAlgError:
            return np.zeros(len(grams))

    def log_phi_gradients(
        self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray
    ) -> np.ndarray:
        return unbiased_gradients(*estimators(contrasts, grams, thetas), optimality)


def estimators(contrasts: np.ndarray, grams: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    solved = np.linalg.inv(information)[:, :, :regressors] @ contrasts.T
    return mixing @ solved, contrasts @ solved[:, :regressors]
