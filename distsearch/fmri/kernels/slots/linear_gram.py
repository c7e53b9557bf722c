"""The information matrix of a linear model, kept up to date under moves, and its criterion.

Rows of numbers are padded to whole sets of lanes, so that they are added eight numbers at a time.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, get, lane_sum, put, splat

# A pivot this small, relative to the largest diagonal entry or to 1, is rounding.
SINGULAR = 1e-10


class Regression(NamedTuple):
    """A stimulus adds `height` to one column of X in each scan after it. W is the noise's precision."""

    first_scan: np.ndarray  # (runs, slots)
    pattern: np.ndarray  # (runs, slots, types)
    seen: np.ndarray  # (patterns,): scans that fall within the response
    column: np.ndarray  # (patterns, window): of the first type; the other types follow it
    height: np.ndarray  # (patterns, window)
    rho: float
    diagonal: np.ndarray  # (scans,): of W
    basis: np.ndarray  # (scans, sets, lanes): B, such that W - BB' also removes the drift
    terms: int  # columns of B
    contrasts: np.ndarray  # (parameters, sets, lanes): C'
    first_row: np.ndarray  # for each set of columns of `matrix`, the first row that is not zero
    parameters: int
    contrast_count: int
    determinant: bool  # D-optimality
    weighted: np.ndarray  # (runs, scans + 2, sets, lanes): WX, with a spare scan at each end
    sums: np.ndarray  # (2, parameters, sets, lanes): of the design, and of a proposal. See `add_products`
    matrix: np.ndarray  # (rows, sets, lanes): room to eliminate in [B'X; X'WX, C'; C, 0]
    inverse_pivots: np.ndarray  # (rows,)
    factors: np.ndarray  # (rows,)


@step
def _scans_seen(fit: Regression, run: int, slot: int, label: int) -> tuple[int, int, int]:
    first, pattern = fit.first_scan[run, slot], fit.pattern[run, slot, label - 1]
    return first, pattern, min(fit.seen[pattern], len(fit.diagonal) - first)


@step
def add_to_weighted(fit: Regression, slot: int, label: int, amount: float) -> None:
    """Add `amount` of a stimulus to WX."""
    if label == 0:
        return
    width = np.uint64(fit.weighted.shape[2] * LANES)
    for run in range(len(fit.first_scan)):
        first, pattern, count = _scans_seen(fit, run, slot, label)
        flat, diagonal = fit.weighted[run].flat, fit.diagonal[first:]
        for lag in range(count):
            at = np.uint64(first + lag) * width + np.uint64(fit.column[pattern, lag] + label - 1)
            height = amount * fit.height[pattern, lag]
            flat[at] -= fit.rho * height
            flat[at + width] += diagonal[lag] * height
            flat[at + width + width] -= fit.rho * height


@step
def add_products(fit: Regression, slot: int, label: int, amount: float) -> None:
    """Add a stimulus's products to the proposal's sums: first with WX, then with each run's B.

    The first block is an H with H + H' = X'WX, which changes in rows only. It is exact for a change
    D in X if WX holds half of D meanwhile.
    """
    if label == 0:
        return
    sets, drift_sets, sums = fit.weighted.shape[2], fit.basis.shape[1], fit.sums
    for run in range(len(fit.first_scan)):
        first, pattern, count = _scans_seen(fit, run, slot, label)
        for lag in range(count):
            row, height = fit.column[pattern, lag] + label - 1, amount * fit.height[pattern, lag]
            for at in range(sets):
                product = height * get(fit.weighted, (run, first + lag + 1, at))
                put(sums, (1, row, at), get(sums, (1, row, at)) + product)
            for at in range(drift_sets):
                entry = (1, row, sets + run * drift_sets + at)
                put(sums, entry, get(sums, entry) + height * get(fit.basis, (first + lag, at)))


@step
def copy_sums(fit: Regression, source: int, target: int) -> None:
    for row in range(fit.parameters):
        for at in range(fit.sums.shape[2]):
            put(fit.sums, (target, row, at), get(fit.sums, (source, row, at)))


@step
def _fill_matrix(fit: Regression) -> float:
    """Lay out the drift rows and the upper triangle of X'WX; return the largest diagonal entry, or 1."""
    sets, runs = fit.weighted.shape[2], len(fit.first_scan)
    largest = 1.0
    sums, matrix = fit.sums[1].flat, fit.matrix.flat
    stride, width, top = fit.sums.shape[2] * LANES, fit.matrix.shape[1] * LANES, runs * fit.terms
    for run in range(runs):
        for term in range(fit.terms):
            source = (sets + run * fit.basis.shape[1]) * LANES + term
            target = (run * fit.terms + term) * width
            for i in range(fit.parameters):
                matrix[target + i] = sums[source + i * stride]
    for i in range(fit.parameters):
        for j in range(i, fit.parameters):
            matrix[(top + i) * width + j] = sums[i * stride + j] + sums[j * stride + i]
        largest = max(largest, 2 * sums[i * stride + i])
        for at in range(fit.contrasts.shape[1]):
            put(fit.matrix, (top + i, sets + at), get(fit.contrasts, (i, at)))
    return largest


@step
def _eliminate_row(fit: Regression, row: int, column: int) -> float:
    """Take all earlier rows out of this one, from its diagonal `column` on, and return its pivot."""
    matrix, factors, flat = fit.matrix, fit.factors.flat, fit.matrix.flat
    width = matrix.shape[1] * LANES
    for k in range(row):
        factors[k] = flat[k * width + column] * fit.inverse_pivots.flat[k]
    for at in range(column // LANES, matrix.shape[1]):
        k = fit.first_row[at]
        if k >= row:
            continue
        a, b, c, d = get(matrix, (row, at)), splat(0.0), splat(0.0), splat(0.0)
        while k + 3 < row:  # four sums, so that none waits for the last product
            a -= factors[k] * get(matrix, (k, at))
            b -= factors[k + 1] * get(matrix, (k + 1, at))
            c -= factors[k + 2] * get(matrix, (k + 2, at))
            d -= factors[k + 3] * get(matrix, (k + 3, at))
            k += 4
        for last in range(k, row):
            a -= factors[last] * get(matrix, (last, at))
        put(matrix, (row, at), (a + b) + (c + d))
    fit.inverse_pivots[row] = 1 / flat[row * width + column]
    return float(flat[row * width + column])


@step
def _log_determinant(fit: Regression, top: int) -> float:
    """log det(C M^-1 C'), whose negative is what the elimination leaves in the corner."""
    sets = fit.weighted.shape[2]
    total = 0.0
    for i in range(fit.contrast_count):
        for at in range(sets, fit.matrix.shape[1]):
            put(fit.matrix, (top + i, at), 0.0)
        total += np.log(-_eliminate_row(fit, top + i, sets * LANES + i))
    return total


@kernel
def efficiency(fit: Regression) -> float:
    """r / trace(C M^-1 C') or det(C M^-1 C')^(-1/r) from the proposal's sums; 0 if M is singular."""
    least = SINGULAR * _fill_matrix(fit)
    top = len(fit.first_scan) * fit.terms
    trace = splat(0.0)
    for i in range(fit.parameters):
        if not _eliminate_row(fit, top + i, i) > least:
            return 0.0
        for at in range(fit.weighted.shape[2], fit.matrix.shape[1]):
            entries = get(fit.matrix, (top + i, at))
            trace += entries * entries * fit.inverse_pivots[top + i]
    if not fit.determinant:
        return float(fit.contrast_count / lane_sum(trace))
    value = np.exp(-_log_determinant(fit, top + fit.parameters) / fit.contrast_count)
    return float(value) if value < np.inf else 0.0


@kernel
def load(fit: Regression, design: np.ndarray) -> None:
    """Build all sums afresh, as those of the design and of the proposal."""
    fit.weighted.fill(0.0)
    fit.sums.fill(0.0)
    fit.matrix.fill(0.0)
    for slot in range(len(design)):
        add_to_weighted(fit, slot, design[slot], 1.0)
    for slot in range(len(design)):
        add_products(fit, slot, design[slot], 1.0)
    for row in range(fit.parameters):
        for at in range(fit.weighted.shape[2]):
            put(fit.sums, (1, row, at), 0.5 * get(fit.sums, (1, row, at)))
    copy_sums(fit, 1, 0)
