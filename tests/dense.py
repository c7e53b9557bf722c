"""The criteria from the paper's formulas, with whole T x T matrices: slow, and sharing no code with the kernels."""

import numpy as np
from scipy.integrate import fixed_quad
from scipy.linalg import block_diag, cholesky, toeplitz
from scipy.optimize import minimize_scalar
from scipy.special import gamma


def unscaled_double_gamma(x, p1):
    """Takes complex arguments, so that the complex-step method gives its derivatives."""
    safe = np.where(x.real > 0, x, 1.0)
    return (x.real > 0) * np.exp(-safe) * (safe ** (p1 - 1) / gamma(p1) - safe**15 / gamma(16) / 6)


def double_gamma(t, p1, p6):
    top = minimize_scalar(lambda x: -unscaled_double_gamma(np.array(x), p1), bounds=(1, p1), options={"xatol": 1e-12}).x
    for _ in range(2):  # a search on heights finds the place to 8 digits; Newton on slopes gives the rest
        slopes = unscaled_double_gamma(top + np.array([0, 1e-6]) + 1e-30j, p1).imag
        top -= slopes[0] * 1e-6 / (slopes[1] - slopes[0])

    def scaled(p1, p6):
        return unscaled_double_gamma(t - p6 + 0j, p1) / unscaled_double_gamma(np.array(top + 0j), p1)

    step = 1e-30
    return np.stack(
        [scaled(p1, p6).real, scaled(p1 + step * 1j, p6).imag / step, scaled(p1, p6 + step * 1j).imag / step],
        -1,
    )


def response(model, lags, duration, shape):
    def curve(t):
        if model.family.name == "double-gamma":
            return double_gamma(t, *shape)
        return model.family.curve(t.ravel(), *shape).reshape(*t.shape, 3)

    seen = (lags > -1e-9) & (lags < 32 + duration + 1e-9)
    end = np.maximum(lags[seen], 0)
    out = np.zeros((*lags.shape, 3))
    if duration == 0:
        out[seen] = curve(end)
    else:
        earliest = shape[1] if model.family.name == "double-gamma" else model.family.time_to_onset[0]
        start = np.clip(earliest, end - duration, end)
        mean = fixed_quad(lambda u: curve(start[:, None] + (end - start)[:, None] * u).swapaxes(1, 2), 0, 1, n=80)[0]
        out[seen] = mean * (end - start)[:, None]
    return out


def residual_precision(model, rho, scans=None):
    """V'(I - w{VS})V for one run."""
    scans, drift = scans or model.experiment.scans, model.drift
    whitener = cholesky(np.linalg.inv(toeplitz(rho ** np.arange(scans)) / (1 - rho**2)))
    time = (np.arange(scans) + 0.5) / scans
    cosines = int(2 * scans * model.experiment.tr / drift.high_pass + 1e-9) if drift.high_pass else 0
    nuisance = [(2 * time - 1) ** k for k in range(drift.order + 1)]
    nuisance += [np.cos(np.pi * k * time) for k in range(1, cosines + 1)]
    basis = np.linalg.qr(whitener @ np.array(nuisance).T)[0]
    return whitener.T @ (np.eye(scans) - basis @ basis.T) @ whitener


def regressors(model, runs, shape):
    """(runs * scans, types, 3), before whitening."""
    experiment = model.experiment
    out = [np.zeros((run.scans, model.regressors, 3)) for run in runs]
    for columns, run in zip(out, runs, strict=True):
        lags = experiment.tr * np.arange(run.scans)[:, None] - run.onsets
        for duration in set(run.durations):
            chosen = run.durations == duration
            one_hot = np.eye(model.regressors)[run.labels[chosen] - 1] * run.weights[chosen, None]
            columns += np.einsum("tea,eq->tqa", response(model, lags[:, chosen], duration, shape), one_hot)
    return np.concatenate(out)


def information(model, runs, grid):
    """M(d; theta, p): (scenarios, thetas, types, types)."""
    out = []
    for rho in grid.rhos:
        precision = block_diag(*[residual_precision(model, rho, run.scans) for run in runs])
        for shape in grid.shapes:
            columns = regressors(model, runs, shape)
            e = columns[:, :, 0]
            row = []
            for theta in grid.thetas:
                slopes = np.einsum("tqa,q->ta", columns[:, :, 1:], theta)
                cross = e.T @ precision @ slopes
                row.append(e.T @ precision @ e - cross @ np.linalg.pinv(slopes.T @ precision @ slopes) @ cross.T)
            out.append(row)
    return np.array(out)


def criterion(model, matrix):
    values = np.linalg.eigvalsh(matrix)
    if values[0] <= 1e-10 * max(values[-1], 1):
        return 0.0
    contrasts = model.contrast_matrix
    covariance = contrasts @ np.linalg.solve(matrix, contrasts.T)
    if model.optimality == "D":
        return np.linalg.det(covariance) ** (-1 / len(contrasts))
    return 1 / np.trace(covariance)


def phi(model, design, grid):
    """(scenarios, thetas) for slot labels, or for a list of each run's trials."""
    runs = design if isinstance(design, list) else model.experiment.events(design)
    return np.array([[criterion(model, matrix) for matrix in row] for row in information(model, runs, grid)])
