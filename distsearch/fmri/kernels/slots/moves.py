"""Small changes to a design, each written as a list of (slot, new label).

Moves work on units. Where trials may follow slot on slot, a unit is a streak of one label. Where
gaps keep them apart, it is a trial with the rest that follows it, so reordering units keeps the gaps.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.rng import below
from distsearch.fmri.kernels.slots.rules import Rules, holds_around

CHANGE, SWAP, FILL, EXCHANGE, SHIFT, ROTATE, REVERSE, STRETCH = range(8)
MOST_CHANGES = 48


class Moves(NamedTuple):
    """The proposal distribution, and the latest proposal: `slots` go from `previous` to `labels`."""

    kinds: np.ndarray  # kinds of move, each repeated in proportion to its probability
    types: int
    period: int  # slots that are free; in the cyclic class the rest repeat them, relabelled
    spaced: bool
    reach: int  # most units in a stretch
    slots: np.ndarray
    labels: np.ndarray
    previous: np.ndarray


@step
def _set(moves: Moves, design: np.ndarray, count: int, slot: int, label: int) -> int:
    """Add a change to the list, unless it changes nothing. A full list stops growing."""
    at, old = np.uint64(count), design[np.uint64(slot)]  # unsigned, so that numba need not wrap them round
    moves.slots[at], moves.labels[at], moves.previous[at] = slot, label, old
    return count + ((old != label) & (count < MOST_CHANGES))  # a branch here would often be mispredicted


@step
def _starts_unit(moves: Moves, design: np.ndarray, slot: int) -> bool:
    """For a slot after the first."""
    return bool(design[np.uint64(slot)] != (0 if moves.spaced else design[np.uint64(slot - 1)]))


@step
def _unit_start(moves: Moves, design: np.ndarray, slot: int) -> int:
    while slot > 0 and not _starts_unit(moves, design, slot):
        slot -= 1
    return slot


@step
def _after_units(moves: Moves, design: np.ndarray, slot: int, units: int) -> int:
    while units and slot + 1 < moves.period:
        slot += 1
        units -= _starts_unit(moves, design, slot)
    return moves.period if units else slot


@step
def _other_label(moves: Moves, stream: np.ndarray, label: int) -> int:
    drawn = below(stream, moves.types)
    return drawn + 1 if drawn >= label else drawn


@step
def _rotate(moves: Moves, design: np.ndarray, start: int, middle: int, stop: int) -> int:
    """Let design[start:middle] and design[middle:stop] trade places."""
    count = 0
    source = middle
    for slot in range(start, stop):
        if source == stop:
            source = start
        count = _set(moves, design, count, slot, design[source])
        source += 1
    return count


@step
def _reverse(moves: Moves, design: np.ndarray, start: int, stop: int) -> int:
    count = 0
    for slot in range(start, stop):
        count = _set(moves, design, count, slot, design[start + stop - 1 - slot])
    return count


@step
def _fill(moves: Moves, design: np.ndarray, start: int, stop: int, label: int) -> int:
    count = 0
    for slot in range(start, stop):
        count = _set(moves, design, count, slot, label)
    return count


@step
def _exchange(moves: Moves, design: np.ndarray, start: int, partner: int) -> int:
    """Let two units trade labels, as far as the shorter one reaches."""
    count = 0
    one, other = design[start], design[partner]
    while max(start, partner) < moves.period and design[start] == one != other == design[partner]:
        count = _set(moves, design, _set(moves, design, count, start, other), partner, one)
        start, partner = start + 1, partner + 1
    return count


@step
def _unit_move(moves: Moves, design: np.ndarray, stream: np.ndarray, kind: int, slot: int) -> int:
    start = _unit_start(moves, design, slot)
    if kind == EXCHANGE:
        return _exchange(moves, design, start, _unit_start(moves, design, below(stream, moves.period)))
    if kind == FILL:
        stop = start + 1 if moves.spaced else _after_units(moves, design, start, 1)
        return _fill(moves, design, start, stop, _other_label(moves, stream, design[start]))
    stop = _after_units(moves, design, start, 1 + below(stream, moves.reach))
    gap = 1 if moves.spaced else 0
    if kind == SHIFT:  # the stretch slides by one slot, and the slot it covers goes to its other end
        if below(stream, 2):
            return _rotate(moves, design, start, stop - 1, stop)
        return _rotate(moves, design, max(start - 1, 0), max(start, 1), max(stop - gap, 1))
    if kind == STRETCH:  # one unit grows by a slot and another shrinks
        count = 0
        forward = below(stream, 2)
        for at in range(max(start, 1), min(stop + 1, moves.period)):
            count = _set(moves, design, count, at - 1 + forward, design[at - forward])
        return count
    if kind == ROTATE:
        return _rotate(moves, design, start, stop, _after_units(moves, design, stop, 1 + below(stream, 2)))
    return _reverse(moves, design, start, min(_after_units(moves, design, stop, 1) + gap, moves.period))


@step
def _repeat_cyclically(moves: Moves, design: np.ndarray, count: int) -> int:
    """Make each change again in the later copies, where label q has become q + 1."""
    total = count
    for index in range(count):
        label = moves.labels[index]
        for slot in range(moves.slots[index] + moves.period, len(design), moves.period):
            label = label % moves.types + 1 if label else 0
            moves.slots[total], moves.labels[total], moves.previous[total] = slot, label, design[slot]
            total += 1
    return total


@step
def propose(moves: Moves, design: np.ndarray, stream: np.ndarray, slot: int) -> int:
    """Draw a move near `slot`, and return how many slots it changes; 0 is no move."""
    kind = moves.kinds[below(stream, len(moves.kinds))]
    if kind == CHANGE:
        count = _set(moves, design, 0, slot, _other_label(moves, stream, design[slot]))
    elif kind == SWAP:
        partner = below(stream, moves.period)
        count = _set(moves, design, _set(moves, design, 0, slot, design[partner]), partner, design[slot])
    else:
        count = _unit_move(moves, design, stream, kind, slot)
    if count == MOST_CHANGES:
        return 0
    return _repeat_cyclically(moves, design, count) if moves.period < len(design) else count


@step
def propose_next(moves: Moves, design: np.ndarray, stream: np.ndarray, slot: int) -> tuple[int, int]:
    """Go on to the next slot, round and round, and draw a move there: that slot, and the move's count."""
    slot = slot + 1 if slot + 1 < moves.period else 0
    return slot, propose(moves, design, stream, slot)


@step
def copy_design(design: np.ndarray, best: np.ndarray) -> None:
    for index in range(len(design)):
        best[index] = design[index]


@step
def write_labels(moves: Moves, design: np.ndarray, count: int, labels: np.ndarray) -> None:
    for index in range(count):
        design[moves.slots[index]] = labels[index]


@step
def keeps_rules(moves: Moves, rules: Rules, design: np.ndarray, count: int) -> bool:
    """Whether the design would keep its rules. With fixed counts every move is a reordering."""
    if not rules.any_apply:
        return True
    write_labels(moves, design, count, moves.labels)
    index = 0
    while index < count and holds_around(rules, design, moves.slots[index], moves.slots[index]):
        index += 1
    write_labels(moves, design, count, moves.previous)
    return index == count
