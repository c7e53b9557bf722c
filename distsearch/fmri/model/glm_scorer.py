"""What a GLM gets from any events. A capture is linear in the true response, so any number of shapes is one product."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from distsearch.fmri.model.contrast_variance import fixed_variances, ridged
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm import unit_effects
from distsearch.fmri.model.glm_run import LAGS, GlmRun, onto_heights
from distsearch.fmri.model.hrf import HrfFamily, true_responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.stimuli import Saturation


class GlmScorer:
    """One design's events under a model whose analysis is a GLM, at one entry `rho` of the noise axis.

    Runs may be of any lengths, and share their weights. Uncertain events are scored in expectation. `shapes` are
    rows of (p1, p6, undershoot), and r is the number of contrasts. A time course captures all of any shape.
    """

    def __init__(self, model: Model, runs: Sequence[Events], rho: float) -> None:
        self.model, self.events, self.rho = model, runs, rho
        self.runs = [GlmRun(model, run, rho) for run in runs]
        self._contrasts = model.contrast_matrix
        self.padded_contrasts = model.analysis.contrast_rows(self._contrasts)
        self.gram = np.sum([each.run.share * each.gram for each in self.runs], axis=0)
        read = fixed_variances(self.gram[None], self.padded_contrasts)[0]  # infinite if inestimable
        self.variances = read.reshape(len(self._contrasts), -1).sum(axis=1)  # (r,): of a time course, over its lags
        (scaled,), (lengths,) = ridged(self.gram[None])
        estimators = np.linalg.solve(scaled, (self.padded_contrasts / lengths).T).T / lengths
        estimators[np.isinf(read)] = 0
        self._covariance = estimators @ self.padded_contrasts.T
        main = slice(model.analysis.main, None, len(model.analysis.readout))
        self.main_contrasts = self.padded_contrasts[main]  # (r, K): of a time course, at the lag that power is for
        self.main_variances, self._estimators = read[main], estimators[main]

    def lag_weights(self, amplitudes: np.ndarray | None = None, saturation: Saturation | None = None) -> np.ndarray:
        """Each contrast's mean estimate as weights on the true response at `LAGS`: (r, lags).

        `amplitudes` are the true ones, (regressors,) or a row for each contrast. By default each contrast has an
        effect of 1, so that the estimate is its capture.
        """
        amplitudes = unit_effects(self._contrasts) if amplitudes is None else amplitudes
        weights = np.zeros((len(self._contrasts), 2 * len(LAGS)))
        for each in self.runs:
            run = each.run
            heights = np.broadcast_to(amplitudes, self._contrasts.shape)[:, run.labels - 1] * run.share
            if saturation:
                heights *= saturation.kept(run)
            for total, estimator, own in zip(weights, self._estimators, heights, strict=True):
                total += each.table_weights(estimator, own)
        return onto_heights(weights)

    def estimates(
        self, shapes: np.ndarray, amplitudes: np.ndarray | None = None, saturation: Saturation | None = None
    ) -> np.ndarray:
        """Each contrast's mean estimate under each true shape, (shapes, r). See `lag_weights`."""
        if not self.model.analysis.has_shapes:
            amplitudes = unit_effects(self._contrasts) if amplitudes is None else amplitudes
            return np.tile((self._contrasts * amplitudes).sum(axis=1), (len(shapes), 1))
        return self._responses(shapes) @ self.lag_weights(amplitudes, saturation).T

    def captures(self, shapes: np.ndarray, saturation: Saturation | None = None) -> np.ndarray:
        """The share of a true effect that each contrast's estimate shows: (shapes, r)."""
        if saturation or not self.model.analysis.has_shapes:
            return self.estimates(shapes, saturation=saturation)
        return self.captures_of(self._responses(shapes))

    def captures_of(self, responses: np.ndarray) -> np.ndarray:
        """The same without saturation, for any true responses (n, lags) that are sampled at `LAGS`."""
        return responses @ self._capture_weights.T

    def phi(self, captures: np.ndarray) -> np.ndarray:
        """Phi (n,) for some captures (n, r)."""
        if not self.model.analysis.has_shapes and not self.estimable.all():
            return np.zeros(len(captures))
        return self.model.analysis.phi_of(self._covariance[None], captures, self.model.optimality)

    @cached_property
    def estimable(self) -> np.ndarray:
        """Whether each fitted weight can be estimated by itself: (regressors, F)."""
        variances = fixed_variances(self.gram[None], np.eye(len(self.gram)))
        return np.isfinite(variances).reshape(self.model.regressors, -1)

    def contrast_phi(self, captures: np.ndarray) -> np.ndarray:
        """Each contrast's own precision, the squared t of an effect of 1: (n, r)."""
        return np.maximum(captures, 0) ** 2 / self.variances

    def trial_variances(self) -> np.ndarray:
        """What each estimate's variance gains if every stimulus's peak has an independent deviation of SD 1: (r,)."""
        gram = np.sum([each.run.share * each.trial_gram() for each in self.runs], axis=0)
        return np.maximum(((self._estimators @ gram) * self._estimators).sum(axis=1), 0)

    @cached_property
    def _capture_weights(self) -> np.ndarray:
        return self.lag_weights()

    def _responses(self, shapes: np.ndarray) -> np.ndarray:
        return _response_table(self.model.family, shapes.astype(float).tobytes(), len(shapes))


@lru_cache(maxsize=8)
def _response_table(family: HrfFamily, shapes: bytes, count: int) -> np.ndarray:
    return true_responses(family, np.frombuffer(shapes).reshape(count, -1), LAGS)
