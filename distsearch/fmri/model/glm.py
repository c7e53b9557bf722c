"""The GLM that labs fit: one fixed response, perhaps with its time derivative, whatever the true response is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.fitted_responses import RESPONSES, FittedResponse
from distsearch.fmri.model.hrf import HRF_SECONDS, HrfFamily, true_responses


class _Fit(NamedTuple):
    """For n Gram matrices, r contrasts and K fitted columns."""

    estimators: np.ndarray  # (n, r, K): c (X'X)^-1
    covariances: np.ndarray  # (n, r, r)
    responses: np.ndarray  # (n, K, r): the fitted weights when the truth is a unit effect of each contrast
    captures: np.ndarray  # (n, r)


@dataclass(frozen=True)
class Glm(Analysis):
    """Its curves are the fitted response, its derivative if any, and last the true response.

    All are 0 outside the lags from 0 to `HRF_SECONDS`. Directions play no part. docs/glm.md has the formulas.
    """

    response: FittedResponse
    derivative: bool = False

    is_glm = True

    @property
    def name(self) -> str:
        return self.response.name + (" + derivative" if self.derivative else "")

    @property
    def words(self) -> str:
        return f"a GLM with {self.response.words}" + (" and its temporal derivative" if self.derivative else "")

    @property
    def readout(self) -> np.ndarray:
        return np.eye(1, 1 + self.derivative)

    def fitted_curves(self, lags: np.ndarray) -> np.ndarray:
        """(lags, F)."""
        curve = self.response.curve
        curves = np.column_stack([curve.heights(lags), curve.slopes(lags)])[:, : 1 + self.derivative]
        return curves * (lags < self.response.seconds)[:, None]

    def curves(self, family: HrfFamily, shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
        curves = np.column_stack([self.fitted_curves(lags), true_responses(family, np.array([shape]), lags)[0]])
        return np.where(((lags >= 0) & (lags <= HRF_SECONDS))[:, None], curves, 0.0)

    def phi(self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        try:
            fit = self._fit(contrasts, grams)
        except np.linalg.LinAlgError:
            return np.zeros(len(grams))
        return self.phi_of(fit.covariances, fit.captures, optimality)

    def log_phi_gradients(
        self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray
    ) -> np.ndarray:
        estimators, covariances, responses, captures = self._fit(contrasts, grams)
        if not (captures > 0).all():
            raise np.linalg.LinAlgError("a contrast captures nothing, so Phi is 0")
        # Log Phi changes by by_capture . d(captures) - trace(by_covariance d(covariances)).
        if optimality == "D":
            by_covariance = np.linalg.inv(covariances) / len(contrasts)
            by_capture = 2 / len(contrasts) / captures
        else:
            scaled = np.einsum("nrr->nr", covariances) / captures**2
            total = scaled.sum(axis=1, keepdims=True)
            by_covariance = np.eye(len(contrasts)) / (total * captures**2)[:, None]
            by_capture = 2 * scaled / total / captures
        fitted, true = self._rows(contrasts)
        weighted = estimators.mT * by_capture[:, None]
        out = np.zeros(grams.shape)
        out[:, fitted[:, None], fitted] = estimators.mT @ by_covariance @ estimators - weighted @ responses.mT
        out[:, fitted[:, None], true] = weighted @ unit_effects(contrasts)
        return (out + out.mT) / 2

    def _rows(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix's rows of fitted columns, and those of true ones."""
        rows = np.arange(contrasts.shape[1] * self.curve_count).reshape(-1, self.curve_count)
        return rows[:, :-1].ravel(), rows[:, -1]

    def _fit(self, contrasts: np.ndarray, grams: np.ndarray) -> _Fit:
        fitted, true = self._rows(contrasts)
        rows = self.contrast_rows(contrasts)
        inverse = np.linalg.inv(grams[:, fitted[:, None], fitted])
        estimators = rows @ inverse
        responses = inverse @ grams[:, fitted[:, None], true] @ unit_effects(contrasts).T
        captures = np.einsum("rq,nqr->nr", rows, responses)
        return _Fit(estimators, estimators @ rows.T, responses, captures)


GLMS = {glm.name: glm for glm in (Glm(response, derivative) for response in RESPONSES for derivative in (False, True))}


def unit_effects(contrasts: np.ndarray) -> np.ndarray:
    """For each contrast, the smallest amplitudes that give it a value of 1: (r, regressors)."""
    return contrasts / (contrasts**2).sum(axis=1, keepdims=True)
