"""The noise of one run, as its whitening filter; and slow drift."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.events import TIME_SLACK

NEGLIGIBLE_TAP = 1e-10
SHORT_TR = 1.5  # seconds, below which real noise is clearly slower than AR(1) noise of 0.3


class Noise(ABC):
    """Stationary noise, known by the lower-triangular filter W that makes it white with a variance of 1."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """Of one scan."""

    @abstractmethod
    def correlations(self, lags: np.ndarray) -> np.ndarray:
        """Of scans that lie so many apart."""

    @abstractmethod
    def whiten(self, series: np.ndarray, first: np.ndarray | int = 0) -> np.ndarray:
        """W times `series` (scans, ...), which starts at scan `first` (broadcast over a row) and is 0 before."""

    @abstractmethod
    def whiten_transposed(self, series: np.ndarray) -> np.ndarray:
        """W' times the `series` (scans, ...) of a whole run."""

    @abstractmethod
    def memory(self, tolerance: float) -> int:
        """The number of earlier scans whose weight in a whitened scan is above the tolerance."""

    def taps(self, tolerance: float) -> np.ndarray:
        """The filter cut short, (openings, taps): row min(scan, openings - 1) weighs a scan and those before it."""
        scans = np.arange(self.memory(tolerance) + 1)
        return np.tril(self.whiten(np.eye(len(scans)))[scans[:, None], scans[:, None] - scans])


@dataclass(frozen=True)
class Autoregressive(Noise):
    """AR(1) noise whose innovations have a variance of 1, whitened by the Prais-Winsten transform."""

    rho: float

    @property
    def variance(self) -> float:
        return 1 / (1 - self.rho**2)

    def correlations(self, lags: np.ndarray) -> np.ndarray:
        return self.rho**lags

    def whiten(self, series: np.ndarray, first: np.ndarray | int = 0) -> np.ndarray:
        opening = np.where(first == 0, np.sqrt(1 - self.rho**2), 1.0)
        return np.concatenate([opening * series[:1], series[1:] - self.rho * series[:-1]])

    def whiten_transposed(self, series: np.ndarray) -> np.ndarray:
        out = np.concatenate([np.sqrt(1 - self.rho**2) * series[:1], series[1:]])
        out[:-1] -= self.rho * series[1:]
        return out

    def memory(self, tolerance: float) -> int:
        return 1


@dataclass(frozen=True)
class Drift:
    """Polynomials up to `order` and, given a high-pass period in seconds, the slowest cosines."""

    order: int = 2
    high_pass: float | None = None

    def cosines(self, scans: int, tr: float) -> int:
        return int((2 * scans * tr + TIME_SLACK) / self.high_pass) if self.high_pass else 0

    def terms(self, scans: int, tr: float) -> int:
        return self.order + 1 + self.cosines(scans, tr)

    def basis(self, scans: int, tr: float, noise: Noise) -> np.ndarray:
        """Orthonormal columns that span the whitened drift of one run: (scans, terms).

        Cosines can all but span a polynomial; such a redundant column is zero.
        """
        frequencies = np.arange(1, self.cosines(scans, tr) + 1)
        cosines = np.cos(np.pi / scans * np.outer(np.arange(scans) + 0.5, frequencies))
        polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, scans), self.order)
        left, sizes, _ = np.linalg.svd(noise.whiten(np.hstack([polynomials, cosines])), full_matrices=False)
        return left * (sizes > sizes[0] * scans * np.finfo(float).eps)

    def variance_left(self, scans: int, tr: float, noise: Noise) -> float:
        """The expected sum of squares of a run's noise, once ordinary least squares has removed the drift."""
        spectrum = (np.abs(np.fft.rfft(self.basis(scans, tr, Autoregressive(0.0)), 2 * scans, axis=0)) ** 2).sum(axis=1)
        products = np.fft.irfft(spectrum)[:scans]  # of the basis with itself, at each lag
        return noise.variance * float(scans + products[0] - 2 * products @ noise.correlations(np.arange(scans)))
