"""How much more patterned a design is than shuffles of its own trials: permutation tests of `pattern_statistics`."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, product

import numpy as np

from distsearch.fmri.designs.pattern_statistics import (
    REVISION,
    WITHOUT_VIEWS,
    Statistic,
    across_statistic,
    gap_statistics,
    series_statistics,
    view_statistics,
)
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.views import View, gap_scores, rare_views
from distsearch.fmri.kernels.orders.patterns import FAMILIES, UNTESTED, Patterns, empty_patterns, sum_designs

FEWEST_SHUFFLES, MOST_SHUFFLES, SHUFFLED_TRIALS = 1000, 4000, 16_000_000
MOST_DEALT_SHUFFLES, ROUGH_SHUFFLES = 2000, 200  # where there are series, whose sums are taken again for each new pool
_SUMS_AT_ONCE = 2_000_000
# A test whose distance hardly differs between shuffles, as where rules leave two orders, measures only our sampling.
_LEAST_SD = 0.05


@dataclass(frozen=True, eq=False)
class Series:
    """A number that trials carry: a pause, or a modulator's value."""

    name: str
    piles: np.ndarray  # (kinds,): a run's trials of one pile share out their numbers; negative for kinds that have none
    is_pause: bool
    deck: int  # series of one deck are dealt together, as the columns of a row are


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The sums and distances of the shuffles."""

    mean: np.ndarray  # (cells,)
    precision: np.ndarray  # (cells,): 1 / (variance + a tenth of the test's mean variance)
    usual: np.ndarray  # (tests,): the mean distance
    scale: np.ndarray  # (tests,): 1 / its standard deviation; 0 for a test that is dropped
    short: np.ndarray  # (series, 2), as in `Patterns`


@dataclass(frozen=True, eq=False)
class PatternScores:
    scores: dict[Statistic, float]  # of the tests that can vary
    surplus: dict[Statistic, np.ndarray]  # each one's sums less their means over the shuffles

    @property
    def value(self) -> float:
        return max(self.scores.values(), default=0.0)


def _short(numbers: np.ndarray) -> np.ndarray:
    """For each series, the top of its lowest third, and the share of its numbers up to that."""
    out = np.zeros((len(numbers), 2))
    for row, series in zip(out, numbers, strict=True):
        if len(own := np.sort(series[~np.isnan(series)])):
            row[0] = own[(len(own) - 1) // 3] + 1e-7
            row[1] = np.mean(own <= row[0])
    return out


def _edges(tests: Sequence[Statistic]) -> np.ndarray:
    return np.cumsum([0] + [test.cells for test in tests])


class PermutationTests:
    """All tests of a revision, for designs with the shuffler's trials. Among the `series`, pauses come first."""

    def __init__(
        self, shuffler: Shuffler, series: Sequence[Series] = (), views: Sequence[View] = (), revision: int = REVISION
    ) -> None:
        self._shuffler, self._series = shuffler, series
        self._pools = sum(each.is_pause for each in series)
        names, has_views = shuffler.ordering.names, revision > WITHOUT_VIEWS
        orders = [View(tuple(range(len(names))), tuple(map(repr, names))), *(views if has_views else ())]
        rare = dict(enumerate(rare_views(names, shuffler.ordering.counts) if has_views else (), len(orders)))
        self._label_of = np.array([view.labels for view in (*orders, *rare.values())])
        self._rare = rare
        self._of_kinds = [test for index, view in enumerate(orders) for test in view_statistics(view, index)]
        self._of_kinds += [test for index, view in rare.items() for test in gap_statistics(view, index)]
        self._of_series = list(series_statistics(names, [each.name for each in series], self._pools))
        for pool, (index, view) in product(range(self._pools if has_views else 0), enumerate(orders)):
            self._of_series.append(across_statistic(view, index, series[pool].name, pool))
        self.statistics = self._of_kinds + self._of_series
        self._edges = _edges(self.statistics)
        self._patterns = self.new_patterns()
        self._index_type = np.uint16 if shuffler.ordering.counts.sum() < 2**16 else np.uint32  # to save memory
        self._known_null = lru_cache(maxsize=32)(self._null_of_numbers)

    def new_patterns(self) -> Patterns:
        """Room for a design and all its sums."""
        return self._patterns_for(self.statistics, len(self._series))

    def _patterns_for(self, tests: Sequence[Statistic], series: int) -> Patterns:
        """With the cells of these tests in their order. Only these tests' families may be tallied."""
        first, edges = np.full((FAMILIES, series or 1, max(series, len(self._label_of))), UNTESTED), _edges(tests)
        for test, cell in reversed(list(zip(tests, edges, strict=False))):
            first[test.family] = cell
        run_start = self._shuffler.rules.run_start
        patterns = empty_patterns(self._label_of, run_start, series, min(self._pools, series), first, edges[-1])
        for index, view in self._rare.items():
            patterns.gap_scores[index] = gap_scores(view, self._shuffler.ordering.counts)
        return patterns

    def load(self, patterns: Patterns, kinds: np.ndarray, numbers: np.ndarray, null: NullDistribution) -> np.ndarray:
        """Put a design into `patterns`, and return each test's distance.

        `numbers` (series, trials) are centred, and NaN where a trial has none.
        """
        patterns.short[:] = null.short
        as_they_are = np.tile(np.arange(len(kinds), dtype=self._index_type), (1, len(numbers), 1))
        sums = np.empty((1, self._edges[-1]))
        sum_designs(
            patterns, kinds[None].astype(np.int8), as_they_are, numbers.copy(), self._ranks(numbers), True, sums
        )
        return np.add.reduceat(null.precision * (sums[0] - null.mean) ** 2, self._edges[:-1])

    def scores(self, kinds: np.ndarray, numbers: np.ndarray) -> PatternScores:
        null = self.null_distribution(kinds, numbers)
        scores = (self.load(self._patterns, kinds, numbers, null) - null.usual) * null.scale
        surplus = np.split(self._patterns.sums[: self._edges[-1]] - null.mean, self._edges[1:-1])
        varying = {self.statistics[at]: at for at in np.flatnonzero(null.scale)}
        return PatternScores(
            {k: float(scores[at]) for k, at in varying.items()}, {k: surplus[at] for k, at in varying.items()}
        )

    def null_distribution(self, kinds: np.ndarray, numbers: np.ndarray, rough: bool = False) -> NullDistribution:
        """Each run's numbers are dealt out within it, so this depends on which it holds, but not on their order."""
        if not self._series:
            return self._null_of_kinds
        piled = numbers.round(9) + 0.0
        for deck, piles in self._decks():
            piled[deck] = piled[deck][:, np.lexsort([*piled[deck], piles[kinds], self._shuffler.rules.run_of])]
        return self._known_null(piled.tobytes(), rough)

    def _decks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The series that are dealt together, and their piles."""
        decks = np.array([each.deck for each in self._series])
        for deck in np.unique(decks):
            members = np.flatnonzero(decks == deck)
            yield members, self._series[members[0]].piles

    def _ranks(self, numbers: np.ndarray) -> np.ndarray:
        """As in `Patterns`."""
        ranks = np.zeros((self._pools, numbers.shape[1]), np.int64)
        for start, stop in pairwise(self._shuffler.rules.run_start):
            for pauses, own in zip(numbers[:, start:stop], ranks[:, start:stop], strict=False):
                has = ~np.isnan(pauses)
                pool = np.sort(pauses[has])
                own[has] = pool.searchsorted(pauses[has]) + pool.searchsorted(pauses[has], "right") - len(pool)
        return ranks

    @cached_property
    def _orders(self) -> np.ndarray:
        ordering, rules = self._shuffler.ordering, self._shuffler.rules
        cost = 1 + (len(ordering.names) if rules.balanced else 3 * len(rules.partner_lags))
        affordable = SHUFFLED_TRIALS // (ordering.counts.sum() * cost)
        most = MOST_DEALT_SHUFFLES if self._series else MOST_SHUFFLES
        return self._shuffler.many(int(np.clip(affordable, FEWEST_SHUFFLES, most)))

    @cached_property
    def _deals(self) -> np.ndarray:
        """(orders, series, trials): each order's trials by run and by pile, and at random within a pile."""
        orders = self._orders
        rng, run_of = np.random.default_rng(0), self._shuffler.rules.run_of
        deals = np.empty((len(orders), len(self._series), len(run_of)), self._index_type)
        for deck, piles in self._decks():
            for rows in np.array_split(np.arange(len(orders)), orders.size // _SUMS_AT_ONCE + 1):
                keys = run_of * (np.ptp(piles) + 1) + piles[orders[rows]] + rng.random(orders[rows].shape)
                deals[rows[:, None], deck] = keys.argsort(axis=1)[:, None]
        return deals

    @cached_property
    def _null_of_kinds(self) -> NullDistribution:
        no_deals = np.zeros((len(self._orders), 0, 0), self._index_type)
        return self._measure(self._of_kinds, self._orders, no_deals, np.zeros((0, self._orders.shape[1])))

    def _null_of_numbers(self, piled: bytes, rough: bool) -> NullDistribution:
        orders, deals = self._orders, self._deals
        some = slice(None, None, max(len(orders) // ROUGH_SHUFFLES, 1) if rough else 1)
        numbers = np.frombuffer(piled).reshape(len(self._series), -1).copy()
        own = self._measure(self._of_series, orders[some], deals[some], numbers)
        return NullDistribution(*map(np.concatenate, zip(astuple(self._null_of_kinds), astuple(own), strict=True)))

    def _measure(
        self, tests: list[Statistic], orders: np.ndarray, deals: np.ndarray, numbers: np.ndarray
    ) -> NullDistribution:
        patterns, edges = self._patterns_for(tests, len(numbers)), _edges(tests)
        patterns.short[:] = _short(numbers)
        ranks = self._ranks(numbers)
        step = max(_SUMS_AT_ONCE // edges[-1], 1)
        firsts, sizes = edges[:-1], np.diff(edges)

        def batches() -> Iterator[np.ndarray]:
            for start in range(0, len(orders), step):
                some = [np.ascontiguousarray(each[start : start + step]) for each in (orders, deals)]
                sums = np.empty((len(some[0]), edges[-1]))
                sum_designs(patterns, *some, numbers, ranks, not len(numbers), sums)
                yield sums

        kept = list(batches()) if step >= len(orders) else None  # else they are made twice, to save memory
        mean, square = np.zeros((2, edges[-1]))
        for sums in kept or batches():
            mean += sums.sum(axis=0) / len(orders)
            square += (sums**2).sum(axis=0) / len(orders)
        variance = np.maximum(square - mean**2, 0)
        varies = np.maximum.reduceat(variance - 1e-11 * square, firsts) > 1e-9
        floor = 0.1 * np.add.reduceat(variance, firsts) / sizes
        precision = np.repeat(varies, sizes) / np.maximum(variance + np.repeat(floor, sizes), 1e-300)
        distances = np.vstack([np.add.reduceat(precision * (s - mean) ** 2, firsts, axis=1) for s in kept or batches()])
        usual, sd = distances.mean(axis=0), distances.std(axis=0)
        scale = np.where(sd > _LEAST_SD * usual, 1 / np.maximum(sd, 1e-300), 0.0)
        return NullDistribution(mean, precision, usual, scale, patterns.short)
