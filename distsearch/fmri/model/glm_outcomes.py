"""What a run's uncertain events add to a GLM's expected products. Q is as in glm_run.py."""

from functools import lru_cache

import numpy as np

from distsearch.fmri.model.events import Events, Uncertainty
from distsearch.fmri.model.model import Model, drift_basis
from distsearch.fmri.model.noise import NEGLIGIBLE_TAP, Drift, Noise

_CERTAIN = 1e-7  # a chance this near to 0 or 1 is rounding


class UncertainEvents:
    """Trials are independent, so each needs Q only within the window of scans that see its own events.

    `event`, `scan` and `fitted` (sightings, F) are the run's sightings and the fitted curves' values there.
    """

    def __init__(
        self,
        model: Model,
        run: Events,
        uncertainty: Uncertainty,
        noise: Noise,
        event: np.ndarray,
        scan: np.ndarray,
        fitted: np.ndarray,
    ) -> None:
        self._regressors = model.regressors
        self._trial, self._part = trial, part = _positions(uncertainty)
        size = trial.max() + 1, part.max() + 1
        is_uncertain = trial >= 0
        self._regressor = np.zeros(size, np.int64)
        self._regressor[trial[is_uncertain], part[is_uncertain]] = run.labels[is_uncertain] - 1
        one, other = uncertainty.pairs.T
        covariances = uncertainty.covariances * run.weights[one] * run.weights[other]
        self._covariances = np.zeros((*size, size[1]))
        self._covariances[trial[one], part[one], part[other]] = covariances

        seen = is_uncertain[event]
        event, scan, fitted = event[seen], scan[seen], fitted[seen]
        first = np.full(size[0], run.scans - 1)
        np.minimum.at(first, trial[event], scan)
        since = scan - first[trial[event]]
        steps = np.arange(since.max(initial=0) + 1)
        self.scans = np.minimum(first[:, None] + steps, run.scans - 1)  # (trials, window)
        self.pulses = np.zeros((*size, len(steps), fitted.shape[1]))  # (trials, parts, window, F)
        self.pulses[trial[event], part[event], since] = fitted

        width = 16 * (len(steps) // 16 + 1)  # rounded up, so that most designs share a cached band
        band = _band_of_q(model.drift, run.scans, model.experiment.tr, noise, width)
        offsets = np.minimum.outer(steps, steps) * width + np.abs(np.subtract.outer(steps, steps))
        self.filtered = band.take(first[:, None, None] * width + offsets, mode="clip")[:, None] @ self.pulses

    def gram(self, filtered: np.ndarray) -> np.ndarray:
        """The mean of D'MD, for the fitted columns' deviations D from their means. `filtered` is M times `pulses`."""
        trials, parts, window, curves = self.pulses.shape
        left, right = (each.mT.reshape(trials, -1, window) for each in (filtered, self.pulses))
        tiles = (left @ right.mT).reshape(trials, parts, curves, parts, curves) * self._covariances[:, :, None, :, None]
        rows = (curves * self._regressor[..., None] + np.arange(curves)).reshape(trials, -1)
        size = curves * self._regressors
        return np.bincount((size * rows[:, :, None] + rows[:, None]).ravel(), tiles.ravel(), size**2).reshape(size, -1)

    def influences(self, estimator: np.ndarray, event: np.ndarray, scan: np.ndarray) -> np.ndarray:
        """What a unit height at some sightings adds to an estimate because the fitted columns follow the outcomes."""
        out = np.zeros(len(event))
        is_uncertain = self._trial[event] >= 0
        event, scan = event[is_uncertain], scan[is_uncertain]
        trial = self._trial[event]
        is_used = np.bincount(trial, minlength=len(self.scans)) > 0
        by_part = estimator.reshape(self._regressors, -1)[self._regressor[is_used]]
        windows = self._covariances[is_used] @ np.einsum("tpf,tpwf->tpw", by_part, self.filtered[is_used])
        out[is_uncertain] = windows[(is_used.cumsum() - 1)[trial], self._part[event], scan - self.scans[trial, 0]]
        return out


def drawn_happenings(uncertainty: Uncertainty, people: int, rng: np.random.Generator) -> np.ndarray:
    """Which of a run's events happen to each of some people: (people, events).

    A trial has one outcome, and each of its steps one duration, independently. So one of its open events is picked by
    its chance, which rules out some of the rest and may reveal the outcome, until none is open.
    """
    happens = np.tile(uncertainty.chances > 0.5, (people, 1))
    if not len(uncertainty.pairs):
        return happens
    trial, part = _positions(uncertainty)
    is_uncertain = trial >= 0
    chances = np.zeros((trial.max() + 1, part.max() + 1))
    chances[trial[is_uncertain], part[is_uncertain]] = uncertainty.chances[is_uncertain]
    given = np.repeat(chances[:, None], chances.shape[1], axis=1)  # (trials, the event that happened, another)
    one, other = uncertainty.pairs.T
    given[trial[one], part[one], part[other]] += uncertainty.covariances / uncertainty.chances[one]
    now = np.tile(chances, (people, 1, 1))
    while (is_open := (now > _CERTAIN) & (now < 1 - _CERTAIN)).any():
        sums = (now * is_open).cumsum(axis=2)
        picked = (sums > rng.random((*now.shape[:2], 1)) * sums[..., -1:]).argmax(axis=2)
        after = given[np.arange(len(chances)), picked]
        now = np.where(is_open, np.maximum(now, after) * (after > _CERTAIN), now)
    happens[:, is_uncertain] = now[:, trial[is_uncertain], part[is_uncertain]] > 0.5
    return happens


def _positions(uncertainty: Uncertainty) -> tuple[np.ndarray, np.ndarray]:
    """Each event's trial, counted among the uncertain ones, and its index in that trial; -1 if it is certain."""
    events = np.unique(uncertainty.pairs)
    events = events[np.argsort(uncertainty.trials[events], kind="stable")]
    _, firsts, trials = np.unique(uncertainty.trials[events], return_index=True, return_inverse=True)
    trial, part = np.full((2, len(uncertainty.trials)), -1)
    trial[events] = trials
    part[events] = np.arange(len(events)) - firsts[trials]
    return trial, part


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
