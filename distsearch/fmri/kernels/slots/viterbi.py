"""The exact maximum of a banded quadratic over all designs, by the Viterbi algorithm.

A state is the last `band` labels, read as a number whose leading digit is the newest label. A step
drops the oldest label and keeps the others, which it walks in chunks that fit the fastest cache.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.lanes import LANES, get, if_above, lane_array, put, splat
from distsearch.fmri.kernels.slots.quadratic import Quadratic

LARGEST_CHUNK = 256


class Trellis(NamedTuple):
    """The algorithm's work arrays. A kept label at most `near_lags` slots back picks the chunk."""

    near_lags: int
    values: np.ndarray  # (2, states): the best sum that ends in each state, at even and odd slots
    dropped: np.ndarray  # (slots, states): the oldest label on that best path
    near: np.ndarray  # (labels, chunks): what a new label adds alone and with the near labels
    far: np.ndarray  # (labels, vectors, lanes): what it adds with the other kept labels
    before: np.ndarray  # (labels, vectors, lanes): one chunk of values, by oldest label
    after: np.ndarray  # (2, vectors, lanes): one chunk's new values, and the labels dropped
    flat_far: np.ndarray  # the same three without the axis of lanes, as kernels cannot reshape
    flat_before: np.ndarray
    flat_after: np.ndarray


def empty_trellis(form: Quadratic) -> Trellis:
    """For a quadratic whose band is at least 1."""
    (slots, labels), band = form.single.shape, form.pair.shape[1] - 1
    far_lags = max(lags for lags in range(band) if labels**lags <= LARGEST_CHUNK)
    near_lags, vectors = band - 1 - far_lags, -(-(labels**far_lags) // LANES)
    far, before, after = (lane_array(rows, vectors) for rows in (labels, labels, 2))
    return Trellis(
        near_lags,
        np.empty((2, labels**band)),
        np.empty((slots, labels**band), dtype=np.uint8),
        np.empty((labels, labels**near_lags)),
        far,
        before,
        after,
        *(each.reshape(len(each), -1) for each in (far, before, after)),
    )


@step
def _pair(form: Quadratic, slot: int, lag: int, old: int, new: int) -> float:
    return form.pair[form.row[slot - lag], lag, old, new] if lag <= slot else 0.0


@step
def _tabulate(form: Quadratic, slot: int, new: int, nearest: int, farthest: int, out: np.ndarray) -> None:
    """Add to out[0] the new label's pair terms, for every choice of the labels at these lags."""
    labels = form.single.shape[1]
    size = 1
    for lag in range(farthest, nearest - 1, -1):
        for old in range(1, labels):
            term, part = _pair(form, slot, lag, old, new), out[old * size :]
            for index in range(size):
                part[index] = out[index] + term
        size *= labels


@step
def _choose_oldest(form: Quadratic, trellis: Trellis, slot: int, new: int, chunk: int) -> None:
    before, band = trellis.before, form.pair.shape[1] - 1
    oldest_terms = form.pair[form.row[max(slot - band, 0)], band]
    near = trellis.near[new, chunk]
    for vector in range(before.shape[1]):
        best, choice = get(before, (0, vector)), splat(0.0)
        for old in range(1, len(before)):
            value = get(before, (old, vector)) + (oldest_terms[old, new] if slot >= band else 0.0)
            best, choice = if_above(value, best, value, best), if_above(value, best, old, choice)
        put(trellis.after, (0, vector), best + get(trellis.far, (new, vector)) + near)
        put(trellis.after, (1, vector), choice)


@step
def _advance(form: Quadratic, trellis: Trellis, slot: int) -> None:
    labels, chunks = trellis.near.shape
    size = trellis.values.shape[1] // (labels * chunks)
    before, best, choices = trellis.flat_before, trellis.flat_after[0], trellis.flat_after[1]
    for chunk in range(chunks):
        for old in range(labels):
            source, target = trellis.values[slot % 2, chunk * size * labels + old :], before[old]
            for index in range(size):
                target[index] = source[np.uint64(index * labels)]
        for new in range(labels):
            _choose_oldest(form, trellis, slot, new, chunk)
            start = (new * chunks + chunk) * size
            values, dropped = trellis.values[1 - slot % 2, start:], trellis.dropped[slot, start:]
            for index in range(size):
                values[index] = best[index]
            for index in range(size):
                dropped[index] = np.int32(choices[index])


@kernel
def maximise(form: Quadratic, trellis: Trellis, design: np.ndarray) -> float:
    """Return the quadratic's largest value, and write a design that has it."""
    (slots, labels), band = form.single.shape, form.pair.shape[1] - 1
    trellis.values[0].fill(0.0)
    for slot in range(slots):
        for new in range(labels):
            trellis.near[new, 0], trellis.far[new, 0, 0] = form.single[slot, new], 0.0
            _tabulate(form, slot, new, 1, trellis.near_lags, trellis.near[new])
            _tabulate(form, slot, new, trellis.near_lags + 1, band - 1, trellis.flat_far[new])
        _advance(form, trellis, slot)
    final = trellis.values[slots % 2]
    state = 0
    for other in range(len(final)):
        if final[other] > final[state]:
            state = other
    largest, kept = final[state], len(final) // labels
    for slot in range(slots - 1, -1, -1):
        design[slot] = state // kept
        state = state % kept * labels + trellis.dropped[slot, state]
    return largest
