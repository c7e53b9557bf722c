"""The surrogate's tables, from the objective's tangent at a design. Responses meet through their cross-spectra."""

import numpy as np

from distsearch.fmri.designs.trials.active import TangentPoints
from distsearch.fmri.designs.trials.pulses import classes_of
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.trials.surrogate import LAG_STEP, REACH, Pulses, Surrogate
from distsearch.fmri.model.hrf import HRF_SECONDS

TOP_HERTZ, SAMPLE_SECONDS = 0.5, 0.25  # a response has next to no power above the first
FOLLOW = 0.25
END_SECONDS = 16.0  # of a pulse's response that must be scanned for the surrogate to judge it


class TrialSurrogate:
    """Keeps the kernel's `tables` near the tangent of the objective's log, as a running mean."""

    def __init__(self, scorer: TrialScorer) -> None:
        self._model = scorer.model
        task, templates = scorer.model.experiment, scorer.templates
        self._classes = classes = classes_of(task, templates)
        count = len(classes.seconds)
        reach = REACH + classes.seconds.max()
        period = 2 * reach + HRF_SECONDS - REACH
        hertz = np.arange(0, TOP_HERTZ, 1 / period)
        self._responses = _response_spectra(scorer, hertz)
        self._boxes = np.sinc(np.outer(classes.seconds, hertz))
        half = int(reach / LAG_STEP) + 2
        waves = np.exp(2j * np.pi * np.outer(hertz, LAG_STEP * np.arange(-half, half + 1)))
        waves *= np.where(hertz > 0, 2, 1)[:, None] / period
        waves[:, :2] = waves[:, -2:] = 0
        self._waves = np.stack([waves.real, waves.imag], axis=1).reshape(-1, 2 * half + 1)
        self._spectra = np.zeros((count**2 + len(classes.covariance), len(hertz)), complex)
        self._is_aimed = False
        drift = _drift_table(scorer)
        ends = np.array(task.seconds) - END_SECONDS
        pulses = Pulses(
            **classes.fields, uncertain=len(classes.covariance) > 0, last_clear=ends, drift=drift, tr=float(task.tr)
        )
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


def _response_spectra(scorer: TrialScorer, hertz: np.ndarray) -> np.ndarray:
    """The curves' spectra (scenarios, curves, hertz), whitened, and scaled so that their products sum over scans."""
    model, tr = scorer.model, scorer.hrf.tr
    lags = np.arange(model.family.earliest, HRF_SECONDS, SAMPLE_SECONDS) + SAMPLE_SECONDS / 2
    waves = SAMPLE_SECONDS * np.exp(-2j * np.pi * np.outer(lags, hertz))
    spectra = np.array([model.curves(shape, lags).T @ waves for shape in scorer.grid.shapes])
    taps = scorer.hrf.taps[:, -1]
    whitening = taps @ np.exp(-2j * np.pi * tr * np.outer(np.arange(taps.shape[1]), hertz)) / np.sqrt(tr)
    return (whitening[:, None, None] * spectra).reshape(-1, *spectra.shape[1:])


def _drift_table(scorer: TrialScorer) -> np.ndarray:
    """The drift coefficients of a pulse at each scan. One shape and one rho stand for all."""
    hrf = scorer.hrf
    middle = len(scorer.grid.rhos) // 2
    response = scorer.model.curves(scorer.grid.shapes[0], np.arange(0, HRF_SECONDS, hrf.tr))[:, 0]
    response = np.convolve(response, hrf.taps[middle, -1])
    runs = np.split(hrf.basis[middle], hrf.scan_start[1:-1])
    terms = hrf.basis.shape[2]
    drift = lane_array(len(runs), max(map(len, runs)) + 2, -(-terms // LANES))
    for table, basis in zip(drift.reshape(*drift.shape[:2], -1), runs, strict=True):
        for lag, height in enumerate(response[: len(basis)] / (response.sum() or 1.0)):
            table[: len(basis) - lag, :terms] += height * basis[lag:]
    return drift
