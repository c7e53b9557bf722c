"""The Viterbi algorithm for a quadratic that asks of two slots only whether they hold the same condition.

A state is then a pattern: which of the last `band` slots rest, and which are equal. fmri/bound/patterns.py lists them.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step


class Patterns(NamedTuple):
    """The states, and the edges that lead into each. State 0 is all rest.

    A state's edges differ in what the dropped slot held: rest for the first, the newest slot's condition for the
    second, and another for the others. In the masks, bit i stands for the slot i + 1 before the newest.
    """

    first_edge: np.ndarray  # (states + 1,)
    sources: np.ndarray  # (edges,): the state that each edge leaves
    is_shown: np.ndarray  # (states,): whether the newest slot holds a stimulus
    same: np.ndarray  # (states,): a mask of the slots that hold its condition
    different: np.ndarray  # (states,): a mask of those that hold another


@step
def _sum_by_mask(terms: np.ndarray, out: np.ndarray) -> None:
    out[0] = 0.0
    size = 1
    for lag in range(1, len(terms) - 1):
        for mask in range(size):
            out[size + mask] = out[mask] + terms[lag]
        size *= 2


@kernel
def maximise_patterns(
    patterns: Patterns, terms: np.ndarray, values: np.ndarray, sums: np.ndarray, edges: np.ndarray, path: np.ndarray
) -> float:
    """Return the largest value, and write each slot's state and edge on the way to it into `path` (slots, 2).

    `terms` (slots, 2, band + 1) is what a stimulus adds with the same or another condition so many slots before it,
    and at lag 0 alone. `values` (2, states), `sums` (2, masks) and `edges` (slots, states) are scratch.
    """
    first_edge, sources = patterns.first_edge, patterns.sources
    slots, states = edges.shape
    values[0].fill(-np.inf)
    values[0, 0] = 0.0
    for slot in range(slots):
        before, after, taken = values[slot % 2], values[1 - slot % 2], edges[slot]
        _sum_by_mask(terms[slot, 0], sums[0])
        _sum_by_mask(terms[slot, 1], sums[1])
        for state in range(states):
            is_shown = patterns.is_shown[state]
            start = first_edge[state]
            term = terms[slot, 0, -1] if is_shown else 0.0
            later_term = terms[slot, 1, -1] if is_shown else 0.0
            best, choice = before[sources[start]], 0
            for edge in range(1, first_edge[state + 1] - start):
                value = before[sources[np.uint64(start + edge)]] + term
                choice = edge if value > best else choice
                best = max(best, value)
                term = later_term
            if is_shown:
                best += terms[slot, 0, 0] + sums[0, patterns.same[state]] + sums[1, patterns.different[state]]
            after[state], taken[state] = best, choice
    final = values[slots % 2]
    state = 0
    for other in range(states):
        if final[other] > final[state]:
            state = other
    largest = final[state]
    for slot in range(slots - 1, -1, -1):
        path[slot, 0], path[slot, 1] = state, edges[slot, state]
        state = np.int64(sources[first_edge[state] + edges[slot, state]])  # type: ignore[assignment]
    return largest
