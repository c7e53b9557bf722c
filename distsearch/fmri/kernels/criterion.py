"""From a Gram matrix to the variance 1 / Phi, for any direction theta.

With A the amplitudes' block and B = A^-1 (amplitudes x derivatives), sweeping A out once leaves
C M^-1 C' = V + H S^-1 H', where V = C A^-1 C', H = C B theta, and S is 2 x 2 and quadratic in theta.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, Lanes, get, if_above, lane, lane_array, power, put, splat

# A pivot this small, relative to the largest amplitude entry, is rounding: the design is singular.
SINGULAR = 1e-11


class Sweep(NamedTuple):
    """The contrasts and the optimality, and room for the sweep operator (Goodnight 1979) to work on one block."""

    contrasts: np.ndarray  # (r, regressors)
    determinant: bool  # D-optimality
    order: np.ndarray  # (3 regressors,): Gram rows with the amplitudes first, then by p1, then by p6
    matrix: np.ndarray  # (3 regressors + r, 3 regressors + r, lanes): lower triangle
    forms: np.ndarray  # (pairs of regressors, 6, lanes): coefficients of S and U = H'H in theta_i theta_j
    theta: np.ndarray  # (regressors, lanes)


def new_sweep(contrasts: np.ndarray, determinant: bool) -> Sweep:
    rows, regressors = contrasts.shape
    order = np.arange(3 * regressors).reshape(regressors, 3).T.ravel()
    matrix = lane_array(3 * regressors + rows, 3 * regressors + rows)
    forms = lane_array(regressors * (regressors + 1) // 2, 6)
    return Sweep(np.array(contrasts, dtype=float, order="C"), determinant, order, matrix, forms, lane_array(regressors))


@step
def eliminate(matrix: np.ndarray, pivot: int) -> None:
    """One step of symmetric Gaussian elimination on the lower triangle."""
    inverse = 1.0 / get(matrix, (pivot, pivot))
    for row in range(pivot + 1, len(matrix)):
        factor = get(matrix, (row, pivot)) * inverse
        for column in range(pivot + 1, row + 1):
            put(matrix, (row, column), get(matrix, (row, column)) - factor * get(matrix, (column, pivot)))


@step
def _whiten_contrasts(matrix: np.ndarray, regressors: int) -> Lanes:
    """Eliminate within [H, -V], so that H'H becomes H' V^-1 H, and return det V."""
    determinant = splat(1.0)
    for pivot in range(3 * regressors, len(matrix)):
        variance = 0.0 - get(matrix, (pivot, pivot))
        determinant *= variance
        for row in range(pivot + 1, len(matrix)):
            factor = get(matrix, (row, pivot)) / variance
            for column in range(regressors, 3 * regressors):
                put(matrix, (row, column), get(matrix, (row, column)) + factor * get(matrix, (pivot, column)))
            for column in range(pivot + 1, row + 1):
                put(matrix, (row, column), get(matrix, (row, column)) + factor * get(matrix, (column, pivot)))
        scale = power(variance, -0.5)
        for column in range(regressors, 3 * regressors):
            put(matrix, (pivot, column), scale * get(matrix, (pivot, column)))
    return determinant


@step
def _collect_forms(matrix: np.ndarray, regressors: int, forms: np.ndarray) -> None:
    pair = 0
    for i in range(regressors):
        for j in range(i + 1):
            i1, j1, i6, j6 = regressors + i, regressors + j, 2 * regressors + i, 2 * regressors + j
            u11 = u16 = u66 = splat(0.0)
            for row in range(3 * regressors, len(matrix)):
                a1, b1 = get(matrix, (row, i1)), get(matrix, (row, j1))
                a6, b6 = get(matrix, (row, i6)), get(matrix, (row, j6))
                u11, u16, u66 = u11 + a1 * b1, u16 + a1 * b6 + b1 * a6, u66 + a6 * b6
            times = 1.0 if i == j else 2.0
            put(forms, (pair, 0), times * get(matrix, (i1, j1)))
            put(forms, (pair, 1), 0.5 * times * (get(matrix, (i6, j1)) + get(matrix, (j6, i1))))
            put(forms, (pair, 2), times * get(matrix, (i6, j6)))
            put(forms, (pair, 3), times * u11)
            put(forms, (pair, 4), 0.5 * times * u16)
            put(forms, (pair, 5), times * u66)
            pair += 1


@step
def sweep_amplitudes(sweep: Sweep, gram: np.ndarray) -> tuple[Lanes, Lanes]:
    """Fill `sweep.forms`; return trace V or det V (infinite if A is singular), and the singular level."""
    rows, regressors = sweep.contrasts.shape
    matrix, order = sweep.matrix, sweep.order
    for row in range(3 * regressors):
        for column in range(row + 1):
            put(matrix, (row, column), get(gram, (order[row], order[column])))
    # Bordered by C, the elimination of A leaves -V in the corner and -C B beside it.
    for row in range(rows):
        for column in range(3 * regressors + row + 1):
            put(matrix, (3 * regressors + row, column), sweep.contrasts[row, column] if column < regressors else 0.0)
    largest, broken = splat(0.0), splat(0.0)
    for q in range(regressors):
        largest = if_above(get(matrix, (q, q)), largest, get(matrix, (q, q)), largest)
    level = SINGULAR * if_above(largest, 1.0, largest, 1.0)
    for q in range(regressors):
        broken = if_above(get(matrix, (q, q)), level, broken, 1.0)
        eliminate(matrix, q)
    base = splat(0.0)
    if sweep.determinant:
        base = _whiten_contrasts(matrix, regressors)
    else:
        for row in range(3 * regressors, len(matrix)):
            base -= get(matrix, (row, row))
    _collect_forms(matrix, regressors, sweep.forms)
    return if_above(broken, 0.0, np.inf, base), level


@step
def forms_at(forms: np.ndarray, theta: np.ndarray) -> Lanes:
    """The entries of S and of U, and theta's squared length."""
    s11 = s16 = s66 = u11 = u16 = u66 = length = splat(0.0)
    pair = 0
    for i in range(len(theta)):
        length += get(theta, (i,)) * get(theta, (i,))
        for j in range(i + 1):
            x = get(theta, (i,)) * get(theta, (j,))
            s11, u11 = s11 + x * get(forms, (pair, 0)), u11 + x * get(forms, (pair, 3))
            s16, u16 = s16 + x * get(forms, (pair, 1)), u16 + x * get(forms, (pair, 4))
            s66, u66 = s66 + x * get(forms, (pair, 2)), u66 + x * get(forms, (pair, 5))
            pair += 1
    return s11, s16, s66, u11, u16, u66, length


@step
def variance(sweep: Sweep, base: Lanes, level: Lanes, theta: np.ndarray) -> Lanes:
    """1 / Phi for a unit or zero theta: trace V + trace(S^-1 U), or (det V det(I + S^-1 U))^(1/r)."""
    s11, s16, s66, u11, u16, u66, length = forms_at(sweep.forms, theta)
    det = s11 * s66 - s16 * s16
    trace = s66 * u11 - 2.0 * s16 * u16 + s11 * u66
    value = base * (det + trace + u11 * u66 - u16 * u16) / det if sweep.determinant else base + trace / det
    value = if_above(s11 + s66, level, if_above(det, level * (s11 + s66), value, np.inf), np.inf)
    value = if_above(length, 0.5, value, base)  # at theta = 0 there is no shape to estimate
    value = if_above(value, 0.0, value, np.inf)
    rows = len(sweep.contrasts)
    return power(value, 1.0 / rows) if sweep.determinant and rows > 1 else value


@kernel
def fill_phi(sweep: Sweep, grams: np.ndarray, thetas: np.ndarray, out: np.ndarray) -> None:
    """Phi for each block of `grams` and each row of `thetas`, into `out` (blocks, lanes, thetas)."""
    for block in range(len(grams)):
        base, level = sweep_amplitudes(sweep, grams[block])
        for index in range(len(thetas)):
            for q in range(thetas.shape[1]):
                put(sweep.theta, (q,), thetas[index, q])
            phi = 1.0 / variance(sweep, base, level, sweep.theta)
            for position in range(LANES):
                out[block, position, index] = lane(phi, position)
