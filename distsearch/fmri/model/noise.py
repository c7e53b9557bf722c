"""The noise of one run, as its whitening filter; and slow drift."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.events import TIME_SLACK


class Noise(ABC):
    """Stationary noise, known by the lower-triangular filter W that makes it white with a variance of 1."""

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
