"""What a participant could notice in a predictable design, in plain words."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from distsearch.fmri.designs.predictability import PatternScores, Statistic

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
    at = int(surplus.argmax() if test.name in ("pairs", "triples") else np.abs(surplus).argmax())
    if test.series:
        return _of_series(test, at, surplus[at] > 0, names)
    often = f"far {'more' if surplus[at] > 0 else 'less'} often than by chance"
    if test.name in ("pairs", "triples"):
        kinds = np.unravel_index(at, (len(names),) * (2 if test.name == "pairs" else 3))
        return f"the sequence {', '.join(repr(names[int(kind)]) for kind in kinds)} comes {often}"
    if test.name == "streaks":
        return f"streaks of {'5 or more' if at == 5 else at} of one kind come {often}"
    if test.name == "place":
        return f"trials of {names[at]!r} gather {'late' if surplus[at] > 0 else 'early'} in the run"
    if test.name == "cycle":
        return f"stretches that repeat are far {'longer' if surplus[at] > 0 else 'shorter'} than by chance"
    lag = at + 5 if test.cells > 1 else int(test.name.split()[1])
    return f"a trial is the same as the one {'before it' if lag == 1 else f'{lag} back'} {often}"


def _of_series(test: Statistic, at: int, above: bool, names: Sequence[str]) -> str:
    size = "larger" if above else "smaller"
    if test.name == "links":
        return "one pause foretells the length of the next, in another part of the trial"
    if test.name == "by kind":
        return f"{test.series} is {size} on trials of {names[at]!r}"
    if test.name == "by next kind":
        return f"{test.series} is {size} before a trial of {names[at]!r}"
    if test.name == "short repeats":
        return f"{test.series} is {'often' if above else 'seldom'} small between two trials of {names[at]!r}"
    if test.name == "by repeat":
        return f"{test.series} is {size} when the next trial is of the same kind"
    lag = at + 4 if test.cells > 1 else int(test.name.split()[0])
    return f"{test.series} tends to be {'like' if above else 'the opposite of'} the one {lag} back"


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
