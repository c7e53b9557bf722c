"""One run under a GLM: its fitted columns, and their expected products with any response.

Curves are tables over `LAGS`. Q is the noise's inverse covariance with the drift projected out, so that the product
of two series is x'Qz.
"""

from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from distsearch.fmri.model.events import Events, sightings, sightings_between
from distsearch.fmri.model.glm import GLMS
from distsearch.fmri.model.glm_outcomes import UncertainEvents
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.stimuli import Stimuli
from distsearch.fmri.model.time_course import TimeCourse

LAG_STEP = 0.01
LAGS = np.linspace(0, HRF_SECONDS, round(HRF_SECONDS / LAG_STEP) + 1)


@cache
def fitted_table(name: str) -> np.ndarray:
    """A GLM's F fitted curves at `LAGS`, and after those their areas up to each lag: (2 lags, F)."""
    heights = GLMS[name].fitted_curves(LAGS)
    return np.vstack([heights, LAG_STEP * (heights.cumsum(axis=0) - (heights + heights[0]) / 2)])


def onto_heights(weights: np.ndarray) -> np.ndarray:
    """From weights on a curve's heights and areas (..., 2 lags), to weights on its heights alone (..., lags)."""
    on_heights, on_areas = weights[..., : len(LAGS)], weights[..., len(LAGS) :]
    trapezoid = on_areas[..., ::-1].cumsum(axis=-1)[..., ::-1] - on_areas / 2
    trapezoid[..., 0] -= on_areas.sum(axis=-1) / 2
    return on_heights + LAG_STEP * trapezoid


def peak_heights(name: str, durations: np.ndarray) -> np.ndarray:
    """The peak of a GLM's fitted response to a lone event of each duration."""
    areas = fitted_table(name)[len(LAGS) :, 0]
    distinct, index = np.unique(durations.round(6), return_inverse=True)
    peaks = [(areas - np.interp(LAGS - seconds, LAGS, areas)).max() if seconds else 1.0 for seconds in distinct]
    return np.array(peaks)[index]


class GlmRun:
    """A sighting is one scan's view of one event. K columns are fitted: curve f of regressor q is column F q + f."""

    def __init__(self, model: Model, run: Events, rho: float) -> None:
        self.run = run
        self._model = model
        self._noise = model.noise(rho)
        self._basis = model.drift_basis(run.scans, rho)
        self._event, self._scan, self._lags = sightings(run, model.experiment.tr)
        event, scan, fitted = self._fitted = self._fitted_sightings()
        self._mean_weights = run.probabilities * run.weights
        cells = scan * model.regressors + (run.labels - 1)[event]
        weights = self._mean_weights[event]
        columns = [np.bincount(cells, weights * each, run.scans * model.regressors) for each in fitted]
        self._columns = np.stack(columns, axis=1).reshape(run.scans, -1)
        white = self._cleaned(self._columns)
        self.gram = white.T @ white
        self._filtered = self._noise.whiten_transposed(white)  # Q X
        self._outcomes = None
        if run.uncertainty and len(run.uncertainty.pairs):
            pulses = event, scan, np.stack(fitted, axis=1)
            self._outcomes = UncertainEvents(model, run, run.uncertainty, self._noise, *pulses)
            self.gram += self._outcomes.gram(self._outcomes.filtered)

    def table_weights(self, estimator: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """The mean of `estimator` (K,) times X'Qy, as weights on the true response's table: (2 lags,).

        `heights` (events,) scale the true response to each event. This is the adjoint of sampling a table.
        """
        chosen = np.flatnonzero((heights != 0)[self._event])
        event = self._event[chosen]
        values = (self._filtered @ estimator)[self._scan[chosen]] * self._mean_weights[event]
        if self._outcomes:
            values += self._outcomes.influences(estimator, event, self._scan[chosen])
        nodes, weights = (each.take(chosen, axis=1) for each in self._table_rows)
        return np.bincount(nodes.ravel(), (weights * (values * heights[event])).ravel(), 2 * len(LAGS))

    def stimulus_columns(self, stimuli: Stimuli, name: str) -> np.ndarray:
        """That GLM's response to each stimulus, with a peak of 1, whitened and free of drift: (scans, stimuli)."""
        heights = self._sampled(name)[0] * (stimuli.portions / peak_heights(name, self.run.durations))[self._event]
        cells = self._scan * len(stimuli.onsets) + stimuli.of_event[self._event]
        columns = np.bincount(cells, heights, self.run.scans * len(stimuli.onsets))
        return self._cleaned(columns.reshape(self.run.scans, -1))

    def deviation_columns(self) -> np.ndarray:
        """`stimulus_columns` for single trials' deviations: of the fitted shape, or under a time course of SPM's."""
        analysis = self._model.analysis
        return self.stimulus_columns(Stimuli.of(self.run), analysis.name if analysis.has_shapes else "spm")

    def drawn_columns(self, happens: np.ndarray) -> np.ndarray:
        """The fitted columns (people, scans, K), whitened and free of drift, for the events that each person gets."""
        event, scan, fitted = self._fitted
        cells = (scan * self._model.regressors + self.run.labels[event] - 1) * len(fitted) + np.c_[: len(fitted)]
        entries = np.ravel(fitted * self.run.weights[event]), (cells.ravel(), np.tile(event, len(fitted)))
        columns = csr_array(entries, (self._columns.size, happens.shape[1])) @ happens.T.astype(float)
        white = self._cleaned(columns.reshape(self.run.scans, -1))
        return np.moveaxis(white.reshape(*self._columns.shape, -1), -1, 0).copy()

    def trial_gram(self) -> np.ndarray:
        """The covariance of X'Qy, when each stimulus's peak has an independent deviation of SD 1: (K, K)."""
        filtered = self._noise.whiten_transposed(self.deviation_columns())
        loadings = self._columns.T @ filtered
        gram = loadings @ loadings.T
        if outcomes := self._outcomes:
            blocks = np.array([filtered[scans] @ filtered[scans].T for scans in outcomes.scans])
            gram += outcomes.gram(blocks[:, None] @ outcomes.pulses)
        return gram

    def _fitted_sightings(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The event and the scan of each sighting of the fitted curves, and each curve's values there."""
        analysis, tr = self._model.analysis, self._model.experiment.tr
        if not isinstance(analysis, TimeCourse):
            return self._event, self._scan, self._sampled(analysis.name)
        event, scan, lags = sightings_between(self.run, tr, analysis.first, analysis.last)
        return event, scan, list(analysis.fitted_curves(lags).T)

    @cached_property
    def _table_rows(self) -> tuple[np.ndarray, np.ndarray]:
        return _interpolation(self._lags, self.run.durations[self._event])

    def _sampled(self, name: str) -> list[np.ndarray]:
        nodes, weights = self._table_rows
        return [np.einsum("ks,ks->s", curve.take(nodes), weights) for curve in fitted_table(name).T]

    def _cleaned(self, series: np.ndarray) -> np.ndarray:
        white = self._noise.whiten(series)
        return white - self._basis @ (self._basis.T @ white)


def _interpolation(lags: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sighting as a few rows of a table and their weights: the area between two lags, or an impulse's height."""
    lasts = durations > 0
    positions = np.array([lags, lags - durations]).clip(0, HRF_SECONDS) / LAG_STEP
    nodes = (positions + 1e-6).astype(np.int64)
    beyond = positions - nodes
    nodes += len(LAGS) * lasts
    signs = np.array([np.ones(len(lags)), np.where(lasts, -1.0, 0.0)])
    if beyond.max(initial=0.0) < 1e-6:  # as for most planned times
        return nodes, signs
    upper = signs * beyond
    return np.vstack([nodes, np.minimum(nodes + 1, 2 * len(LAGS) - 1)]), np.vstack([signs - upper, upper])
