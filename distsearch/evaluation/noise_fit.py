"""White-plus-slow noise, fitted to time series by restricted maximum likelihood (REML)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.fft import dct
from scipy.optimize import minimize

from distsearch.fmri.model.noise import Autoregressive, Drift
from distsearch.fmri.model.slow_noise import WhitePlusSlow

LONGEST_SECONDS = 100.0  # a slower part cannot be told from drift
FITTED_VALUES = 400_000  # of one run; more would cost time and change nothing
LEAST_POWER = 0.25  # in a band of frequencies, as a share of what is due


@dataclass(frozen=True, eq=False)
class Residuals:
    """One run's series without their drift, each scaled to a variance of 1 so that all count alike."""

    values: np.ndarray  # (scans, series): an even sample of them
    drift: np.ndarray  # (scans, terms): orthonormal
    sd: np.ndarray  # of every series before scaling, dividing by the scans

    @classmethod
    def of(cls, series: np.ndarray, tr: float, drift: Drift) -> "Residuals":
        """`series` is (scans, series), and each must vary beyond its drift."""
        basis = drift.basis(len(series), tr, Autoregressive(0.0))
        basis = basis[:, basis.any(axis=0)]
        left = series - basis @ (basis.T @ series)
        sd = left.std(axis=0)
        some = slice(None, None, -(-series.size // FITTED_VALUES))
        return cls(left[:, some] / sd[some], basis, sd)

    def whitened(self, noise: WhitePlusSlow) -> tuple[np.ndarray, float]:
        """The residuals of generalised least squares, whitened; and log |V| + log |X' V^-1 X| for the drift X."""
        basis, triangle = np.linalg.qr(noise.whiten(self.drift))
        white = noise.whiten(self.values)
        log_volume = noise.log_determinant(len(white)) + 2 * np.log(np.abs(np.diag(triangle))).sum()
        return white - basis @ (basis.T @ white), float(log_volume)

    def deviance(self, noise: WhitePlusSlow) -> float:
        """Minus twice the restricted log-likelihood of an average series, at the best variance, up to a constant."""
        white, log_volume = self.whitened(noise)
        return float((len(white) - self.drift.shape[1]) * np.log(np.mean(white**2)) + log_volume)

    def shows_low_pass(self, noise: WhitePlusSlow) -> bool:
        """Whether its power falls off more steeply than that of `noise`, its best fit, or of any such noise."""
        whitened = [band.mean() for band in np.array_split(_spectrum(self.whitened(noise)[0]), 5)]
        if min(whitened[1:]) < LEAST_POWER * min(whitened[0], np.mean(whitened)):
            return True
        # A fit can bend to a filter that rounding has blurred. But such noise never falls faster than 1 / f^2, so the
        # spectrum of its differences never falls.
        power = _spectrum(np.diff(self.values, axis=0))
        hertz = np.arange(len(power)) / (2 * len(power) * noise.tr)
        passed, stopped = power[(hertz > 0.03) & (hertz < 0.08)], power[hertz > 0.12]
        if len(stopped) < 40:
            return False
        return bool(min(band.mean() for band in np.array_split(stopped, 4)) < LEAST_POWER * passed.mean())

    def missing_cosines(self, tr: float) -> int:
        """Up to which of the slowest cosines a high-pass filter has taken the power; 0 if there is no sign of one."""
        power = _spectrum(self.values)[: int(2 * len(self.values) * tr / 10)]  # below 0.1 Hz
        left = 1 - len(self.drift.T) * _spectrum(self.drift)[: len(power)]  # the share that the drift leaves of each
        # Unfiltered, the slowest cosines would be the strongest.
        deficit = np.cumsum(0.6 * left - np.minimum(power / power.mean(), 1.0))[: len(power) // 4]
        is_clear = deficit.max() * min(self.values.shape[1], 8) > 4  # in few series, a weak cosine may be chance
        return int(deficit.argmax()) if is_clear else 0


def _spectrum(series: np.ndarray) -> np.ndarray:
    """The mean power of each cosine, from the slowest."""
    return (dct(series, axis=0, norm="ortho") ** 2).mean(axis=1)


def fit_slow_noise(runs: Sequence[Residuals], tr: float) -> WhitePlusSlow:
    """The noise that all runs share. A run counts by its scans, however many series it has: they are correlated."""
    scans = sum(len(run.values) for run in runs)

    def noise_at(point: Sequence[float]) -> WhitePlusSlow:
        return WhitePlusSlow(float(point[0]), float(np.exp(point[1])), tr)

    def deviance(point: Sequence[float]) -> float:
        noise = noise_at(point)
        return sum(run.deviance(noise) for run in runs) / scans

    # A slow part that fades within half a scan cannot be told from white noise.
    bounds = [(0.0, 1.0), (np.log(tr / 2), np.log(LONGEST_SECONDS))]
    start = min(product((0.1, 0.7), np.linspace(*bounds[1], 5)[:-1]), key=deviance)
    return noise_at(minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-10}).x)
