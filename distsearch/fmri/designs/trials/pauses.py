"""Pools of pauses, and the laws of durations that the participant sets. Pools are in whole microseconds."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, roots_jacobi

RATE_TICKS = 2**48  # to one unit of a rate's log
PER_SECOND = 1_000_000


def microseconds(seconds: float | np.ndarray | tuple[float, ...]) -> np.ndarray:
    return np.rint(np.multiply(seconds, PER_SECOND)).astype(np.int64)


def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def on_grid(seconds: np.ndarray, low: float, high: float, step: float) -> np.ndarray:
    """Microseconds at `low` plus whole steps, rounded by largest remainders so as to keep the sum."""
    ideal = (seconds - low) / step
    top = int((high - low) / step + 1e-6)
    steps = np.clip(np.floor(ideal + 1e-9), 0, top).astype(np.int64)
    by_remainder = np.argsort(steps - ideal, kind="stable")
    steps[by_remainder[steps[by_remainder] < top][: max(round(ideal.sum()) - steps.sum(), 0)]] += 1
    return microseconds(low) + steps * microseconds(step)


def exponential_quantiles(count: int, low: float, mean: float, high: float) -> np.ndarray:
    """Quantiles of a truncated exponential, at the rate that gives them this mean; mirrored past halfway."""
    if mean > (low + high) / 2 + 1e-12:
        return low + high - exponential_quantiles(count, low, low + high - mean, high)[::-1]

    def at(log_rate: float) -> np.ndarray:
        rate = np.exp(log_rate)
        return low - (high - low) * np.log1p(_midpoints(count) * np.expm1(-rate)) / rate

    if not at(30).mean() < mean < at(-20).mean():  # all but uniform, or all at the least
        return at(-20) if mean > at(0).mean() else np.full(count, low)
    # The mean falls as the rate rises. SciPy's root finders would take longer to import than a short run's checks.
    ticks = range(-20 * RATE_TICKS, 30 * RATE_TICKS)
    return at(ticks[bisect_left(ticks, -mean, key=lambda tick: -at(tick / RATE_TICKS).mean())] / RATE_TICKS)


@dataclass(frozen=True)
class PausePool:
    """The pauses that one job key describes: `listed` values, a `law` between limits, or the search's choice."""

    key: str  # of the job
    name: str  # in words
    listed: tuple[float, ...] = ()
    law: str | None = None
    low: float = 0.0
    mean: float = 0.0
    high: float = 0.0
    step: float = 0.1

    @property
    def is_free(self) -> bool:
        return not self.listed and self.law is None

    @property
    def varies(self) -> bool:
        return len(set(self.listed)) != 1

    def pauses(self, count: int) -> np.ndarray:
        """A run's `count` pauses. Where the search chooses, the usual exponential ones, with the same sum."""
        if self.listed or not count:
            return np.resize(microseconds(self.listed), count)
        if self.law == "uniform":
            return on_grid(self.low + (self.high - self.low) * _midpoints(count), self.low, self.high, self.step)
        top = self.low + self.step * int((self.high - self.low) / self.step + 1e-6) if self.is_free else self.high
        return on_grid(exponential_quantiles(count, self.low, self.mean, top), self.low, top, self.step)

    def admits(self, pauses: np.ndarray) -> bool:
        """Whether a run's pauses are this pool, to within the rounding that a law leaves open."""
        own = np.sort(self.pauses(len(pauses)))
        slack = 1 if self.listed else 1 + microseconds(self.step)
        if self.listed or not len(pauses):
            return bool((abs(np.sort(pauses) - own) <= slack).all())
        within = microseconds(self.low) <= pauses.min() and pauses.max() <= microseconds(self.high) + 1
        alike = self.is_free or abs(np.sort(pauses) - own).max() <= slack
        return bool(within and alike and abs(pauses.sum() - own.sum()) <= slack)


@dataclass(frozen=True)
class ResponseTime:
    """A Beta law between two limits. Without a deviation, its two parameters sum to 6, as in a PERT estimate."""

    low: float
    mean: float
    high: float
    deviation: float | None = None
    self_paced: bool = False  # what follows begins when it ends; otherwise the event keeps `high` seconds free

    @property
    def beta(self) -> tuple[float, float]:
        share = (self.mean - self.low) / (self.high - self.low)
        total = (self.mean - self.low) * (self.high - self.mean) / self.deviation**2 - 1 if self.deviation else 6.0
        return total * share, total * (1 - share)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Durations and weights of a Gauss-Jacobi rule, all but exact for anything as smooth as a response."""
        a, b = self.beta
        nodes, weights = roots_jacobi(min(2 + int(np.ceil((self.high - self.low) / 1.5)), 10), b - 1, a - 1)
        return self.low + (self.high - self.low) * (nodes + 1) / 2, weights / weights.sum()

    def sample(self, count: int, step: float) -> np.ndarray:
        """Evenly spaced quantiles with the law's mean, in seconds, about `step` apart at the finest."""
        ideal = self.low + (self.high - self.low) * betaincinv(*self.beta, _midpoints(count))
        step = min(step, (self.high - self.low) / 10)
        return on_grid(ideal + self.mean - ideal.mean(), self.low, self.high, step) / PER_SECOND
