"""The interface of an analysis: which curves to sample, and Phi and its gradient from their Gram matrix."""

from abc import ABC, abstractmethod

import numpy as np

from distsearch.fmri.model.hrf import HrfFamily


class Analysis(ABC):
    """A way to estimate contrasts from the scans.

    With C curves and R regressors, Gram matrices are (n, C R, C R), and curve a of regressor q is row C q + a.
    `thetas` (n, R) are amplitude directions, `contrasts` is (r, R), and `optimality` is "A" or "D".
    """

    name: str
    is_glm = False  # then its fitted columns are the same for every true shape, and `GlmScorer` applies

    @property
    @abstractmethod
    def curve_count(self) -> int: ...

    @abstractmethod
    def curves(self, family: HrfFamily, shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The curves for one true shape, `lags` seconds after an impulse: (lags, C)."""

    @abstractmethod
    def phi(self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """Phi (n,), to steer a search by. All may be 0 if any matrix is singular."""

    @abstractmethod
    def log_phi_gradients(
        self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray
    ) -> np.ndarray:
        """d log Phi / dG, symmetric and shaped like `grams`. Raises LinAlgError where there is none."""


def phi_of_covariances(covariances: np.ndarray, optimality: str) -> np.ndarray:
    """Phi (...) from the contrasts' covariance matrices (..., r, r)."""
    with np.errstate(all="ignore"):
        if optimality == "D":
            return np.nan_to_num(np.linalg.det(covariances) ** (-1 / covariances.shape[-1]))
        return np.nan_to_num(1 / np.trace(covariances, axis1=-2, axis2=-1))
