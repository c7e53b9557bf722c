"""One run under a GLM: its fitted columns, and their expected products with any response.

Curves are tables over `LAGS`. Q is the noise's inverse covariance with the drift projected out, so that the product
of two series is x'Qz.
"""

from functools import cache, lru_cache

import numpy as np

from distsearch.fmri.model.events import Events, Uncertainty, sightings
from distsearch.fmri.model.expected import chances_of
from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.model import Model, drift_basis
from distsearch.fmri.model.noise import NEGLIGIBLE_TAP, Drift, Noise
from distsearch.fmri.model.stimuli import Stimuli

LAG_STEP = 0.01
LAGS = np.linspace(0, HRF_SECONDS, round(HRF_SECONDS / LAG_STEP) + 1)


@cache
def fitted_table(name: str) -> np.ndarray:
    """A GLM's F fitted curves at `LAGS`, and after those their areas up to each lag: (2 lags, F)."""
    heights = Glm(name).fitted_curves(LAGS)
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
        self.event, self._scan, lags = sightings(run, model.experiment.tr)
        self.regressor = run.labels[self.event] - 1
        self._nodes, self._node_weights = _interpolation(lags, run.durations[self.event])
        fitted = self._sampled(model.analysis.name)
        self._mean_weights = (chances_of(run) * run.weights)[self.event]
        cells = self._scan * model.regressors + self.regressor
        columns = [np.bincount(cells, self._mean_weights * each, run.scans * model.regressors) for each in fitted]
        self._columns = np.stack(columns, axis=1).reshape(run.scans, -1)
        white = self._cleaned(self._columns)
        self.gram = white.T @ white
        self._filtered = self._noise.whiten_transposed(white)  # Q X
        self._outcomes = None
        if run.uncertainty and len(run.uncertainty.pairs):
            self._outcomes = _Outcomes(run, run.uncertainty, self.event, self._scan, fitted, model.regressors)
            self._outcomes.filter(model.drift, model.experiment.tr, self._noise)
            self.gram += self._outcomes.gram(self._outcomes.filtered)

    def influences(self, estimators: np.ndarray) -> np.ndarray:
        """For r rows of weights on the fitted columns, what a unit height at each sighting adds: (r, sightings)."""
        out = (estimators @ self._filtered.T).take(self._scan, axis=1) * self._mean_weights
        if self._outcomes:
            out[:, self._outcomes.sightings] += self._outcomes.influences(estimators)
        return out

    def on_table(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of sampling a curve: from weights on sightings to weights on its table, (2 lags,)."""
        return np.bincount(self._nodes.ravel(), (self._node_weights * values).ravel(), 2 * len(LAGS))

    def stimulus_columns(self, stimuli: Stimuli, name: str) -> np.ndarray:
        """That GLM's response to each stimulus, with a peak of 1, whitened and free of drift: (scans, stimuli)."""
        heights = self._sampled(name)[0] * (stimuli.portions / peak_heights(name, self.run.durations))[self.event]
        cells = self._scan * len(stimuli.onsets) + stimuli.of_event[self.event]
        columns = np.bincount(cells, heights, self.run.scans * len(stimuli.onsets))
        return self._cleaned(columns.reshape(self.run.scans, -1))

    def trial_gram(self) -> np.ndarray:
        """The covariance of X'Qy, when each stimulus's peak has an independent deviation of SD 1: (K, K)."""
        white = self.stimulus_columns(Stimuli.of(self.run), self._model.analysis.name)
        filtered = self._noise.whiten_transposed(white)
        loadings = self._columns.T @ filtered
        gram = loadings @ loadings.T
        if outcomes := self._outcomes:
            blocks = np.array([filtered[scans] @ filtered[scans].T for scans in outcomes.scans])
            gram += outcomes.gram(blocks[:, None] @ outcomes.pulses)
        return gram

    def _sampled(self, name: str) -> list[np.ndarray]:
        return [np.einsum("ks,ks->s", curve.take(self._nodes), self._node_weights) for curve in fitted_table(name).T]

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


class _Outcomes:
    """What a run's uncertain events add to expected products. Each trial has a window of scans, and its own parts."""

    def __init__(
        self,
        run: Events,
        uncertainty: Uncertainty,
        event: np.ndarray,
        scan: np.ndarray,
        fitted: list[np.ndarray],
        regressors: int,
    ) -> None:
        self._run_scans = run.scans
        events = np.unique(uncertainty.pairs)
        events = events[np.argsort(uncertainty.trials[events], kind="stable")]
        _, firsts, trials = np.unique(uncertainty.trials[events], return_index=True, return_inverse=True)
        trial, part = np.full((2, len(run.onsets)), -1)
        trial[events] = trials
        part[events] = np.arange(len(events)) - firsts[trials]
        size = len(firsts), part.max() + 1
        one, other = uncertainty.pairs.T
        self._covariances = np.zeros((*size, size[1]))
        self._covariances[trial[one], part[one], part[other]] = (
            uncertainty.covariances * run.weights[one] * run.weights[other]
        )
        self._regressor = np.zeros(size, np.int64)
        self._regressor[trials, part[events]] = run.labels[events] - 1
        self._regressors = regressors
        self.sightings = np.flatnonzero(trial[event] >= 0)
        event, scan = event[self.sightings], scan[self.sightings]
        first = np.full(size[0], run.scans - 1)
        np.minimum.at(first, trial[event], scan)
        self._cells = trial[event], part[event], scan - first[trial[event]]
        self.scans = np.minimum(first[:, None] + np.arange(self._cells[2].max(initial=0) + 1), run.scans - 1)
        self.pulses = np.zeros((*size, self.scans.shape[1], len(fitted)))  # (trials, parts, window, F)
        self.pulses[self._cells] = np.stack(fitted, axis=1)[self.sightings]

    def filter(self, drift: Drift, tr: float, noise: Noise) -> None:
        """Set `filtered` to Q times each pulse, within its window."""
        window = self.scans.shape[1]
        band = _band_of_q(drift, self._run_scans, tr, noise, 16 * (window // 16 + 1))  # most designs share a width
        steps = np.arange(window)
        blocks = band.take(self.scans[:, :1, None] * band.shape[1] + _band_offsets(steps, band.shape[1]), mode="clip")
        self.filtered = blocks[:, None] @ self.pulses

    def gram(self, filtered: np.ndarray) -> np.ndarray:
        """The expected product of the fitted columns' deviations from their means, given a matrix times the pulses."""
        trials, parts, window, curves = self.pulses.shape
        left, right = (each.mT.reshape(trials, -1, window) for each in (filtered, self.pulses))
        tiles = (left @ right.mT).reshape(trials, parts, curves, parts, curves) * self._covariances[:, :, None, :, None]
        rows = (curves * self._regressor[..., None] + np.arange(curves)).reshape(trials, -1)
        size = curves * self._regressors
        return np.bincount((size * rows[:, :, None] + rows[:, None]).ravel(), tiles.ravel(), size**2).reshape(size, -1)

    def influences(self, estimators: np.ndarray) -> np.ndarray:
        """What the estimates' dependence on the outcomes adds at each of `sightings`: (r, sightings)."""
        by_part = estimators.reshape(len(estimators), self._regressors, -1)[:, self._regressor]
        own = np.einsum("rtpf,tpwf->rtpw", by_part, self.filtered)
        return (self._covariances @ own)[:, *self._cells]


def _band_offsets(steps: np.ndarray, width: int) -> np.ndarray:
    return np.minimum.outer(steps, steps) * width + np.abs(np.subtract.outer(steps, steps))


@lru_cache(maxsize=64)
def _band_of_q(drift: Drift, scans: int, tr: float, noise: Noise, width: int) -> np.ndarray:
    """Q[i, i + k] for k below `width`, by probing: impulses further apart than the noise's memory never mix."""
    period = min(width + noise.memory(NEGLIGIBLE_TAP), scans)
    rows = np.arange(scans)
    probed = noise.whiten_transposed(noise.whiten(np.eye(period)[rows % period]))
    basis = noise.whiten_transposed(drift_basis(drift, scans, tr, noise))
    band = np.zeros((scans, width))
    for k in range(min(width, scans)):
        near = rows[: scans - k]
        band[near, k] = probed[near, (near + k) % period] - (basis[: scans - k] * basis[k:]).sum(axis=1)
    return band
