"""What several chains' samples say: how well they have mixed, and the ratio of two normalising constants."""

from typing import NamedTuple

import numpy as np

MOST_DISAGREEMENT = 1.1  # the usual line for R-hat


class Estimate(NamedTuple):
    value: float
    variance: float


def mean_of(values: np.ndarray) -> Estimate:
    """`values` is (chains, samples). The chains are independent, and the samples of one chain are not."""
    means = values.mean(axis=1)
    return Estimate(float(means.mean()), float(means.var(ddof=1) / len(means)))


def log_mean_exp(values: np.ndarray) -> Estimate:
    top = values.max()
    mean, variance = mean_of(np.exp(values - top))
    return Estimate(float(top + np.log(mean)), variance / mean**2)


def disagreement(values: np.ndarray) -> float:
    """Gelman and Rubin's R-hat, with each chain split in two: near 1 if all halves have seen the same distribution."""
    half = values.shape[1] // 2
    halves = np.vstack([values[:, :half], values[:, -half:]])
    within, between = halves.var(axis=1).mean(), halves.mean(axis=1).var(ddof=1)
    if between < 1e-12:
        return 1.0
    return float(min(np.sqrt(1 + between / max(within, 1e-300)), 100.0))


def memory(values: np.ndarray) -> float:
    """How many samples count as one independent one. Further axes of `values` are averaged over."""
    whole = values.var(axis=(0, 1)).sum()
    return float(max(values.shape[1] * values.mean(axis=1).var(axis=0, ddof=1).sum() / max(whole, 1e-12), 1.0))
