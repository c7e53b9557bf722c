"""The sums of the predictability tests, for a whole design or for the change in a stretch of it.

Each sum is a cell of one array. A change is gathered in `delta`, weighed, and then kept or dropped.
A new test needs a family below, a `_tally` step that `tally` calls, and its entry in designs/pattern_statistics.py.
Each such step adds `sign` times all terms that the trials low..high of one run have a part in.

A view is an order as someone sees it who tells only some kinds apart, such as the levels of one factor. It gives each
kind a label. The first view tells all kinds apart, so its labels are the kinds.
"""

import math
from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step

# Families of cells: of a view, of one series, and of two series or a pool and a view.
# STRETCHES counts periodic stretches by length, for CYCLE.
PAIRS, TRIPLES, SAME_KIND, STREAKS, CYCLE, POSITION, STRETCHES, GAPS = range(8)
PRODUCTS, BY_KIND, BY_NEXT_KIND, BY_REPEAT, SHORT_REPEATS, BY_STREAK, BY_LATER_KIND = range(8, 15)
TOGETHER, BETWEEN, ACROSS, FAMILIES = range(15, 19)
UNTESTED = -1  # in place of a family's first cell
RARE = 1  # the label whose gaps are tested
GAP_LAGS = 2
KIND_LAGS, NUMBER_LAGS = 16, 12
LONGEST_STREAK, STREAK_STATES = 5, 4  # lengths of streak that are told apart, in STREAKS and in BY_STREAK
PERIODS = (2, 9)
FURTHEST_AHEAD = 3  # trials, in BY_LATER_KIND
SAME, PERMUTED, REPLACED = range(3)  # what a change does to a series' numbers in its stretch


class Patterns(NamedTuple):
    """A design as the tests see it, with its running sums."""

    pools: int  # the first so many series are pauses, and the others modulators
    first: np.ndarray  # (families, series, series or views): the family's first cell; an index of no use to it is 0
    run_start: np.ndarray  # (runs + 1,)
    kinds: np.ndarray  # (2, trials): as they stand, and as staged for `replace_stretch`
    label_of: np.ndarray  # (views, kinds)
    alphabets: np.ndarray  # (views,): how many labels each has
    labels: np.ndarray  # (views, trials): as they stand
    relabelled: np.ndarray  # (views,): whether a change is seen in each
    gap_scores: np.ndarray  # (views, trials of the longest run): a centred score for each distance between RARE trials
    numbers: np.ndarray  # (2, series, trials): as `kinds`; centred, and NaN where a trial has none
    ranks: np.ndarray  # (pools, trials): how many of the run's pauses are shorter, less how many are longer
    short: np.ndarray  # (series, 2): the most that a short number is, and the share that are
    change: np.ndarray  # (series,): SAME, PERMUTED or REPLACED
    sums: np.ndarray
    delta: np.ndarray
    is_touched: np.ndarray
    touched: np.ndarray  # how many, then which
    scratch: np.ndarray


def empty_patterns(
    label_of: np.ndarray, run_start: np.ndarray, series: int, pools: int, first: np.ndarray, tested_cells: int
) -> Patterns:
    longest, trials, views = int(np.diff(run_start).max()), run_start[-1], len(label_of)
    first[STRETCHES, 0, 0] = tested_cells
    cells = tested_cells + longest + 1
    return Patterns(
        pools=pools,
        first=first,
        run_start=run_start,
        kinds=np.zeros((2, trials), np.int64),
        label_of=label_of,
        alphabets=label_of.max(axis=1) + 1,
        labels=np.zeros((views, trials), np.int64),
        relabelled=np.zeros(views, bool),
        gap_scores=np.zeros((views, longest)),
        numbers=np.zeros((2, series, trials)),
        ranks=np.zeros((pools, trials), np.int64),
        short=np.zeros((series, 2)),
        change=np.zeros(series, np.int64),
        sums=np.zeros(cells),
        delta=np.zeros(cells),
        is_touched=np.zeros(cells, bool),
        touched=np.zeros(cells + 1, np.int64),
        scratch=np.zeros(longest + 2 * NUMBER_LAGS),
    )


@step
def _bump(patterns: Patterns, cell: int, amount: float) -> None:
    patterns.delta[cell] += amount
    if not patterns.is_touched[cell]:
        patterns.is_touched[cell] = True
        patterns.touched[0] += 1
        patterns.touched[patterns.touched[0]] = cell


@step
def _tally_sequences(patterns: Patterns, view: int, kinds: np.ndarray, low: int, high: int, sign: float) -> None:
    pairs, triples = patterns.first[PAIRS, 0, view], patterns.first[TRIPLES, 0, view]
    for trial in range(max(low - 2, 0), min(high, len(kinds) - 1)):
        pair = kinds[trial] * patterns.alphabets[view] + kinds[trial + 1]
        _bump(patterns, pairs + pair, sign)
        if trial + 2 < len(kinds):
            _bump(patterns, triples + pair * patterns.alphabets[view] + kinds[trial + 2], sign)


@step
def _tally_same_kind(patterns: Patterns, view: int, kinds: np.ndarray, low: int, high: int, sign: float) -> None:
    for lag in range(1, KIND_LAGS + 1):
        same = 0
        for trial in range(max(low, lag), high):
            same += kinds[np.uint64(trial)] == kinds[np.uint64(trial - lag)]
        for trial in range(max(low, high - lag), min(high, len(kinds) - lag)):
            same += kinds[np.uint64(trial)] == kinds[np.uint64(trial + lag)]
        if same:
            _bump(patterns, patterns.first[SAME_KIND, 0, view] + lag - 1, sign * same)


@step
def _tally_streaks(patterns: Patterns, view: int, kinds: np.ndarray, low: int, high: int, sign: float) -> None:
    """A streak that the margins cut is the longest kind, or else the same before and after a change."""
    stop = min(high + LONGEST_STREAK, len(kinds))
    length = 0
    for trial in range(max(low - LONGEST_STREAK, 0), stop):
        length += 1
        if trial + 1 == stop or kinds[trial + 1] != kinds[trial]:
            _bump(patterns, patterns.first[STREAKS, 0, view] + min(length, LONGEST_STREAK), sign)
            length = 0


@step
def _tally_stretches(patterns: Patterns, kinds: np.ndarray, low: int, high: int, sign: float) -> None:
    """Whole stretches of trials that equal the one a period later."""
    for period in range(*PERIODS):
        trial, stop = max(low - period, 0), len(kinds) - period
        length = 0
        while length < trial <= stop and kinds[trial - length - 1] == kinds[trial - length - 1 + period]:
            length += 1
        while trial <= stop and (trial <= high or length):
            if trial < stop and kinds[trial] == kinds[trial + period]:
                length += 1
            elif length:
                _bump(patterns, patterns.first[STRETCHES, 0, 0] + length, sign)
                length = 0
            trial += 1


@step
def _tally_positions(patterns: Patterns, view: int, kinds: np.ndarray, low: int, high: int, sign: float) -> None:
    slope = 2 / max(len(kinds) - 1, 1)
    for trial in range(low, high):
        _bump(patterns, patterns.first[POSITION, 0, view] + kinds[trial], sign * (slope * trial - 1))


@step
def _tally_gaps(patterns: Patterns, view: int, labels: np.ndarray, low: int, high: int, sign: float) -> None:
    """The scores of the gaps between RARE trials: their squares, and their products with those of the last gaps.

    The rare trials in the margins are the same before and after a change, so terms that lie wholly there cancel.
    """
    begin, found = low, 0
    while begin > 0 and found <= GAP_LAGS:
        begin -= 1
        found += labels[begin] == RARE
    squares = one_back = two_back = last = before_last = 0.0
    previous, beyond = -1, 0
    for trial in range(begin, len(labels)):
        if labels[trial] == RARE:
            if previous >= 0:
                score = patterns.gap_scores[view, trial - previous]
                squares += score * score
                one_back += score * last
                two_back += score * before_last
                last, before_last = score, last
            previous = trial
            beyond += trial >= high
            if beyond > GAP_LAGS:
                break
    for cell, total in enumerate((squares, one_back, two_back)):
        _bump(patterns, patterns.first[GAPS, 0, view] + cell, sign * total)


@step
def _tally_view(patterns: Patterns, view: int, labels: np.ndarray, low: int, high: int, sign: float) -> None:
    first = patterns.first[:, 0, view]
    if first[PAIRS] != UNTESTED:
        _tally_sequences(patterns, view, labels, low, high, sign)
    if first[SAME_KIND] != UNTESTED:
        _tally_same_kind(patterns, view, labels, low, high, sign)
    if first[STREAKS] != UNTESTED:
        _tally_streaks(patterns, view, labels, low, high, sign)
    if first[STRETCHES] != UNTESTED:
        _tally_stretches(patterns, labels, low, high, sign)
    if first[POSITION] != UNTESTED:
        _tally_positions(patterns, view, labels, low, high, sign)
    if first[GAPS] != UNTESTED:
        _tally_gaps(patterns, view, labels, low, high, sign)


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
            at += 1
            if trial < high:
                end += 1
        trial += 1
    return end


@step
def _tally_products(patterns: Patterns, series: int, numbers: np.ndarray, low: int, high: int, sign: float) -> None:
    own = patterns.scratch
    end = _gather(numbers, low, high, own)
    for lag in range(1, NUMBER_LAGS + 1, 2):  # two at a time, whose additions need not wait for each other
        near, far = 0.0, own[NUMBER_LAGS - lag - 1] * own[NUMBER_LAGS]
        for at in range(NUMBER_LAGS - lag, end):
            near += own[np.uint64(at)] * own[np.uint64(at + lag)]
            far += own[np.uint64(at)] * own[np.uint64(at + lag + 1)]
        _bump(patterns, patterns.first[PRODUCTS, series, 0] + lag - 1, sign * near)
        _bump(patterns, patterns.first[PRODUCTS, series, 0] + lag, sign * far)


@step
def _tally_by_kinds(
    patterns: Patterns, series: int, kinds: np.ndarray, numbers: np.ndarray, low: int, high: int, sign: float
) -> None:
    first = patterns.first[:, series, 0]
    most_short, share_short = patterns.short[series]
    for trial in range(max(low - 1, 0), high):
        amount = sign * numbers[trial]
        if not math.isnan(amount):
            _bump(patterns, first[BY_KIND] + kinds[trial], amount)
            if trial + 1 < len(kinds):
                _bump(patterns, first[BY_NEXT_KIND] + kinds[trial + 1], amount)
                if kinds[trial] == kinds[trial + 1]:
                    is_short = 1.0 if numbers[trial] <= most_short else 0.0
                    _bump(patterns, first[BY_REPEAT], amount)
                    _bump(patterns, first[SHORT_REPEATS] + kinds[trial], sign * (is_short - share_short))


@step
def _tally_by_streak(
    patterns: Patterns, pool: int, kinds: np.ndarray, ranks: np.ndarray, low: int, high: int, sign: float
) -> None:
    """Centred ranks, by the length of the streak so far and by whether the next trial goes on with it."""
    first = patterns.first[BY_STREAK, pool, 0]
    earlier = 0  # trials of the streak
    for trial in range(max(low - STREAK_STATES, 0), min(high + STREAK_STATES, len(kinds)) - 1):
        goes_on = kinds[trial] == kinds[trial + 1]
        if trial >= low - 1:
            _bump(patterns, first + 2 * earlier + (1 if goes_on else 0), 0.5 * sign * ranks[trial])
        earlier = min(earlier + 1, STREAK_STATES - 1) if goes_on else 0


@step
def _tally_by_later_kind(
    patterns: Patterns, pool: int, kinds: np.ndarray, ranks: np.ndarray, low: int, high: int, sign: float
) -> None:
    """Centred ranks, by the kind of each trial after the next."""
    for ahead in range(2, FURTHEST_AHEAD + 1):
        first = patterns.first[BY_LATER_KIND, pool, 0] + (ahead - 2) * patterns.alphabets[0]
        for trial in range(max(low - ahead, 0), min(high, len(kinds) - ahead)):
            _bump(patterns, first + kinds[trial + ahead], 0.5 * sign * ranks[trial])


@step
def _tally_across(
    patterns: Patterns, first: int, labels: np.ndarray, ranks: np.ndarray, low: int, high: int, sign: float
) -> None:
    """Centred ranks of the first and of the second pause between two trials that are two apart and alike."""
    one = other = 0
    for trial in range(max(low - 2, 0), min(high, len(labels) - 2)):
        if labels[trial] == labels[trial + 2]:
            one += ranks[trial]
            other += ranks[trial + 1]
    _bump(patterns, first, 0.5 * sign * one)
    _bump(patterns, first + 1, 0.5 * sign * other)


@step
def _or_zero(product: float) -> float:
    return 0.0 if math.isnan(product) else product


@step
def _tally_two_series(
    patterns: Patterns, one: int, other: int, x: np.ndarray, y: np.ndarray, low: int, high: int, sign: float
) -> None:
    same = before = after = between = 0.0
    for trial in range(low, high):
        same += _or_zero(x[trial] * y[trial])
    for trial in range(max(low - 1, 0), min(high, len(x) - 1)):
        before += _or_zero(x[trial + 1] * y[trial])
        after += _or_zero(x[trial] * y[trial + 1])
        between += _or_zero(x[trial] * y[trial] * y[trial + 1])
    for cell, total in enumerate((same, before, after)):
        _bump(patterns, patterns.first[TOGETHER, one, other] + cell, sign * total)
    if one < patterns.pools <= other:
        _bump(patterns, patterns.first[BETWEEN, one, other], sign * between)


@kernel
def tally(patterns: Patterns, run: int, low: int, high: int, sign: float, reordered: bool) -> None:
    """Add `sign` times the terms of a run's trials low..high: of their kinds if `reordered`, and as `change` says."""
    start, stop = patterns.run_start[run], patterns.run_start[run + 1]
    kinds, change = patterns.kinds[0, start:stop], patterns.change
    low, high = low - start, high - start
    for view in range(len(patterns.labels)):
        if reordered and patterns.relabelled[view]:
            _tally_view(patterns, view, patterns.labels[view, start:stop], low, high, sign)
    for series in range(len(change)):
        numbers = patterns.numbers[0, series, start:stop]
        if change[series] != SAME:
            _tally_products(patterns, series, numbers, low, high, sign)
        if reordered or change[series] != SAME:
            _tally_by_kinds(patterns, series, kinds, numbers, low, high, sign)
            if series < patterns.pools:  # a pause of a new length shifts the ranks of the whole run
                begin, end = (0, len(kinds)) if change[series] == REPLACED else (low, high)
                ranks = patterns.ranks[series, start:stop]
                _tally_by_streak(patterns, series, kinds, ranks, begin, end, sign)
                _tally_by_later_kind(patterns, series, kinds, ranks, begin, end, sign)
                for view in range(len(patterns.labels)):
                    first = patterns.first[ACROSS, series, view]
                    if first != UNTESTED and (patterns.relabelled[view] or change[series] != SAME):
                        _tally_across(patterns, first, patterns.labels[view, start:stop], ranks, begin, end, sign)
        for other in range(series + 1, len(change)):
            if change[series] != SAME or change[other] != SAME:
                others = patterns.numbers[0, other, start:stop]
                _tally_two_series(patterns, series, other, numbers, others, low, high, sign)


@step
def tally_cycle(patterns: Patterns) -> None:
    """Once a change is complete: the longest periodic stretch."""
    cell, first = patterns.first[CYCLE, 0, 0], patterns.first[STRETCHES, 0, 0]
    longest = int(patterns.sums[cell])
    for at in range(1, patterns.touched[0] + 1):
        longest = max(longest, patterns.touched[at] - first)
    while longest and patterns.sums[first + longest] + patterns.delta[first + longest] < 0.5:
        longest -= 1
    _bump(patterns, cell, longest - patterns.sums[cell])


@step
def finish_change(patterns: Patterns, keep: bool) -> None:
    """Keep or drop what `delta` has gathered."""
    for at in range(1, patterns.touched[0] + 1):
        cell = patterns.touched[at]
        if keep:
            patterns.sums[cell] += patterns.delta[cell]
        patterns.delta[cell] = 0.0
        patterns.is_touched[cell] = False
    patterns.touched[0] = 0


@step
def _differ(old: float, new: float) -> bool:
    return old != new and not (math.isnan(old) and math.isnan(new))


@step
def _change_of(old: np.ndarray, new: np.ndarray, is_ranked: bool) -> int:
    """SAME, PERMUTED or REPLACED; the last two are told apart only for a series that has ranks."""
    change = SAME
    for at in range(len(old)):
        if _differ(old[at], new[at]):
            change = PERMUTED
            if not is_ranked:
                break
            surplus = 0
            for each in range(len(old)):
                surplus += int(_differ(old[each], new[at])) - int(_differ(new[each], new[at]))
            if surplus:
                return REPLACED
    return change


@step
def _permute_ranks(old: np.ndarray, new: np.ndarray, ranks: np.ndarray, scratch: np.ndarray) -> None:
    for at in range(len(old)):
        scratch[at] = ranks[at]
    for at in range(len(old)):
        source = 0
        while _differ(old[source], new[at]):
            source += 1
        ranks[at] = int(scratch[source])


@step
def _replace_ranked(numbers: np.ndarray, ranks: np.ndarray, trial: int, new: float) -> None:
    """Give one trial of a run another number, and keep all ranks true. A NaN is neither above nor below."""
    old, numbers[trial] = numbers[trial], new
    rank = 0
    for other in range(len(numbers)):
        number = numbers[other]
        side = int(number > new) - int(number < new)
        ranks[other] += side - int(number > old) + int(number < old)
        rank -= side
    ranks[trial] = rank


@step
def _adopt_kind(patterns: Patterns, trial: int, kind: int) -> None:
    patterns.kinds[0, trial] = kind
    for view in range(len(patterns.labels)):
        patterns.labels[view, trial] = patterns.label_of[view, kind]


@kernel
def replace_stretch(patterns: Patterns, run: int, low: int, high: int, tallied: bool) -> None:
    """Adopt the staged trials low..high of a run and, if `tallied`, gather the change in the sums."""
    kinds, numbers, staged = patterns.kinds, patterns.numbers[0], patterns.numbers[1]
    start, stop = patterns.run_start[run], patterns.run_start[run + 1]
    for view in range(len(patterns.labels)):
        patterns.relabelled[view] = False
        for trial in range(low, high):
            patterns.relabelled[view] |= patterns.labels[view, trial] != patterns.label_of[view, kinds[1, trial]]
    reordered = patterns.relabelled[0]
    for series in range(len(numbers)):
        is_ranked = series < patterns.pools
        patterns.change[series] = _change_of(numbers[series, low:high], staged[series, low:high], is_ranked)
    if tallied:
        tally(patterns, run, low, high, -1.0, reordered)
    for pool in range(patterns.pools):
        old, new, ranks = numbers[pool], staged[pool], patterns.ranks[pool]
        if patterns.change[pool] == PERMUTED:
            _permute_ranks(old[low:high], new[low:high], ranks[low:high], patterns.scratch)
        elif patterns.change[pool] == REPLACED:
            for trial in range(low, high):
                if _differ(old[trial], new[trial]):
                    _replace_ranked(old[start:stop], ranks[start:stop], trial - start, new[trial])
    for trial in range(low, high):
        _adopt_kind(patterns, trial, kinds[1, trial])
        for series in range(len(numbers)):
            numbers[series, trial] = staged[series, trial]
    if tallied:
        tally(patterns, run, low, high, 1.0, reordered)


@kernel
def sum_designs(
    patterns: Patterns,
    orders: np.ndarray,
    deals: np.ndarray,
    numbers: np.ndarray,
    ranks: np.ndarray,
    of_kinds: bool,
    out: np.ndarray,
) -> None:
    """Fill a row of `out` with the series' sums, and if `of_kinds` the kinds' too, for each of `orders`.

    `deals` (orders, series, trials) names the trial that gets each of `numbers` (series, trials), with its rank.
    `patterns` is left with the last design.
    """
    patterns.relabelled.fill(True)
    for row in range(len(orders)):
        for trial in range(orders.shape[1]):
            _adopt_kind(patterns, trial, np.int64(orders[row, trial]))
        for series in range(len(numbers)):
            patterns.change[series] = REPLACED
            for at in range(orders.shape[1]):
                trial = deals[row, series, at]
                patterns.numbers[0, series, trial] = numbers[series, at]
                if series < patterns.pools:
                    patterns.ranks[series, trial] = ranks[series, at]
        for cell in range(len(patterns.sums)):
            patterns.sums[cell] = 0.0
        for run in range(len(patterns.run_start) - 1):
            tally(patterns, run, patterns.run_start[run], patterns.run_start[run + 1], 1.0, of_kinds)
        if of_kinds:
            tally_cycle(patterns)
        finish_change(patterns, np.bool_(True))
        for cell in range(out.shape[1]):
            out[row, cell] = patterns.sums[cell]
