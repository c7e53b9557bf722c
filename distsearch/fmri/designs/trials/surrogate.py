"""The surrogate's tables, from the objective's tangent at a design. Responses meet through their cross-spectra."""

from dataclasses import replace

import numpy as np

from distsearch.fmri.anneal.packing import widest_analysis
from distsearch.fmri.designs.trials.active import TangentPoints
from distsearch.fmri.designs.trials.pulses import classes_of
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.designs.trials.steps import keeps_to_steps
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.trials.event_table import Templates
from distsearch.fmri.kernels.trials.surrogate import LAG_STEP, REACH, Pulses, Surrogate
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.time_course import TimeCourse

TOP_HERTZ, SAMPLE_SECONDS = 0.5, 0.25  # a response has next to no power above the first
FOLLOW = 0.25
END_SECONDS = 16.0  # of a pulse's response that must be scanned for the surrogate to judge it


class TrialSurrogate:
    """Keeps the kernel's `tables` near the tangent of the objective's log, as a running mean."""

    def __init__(self, scorer: TrialScorer) -> None:
        self._model = replace(scorer.model, analysis=widest_analysis(scorer.model))
        task, templates, last = scorer.model.experiment, scorer.templates, scorer.model.analysis.has_shapes
        self._classes = classes = classes_of(task, templates if last else _as_impulses(templates))
        count = len(classes.seconds)
        reach = REACH + classes.seconds.max()
        period = 2 * reach + HRF_SECONDS - REACH
        lags, spacing, top_hertz = _sampling(scorer)
        hertz = np.arange(0, top_hertz, 1 / period)
        self._responses = _response_spectra(scorer, lags, spacing, hertz)
        self._boxes = np.sinc(np.outer(classes.seconds, hertz))
        half = int(reach / LAG_STEP) + 2
        waves = np.exp(2j * np.pi * np.outer(hertz, LAG_STEP * np.arange(-half, half + 1)))
        waves *= np.where(hertz > 0, 2, 1)[:, None] / period
        waves[:, :2] = waves[:, -2:] = 0
        self._waves = np.stack([waves.real, waves.imag], axis=1).reshape(-1, 2 * half + 1)
        self._spectra = np.zeros((count**2 + len(classes.covariance), len(hertz)), complex)
        self._is_aimed = False
        drift = _drift_table(scorer)
        ends = np.array(task.seconds) - (END_SECONDS if last else lags[-1])
        uncertain, tr = len(classes.covariance) > 0, float(task.tr)
        pulses = Pulses(**classes.fields, uncertain=uncertain, last_clear=ends, drift=drift, tr=tr, last=last)
        cells = len(templates.paced) * task.runs * count
        room = np.diff(templates.run_start).max() * (pulses.part.shape[1] + 2)
        self.tables = Surrogate(
            pulses, np.zeros((len(self._spectra), 2 * half + 1)), np.zeros((count, count)),
            lane_array(cells, drift.shape[2]), lane_array(cells, drift.shape[2]), np.zeros(cells, bool),
            np.zeros(cells + 1, np.int64), np.zeros((room, 3)),
        )  # fmt: skip

    def forget(self) -> None:
        self._spectra[:] = 0
        self._is_aimed = False

    def follow(self, points: TangentPoints) -> None:
        """Turn towards the tangent at the points; all the way only if it is the first, since each is noisy."""
        if (tangent := self._tangent(*points)) is not None:
            self._spectra += (FOLLOW if self._is_aimed else 1.0) * (tangent - self._spectra)
            self._is_aimed = True
        np.matmul(self._spectra.view(float), self._waves, out=self.tables.pairs)
        self.tables.areas.flat[:] = self._spectra[: self.tables.areas.size, 0].real / self.tables.pulses.tr

    def _tangent(
        self, scenarios: np.ndarray, grams: np.ndarray, thetas: np.ndarray, shares: np.ndarray
    ) -> np.ndarray | None:
        """The spectra of sum(shares * log Phi) at these points; None if the design is singular at one."""
        try:
            slopes = self._model.log_phi_gradients(grams, thetas) * shares[:, None, None]
        except np.linalg.LinAlgError:
            return None
        regressors, classes = self._model.regressors, self._classes
        responses = self._responses[scenarios]
        crossed = (responses.conj()[:, :, None] * responses[:, None]).reshape(-1, responses.shape[2])
        curves = responses.shape[1]
        slopes = (
            slopes.reshape(-1, regressors, curves, regressors, curves)
            .transpose(1, 3, 0, 2, 4)
            .reshape(regressors**2, -1)
        )
        by_regressor = slopes @ crossed.view(float)
        half_mixed = classes.mixture @ by_regressor.reshape(regressors, -1)
        mixed = classes.mixture @ half_mixed.reshape(-1, regressors, by_regressor.shape[1])
        means = mixed.view(complex) * self._boxes[:, None] * self._boxes
        boxes = self._boxes[classes.covariance_of].prod(axis=1)
        covariances = (classes.covariance.reshape(-1, regressors**2) @ by_regressor).view(complex) * boxes
        spectra = np.vstack([means.reshape(-1, means.shape[2]), covariances])
        return spectra if np.isfinite(spectra).all() else None


def _as_impulses(templates: Templates) -> Templates:
    return templates._replace(part_seconds=0 * templates.part_seconds, cue=templates.cue * [1, 0, 1])


def _sampling(scorer: TrialScorer) -> tuple[np.ndarray, float, float]:
    """Lags at which the curves are sampled, the seconds between those, and the highest frequency that counts."""
    model, course = scorer.model, scorer.model.analysis
    if not isinstance(course, TimeCourse):
        return (
            np.arange(model.family.earliest, HRF_SECONDS, SAMPLE_SECONDS) + SAMPLE_SECONDS / 2,
            SAMPLE_SECONDS,
            TOP_HERTZ,
        )
    if keeps_to_steps(model.experiment, course):
        return course.lags, course.step, 0.5 / course.step
    spacing = course.step / 2
    return np.arange(course.first + spacing / 2, course.last, spacing), spacing, 0.5 / spacing


def _response_spectra(scorer: TrialScorer, lags: np.ndarray, spacing: float, hertz: np.ndarray) -> np.ndarray:
    """The curves' spectra (scenarios, curves, hertz), whitened, and scaled so that their products sum over scans."""
    grid, tr, widest = scorer.grid, scorer.hrf.tr, widest_analysis(scorer.model).curve_count
    waves = spacing * np.exp(-2j * np.pi * np.outer(lags, hertz))
    by_fit = []
    for model in map(scorer.model.fitted_with, range(grid.analyses)):
        spectra = np.array([model.curves(shape, lags).T @ waves for shape in grid.shapes])
        by_fit.append(np.insert(spectra, [-1] * (widest - spectra.shape[1]), 0, axis=1))
    taps = scorer.hrf.taps[:, -1]
    whitening = taps @ np.exp(-2j * np.pi * tr * np.outer(np.arange(taps.shape[1]), hertz)) / np.sqrt(tr)
    return (whitening[:, None, None] * np.array(by_fit)[grid.fits]).reshape(-1, widest, len(hertz))


def _drift_table(scorer: TrialScorer) -> np.ndarray:
    """The drift coefficients of a pulse at each scan. One shape and one rho stand for all."""
    hrf = scorer.hrf
    middle = len(scorer.grid.rhos) // 2
    curves = scorer.model.curves(scorer.grid.shapes[0], np.arange(0, HRF_SECONDS, hrf.tr))
    response = curves[:, 0] if scorer.model.analysis.has_shapes else curves.sum(axis=1)
    response = np.convolve(response, hrf.taps[middle, -1])
    runs = np.split(hrf.basis[middle], hrf.scan_start[1:-1])
    terms = hrf.basis.shape[2]
    drift = lane_array(len(runs), max(map(len, runs)) + 2, -(-terms // LANES))
    for table, basis in zip(drift.reshape(*drift.shape[:2], -1), runs, strict=True):
        for lag, height in enumerate(response[: len(basis)] / (response.sum() or 1.0)):
            table[: len(basis) - lag, :terms] += height * basis[lag:]
    return drift
