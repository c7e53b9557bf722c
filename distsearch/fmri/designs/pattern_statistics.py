"""Every test of predictability: its sums, and the words for a design that fails it. docs/trials.md defines them.

A new test is an entry here, and a step in kernels/orders/patterns.py that adds up its family of cells.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from distsearch.fmri.designs.views import View
from distsearch.fmri.kernels.orders import patterns as family
from distsearch.fmri.kernels.orders.patterns import (
    FURTHEST_AHEAD,
    KIND_LAGS,
    LONGEST_STREAK,
    NUMBER_LAGS,
    RARE,
    STREAK_STATES,
)
from distsearch.wording import listing

REVISION = 3  # Raise it when the tests change: stored designs may then fail them, and stored scores differ.
WITHOUT_VIEWS = 2  # the revision of release 0.1, which tests no factors, gaps or trials across a pause
Words = Callable[[int, bool], str]  # for the cell that is furthest from its mean, and whether it is above


@dataclass(frozen=True)
class Statistic:
    """One test: a vector of `cells` sums over all runs. Tests that share a family lie side by side."""

    name: str
    series: str | None  # the first that it is about; None for a test of the kinds
    cells: int
    family: tuple[int, int, int]  # an index into `Patterns.first`
    words: Words = field(compare=False, repr=False)


def _often(above: bool) -> str:
    return f"far {'more' if above else 'less'} often than by chance"


def _size(above: bool) -> str:
    return "larger" if above else "smaller"


def _lagged(near: int, furthest: int) -> Iterator[tuple[str, int, int]]:
    """A test for each of the `near` first lags, and one for all the others: its name, first lag and cells."""
    yield from ((f"{lag} back", lag, 1) for lag in range(1, near + 1))
    yield "far back", near + 1, furthest - near


def view_statistics(view: View, index: int) -> Iterator[Statistic]:
    """The tests of the order of a view's labels. Those of the view with the index 0 are the kinds."""
    names = view.names
    seen = f"telling apart only {listing(list(names))}, " if index else ""

    def test(name: str, cells: int, of: int, words: Words) -> Statistic:
        name = f"{name} in view {index}" if index else name
        return Statistic(name, None, cells, (of, 0, index), lambda at, above: seen + words(at, above))

    def sequence(length: int) -> Words:
        def words(at: int, above: bool) -> str:
            labels = np.unravel_index(at, (len(names),) * length)
            return f"the sequence {', '.join(names[int(label)] for label in labels)} comes {_often(above)}"

        return words

    def same(lag: int) -> Words:
        back = "before it" if lag == 1 else "{} back"
        return lambda at, above: f"a trial is the same as the one {back.format(lag + at)} {_often(above)}"

    def streaks(at: int, above: bool) -> str:
        return f"streaks of {at}{' or more' if at == LONGEST_STREAK else ''} of one kind come {_often(above)}"

    def cycle(_: int, above: bool) -> str:
        return f"stretches that repeat are far {'longer' if above else 'shorter'} than by chance"

    def position(at: int, above: bool) -> str:
        return f"trials of {names[at]} gather {'late' if above else 'early'} in the run"

    yield test("pairs", len(names) ** 2, family.PAIRS, sequence(2))
    yield test("triples", len(names) ** 3, family.TRIPLES, sequence(3))
    for name, lag, cells in _lagged(4, KIND_LAGS):
        yield test(f"same {name}", cells, family.SAME_KIND, same(lag))
    yield test("streaks", LONGEST_STREAK + 1, family.STREAKS, streaks)
    if not index:
        yield test("cycle", 1, family.CYCLE, cycle)
    yield test("place", len(names), family.POSITION, position)


def gap_statistics(view: View, index: int) -> Iterator[Statistic]:
    """The tests of the gaps between a view's rare trials, as `gap_scores` gives them."""
    gaps = f"gaps between trials of {view.names[RARE]}"

    def spread(_: int, above: bool) -> str:
        return f"the {gaps} are far {'less' if above else 'more'} even than by chance"

    def one_back(_: int, above: bool) -> str:
        return f"the {gaps} tend to be like the last" if above else f"long and short {gaps} take turns"

    def two_back(_: int, above: bool) -> str:
        return f"the {gaps} tend to be {'like' if above else 'the opposite of'} the last but one"

    for name, words in {"spread of gaps": spread, "gap 1 back": one_back, "gap 2 back": two_back}.items():
        yield Statistic(f"{name} in view {index}", None, 1, (family.GAPS, 0, index), words)


def across_statistic(view: View, index: int, series: str, pool: int) -> Statistic:
    """The test of a pool's pauses against the two trials, two apart, between which each lies."""
    alike = f"alike in being {listing(list(view.names), 'or')}" if index else "of the same kind"

    def words(at: int, above: bool) -> str:
        trials = ("the trial before it and the one after next", "the next trial and the last but one")[at]
        return f"{series} is {_size(above)} when {trials} are {alike}"

    return Statistic(f"across in view {index}" if index else "across", series, 2, (family.ACROSS, pool, index), words)


def series_statistics(names: Sequence[str], series: Sequence[str], pools: int) -> Iterator[Statistic]:
    """The tests of each series of numbers, and of each two. The first `pools` are pauses, the others modulators."""
    for index, name in enumerate(series):
        yield from _of_one(names, name, index, is_pause=index < pools)
    for one, other in combinations(range(len(series)), 2):
        yield from _of_two(series, one, other, one < pools <= other)


def _of_one(names: Sequence[str], series: str, index: int, is_pause: bool) -> Iterator[Statistic]:
    def test(name: str, cells: int, of: int, words: Words) -> Statistic:
        return Statistic(name, series, cells, (of, index, 0), words)

    def like(lag: int) -> Words:
        return lambda at, above: (
            f"{series} tends to be {'like' if above else 'the opposite of'} the one {lag + at} back"
        )

    def sized(when: Callable[[int], str]) -> Words:
        return lambda at, above: f"{series} is {_size(above)} {when(at)}"

    def short_repeats(at: int, above: bool) -> str:
        return f"{series} is {'often' if above else 'seldom'} small between two trials of {names[at]!r}"

    def streak(at: int) -> str:
        length, goes_on = at // 2 + 1, at % 2
        count = f"{length} or more" if length == STREAK_STATES else length
        so_far = "the first trial of a streak" if length == 1 else f"{count} trials of one kind in a row"
        return f"after {so_far} if the next is of {'the same' if goes_on else 'another'} kind"

    def later(at: int) -> str:
        return f"{2 + at // len(names)} trials before one of {names[at % len(names)]!r}"

    for name, lag, cells in _lagged(3, NUMBER_LAGS):
        yield test(name, cells, family.PRODUCTS, like(lag))
    yield test("by kind", len(names), family.BY_KIND, sized(lambda at: f"on trials of {names[at]!r}"))
    yield test("by next kind", len(names), family.BY_NEXT_KIND, sized(lambda at: f"before a trial of {names[at]!r}"))
    yield test("by repeat", 1, family.BY_REPEAT, sized(lambda _: "when the next trial is of the same kind"))
    # Rare kinds add little to the other sums, so a search would set them side by side with the shortest pause between.
    yield test("short repeats", len(names), family.SHORT_REPEATS, short_repeats)
    if is_pause:
        yield test("by streak", 2 * STREAK_STATES, family.BY_STREAK, sized(streak))
        # Else a search would announce a rare kind by a short pause just out of sight of "by next kind".
        yield test("by later kind", (FURTHEST_AHEAD - 1) * len(names), family.BY_LATER_KIND, sized(later))


def _of_two(series: Sequence[str], one: int, other: int, is_pause_and_modulator: bool) -> Iterator[Statistic]:
    first, second = series[one], series[other]

    def together(at: int, above: bool) -> str:
        where = ("that trial", "the trial before", "the next trial")[at]
        return f"where {first} is large, {second} tends to be {'large' if above else 'small'} in {where}"

    def between(_: int, above: bool) -> str:
        return f"{first} is {_size(above)} when {second} stays much the same in the next trial"

    yield Statistic(f"with {second}", first, 3, (family.TOGETHER, one, other), together)
    if is_pause_and_modulator:
        yield Statistic(f"between like {second}", first, 1, (family.BETWEEN, one, other), between)
