"""The interface of an analysis: a basis of curves, a readout of their weights, and Phi from their Gram matrix."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from distsearch.fmri.model.hrf import HrfFamily


class Analysis(ABC):
    """A way to estimate contrasts from the scans.

    It fits F curves to each regressor, and a contrast reads k sums of their weights. Its C curves are those F, and
    after them any true response that it does not fit. With R regressors, Gram matrices are (n, C R, C R), and curve a
    of regressor q is row C q + a. `thetas` (n, R) are amplitude directions, `contrasts` is (r, R), and `optimality` is
    "A" or "D".
    """

    is_glm = False  # then its fitted columns are the same for every true shape, and `GlmScorer` applies
    has_shapes = True  # whether Phi depends on the shape of the true response

    @property
    @abstractmethod
    def name(self) -> str:
        """In a job."""

    @property
    @abstractmethod
    def words(self) -> str:
        """Within a sentence, in the terms of the program that it comes from."""

    @property
    @abstractmethod
    def readout(self) -> np.ndarray:
        """(k, F)."""

    @property
    def main(self) -> int:
        """The fitted curve whose weight is the size of a response."""
        return 0

    @property
    def curve_count(self) -> int:
        """C. Where a GLM's Phi depends on the true response, that follows its fitted curves."""
        return self.readout.shape[1] + (self.is_glm and self.has_shapes)

    @property
    def job_keys(self) -> dict[str, Any]:
        """Those of [analysis] that say what it is, as `analysis_named` takes them."""
        return {"model": self.name}

    def contrast_rows(self, contrasts: np.ndarray) -> np.ndarray:
        """What the contrasts read of the weights of all fitted columns: (r k, F R)."""
        return np.kron(contrasts, self.readout)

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

    def phi_of(self, covariances: np.ndarray, captures: np.ndarray, optimality: str) -> np.ndarray:
        """Phi (n,) from the covariances (n or 1, r k, r k) of what is read, and the contrasts' captures (n or 1, r).

        A capture is the share of a true effect that the estimate shows. Phi is 0 unless all are above 0.
        """
        scales = captures.repeat(len(self.readout), axis=1)
        with np.errstate(all="ignore"):
            scaled = covariances / scales[:, :, None] / scales[:, None]
            if optimality == "D":
                sign, log = np.linalg.slogdet(scaled)  # a time course's determinant would underflow
                phi = np.where(sign > 0, np.exp(-log / scaled.shape[-1]), 0.0)
            else:
                phi = 1 / np.trace(scaled, axis1=1, axis2=2)
        return np.where(captures.min(axis=1) > 0, np.nan_to_num(phi).clip(0), 0.0)


def unbiased_gradients(weights: np.ndarray, covariances: np.ndarray, optimality: str) -> np.ndarray:
    """d log Phi / dG, for best linear unbiased estimators that put `weights` (n, columns, r) on the columns."""
    if optimality == "D":
        return weights @ np.linalg.solve(covariances, weights.mT) / covariances.shape[1]
    return weights @ weights.mT / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
