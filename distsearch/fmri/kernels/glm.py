"""From the products of a GLM's fitted columns with the true ones to the variance 1 / Phi, for each true shape.

A regressor has one column, whose lanes hold the curves: six others, then the fitted response and its derivative.
Entry (q, r, f) of the Gram matrix is fitted column f of regressor q times every lane of regressor r. Capture is linear
in the true curve, so one solve of the normal equations serves every mixture of the lanes' curves.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, Lanes, get, if_above, lane_array, power, put, splat

FITTED = LANES - 2  # the lane of the fitted response; that of its derivative follows
SINGULAR = 1e-11  # a pivot this small, relative to the largest, is rounding


class NormalEquations(NamedTuple):
    """The contrasts and the optimality, and room for Gauss-Jordan elimination."""

    contrasts: np.ndarray  # (r, regressors)
    determinant: bool  # D-optimality
    matrix: np.ndarray  # (fitted columns, at least so many + r): X'X, and beside it C' padded with zeros
    rows: np.ndarray  # the same memory, as (fitted columns, vectors, lanes)
    covariance: np.ndarray  # (r, r)
    captures: np.ndarray  # (r, lanes)


def new_normal_equations(contrasts: np.ndarray, determinant: bool, fitted_curves: int) -> NormalEquations:
    count, regressors = contrasts.shape
    size = fitted_curves * regressors
    rows = lane_array(size, -(-(size + count) // LANES))
    contrasts = np.array(contrasts, dtype=float, order="C")
    return NormalEquations(
        contrasts, determinant, rows.reshape(size, -1), rows, np.zeros((count, count)), lane_array(count)
    )


@step
def _solve(equations: NormalEquations, gram: np.ndarray) -> bool:
    """Leave (X'X)^-1 C' in the place of C', unless X'X is singular."""
    contrasts, matrix, rows = equations.contrasts, equations.matrix, equations.rows
    size, regressors = len(matrix), len(gram)
    largest = 1.0
    for row in range(size):
        f, q = divmod(row, regressors)
        for g in range(size // regressors):
            for other in range(regressors):
                matrix[row, g * regressors + other] = gram[q, other, f, FITTED + g]
        for c in range(len(contrasts)):
            matrix[row, size + c] = 0.0 if f else contrasts[c, q]
        largest = max(largest, matrix[row, row])
    for pivot in range(size):
        if not matrix[pivot, pivot] > SINGULAR * largest:
            return False
        inverse = 1 / matrix[pivot, pivot]
        for vector in range(pivot // LANES, rows.shape[1]):
            put(rows, (pivot, vector), inverse * get(rows, (pivot, vector)))
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                for vector in range(pivot // LANES, rows.shape[1]):
                    put(rows, (row, vector), get(rows, (row, vector)) - factor * get(rows, (pivot, vector)))
    return True


@step
def _covariance(equations: NormalEquations, one: int, other: int) -> float:
    total = 0.0
    for q in range(equations.contrasts.shape[1]):
        total += equations.contrasts[one, q] * equations.matrix[q, len(equations.matrix) + other]
    return total


@step
def _log_determinant(equations: NormalEquations) -> float:
    """The log determinant of the contrasts' covariance, by elimination on its lower triangle."""
    matrix = equations.covariance
    for row in range(len(matrix)):
        for column in range(row):
            matrix[row, column] = _covariance(equations, row, column)
    total = 0.0
    for pivot in range(len(matrix)):
        total += np.log(matrix[pivot, pivot])
        for row in range(pivot + 1, len(matrix)):
            for column in range(pivot + 1, row + 1):
                matrix[row, column] -= matrix[row, pivot] * matrix[column, pivot] / matrix[pivot, pivot]
    return total


@step
def _capture(equations: NormalEquations, gram: np.ndarray, c: int) -> Lanes:
    """The share of a true effect in contrast c that its estimate shows."""
    size, regressors = len(equations.matrix), len(gram)
    total = splat(0.0)
    length = 0.0
    for other in range(regressors):
        weight = equations.contrasts[c, other]
        if weight:
            length += weight * weight
            for f in range(size // regressors):
                for q in range(regressors):
                    total += weight * equations.matrix[f * regressors + q, size + c] * get(gram, (q, other, f))
    return total * (1 / length)


@step
def fit_contrasts(equations: NormalEquations, gram: np.ndarray) -> float:
    """Fill in each contrast's variance and captures. Returns 0, or 1 / Phi_D at full capture; inf if singular."""
    if not _solve(equations, gram):
        return np.inf
    count = len(equations.contrasts)
    for c in range(count):
        equations.covariance[c, c] = _covariance(equations, c, c)
        put(equations.captures, c, _capture(equations, gram, c))
    return float(np.exp(_log_determinant(equations) / count)) if equations.determinant else 0.0


@step
def glm_variance(equations: NormalEquations, base: float, mixtures: np.ndarray) -> Lanes:
    """1 / Phi for true shapes that are `mixtures` (curves, lanes), given what `fit_contrasts` returned.

    It is infinite where a contrast has the wrong sign.
    """
    count = len(equations.contrasts)
    total = splat(base)
    for c in range(count):
        capture = splat(0.0)
        for curve in range(LANES):
            capture += equations.captures[c, curve] * get(mixtures, curve)
        inflation = if_above(capture, 0.0, 1.0 / (capture * capture), np.inf)
        if equations.determinant:
            total *= power(inflation, 1 / count)
        else:
            total += equations.covariance[c, c] * inflation
    return if_above(total, 0.0, total, np.inf)


@kernel
def fill_glm_phi(equations: NormalEquations, grams: np.ndarray, mixtures: np.ndarray, out: np.ndarray) -> None:
    """Phi for each block of `grams`, into `out` (blocks, lanes)."""
    for block in range(len(grams)):
        put(out, block, 1.0 / glm_variance(equations, fit_contrasts(equations, grams[block]), mixtures))
