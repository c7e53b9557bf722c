"""Hard constraints in units of slots: the check that a design keeps them, and its repair by construction."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.rng import below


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
    previous = -1
    repeats = 0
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


@step
def _may_follow(rules: Rules, label: int, previous: int, streak: int) -> bool:
    if previous == 0:
        return not rules.barred_first[label]
    return not (label == previous and streak == rules.most_repeats)


@kernel
def can_finish(left: np.ndarray, current: int, streak: int, last: int, most_repeats: int) -> bool:
    """Whether the trials `left` can follow a streak of `current` and end on the label `last`.

    The other trials cut each label's trials into streaks, which must have room for them all.
    """
    total = 0
    for label in range(1, len(left)):
        total += left[label]
    if left[last] == 0:
        return total == 0 and current == last
    if most_repeats == 0:
        return True
    for label in range(1, len(left)):
        others = total - left[label]
        room = most_repeats - (streak if label == current else 0)
        if others:
            room += most_repeats * (others if label == last else others - 1)
        if left[label] > room:
            return False
    return True


@step
def _take(rules: Rules, left: np.ndarray, label: int, previous: int, streak: int, last: int) -> bool:
    """Use up one trial of `label`, if the rest can still be ordered after it."""
    if left[label] == 0 or not _may_follow(rules, label, previous, streak):
        return False
    left[label] -= 1
    if can_finish(left, label, streak + 1 if label == previous else 1, last, rules.most_repeats):
        return True
    left[label] += 1
    return False


@kernel
def order_trials(rules: Rules, labels: np.ndarray, left: np.ndarray, last: int) -> None:
    """Reorder `labels` to keep the repeat limit and the ends, pulling a later trial forward where needed."""
    previous = streak = 0
    for at in range(len(labels)):
        source = at
        while source + 1 < len(labels) and not _take(rules, left, labels[source], previous, streak, last):
            source += 1
        label = labels[source]
        if source + 1 == len(labels):
            left[label] -= 1
        labels[source], labels[at] = labels[at], label
        streak = streak + 1 if label == previous else 1
        previous = label


@kernel
def place_trials(rules: Rules, labels: np.ndarray, wanted: np.ndarray, design: np.ndarray) -> None:
    """Put each trial in the slot nearest to `wanted` that keeps its gap and leaves room for the rest."""
    latest = len(design) - 1
    for at in range(len(labels) - 1):
        latest -= rules.shortest_gap[labels[at]]
    earliest, furthest = 0, latest
    for at in range(len(labels)):
        slot = min(max(wanted[at], earliest), furthest)
        design[slot] = labels[at]
        latest += rules.shortest_gap[labels[at]]
        earliest, furthest = slot + rules.shortest_gap[labels[at]], min(slot + rules.longest_gap, latest)


@kernel
def thin_trials(rules: Rules, design: np.ndarray, stream: np.ndarray) -> None:
    """With free counts: drop trials that come too soon, add overdue ones, and relabel barred ones."""
    types = len(rules.counts) - 1
    previous = streak = since = 0
    for slot in range(len(design)):
        label = design[slot]
        since += 1
        if previous and since < rules.shortest_gap[previous]:
            label = 0
        elif previous and since == rules.longest_gap and label == 0:
            label = 1 + below(stream, types)
        while label and not _may_follow(rules, label, previous, streak):
            label = 1 + below(stream, types)
        design[slot] = label
        if label:
            streak = streak + 1 if label == previous else 1
            previous = label
            since = 0
    for slot in range(len(design) - 1, -1, -1):
        if design[slot] and not rules.barred_last[design[slot]]:
            break
        design[slot] = 0
