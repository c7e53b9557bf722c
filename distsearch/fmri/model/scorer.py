"""Phi of any events. Every reported metric comes from here, and none from a search's own sums."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.model.events import Events, Uncertainty, sightings
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.hrf import area_under
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import NEGLIGIBLE_TAP, Noise
from distsearch.fmri.model.parameters import Grid, unit

_NUMBERS_AT_ONCE = 1_000_000  # in the largest array, so that memory does not grow with the grid


class _Covariance(NamedTuple):
    """A run's uncertain events. Those of one trial that have the same timing share a pulse."""

    pulses: csr_array  # from samples to each pulse over its trial's scans
    scans: np.ndarray  # (window, pulses): those scans
    pairs: np.ndarray  # (2, n): pulses that vary together
    loads: csr_array  # (pairs of regressors, n): by how much


class _SampledRun:
    """A run's columns as sparse sums of samples: heights at some lags, then areas up to others."""

    def __init__(self, run: Events, model: Model) -> None:
        self.run = run
        self._model = model
        event, scan, lag = sightings(run, model.experiment.tr)
        box = run.durations[event] > 0
        ends = np.concatenate([lag[box], np.maximum(lag - run.durations[event], model.family.earliest)[box]])
        self.height_lags, heights = np.unique(lag[~box].round(10), return_inverse=True)
        self.area_lags, areas = np.unique(ends.round(10), return_inverse=True)
        self._sample = np.concatenate([heights, len(self.height_lags) + areas])
        self._event, self._scan = (np.concatenate([each[~box], each[box], each[box]]) for each in (event, scan))
        self._sign = np.repeat([1.0, -1.0], [len(box), box.sum()])
        self._samples = len(self.height_lags) + len(self.area_lags)
        rows = self._scan * model.regressors + run.labels[self._event] - 1
        self._means = csr_array(
            (run.probabilities[self._event] * run.weights[self._event] * self._sign, (rows, self._sample)),
            (run.scans * model.regressors, self._samples),
        )
        self.size = max(self._means.shape)
        self._covariance = None
        if run.uncertainty and len(run.uncertainty.pairs):
            self._covariance = self._covariance_terms(run.uncertainty)
            self.size = max(self.size, self._covariance.pairs.shape[1] * len(self._covariance.scans))

    def _covariance_terms(self, uncertainty: Uncertainty) -> _Covariance:
        run, regressors = self.run, self._model.regressors
        events, pairs = np.unique(uncertainty.pairs, return_inverse=True)
        timing = np.column_stack([uncertainty.trials, run.onsets, run.durations])[events]
        _, firsts, pulse_of = np.unique(timing, axis=0, return_index=True, return_inverse=True)
        pulse = np.full(len(run.onsets), -1)
        pulse[events[firsts]] = np.arange(len(firsts))
        kept = pulse[self._event] >= 0
        event, scan = self._event[kept], self._scan[kept]
        first = np.full(uncertainty.trials.max() + 1, run.scans)
        np.minimum.at(first, uncertainty.trials[event], scan)
        since = scan - first[uncertainty.trials[event]]
        memory = min(self._model.noise(0.0).memory(NEGLIGIBLE_TAP), run.scans)  # whitening prolongs a response
        window = since.max(initial=0) + 1 + memory
        cells = since * len(firsts) + pulse[event], self._sample[kept]
        pulses = csr_array((self._sign[kept], cells), (window * len(firsts), self._samples))
        distinct, pair_of = np.unique(pulse_of.ravel()[pairs.reshape(-1, 2)], axis=0, return_inverse=True)
        one, other = uncertainty.pairs.T
        cells = (run.labels[one] - 1) * regressors + run.labels[other] - 1, pair_of.ravel()
        loads = csr_array(
            (uncertainty.covariances * run.weights[one] * run.weights[other], cells), (regressors**2, len(distinct))
        )
        scans = np.add.outer(np.arange(window), first[uncertainty.trials[events[firsts]]])
        return _Covariance(pulses, scans, distinct.T, loads)

    def grams(self, samples: np.ndarray, rhos: np.ndarray) -> Iterator[np.ndarray]:
        """For `samples` (samples, shapes, C), each rho's (shapes, C regressors, C regressors)."""
        scans = self.run.scans
        count, shapes, curves = samples.shape
        flat = samples.reshape(count, shapes * curves)
        columns = (self._means @ flat).reshape(scans, -1, shapes, curves).swapaxes(1, 2).reshape(scans, -1)
        for rho in rhos:
            noise = self._model.noise(rho)
            basis = self._model.drift_basis(scans, rho)
            white = noise.whiten(columns)
            whole, drift = (each.reshape(len(each), shapes, -1).swapaxes(0, 1) for each in (white, basis.T @ white))
            gram = whole.mT @ whole - drift.mT @ drift
            if self._covariance:
                gram += self._covariance_gram(self._covariance, flat, noise, basis)
            yield self.run.share * gram

    def _covariance_gram(self, terms: _Covariance, samples: np.ndarray, noise: Noise, basis: np.ndarray) -> np.ndarray:
        """The expected Gram matrix also has each pair of events' own product, times their covariance."""
        regressors, curves = self._model.regressors, self._model.analysis.curve_count
        shapes = samples.shape[1] // curves
        white = noise.whiten((terms.pulses @ samples).reshape(*terms.scans.shape, -1), terms.scans[0, :, None])
        white[terms.scans >= self.run.scans] = 0
        white = white.swapaxes(0, 1)
        drift = basis[np.minimum(terms.scans.T, self.run.scans - 1)].mT @ white
        both = np.hstack([white, drift]).reshape(len(white), -1, shapes, curves).transpose(0, 2, 3, 1).copy()
        signs = np.repeat([1.0, -1.0], [white.shape[1], drift.shape[1]])
        tiles = both[terms.pairs[0]] @ (both * signs)[terms.pairs[1]].mT
        gram = (terms.loads @ tiles.reshape(len(tiles), -1)).reshape(regressors, regressors, shapes, curves, curves)
        return gram.transpose(2, 0, 3, 1, 4).reshape(shapes, curves * regressors, -1)


class EventScorer:
    """One design's events, ready to be scored at any parameters. Uncertain events are scored in expectation."""

    def __init__(self, model: Model, runs: Sequence[Events]) -> None:
        self.model = model
        self.runs = runs
        self._glm_scorers: dict[tuple[float, int], GlmScorer] = {}

    @cached_property
    def _sampled(self) -> list[_SampledRun]:
        return [_SampledRun(run, self.model) for run in self.runs]

    def glm(self, rho: float, fit: int = 0) -> GlmScorer:
        """The same events' scorer at one rho, under one of the model's GLMs."""
        if (rho, fit) not in self._glm_scorers:
            self._glm_scorers[rho, fit] = GlmScorer(self.model.fitted_with(fit), self.runs, rho)
        return self._glm_scorers[rho, fit]

    def glms(self, grid: Grid) -> list[GlmScorer]:
        """One for each entry of the grid's noise axis."""
        return list(map(self.glm, grid.rhos, grid.fits))

    def grams(self, rhos: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """(scenarios, C regressors, C regressors), of the analysis's C curves, whitened and free of drift."""
        curves = self.model.analysis.curve_count
        size = curves * self.model.regressors
        last = max(run.area_lags.max(initial=-np.inf) for run in self._sampled)
        step = int(np.clip(_NUMBERS_AT_ONCE // (curves * max(run.size for run in self._sampled)), 1, 64))
        out = np.zeros((len(rhos), len(shapes), size, size))
        for start in range(0, len(shapes), step):
            heights = partial(self._curves, shapes[start : start + step])
            area = area_under(heights, self.model.family.earliest, last) if last > -np.inf else heights
            for run in self._sampled:
                samples = np.concatenate([heights(run.height_lags).swapaxes(0, 1), area(run.area_lags).swapaxes(0, 1)])
                out[:, start : start + step] += list(run.grams(samples, rhos))
        return out.reshape(-1, size, size)

    def amplitude_grams(self, rhos: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """(scenarios, regressors, regressors): the part of `grams` that belongs to the regressors' own amplitudes."""
        analysis = self.model.analysis
        main = slice(analysis.main, None, analysis.readout.shape[1])
        if not analysis.is_glm:
            return self.grams(rhos, shapes)[:, main, main]
        return np.repeat([self.glm(rho).gram[main, main] for rho in rhos], len(shapes), axis=0)

    def _curves(self, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        if not len(lags):
            return np.empty((len(shapes), 0, self.model.analysis.curve_count))
        return np.array([self.model.curves(shape, lags) for shape in shapes])

    def phi(self, grid: Grid) -> np.ndarray:
        """(scenarios, thetas); 0 where the information matrix is singular."""
        if not self.model.analysis.is_glm:
            return phi_at(self.model, self.grams(grid.rhos, grid.shapes), grid.thetas)
        phi = np.concatenate([scorer.phi(scorer.captures(grid.shapes)) for scorer in self.glms(grid)])
        return np.repeat(phi[:, None], len(grid.thetas), axis=1)


def in_lanes(matrices: np.ndarray) -> np.ndarray:
    """From (n, a, b) to (blocks, a, b, lanes); the last block is filled with repeats."""
    out = lane_array(-(-len(matrices) // LANES), *matrices.shape[1:])
    for lane in range(LANES):
        out[..., lane] = matrices[(lane + LANES * np.arange(len(out))) % len(matrices)]
    return out


def phi_at(model: Model, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """The nonlinear fit's Phi for each Gram matrix and each direction: (grams, thetas)."""
    blocks = in_lanes(grams)
    out = np.empty((len(blocks), LANES, len(thetas)))
    fill_phi(model.sweep(), blocks, unit(thetas), out)
    return out.reshape(-1, len(thetas))[: len(grams)]
