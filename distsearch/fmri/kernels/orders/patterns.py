"""The sums of the predictability tests, for a whole design or for the change in a stretch of it.

Each sum is a cell of one array. A change is gathered in `delta`, weighed, and then kept or dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.rng import below

KIND_LAGS, NUMBER_LAGS, LONGEST_STREAK, PERIODS = 16, 12, 5, (2, 9)


class Patterns(NamedTuple):
    """The cells, in order: pairs, triples, lags, streaks, the cycle and places; each series' lags, kinds, next kinds,
    repeat and short repeats; the links between pools; and how many periodic stretches there are of each length."""

    alphabet: int
    first_series: int  # its first cell
    first_stretch: int
    linked: int  # the first so many series are pools of pauses
    run_start: np.ndarray  # (runs + 1,)
    kinds: np.ndarray  # (trials,)
    numbers: np.ndarray  # (series, trials): centred; NaN where a trial has none
    short: np.ndarray  # (series, 2): the most that a short number is, and the share that are
    sums: np.ndarray
    delta: np.ndarray
    is_touched: np.ndarray
    touched: np.ndarray  # how many, then which
    scratch: np.ndarray


def link_cells(pools: int) -> int:
    """For each two pools: in the same trial, and each of them a trial before the other."""
    return 3 * pools * (pools - 1) // 2


def empty_patterns(alphabet: int, run_start: np.ndarray, series: int, linked: int) -> Patterns:
    first_series = alphabet**2 + alphabet**3 + KIND_LAGS + LONGEST_STREAK + 2 + alphabet
    first_stretch = first_series + series * (NUMBER_LAGS + 3 * alphabet + 1) + link_cells(linked)
    longest = int(np.diff(run_start).max())
    cells, trials = first_stretch + longest + 1, run_start[-1]
    return Patterns(
        alphabet, first_series, first_stretch, linked, run_start, np.zeros(trials, np.int64),
        np.zeros((series, trials)), np.zeros((series, 2)), np.zeros(cells), np.zeros(cells), np.zeros(cells, bool),
        np.zeros(cells + 1, np.int64), np.zeros(longest + 2 * NUMBER_LAGS),
    )  # fmt: skip


@step
def _bump(patterns: Patterns, cell: int, amount: float) -> None:
    patterns.delta[cell] += amount
    if not patterns.is_touched[cell]:
        patterns.is_touched[cell] = True
        patterns.touched[0] += 1
        patterns.touched[patterns.touched[0]] = cell


@step
def _tally_streaks(patterns: Patterns, kinds: np.ndarray, low: int, high: int, cell: int, sign: float) -> None:
    """A streak that the margins cut is the longest kind, or else the same before and after a change."""
    length, stop = 0, min(high + LONGEST_STREAK, len(kinds))
    for trial in range(max(low - LONGEST_STREAK, 0), stop):
        length += 1
        if trial + 1 == stop or kinds[trial + 1] != kinds[trial]:
            _bump(patterns, cell + min(length, LONGEST_STREAK), sign)
            length = 0


@step
def _tally_stretches(patterns: Patterns, kinds: np.ndarray, low: int, high: int, period: int, sign: float) -> None:
    """Whole stretches of trials that equal the one `period` later."""
    trial, stop, length = max(low - period, 0), len(kinds) - period, 0
    while 0 < trial <= stop and kinds[trial - 1] == kinds[trial - 1 + period]:
        trial, length = trial - 1, length + 1
    trial += length
    while trial <= stop and (trial <= high or length):
        if trial < stop and kinds[trial] == kinds[trial + period]:
            length += 1
        elif length:
            _bump(patterns, patterns.first_stretch + length, sign)
            length = 0
        trial += 1


@kernel
def tally_kinds(patterns: Patterns, run: int, low: int, high: int, sign: float) -> None:
    """Add sign * the terms that trials low..high have a part in."""
    start, size = patterns.run_start[run], patterns.alphabet
    kinds, low, high = patterns.kinds[start : patterns.run_start[run + 1]], low - start, high - start
    count, lags = len(kinds), size**2 + size**3
    for trial in range(max(low - 2, 0), min(high, count - 1)):
        pair = kinds[trial] * size + kinds[trial + 1]
        _bump(patterns, pair, sign)
        if trial + 2 < count:
            _bump(patterns, size**2 + pair * size + kinds[trial + 2], sign)
    for lag in range(1, KIND_LAGS + 1):
        same = 0
        for trial in range(max(low, lag), high):
            same += kinds[trial] == kinds[trial - lag]
        for trial in range(max(low, high - lag), min(high, count - lag)):
            same += kinds[trial] == kinds[trial + lag]
        _bump(patterns, lags + lag - 1, sign * same)
    _tally_streaks(patterns, kinds, low, high, lags + KIND_LAGS, sign)
    for period in range(*PERIODS):
        _tally_stretches(patterns, kinds, low, high, period, sign)
    for trial in range(low, high):
        _bump(patterns, patterns.first_series - size + kinds[trial], sign * (2 * trial / max(count - 1, 1) - 1))


@step
def _gather(numbers: np.ndarray, low: int, high: int, out: np.ndarray) -> int:
    """Close up the numbers of low..high, with those of the trials on either side; returns where the former end."""
    at, trial = NUMBER_LAGS, low
    while at:
        trial -= 1
        if trial < 0 or not math.isnan(numbers[trial]):
            at -= 1
            out[at] = 0.0 if trial < 0 else numbers[trial]
    at = end = NUMBER_LAGS
    trial = low
    while trial < high or at < end + NUMBER_LAGS:
        if trial >= len(numbers) or not math.isnan(numbers[trial]):
            out[at] = 0.0 if trial >= len(numbers) else numbers[trial]
            at, end = at + 1, end + (trial < high)
        trial += 1
    return end


@kernel
def tally_series(patterns: Patterns, series: int, run: int, low: int, high: int, sign: float, lags: bool) -> None:
    """As `tally_kinds`, for one series; without `lags`, only its sums by kind."""
    start, stop, size = patterns.run_start[run], patterns.run_start[run + 1], patterns.alphabet
    kinds, numbers = patterns.kinds[start:stop], patterns.numbers[series, start:stop]
    low, high, cell = low - start, high - start, patterns.first_series + series * (NUMBER_LAGS + 3 * size + 1)
    if lags:
        own = patterns.scratch
        end = _gather(numbers, low, high, own)
        for lag in range(1, NUMBER_LAGS + 1):
            total = 0.0
            for at in range(NUMBER_LAGS - lag, end):
                total += own[at] * own[at + lag]
            _bump(patterns, cell + lag - 1, sign * total)
    cell += NUMBER_LAGS
    for trial in range(max(low - 1, 0), high):
        amount = sign * numbers[trial]
        if not math.isnan(amount):
            _bump(patterns, cell + kinds[trial], amount)
            if trial + 1 < len(kinds):
                _bump(patterns, cell + size + kinds[trial + 1], amount)
                if kinds[trial] == kinds[trial + 1]:
                    is_short = (numbers[trial] <= patterns.short[series, 0]) - patterns.short[series, 1]
                    _bump(patterns, cell + 2 * size, amount)
                    _bump(patterns, cell + 2 * size + 1 + kinds[trial], sign * is_short)


@kernel
def tally_links(patterns: Patterns, run: int, low: int, high: int, sign: float) -> None:
    """As `tally_kinds`, for the products of two pools' pauses."""
    start, stop, cell = patterns.run_start[run], patterns.run_start[run + 1], patterns.first_stretch
    for one in range(patterns.linked):
        for other in range(one):
            for first, second, lag in ((one, other, 0), (one, other, 1), (other, one, 1)):
                cell, total = cell - 1, 0.0
                for trial in range(max(low - lag, start), min(high, stop - lag)):
                    product = patterns.numbers[first, trial] * patterns.numbers[second, trial + lag]
                    total += 0.0 if math.isnan(product) else product
                _bump(patterns, cell, sign * total)


@step
def tally_cycle(patterns: Patterns) -> None:
    """Once a change is complete: the longest periodic stretch."""
    cell, first = patterns.first_series - patterns.alphabet - 1, patterns.first_stretch
    longest = int(patterns.sums[cell])
    for at in range(1, patterns.touched[0] + 1):
        longest = max(longest, patterns.touched[at] - first)
    while longest and patterns.sums[first + longest] + patterns.delta[first + longest] < 0.5:
        longest -= 1
    _bump(patterns, cell, longest - patterns.sums[cell])


@step
def finish_change(patterns: Patterns, keep: bool) -> None:
    for at in range(1, patterns.touched[0] + 1):
        cell = patterns.touched[at]
        if keep:
            patterns.sums[cell] += patterns.delta[cell]
        patterns.delta[cell], patterns.is_touched[cell] = 0.0, False
    patterns.touched[0] = 0


@kernel
def load_patterns(patterns: Patterns, of_kinds: bool, of_numbers: bool) -> None:
    """The sums of the whole design, from nothing."""
    patterns.sums[0 if of_kinds else patterns.first_series :].fill(0.0)
    for run in range(len(patterns.run_start) - 1):
        start, stop = patterns.run_start[run], patterns.run_start[run + 1]
        if of_kinds:
            tally_kinds(patterns, run, start, stop, np.float64(1))
        for series in range(len(patterns.numbers) if of_numbers else 0):
            tally_series(patterns, series, run, start, stop, np.float64(1), of_numbers)
        if of_numbers:
            tally_links(patterns, run, start, stop, np.float64(1))
    if of_kinds:
        tally_cycle(patterns)
    finish_change(patterns, True)


@kernel
def shuffled_sums(
    patterns: Patterns, orders: np.ndarray, has: np.ndarray, pools: np.ndarray, stream: np.ndarray, out: np.ndarray
) -> None:
    """For each of `orders`, the sums of the kinds; or, given `pools`, those of the series dealt out at random.

    `pools` (series, trials) has each run's numbers at its start, and `has` (series, kinds) says who gets one.
    """
    of_kinds = len(pools) == 0
    for row in range(len(orders)):
        for trial in range(orders.shape[1]):
            patterns.kinds[trial] = orders[row, trial]
        for series in range(len(pools)):
            pool, numbers = pools[series], patterns.numbers[series]
            for run in range(len(patterns.run_start) - 1):
                start, stop = patterns.run_start[run], patterns.run_start[run + 1]
                left = 0
                for trial in range(start, stop):
                    left += has[series, patterns.kinds[trial]]
                for trial in range(start, stop):
                    numbers[trial] = np.nan
                    if has[series, patterns.kinds[trial]]:
                        drawn, left = start + below(stream, left), left - 1
                        numbers[trial] = pool[drawn]
                        pool[drawn], pool[start + left] = pool[start + left], pool[drawn]
        load_patterns(patterns, of_kinds, not of_kinds)
        for cell in range(out.shape[1]):
            out[row, cell] = patterns.sums[cell if of_kinds else patterns.first_series + cell]
