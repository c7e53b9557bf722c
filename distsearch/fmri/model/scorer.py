"""Phi of any events. Every reported figure comes from here, and none from a search's own sums."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.model.events import TIME_SLACK, Events, Uncertainty
from distsearch.fmri.model.hrf import HRF_SECONDS, area_under, responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import whiten
from distsearch.fmri.model.parameters import Grid, unit

_NUMBERS_AT_ONCE = 1_000_000  # in the largest array, so that memory does not grow with the grid


def sightings(run: Events, tr: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time that a scan sees an event's response: the event, the scan, and the lag between them."""
    first = np.clip(np.ceil((run.onsets - TIME_SLACK) / tr), 0, run.scans).astype(np.int64)
    stop = np.ceil((run.onsets + run.durations + HRF_SECONDS + TIME_SLACK) / tr)
    counts = np.clip(stop, first, run.scans).astype(np.int64) - first
    event = np.repeat(np.arange(len(first)), counts)
    scan = np.arange(len(event)) + (first + counts - np.cumsum(counts))[event]
    return event, scan, np.maximum(scan * tr - run.onsets[event], 0)


class _Spread(NamedTuple):
    """A run's uncertain events. Those of one trial that have the same timing share a pulse."""

    pulses: csr_array  # from samples to each pulse over its trial's scans
    scans: np.ndarray  # (window, pulses): those scans
    pairs: np.ndarray  # (2, n): pulses that vary together
    loads: csr_array  # (pairs of regressors, n): by how much


class _SampledRun:
    """A run's columns as sparse sums of samples: heights at some lags, then areas up to others."""

    def __init__(self, run: Events, model: Model) -> None:
        self.run, self._model = run, model
        event, scan, lag = sightings(run, model.experiment.tr)
        box = run.durations[event] > 0
        ends = np.concatenate([lag[box], np.maximum(lag - run.durations[event], model.family.earliest)[box]])
        self.height_lags, heights = np.unique(lag[~box].round(10), return_inverse=True)
        self.area_lags, areas = np.unique(ends.round(10), return_inverse=True)
        self._sample = np.concatenate([heights, len(self.height_lags) + areas])
        self._event, self._scan = (np.concatenate([each[~box], each[box], each[box]]) for each in (event, scan))
        self._sign = np.repeat([1.0, -1.0], [len(box), box.sum()])
        self._samples = len(self.height_lags) + len(self.area_lags)
        chances = run.uncertainty.chances[self._event] if run.uncertainty else 1.0
        rows = self._scan * model.regressors + run.labels[self._event] - 1
        self._means = csr_array(
            (chances * run.weights[self._event] * self._sign, (rows, self._sample)),
            (run.scans * model.regressors, self._samples),
        )
        self._spread = self._spread_terms(run.uncertainty) if run.uncertainty and len(run.uncertainty.pairs) else None
        self.size = max(
            *self._means.shape, self._spread.pairs.shape[1] * len(self._spread.scans) if self._spread else 0
        )

    def _spread_terms(self, doubt: Uncertainty) -> _Spread:
        run, regressors = self.run, self._model.regressors
        events, pairs = np.unique(doubt.pairs, return_inverse=True)
        timing = np.column_stack([doubt.trials, run.onsets, run.durations])[events]
        _, firsts, pulse_of = np.unique(timing, axis=0, return_index=True, return_inverse=True)
        pulse = np.full(len(run.onsets), -1)
        pulse[events[firsts]] = np.arange(len(firsts))
        kept = pulse[self._event] >= 0
        event, scan = self._event[kept], self._scan[kept]
        first = np.full(doubt.trials.max() + 1, run.scans)
        np.minimum.at(first, doubt.trials[event], scan)
        since = scan - first[doubt.trials[event]]
        window = since.max(initial=0) + 2  # whitening carries a response one scan further
        places = since * len(firsts) + pulse[event], self._sample[kept]
        pulses = csr_array((self._sign[kept], places), (window * len(firsts), self._samples))
        distinct, pair_of = np.unique(pulse_of.ravel()[pairs.reshape(-1, 2)], axis=0, return_inverse=True)
        one, other = doubt.pairs.T
        places = (run.labels[one] - 1) * regressors + run.labels[other] - 1, pair_of.ravel()
        loads = csr_array(
            (doubt.covariances * run.weights[one] * run.weights[other], places), (regressors**2, len(distinct))
        )
        return _Spread(pulses, np.add.outer(np.arange(window), first[doubt.trials[events[firsts]]]), distinct.T, loads)

    def grams(self, samples: np.ndarray, rhos: np.ndarray) -> Iterator[np.ndarray]:
        """For `samples` (samples, shapes, 3), each rho's (shapes, 3 regressors, 3 regressors)."""
        scans, shapes, flat = self.run.scans, samples.shape[1], samples.reshape(len(samples), 3 * samples.shape[1])
        columns = (self._means @ flat).reshape(scans, -1, shapes, 3).swapaxes(1, 2).reshape(scans, -1)
        for rho in rhos:
            basis, white = self._model.drift_basis(scans, rho), whiten(columns, rho)
            whole, drift = (each.reshape(len(each), shapes, -1).swapaxes(0, 1) for each in (white, basis.T @ white))
            gram = whole.mT @ whole - drift.mT @ drift
            if self._spread:
                gram += self._spread_gram(self._spread, flat, rho, basis)
            yield self.run.share * gram

    def _spread_gram(self, spread: _Spread, samples: np.ndarray, rho: float, basis: np.ndarray) -> np.ndarray:
        """The expected Gram matrix also has each pair of events' own product, times their covariance."""
        scans, regressors, shapes = spread.scans, self._model.regressors, samples.shape[1] // 3
        raw = (spread.pulses @ samples).reshape(*scans.shape, -1)
        white = np.concatenate([raw[:1], raw[1:] - rho * raw[:-1]])
        white *= np.where(scans == 0, np.sqrt(1 - rho**2), scans < self.run.scans)[..., None]
        white = white.swapaxes(0, 1)
        drift = basis[np.minimum(scans.T, self.run.scans - 1)].mT @ white
        both = np.concatenate([white, drift], axis=1).reshape(len(white), -1, shapes, 3).transpose(0, 2, 3, 1).copy()
        signs = np.repeat([1.0, -1.0], [white.shape[1], drift.shape[1]])
        tiles = both[spread.pairs[0]] @ (both * signs)[spread.pairs[1]].mT
        by_types = (spread.loads @ tiles.reshape(len(tiles), -1)).reshape(regressors, regressors, shapes, 3, 3)
        return by_types.transpose(2, 0, 3, 1, 4).reshape(shapes, 3 * regressors, 3 * regressors)


class EventScorer:
    """One design's events, ready to be scored at any parameters. Uncertain events are scored in expectation."""

    def __init__(self, model: Model, runs: Sequence[Events]) -> None:
        self.model, self.runs = model, runs
        self._sampled = [_SampledRun(run, model) for run in runs]

    def grams(self, rhos: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """(scenarios, 3 regressors, 3 regressors): each one's response and two derivatives, whitened, less drift."""
        family, size = self.model.family, 3 * self.model.regressors
        last = max(run.area_lags.max(initial=-np.inf) for run in self._sampled)
        step = int(np.clip(_NUMBERS_AT_ONCE // (3 * max(run.size for run in self._sampled)), 1, 64))
        out = np.zeros((len(rhos), len(shapes), size, size))
        for start in range(0, len(shapes), step):
            some = shapes[start : start + step]
            area = area_under(family, some, last) if last > -np.inf else None
            for run in self._sampled:
                parts = [np.empty((len(some), 0, 3))]
                parts += [responses(family, some, run.height_lags, 0)] if len(run.height_lags) else []
                parts += [area(run.area_lags)] if area else []
                samples = np.concatenate([part.swapaxes(0, 1) for part in parts])
                out[:, start : start + step] += list(run.grams(samples, rhos))
        return out.reshape(-1, size, size)

    def phi(self, grid: Grid) -> np.ndarray:
        """(scenarios, thetas); 0 where the information matrix is singular."""
        return phi_at(self.model, self.grams(grid.rhos, grid.shapes), grid.thetas)


def in_lanes(matrices: np.ndarray) -> np.ndarray:
    """From (n, a, b) to (blocks, a, b, lanes); the last block is filled with repeats."""
    out = lane_array(-(-len(matrices) // LANES), *matrices.shape[1:])
    for lane in range(LANES):
        out[..., lane] = matrices[(lane + LANES * np.arange(len(out))) % len(matrices)]
    return out


def phi_at(model: Model, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """(grams, thetas)."""
    blocks = in_lanes(grams)
    out = np.empty((len(blocks), LANES, len(thetas)))
    fill_phi(model.sweep(), blocks, unit(thetas), out)
    return out.reshape(-1, len(thetas))[: len(grams)]
