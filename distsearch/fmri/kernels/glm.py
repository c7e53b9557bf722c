"""From the products of a GLM's fitted columns with the true ones to the variance 1 / Phi, for each true shape.

A regressor has one column of as many vectors as it needs, whose lanes hold the curves. The fitted ones come last,
in pairs. Entry (q, r, f) of the Gram matrix is fitted column f of regressor q times every lane of regressor r. Capture
is linear in the true curve, so one solve of the normal equations serves every mixture of the first vector's curves.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, Lanes, get, if_above, lane_array, power, put, splat

SINGULAR = 1e-11  # a pivot this small, relative to the largest, is rounding


class NormalEquations(NamedTuple):
    """What is read of the K fitted weights and the optimality, and room for a Cholesky factor."""

    read: np.ndarray  # (K, n): C', a column for each thing that is estimated
    effects: np.ndarray  # (n, regressors): the true amplitudes that give each a value of 1; no rows if all is captured
    determinant: bool  # D-optimality
    matrix: np.ndarray  # (K, whole vectors for K, then for n): X'X, and at `beside` C'
    rows: np.ndarray  # the same memory, as (K, vectors, lanes)
    beside: int
    covariance: np.ndarray  # (n, n)
    captures: np.ndarray  # (as many as `effects`, lanes)


def new_normal_equations(read: np.ndarray, effects: np.ndarray, determinant: bool) -> NormalEquations:
    size, count = read.shape
    left = -(-size // LANES)
    rows = lane_array(size, left + -(-count // LANES))
    room = rows.reshape(size, -1), rows, left * LANES, np.zeros((count, count)), lane_array(len(effects))
    return NormalEquations(read.copy(), effects.copy(), determinant, *room)


@step
def _subtract_row(rows: np.ndarray, row: int, factor: float, pivot: int, first: int) -> None:
    for vector in range(np.uint64(first // LANES), np.uint64(rows.shape[1])):
        put(rows, (row, vector), get(rows, (row, vector)) - factor * get(rows, (pivot, vector)))


@step
def _factor(equations: NormalEquations, gram: np.ndarray) -> bool:
    """Leave U and U'^-1 C' in the place of X'X = U'U and C', unless X'X is singular."""
    read, matrix, rows = equations.read, equations.matrix, equations.rows
    size, fitted, first = len(matrix), len(matrix) // len(gram), gram.shape[3] - gram.shape[2]
    largest = 1.0
    for row in range(size):
        q, f = divmod(row, fitted)
        for other in range(len(gram)):
            for g in range(fitted):
                matrix[row, other * fitted + g] = gram[q, other, f, first + g]
        for c in range(read.shape[1]):
            matrix[row, equations.beside + c] = read[row, c]
        largest = max(largest, matrix[row, row])
    for pivot in range(size):
        if len(equations.effects) and pivot % fitted and matrix[pivot, pivot] == 0:
            matrix[pivot, pivot] = largest  # a derivative that this GLM of a list does not fit
        if not matrix[pivot, pivot] > SINGULAR * largest:
            return False
        inverse = 1 / np.sqrt(matrix[pivot, pivot])
        for vector in range(pivot // LANES, rows.shape[1]):
            put(rows, (pivot, vector), inverse * get(rows, (pivot, vector)))
        for row in range(pivot + 1, size):
            _subtract_row(rows, row, matrix[pivot, row], pivot, row)
    return True


@step
def _covariance(equations: NormalEquations, one: int, other: int) -> float:
    total = 0.0
    for row in range(len(equations.matrix)):
        total += equations.matrix[row, equations.beside + one] * equations.matrix[row, equations.beside + other]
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
    """The share of a true effect in contrast c that its estimate shows. Back-substitution gives its estimator."""
    matrix, column = equations.matrix, equations.beside + c
    row, total = len(matrix), splat(0.0)
    for q in range(len(gram) - 1, -1, -1):
        for f in range(len(matrix) // len(gram) - 1, -1, -1):
            row -= 1
            weight = matrix[row, column]
            for later in range(row + 1, len(matrix)):
                weight -= matrix[row, later] * matrix[later, column]
            matrix[row, column] = weight = weight / matrix[row, row]
            for other in range(len(gram)):
                if equations.effects[c, other]:
                    total += weight * equations.effects[c, other] * get(gram[q, other, f], 0)
    return total


@step
def fit_contrasts(equations: NormalEquations, gram: np.ndarray) -> float:
    """Fill in the variances and captures. Returns the part of 1 / Phi that no capture scales; inf if singular."""
    if not _factor(equations, gram):
        return np.inf
    count = len(equations.covariance)
    total = 0.0
    for c in range(count):
        equations.covariance[c, c] = _covariance(equations, c, c)
        total += equations.covariance[c, c] * (c >= len(equations.effects))
    if equations.determinant:
        total = np.exp(_log_determinant(equations) / count)
    for c in range(len(equations.effects)):
        put(equations.captures, c, _capture(equations, gram, c))
    return float(total)


@step
def glm_variance(equations: NormalEquations, base: float, mixtures: np.ndarray) -> Lanes:
    """1 / Phi for true shapes that are `mixtures` (curves, lanes), given what `fit_contrasts` returned.

    It is infinite where a contrast has the wrong sign.
    """
    count = len(equations.effects)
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
