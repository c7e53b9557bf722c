"""A weighted sum of Gram entries, written as a banded quadratic in the slot labels.

For symmetric weights W and a reference drift U0, the sum over scenarios of trace W (Y'Y - 2 U0'U) is
sum_k single[k, d_k] + sum_k sum_lag pair[row[k], lag, d_k, d_(k + lag)].
Annealing uses it as the surrogate of delayed acceptance, and the optimality bound maximises it exactly.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.gram import Blocks, add_products, project, triple, whitened_pulse, zero_tile
from distsearch.fmri.kernels.lanes import Lanes, get, lane_sum, splat
from distsearch.fmri.kernels.slots.moves import Moves


class Quadratic(NamedTuple):
    """Label 0 adds nothing. Slots that the scans see alike share a row of `pair`."""

    row: np.ndarray  # (slots,)
    examples: np.ndarray  # (rows,): the first slot of each row
    single: np.ndarray  # (slots, labels)
    pair: np.ndarray  # (rows, band + 1, labels, labels); at lag 0, twice a stimulus's product with itself
    pulses: np.ndarray  # (2, window, 3, lanes): scratch
    pulse_drift: np.ndarray  # (terms, 3, lanes): scratch


@step
def _dot(left: Lanes, right: Lanes) -> Lanes:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@step
def _weighted_tile(weights: np.ndarray, q: int, other: int, tile: Lanes) -> float:
    total = splat(0.0)
    for a in range(3):
        row = weights[3 * q + a]
        total += _dot(tile[a], (get(row, (3 * other,)), get(row, (3 * other + 1,)), get(row, (3 * other + 2,))))
    return float(lane_sum(total))


@step
def _add_pairs(blocks: Blocks, block: int, run: int, weights: np.ndarray, out: Quadratic, row: int) -> None:
    _, slots, types = blocks.pattern.shape
    slot, pattern = out.examples[row], blocks.pattern[run]
    early, late = out.pulses[0], out.pulses[1]
    for lag in range(min(out.pair.shape[1], slots - slot)):
        delay = blocks.first_scan[run, slot + lag] - blocks.first_scan[run, slot]
        tile = zero_tile()
        patterns = (-1, -1)
        for q in range(types):
            for other in range(types):
                if patterns != (pattern[slot, q], pattern[slot + lag, other]):
                    patterns = pattern[slot, q], pattern[slot + lag, other]
                    shared = whitened_pulse(blocks, block, run, slot, q, early) - delay
                    whitened_pulse(blocks, block, run, slot + lag, other, late)
                    tile = add_products(zero_tile(), late, early, delay, shared)
                out.pair[row, lag, q + 1, other + 1] += 2 * _weighted_tile(weights, other, q, tile)


@step
def _add_drift(blocks: Blocks, block: int, run: int, pull: np.ndarray, out: Quadratic) -> None:
    _, slots, types = blocks.pattern.shape
    basis = blocks.basis[blocks.noise[block]]
    pulse = out.pulses[0]
    terms = len(out.pulse_drift)
    for slot in range(slots):
        for q in range(types):
            if q == 0 or blocks.pattern[run, slot, q] != blocks.pattern[run, slot, q - 1]:
                count = whitened_pulse(blocks, block, run, slot, q, pulse)
                project(basis, blocks.first_scan[run, slot], pulse, count, out.pulse_drift)
            total = splat(0.0)
            for term in range(terms):
                total += _dot(triple(out.pulse_drift, term), triple(pull[q], run * terms + term))
            out.single[slot, q + 1] -= 2 * lane_sum(total)


@kernel
def fill_quadratic(blocks: Blocks, weights: np.ndarray, pull: np.ndarray, out: Quadratic) -> None:
    """`weights` is W, shaped like `Sums.gram`; `pull` is U0 W, shaped like `Sums.drift`."""
    out.single.fill(0.0)
    out.pair.fill(0.0)
    for block in range(len(weights)):
        for run in range(len(blocks.first_scan)):
            for row in range(len(out.examples)):
                _add_pairs(blocks, block, run, weights[block], out, row)
            _add_drift(blocks, block, run, pull[block], out)
    for slot in range(len(out.single)):
        for label in range(out.single.shape[1]):
            out.single[slot, label] += out.pair[out.row[slot], 0, label, label] / 2


@step
def update_local_fields(form: Quadratic, slot: int, old: int, new: int) -> None:
    """Keep single[k, q] equal to all that label q in slot k would add, given the other slots."""
    fields, pair, labels = form.single, form.pair, form.single.shape[1]
    for lag in range(1, min(pair.shape[1], len(fields) - slot)):
        for q in range(1, labels):
            fields[slot + lag, q] += pair[form.row[slot], lag, new, q] - pair[form.row[slot], lag, old, q]
    for lag in range(1, min(pair.shape[1], slot + 1)):
        row = form.row[slot - lag]
        for q in range(1, labels):
            fields[slot - lag, q] += pair[row, lag, q, new] - pair[row, lag, q, old]


@step
def quadratic_gain(form: Quadratic, moves: Moves, count: int) -> float:
    """How much the quadratic rises under a move, from the fields that `update_local_fields` keeps."""
    total = 0.0
    for i in range(count):
        total += form.single[moves.slots[i], moves.labels[i]] - form.single[moves.slots[i], moves.previous[i]]
        for j in range(i):
            a, b = (j, i) if moves.slots[j] < moves.slots[i] else (i, j)
            lag = moves.slots[b] - moves.slots[a]
            if lag < form.pair.shape[1]:
                table = form.pair[form.row[moves.slots[a]], lag]
                total += table[moves.labels[a], moves.labels[b]] - table[moves.labels[a], moves.previous[b]]
                total += table[moves.previous[a], moves.previous[b]] - table[moves.previous[a], moves.labels[b]]
    return total
