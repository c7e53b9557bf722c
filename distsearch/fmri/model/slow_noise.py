"""White noise plus a slow part, which is stated in seconds and so holds at any TR."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsearch.fmri.model.events import MOST_SCANS
from distsearch.fmri.model.noise import Noise


@dataclass(frozen=True)
class WhitePlusSlow(Noise):
    """ARMA(1,1) noise of variance 1, in which scans k apart correlate by `share * exp(-k tr / seconds)`.

    It is whitened exactly by the innovations form of the Kalman filter. With the pole a = exp(-tr / seconds), the
    innovation of scan t is v[t] = y[t] - a y[t - 1] + gain[t] v[t - 1].
    """

    share: float
    seconds: float
    tr: float

    @property
    def variance(self) -> float:
        return 1.0

    def correlations(self, lags: np.ndarray) -> np.ndarray:
        return np.where(lags == 0, 1.0, self.share * self._pole**lags)

    def whiten(self, series: np.ndarray, first: np.ndarray | int = 0) -> np.ndarray:
        gains, deviations = self._filter_for(series, first)
        differences = np.concatenate([series[:1], series[1:] - self._pole * series[:-1]])
        return _linear_recurrence(differences, gains[1:]) / deviations

    def whiten_transposed(self, series: np.ndarray) -> np.ndarray:
        gains, deviations = self._filter_for(series, 0)
        out = _linear_recurrence((series / deviations)[::-1], gains[:0:-1])[::-1]
        out[:-1] -= self._pole * out[1:]
        return out

    def log_determinant(self, scans: int) -> float:
        """Of the covariance matrix of so many scans."""
        return 2 * float(np.log(self._filter[1].take(np.arange(scans), mode="clip")).sum())

    def memory(self, tolerance: float) -> int:
        gain = self._filter[0][-1]
        first_tap = self._pole - gain  # each later one is `gain` times the last
        if first_tap <= tolerance or gain == 0:
            return 1
        return 1 + int(math.log(tolerance / first_tap) / math.log(gain))

    @property
    def _pole(self) -> float:
        return math.exp(-self.tr / self.seconds)

    @cached_property
    def _filter(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's gain and the SD of its innovation, until they settle."""
        pole, white = self._pole, 1 - self.share
        of_difference = self.share * (1 - pole**2) + white * (1 + pole**2)
        gains, variances = [0.0], [1.0]
        while len(gains) < 3 or (abs(gains[-1] - gains[-2]) > 1e-16 and len(gains) < MOST_SCANS):
            gains.append(pole * white / variances[-1])
            variances.append(of_difference - pole * white * gains[-1])
        return np.array(gains), np.sqrt(variances)

    def _filter_for(self, series: np.ndarray, first: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        gains, deviations = self._filter
        scans = np.arange(len(series)).reshape(-1, *[1] * (series.ndim - 1)) + first
        return gains.take(scans, mode="clip"), deviations.take(scans, mode="clip")


def _linear_recurrence(terms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Solve x[t] = terms[t] + factors[t - 1] x[t - 1] by recursive doubling, which takes a few passes, not a loop."""
    out = terms.astype(float)
    step = 1
    while factors.max(initial=0.0) > 1e-14:
        out[step:] += factors * out[:-step]
        factors = factors[step:] * factors[:-step]
        step *= 2
    return out
