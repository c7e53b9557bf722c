"""The dynamic program over patterns, whose size hardly grows with the number of conditions.

A pattern is written newest slot first, with 0 for rest and its conditions numbered in their order of appearance.
"""

from functools import lru_cache

import numpy as np

from distsearch.fmri.kernels.slots.pattern_viterbi import Patterns, maximise_patterns
from distsearch.fmri.kernels.slots.quadratic import Quadratic


def count_patterns(types: int, length: int) -> int:
    by_conditions = [1] + [0] * types
    for _ in range(length):
        by_conditions = [
            (used + 1) * count + (by_conditions[used - 1] if used else 0) for used, count in enumerate(by_conditions)
        ]
    return sum(by_conditions)


@lru_cache(maxsize=3)
def list_patterns(types: int, band: int) -> Patterns:
    """Grow the patterns by one older slot at a time. Those of `band` slots are the states, and the next the edges.

    An edge leaves the state that is its `remainder`: the pattern without its newest slot. There the newest slot's
    condition, number 1, is numbered by where it `returns`, and those that appear before that are one lower.
    """
    is_shown, conditions = np.array([False, True]), np.array([0, 1], np.int8)
    returns = np.zeros(2, np.int8)  # 0 until it has
    remainder, first_child = np.zeros(2, np.uint32), np.zeros(1, np.uint32)
    same = different = np.zeros(2, np.uint32)
    for lag in range(1, band + 1):
        children = np.minimum(conditions + 1, types) + 1
        first_edge = np.append(0, np.cumsum(children)).astype(np.uint32)
        parent = np.repeat(np.arange(len(children), dtype=np.uint32), children)
        label = (np.arange(len(parent), dtype=np.uint32) - first_edge[parent]).astype(np.int8)
        shown, used, returns = is_shown[parent], conditions[parent], returns[parent]
        is_same = shown & (label == 1)
        returns = np.where(is_same & (returns == 0), used, returns)
        is_lowered = shown & (label > 1) & ((returns == 0) | (label <= returns))
        remainder = first_child[remainder[parent]] + np.where(is_same, returns, label - is_lowered).astype(np.uint32)
        if lag < band:
            bit = np.uint32(1 << (lag - 1))
            same, different = same[parent] + bit * is_same, different[parent] + bit * (label > 1)
            is_shown, conditions, first_child = shown, np.maximum(used, label), first_edge
    return Patterns(first_edge, remainder, is_shown, same, different)


def maximise_over_patterns(form: Quadratic) -> tuple[float, np.ndarray]:
    """A number that the quadratic exceeds for no design, and a design that has the best pattern.

    Each term counts with its largest value over the conditions. So the number holds for any quadratic, and it is the
    maximum itself for one that treats the conditions alike.
    """
    (slots, labels), band = form.single.shape, form.pair.shape[1] - 1
    is_same = np.eye(labels - 1, dtype=bool)
    by_row = [form.pair[:, :, 1:, 1:][:, :, cells].max(axis=2, initial=-np.inf) for cells in (is_same, ~is_same)]
    terms = np.zeros((slots, 2, band + 1))
    terms[:, 0, 0] = form.single[:, 1:].max(axis=1)
    for lag in range(1, min(band + 1, slots)):
        terms[lag:, :, lag] = np.column_stack([each[form.row[:-lag], lag] for each in by_row])
    patterns = list_patterns(labels - 1, band)
    states, path = len(patterns.is_shown), np.empty((slots, 2), np.int64)
    scratch = np.empty((2, states)), np.empty((2, 2 ** (band - 1))), np.empty((slots, states), np.uint8)
    largest = maximise_patterns(patterns, terms, *scratch, path)
    return largest, _labelled(patterns, path, labels - 1, band)


def _labelled(patterns: Patterns, path: np.ndarray, types: int, band: int) -> np.ndarray:
    """A design along the path. Where it needs a condition that the last slots lack, it takes the rarest so far."""
    design: list[int] = []
    for state, edge in path.tolist():
        same = int(patterns.same[state]) + ((edge == 1) << (band - 1))
        if not patterns.is_shown[state]:
            design.append(0)
        elif same:
            design.append(design[-same.bit_length()])
        else:
            absent = [label for label in range(1, types + 1) if label not in design[-band:]]
            design.append(min(absent, key=design.count))
    return np.array(design, dtype=np.int8)
