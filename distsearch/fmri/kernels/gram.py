"""The Gram matrix of a design's whitened, drift-free columns, built whole or one stimulus at a time.

Under the nonlinear fit, regressor q has three columns: its response and that response's two shape derivatives. Its
column a is row 3 q + a of the Gram matrix. A block is eight scenarios with one rho, one in each lane. A GLM's arrays
lack the axis of three (see glm.py), and numba drops the branch that an argument's `ndim` rules out.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, Lanes, get, lane_array, put, splat


class Blocks(NamedTuple):
    """What a stimulus adds to the columns, in each block of scenarios."""

    first_scan: np.ndarray  # (runs, slots): the first scan at or after each slot's onset
    pattern: np.ndarray  # (runs, slots, regressors): which sampling of the response a stimulus there has
    responses: np.ndarray  # (shape sets, patterns, window, 3, lanes); each window ends in a zero
    rhos: np.ndarray  # (noises,)
    basis: np.ndarray  # (noises, scans, terms): orthonormal whitened drift
    shape_set: np.ndarray  # (blocks,): index into responses
    noise: np.ndarray  # (blocks,): index into rhos and basis


class Sums(NamedTuple):
    """A design's running sums, and room for one stimulus's share of them."""

    columns: np.ndarray  # (blocks, regressors, runs * scans, 3, lanes): whitened
    drift: np.ndarray  # (blocks, regressors, runs * terms, 3, lanes): basis' columns
    gram: np.ndarray  # (blocks, 3 regressors, 3 regressors, lanes): columns' columns - drift' drift
    pulse: np.ndarray  # (window, 3, lanes)
    pulse_drift: np.ndarray  # (terms, 3, lanes)
    saved_gram: np.ndarray  # the held blocks' before a move, to undo it by
    saved_drift: np.ndarray


def empty_sums(blocks: Blocks, held: int) -> Sums:
    """Room for every block's Gram matrix, and for the columns of `held` blocks at a time."""
    runs, _, regressors = blocks.pattern.shape
    _, scans, terms = blocks.basis.shape
    return Sums(
        columns=lane_array(held, regressors, runs * scans, 3),
        drift=lane_array(held, regressors, runs * terms, 3),
        gram=lane_array(len(blocks.noise), 3 * regressors, 3 * regressors),
        pulse=lane_array(blocks.responses.shape[2], 3),
        pulse_drift=lane_array(terms, 3),
        saved_gram=lane_array(held, 3 * regressors, 3 * regressors),
        saved_drift=lane_array(held, regressors, runs * terms, 3),
    )


@step
def copy_block(source: np.ndarray, target: np.ndarray, block: int) -> None:
    a, b = source[block], target[block]
    for at in range(a.size // LANES):
        put(b, at, get(a, at))


@step
def width_of(rows: np.ndarray) -> int:
    """How many vectors each of the rows has."""
    return rows.shape[1] // LANES if rows.ndim == 2 else 3


@step
def triple(rows: np.ndarray, row: int) -> tuple[Lanes, Lanes, Lanes]:
    return get(rows, (row, 0)), get(rows, (row, 1)), get(rows, (row, 2))


@step
def plus_times(total: Lanes, factor: Lanes, term: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """total + factor * term, for triples."""
    return total[0] + factor * term[0], total[1] + factor * term[1], total[2] + factor * term[2]


@step
def zero_tile() -> Lanes:
    zeros = splat(0.0), splat(0.0), splat(0.0)
    return zeros, zeros, zeros


@step
def add_products(tile: Lanes, left: np.ndarray, right: np.ndarray, start: int, count: int) -> Lanes:
    """tile + left[:count]' right[start : start + count], a 3 x 3 tile that stays in registers."""
    first, second, third = tile
    for row in range(count):
        a, b = triple(left, row), triple(right, start + row)
        first, second, third = plus_times(first, a[0], b), plus_times(second, a[1], b), plus_times(third, a[2], b)
    return first, second, third


@step
def tiles_of(gram: np.ndarray) -> int:
    """How many tiles two regressors' products take. Under a GLM, a tile is a pair of fitted curves by one vector."""
    return gram.shape[2] // 2 * (gram.shape[3] // LANES) if gram.ndim == 4 else 1


@step
def _glm_products(left: np.ndarray, right: np.ndarray, start: int, count: int, tile: int) -> Lanes:
    """Each side's pair of fitted columns times one vector of the other's."""
    a = b = c = d = splat(0.0)
    right, width = right[start:], width_of(left)
    lane, vector = np.uint64(left.shape[1] - 2 - 2 * (tile // width)), tile % width
    for row in range(np.uint64(max(count, 0))):  # unsigned, so that numba need not wrap it round
        mine, theirs = get(left[row], vector), get(right[row], vector)
        a, b = a + left[row, lane] * theirs, b + left[row, lane + np.uint64(1)] * theirs
        c, d = c + right[row, lane] * mine, d + right[row, lane + np.uint64(1)] * mine
    return a, b, c, d


@step
def net_products(
    left: np.ndarray, right: np.ndarray, start: int, count: int, left_slow: np.ndarray, right_slow: np.ndarray, at: int
) -> Lanes:
    """Tile `at` of left[:count]' right[start : start + count], less that of their drift coefficients."""
    if left.ndim == 2:
        whole = _glm_products(left, right, start, count, at)
        slow = _glm_products(left_slow, right_slow, 0, len(left_slow), at)
        return whole[0] - slow[0], whole[1] - slow[1], whole[2] - slow[2], whole[3] - slow[3]
    a, b, c = add_products(zero_tile(), left_slow, right_slow, 0, len(left_slow))
    zeros = zero_tile()[0]
    tile = plus_times(zeros, -1.0, a), plus_times(zeros, -1.0, b), plus_times(zeros, -1.0, c)
    return add_products(tile, left, right, start, count)


@step
def _add_row(gram: np.ndarray, row: int, column: int, factor: float, values: Lanes) -> None:
    for b in range(3):
        put(gram, (row, column + b), get(gram, (row, column + b)) + factor * values[b])
        put(gram, (column + b, row), get(gram, (column + b, row)) + factor * values[b])


@step
def add_tile(gram: np.ndarray, q: int, other: int, factor: float, tile: Lanes, at: int) -> None:
    """Add factor * tile `at` to the products of regressors (q, other), and its transpose to those of (other, q)."""
    if gram.ndim == 4:
        width = gram.shape[3] // LANES
        f, vector = gram.shape[2] - 2 - 2 * (at // width), at % width
        for part in range(4):
            products = gram[q, other, f + part] if part < 2 else gram[other, q, f + part - 2]
            put(products, vector, get(products, vector) + factor * tile[part])
    else:
        _add_row(gram, 3 * q, 3 * other, factor, tile[0])
        _add_row(gram, 3 * q + 1, 3 * other, factor, tile[1])
        _add_row(gram, 3 * q + 2, 3 * other, factor, tile[2])


@step
def whitened_pulse(blocks: Blocks, block: int, run: int, slot: int, q: int, pulse: np.ndarray) -> int:
    """Write one stimulus's whitened response, from its first scan on, and return how many scans see it."""
    response = blocks.responses[blocks.shape_set[block], blocks.pattern[run, slot, q]]
    rho = blocks.rhos[blocks.noise[block]]
    first = blocks.first_scan[run, slot]
    count = min(len(response), blocks.basis.shape[1] - first)
    opening = np.sqrt(1 - rho * rho) if first == 0 else 1.0
    for a in range(3):
        put(pulse, (0, a), opening * get(response, (0, a)))
    for row in range(1, count):
        for a in range(3):
            put(pulse, (row, a), get(response, (row, a)) - rho * get(response, (row - 1, a)))
    return count


@step
def add_rows(total: np.ndarray, start: int, factor: float, rows: np.ndarray, count: int) -> None:
    first = start * width_of(rows)
    for at in range(count * width_of(rows)):
        put(total, first + at, get(total, first + at) + factor * get(rows, at))


@step
def project(basis: np.ndarray, first: int, rows: np.ndarray, count: int, out: np.ndarray) -> None:
    """out = basis[first : first + count]' rows[:count]."""
    weights = basis[first:]
    for term in range(basis.shape[1]):
        if rows.ndim == 2:
            for vector in range(width_of(rows)):
                one = splat(0.0)
                for row in range(count):
                    one += weights[row, term] * get(rows[row], vector)
                put(out[term], vector, one)
        else:
            total = zero_tile()[0]
            for row in range(count):
                total = plus_times(total, weights[row, term], triple(rows, row))
            for a in range(3):
                put(out, (term, a), total[a])


@step
def add_to_columns(blocks: Blocks, sums: Sums, block: int, held: int, slot: int, q: int, sign: float) -> None:
    scans = blocks.basis.shape[1]
    for run in range(len(blocks.first_scan)):
        count = whitened_pulse(blocks, block, run, slot, q, sums.pulse)
        add_rows(sums.columns[held, q], run * scans + blocks.first_scan[run, slot], sign, sums.pulse, count)


@kernel
def build_sums(blocks: Blocks, sums: Sums, design: np.ndarray, start: int, stop: int) -> None:
    """Compute blocks start..stop of the sums from nothing, and so free of any running rounding."""
    runs, _, regressors = blocks.pattern.shape
    _, scans, terms = blocks.basis.shape
    for block in range(start, stop):
        held = block % len(sums.columns)
        columns, drift, gram = sums.columns[held], sums.drift[held], sums.gram[block]
        columns.fill(0.0)
        gram.fill(0.0)
        for slot in range(len(design)):
            if design[slot]:
                add_to_columns(blocks, sums, block, held, slot, design[slot] - 1, 1.0)
        basis = blocks.basis[blocks.noise[block]]
        for q in range(regressors):
            for run in range(runs):
                project(basis, 0, columns[q, run * scans :], scans, drift[q, run * terms :])
        add_own_products(columns, drift, gram)


@step
def add_pulse(
    columns: np.ndarray,
    drift: np.ndarray,
    gram: np.ndarray,
    q: int,
    sign: float,
    pulse: np.ndarray,
    row: int,
    pulse_drift: np.ndarray,
    drift_row: int,
) -> None:
    """Add sign * v to regressor q's columns, from `row` on: G += sign (v'Y + Y'v) + v'v, less the same for drift."""
    count, terms = len(pulse), len(pulse_drift)
    # Products with the columns half-way through the change include the v'v term.
    add_rows(columns[q], row, sign / 2, pulse, count)
    add_rows(drift[q], drift_row, sign / 2, pulse_drift, terms)
    for other in range(len(columns)):
        for at in range(tiles_of(gram)):
            tile = net_products(pulse, columns[other], row, count, pulse_drift, drift[other, drift_row:], at)
            add_tile(gram, q, other, sign, tile, at)
    add_rows(columns[q], row, sign / 2, pulse, count)
    add_rows(drift[q], drift_row, sign / 2, pulse_drift, terms)


@step
def add_own_products(columns: np.ndarray, drift: np.ndarray, gram: np.ndarray) -> None:
    """G += Y'Y, less the same for drift."""
    for q in range(len(columns)):
        for other in range(q + 1):
            for at in range(tiles_of(gram)):
                tile = net_products(columns[q], columns[other], 0, columns.shape[1], drift[q], drift[other], at)
                add_tile(gram, q, other, 0.5 if other == q else 1.0, tile, at)


@step
def add_stimulus(blocks: Blocks, sums: Sums, block: int, slot: int, q: int, sign: float) -> None:
    """Add (sign 1) or remove (sign -1) a stimulus, in time that does not depend on the slots."""
    _, scans, terms = blocks.basis.shape
    columns, drift, gram = sums.columns[block], sums.drift[block], sums.gram[block]
    pulse, pulse_drift = sums.pulse, sums.pulse_drift
    for run in range(len(blocks.pattern)):
        first = blocks.first_scan[run, slot]
        count = whitened_pulse(blocks, block, run, slot, q, pulse)
        project(blocks.basis[blocks.noise[block]], first, pulse, count, pulse_drift)
        add_pulse(columns, drift, gram, q, sign, pulse[:count], run * scans + first, pulse_drift, run * terms)
