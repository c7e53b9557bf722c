"""What a participant could notice in a predictable design, in plain words."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from distsearch.fmri.designs.predictability import PatternScores
from distsearch.fmri.kernels.orders.patterns import PAIRS, TRIPLES

NOTICEABLE = 6.0  # the predictability above which a summary names the pattern
_LONGEST_PERIOD = 24


def pattern_words(patterns: PatternScores, names: Sequence[str], orders: Sequence[np.ndarray]) -> str:
    """A repeated stretch is the plainest thing to say, so it comes before the highest score."""
    of_kinds = any(score > NOTICEABLE for each, score in patterns.scores.items() if not each.series)
    length, unit = _longest_cycle(orders)
    if of_kinds and len(set(unit)) > 1 and length >= max(3 * len(unit), 12):
        return f"the order goes {_spelt(unit, names)} over and over, for up to {length} trials in a row"
    test = max(patterns.scores, key=patterns.scores.__getitem__)
    surplus = patterns.surplus[test]
    at = int(surplus.argmax() if test.family[0] in (PAIRS, TRIPLES) else np.abs(surplus).argmax())
    return test.words(at, bool(surplus[at] > 0))


def _longest_cycle(orders: Sequence[np.ndarray]) -> tuple[int, list[int]]:
    """The trials in the stretch that repeats its period most, and one period of it."""
    repeated, unit = 0, []
    for order in orders:
        for period in range(2, min(_LONGEST_PERIOD + 1, len(order))):
            breaks = np.flatnonzero(np.r_[True, order[period:] != order[:-period], True])
            at = np.diff(breaks).argmax()
            if (length := breaks[at + 1] - breaks[at] - 1) > repeated:
                repeated, unit = length, order[breaks[at] :][:period].tolist()
    return repeated + len(unit), unit


def _spelt(unit: list[int], names: Sequence[str]) -> str:
    start = next(at for at in range(len(unit)) if unit[at] != unit[at - 1])
    streaks = ((names[kind], len(list(streak))) for kind, streak in groupby(unit[start:] + unit[:start]))
    return ", ".join(f"{count} x {name!r}" if count > 1 else repr(name) for name, count in streaks)
