"""A GLM's curves and slow noise by SciPy's laws and whole matrices. It shares no code with the product."""

from functools import cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import gamma

FITTED = {"spm": (6, 16, 1 / 6, 1.0), "glover": (6 / 0.9, 12 / 0.9, 0.48, 0.9)}


def _mixture(law, t, rise, fall, undershoot, scale):
    return law(t, rise, scale=scale) - undershoot * law(t, fall, scale=scale)


@cache
def _curves(name, shape):
    """On a fine mesh: the heights and the areas of the fitted response, its derivative and the true response."""
    t, heights, areas = np.linspace(0, 32, 16001), [], []
    for own, delay in ((FITTED[name], 0.0), ((shape[0], 16, shape[2], 1.0), shape[1])):
        peak = _mixture(gamma.pdf, t, *own).max()
        heights.append(_mixture(gamma.pdf, t - delay, *own) / peak)
        areas.append((_mixture(gamma.cdf, t - delay, *own) - _mixture(gamma.cdf, -delay, *own)) / peak)
    return t, [heights[0], np.gradient(heights[0], t), heights[1]], [areas[0], heights[0], areas[1]]


def response(model, lags, duration, shape):
    t, heights, areas = _curves(model.analysis.name.split()[0], tuple(shape))
    if duration == 0:
        return np.column_stack([np.interp(lags.round(9), t, each, left=0, right=0) for each in heights])
    return np.column_stack([np.interp(lags, t, each) - np.interp(lags - duration, t, each) for each in areas])


def covariance(model, rho, scans):
    lags, slow = np.arange(scans), model.slow_noise
    if slow is None:
        return toeplitz(rho**lags) / (1 - rho**2)
    return slow.share * toeplitz(np.exp(-lags * model.experiment.tr / slow.seconds)) + (1 - slow.share) * np.eye(scans)


def drift(model, scans):
    time, period = (np.arange(scans) + 0.5) / scans, model.drift.high_pass
    cosines = int(2 * scans * model.experiment.tr / period + 1e-9) if period else 0
    terms = [(2 * time - 1) ** k for k in range(model.drift.order + 1)]
    return np.linalg.qr(np.array(terms + [np.cos(np.pi * k * time) for k in range(1, cosines + 1)]).T)[0]


def residual_precision(model, rho, scans):
    inverse, terms = np.linalg.inv(covariance(model, rho, scans)), drift(model, scans)
    return inverse - inverse @ terms @ np.linalg.solve(terms.T @ inverse @ terms, terms.T @ inverse)


def fit(model, gram):
    """The contrasts' covariance and captures, from the Gram matrix of all three curves."""
    rows, index = model.contrast_matrix, np.arange(len(gram)).reshape(-1, 3)
    fitted = np.r_[index[:, 0], index[:, 1]] if "derivative" in model.analysis.name else index[:, 0]
    estimators = rows @ np.linalg.inv(gram[np.ix_(fitted, fitted)])[: len(index)]
    shown = np.diag(estimators @ gram[np.ix_(fitted, index[:, 2])] @ rows.T)
    return estimators[:, : len(index)] @ rows.T, shown / np.diag(rows @ rows.T)
