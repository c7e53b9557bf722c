"""Hard constraints in units of slots, and the check that a stretch of a design keeps them."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step


class Rules(NamedTuple):
    """Arrays are indexed by label, 0..Q."""

    any_apply: bool
    fixed_counts: bool
    counts: np.ndarray
    shortest_gap: np.ndarray  # from an onset of this label to the next onset
    longest_gap: int
    most_repeats: int  # 0 for no limit
    barred_first: np.ndarray
    barred_last: np.ndarray


@step
def _past_trials(design: np.ndarray, slot: int, direction: int, trials: int) -> int:
    """The slot of the `trials`-th trial from `slot` in `direction`, or just outside the design."""
    while trials and 0 <= slot < len(design):
        slot += direction
        if 0 <= slot < len(design) and design[slot]:
            trials -= 1
    return slot


@step
def holds_around(rules: Rules, design: np.ndarray, low: int, high: int) -> bool:
    """Whether gaps, repeats and barred ends hold wherever slots low..high could affect them."""
    margin = max(rules.most_repeats, 1)
    start, stop = _past_trials(design, low, -1, margin), _past_trials(design, high, 1, margin)
    previous, repeats = -1, 0
    for slot in range(max(start, 0), min(stop + 1, len(design))):
        label = design[slot]
        if label == 0:
            continue
        if previous < 0:
            if start < 0 and rules.barred_first[label]:
                return False
        elif not rules.shortest_gap[design[previous]] <= slot - previous <= rules.longest_gap:
            return False
        repeats = repeats + 1 if previous >= 0 and design[previous] == label else 1
        if 0 < rules.most_repeats < repeats:
            return False
        previous = slot
    return not (stop == len(design) and previous >= 0 and rules.barred_last[design[previous]])
