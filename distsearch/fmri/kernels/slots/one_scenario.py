"""The running sums of a single scenario, as a table of optima anneals them.

Eight lanes of one scenario would do the same work eight times. Here a regressor's three columns share one vector, so
`responses`, `columns`, `drift` and the pulses lack their axis of three. The Gram matrix keeps its lanes, and each
entry goes through the same operations as in gram.py, so the two agree to the last bit.
"""

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.gram import Blocks, Sums, add_rows, plus_times, project, zero_tile
from distsearch.fmri.kernels.lanes import Lanes, get, lane, put


@step
def _whitened_pulse(blocks: Blocks, run: int, slot: int, q: int, pulse: np.ndarray) -> int:
    response, rho = blocks.responses[0, blocks.pattern[run, slot, q]], blocks.rhos[0]
    first = blocks.first_scan[run, slot]
    count = min(len(response), blocks.basis.shape[1] - first)
    put(pulse, 0, (np.sqrt(1 - rho * rho) if first == 0 else 1.0) * get(response, 0))
    for row in range(1, count):
        put(pulse, row, get(response, row) - rho * get(response, row - 1))
    return count


@step
def _add_products(tile: Lanes, left: np.ndarray, right: np.ndarray, start: int, count: int) -> Lanes:
    """tile + left[:count]' right[start : start + count], with a row of the tile in each vector."""
    first, second, third = tile
    for row in range(np.uint64(max(count, 0))):  # unsigned, so that numba need not wrap it round
        theirs = get(right, start + np.int64(row))
        first, second, third = (
            first + left[row, 0] * theirs,
            second + left[row, 1] * theirs,
            third + left[row, 2] * theirs,
        )
    return first, second, third


@step
def _add_tile(gram: np.ndarray, q: int, other: int, sign: float, tile: Lanes) -> None:
    """As `add_tile`, but only in the first lane."""
    for a in range(3):
        for b in range(3):
            row, column, change = np.uint64(3 * q + a), np.uint64(3 * other + b), sign * lane(tile[a], b)
            gram[row, column, 0] += change
            gram[column, row, 0] += change


@step
def copy_first_lane(gram: np.ndarray) -> None:
    """Bring the other lanes up to date, after the last stimulus of a move."""
    for row in range(len(gram)):
        for column in range(len(gram)):
            put(gram, (row, column), gram[row, column, 0])


@step
def add_to_packed_columns(blocks: Blocks, sums: Sums, block: int, slot: int, q: int, sign: float) -> None:
    scans = blocks.basis.shape[1]
    for run in range(len(blocks.first_scan)):
        count = _whitened_pulse(blocks, run, slot, q, sums.pulse)
        add_rows(sums.columns[block, q], run * scans + blocks.first_scan[run, slot], sign, sums.pulse, count)


@step
def add_packed_stimulus(blocks: Blocks, sums: Sums, block: int, slot: int, q: int, sign: float) -> None:
    """As `add_stimulus`, in the Gram matrix's first lane."""
    _, scans, terms = blocks.basis.shape
    columns, drift, gram = sums.columns[block], sums.drift[block], sums.gram[block]
    pulse, pulse_drift = sums.pulse, sums.pulse_drift
    zeros = zero_tile()[0]
    for run in range(len(blocks.pattern)):
        first = blocks.first_scan[run, slot]
        row, drift_row = run * scans + first, run * terms
        count = _whitened_pulse(blocks, run, slot, q, pulse)
        project(blocks.basis[0], first, pulse, count, pulse_drift)
        add_rows(columns[q], row, sign / 2, pulse, count)
        add_rows(drift[q], drift_row, sign / 2, pulse_drift, terms)
        for other in range(len(columns)):
            slow = _add_products(zeros, pulse_drift, drift[other], drift_row, terms)
            tile = _add_products(plus_times(zeros, -1.0, slow), pulse, columns[other], row, count)
            _add_tile(gram, q, other, sign, tile)
        add_rows(columns[q], row, sign / 2, pulse, count)
        add_rows(drift[q], drift_row, sign / 2, pulse_drift, terms)
