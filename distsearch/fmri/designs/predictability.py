"""How much more patterned a design is than shuffles of its own trials. docs/trials.md defines the tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.kernels.orders.patterns import (
    KIND_LAGS,
    LONGEST_STREAK,
    NUMBER_LAGS,
    Patterns,
    empty_patterns,
    link_cells,
    load_patterns,
    shuffled_sums,
)
from distsearch.fmri.kernels.rng import new_stream

FEWEST_SHUFFLES, MOST_SHUFFLES, SHUFFLED_TRIALS = 1000, 4000, 16_000_000
ROUGH_SHUFFLES = 200
SHORT_REPEATS_ALLOWANCE = 1.5  # its counts are tiny, so at 0 one trial more or less decides it
_SUMS_AT_ONCE = 2_000_000
# A test whose distance hardly differs between shuffles, as where rules leave two orders, measures only our sampling.
_LEAST_SD = 0.05


@dataclass(frozen=True)
class Statistic:
    """One test: a vector of `cells` sums over all runs."""

    name: str
    series: str | None = None  # None for a test of the kinds
    cells: int = 1
    allowance: float = 0.0  # taken off its score


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The sums and distances of the shuffles."""

    mean: np.ndarray  # (cells,)
    precision: np.ndarray  # (cells,): 1 / (variance + a tenth of the test's mean variance)
    usual: np.ndarray  # (tests,): the mean distance, with any allowance
    scale: np.ndarray  # (tests,): 1 / its standard deviation; 0 for a test that is dropped
    short: np.ndarray  # (series, 2), as in `Patterns`


@dataclass(frozen=True, eq=False)
class PatternScores:
    scores: dict[Statistic, float]  # of the tests that can vary
    surplus: dict[Statistic, np.ndarray]  # each one's sums less their means over the shuffles

    @property
    def value(self) -> float:
        return max(self.scores.values(), default=0.0)


def _kind_tests(kinds: int) -> list[Statistic]:
    cells = {"pairs": kinds**2, "triples": kinds**3} | {f"same {lag} back": 1 for lag in (1, 2, 3, 4)}
    cells |= {"same far back": KIND_LAGS - 4, "streaks": LONGEST_STREAK + 1, "cycle": 1, "place": kinds}
    return [Statistic(name, None, count) for name, count in cells.items()]


def _series_tests(kinds: int, series: str) -> list[Statistic]:
    cells = {"1 back": 1, "2 back": 1, "3 back": 1, "far back": NUMBER_LAGS - 3}
    cells |= {"by kind": kinds, "by next kind": kinds, "by repeat": 1}
    # Rare kinds add little to the sums above, so a search would set them side by side with the shortest pause between.
    return [
        *(Statistic(name, series, count) for name, count in cells.items()),
        Statistic("short repeats", series, kinds, SHORT_REPEATS_ALLOWANCE),
    ]


def _short(pools: np.ndarray) -> np.ndarray:
    """For each series, the top of its lowest third, and the share of its numbers up to that."""
    out = np.zeros((len(pools), 2))
    for row, pool in zip(out, pools, strict=True):
        if len(own := np.sort(pool[~np.isnan(pool)])):
            row[0] = own[(len(own) - 1) // 3] + 1e-7
            row[1] = np.mean(own <= row[0])
    return out


def _edges(tests: list[Statistic]) -> np.ndarray:
    return np.cumsum([0] + [test.cells for test in tests])


class PermutationTests:
    """For designs with the shuffler's trials, whose `series` of numbers are on the kinds that `has` marks."""

    def __init__(self, shuffler: Shuffler, series: Sequence[str], has: np.ndarray, pools: int = 0) -> None:
        """The first `pools` series are pauses, none of which may foretell another."""
        self._pools = pools
        self.shuffler, self._has = shuffler, np.ascontiguousarray(has, dtype=bool)
        kinds, self._starts = len(shuffler.ordering.names), shuffler.rules.run_start
        self._of_kinds = _kind_tests(kinds)
        self._of_series = [test for name in series for test in _series_tests(kinds, name)]
        self._of_series += [Statistic("links", "one pause", link_cells(pools))] if pools > 1 else []
        self.statistics = self._of_kinds + self._of_series
        self._edges, self._patterns = _edges(self.statistics), self.new_patterns()
        self._known_null = lru_cache(maxsize=32)(self._null_of_pools)

    def new_patterns(self) -> Patterns:
        return empty_patterns(len(self.shuffler.ordering.names), self._starts, len(self._has), self._pools)

    def load(self, patterns: Patterns, kinds: np.ndarray, numbers: np.ndarray, null: NullDistribution) -> np.ndarray:
        """Put a design into `patterns`, and return each test's distance. `numbers` are centred."""
        patterns.kinds[:], patterns.numbers[:], patterns.short[:] = kinds, numbers, null.short
        load_patterns(patterns, True, True)
        return np.add.reduceat(null.precision * (patterns.sums[: self._edges[-1]] - null.mean) ** 2, self._edges[:-1])

    def scores(self, kinds: np.ndarray, numbers: np.ndarray) -> PatternScores:
        null = self.null_distribution(numbers)
        scores = (self.load(self._patterns, kinds, numbers, null) - null.usual) * null.scale
        surplus = np.split(self._patterns.sums[: self._edges[-1]] - null.mean, self._edges[1:-1])
        varying = {self.statistics[at]: at for at in np.flatnonzero(null.scale)}
        return PatternScores(
            {k: float(scores[at]) for k, at in varying.items()}, {k: surplus[at] for k, at in varying.items()}
        )

    def null_distribution(self, numbers: np.ndarray, rough: bool = False) -> NullDistribution:
        """Each run's numbers are dealt out within it, so this depends on which it holds, but not on their order."""
        if not self._of_series:
            return self._null_of_kinds
        pools = np.hstack([np.sort(run, axis=1) for run in np.split(numbers, self._starts[1:-1], axis=1)])
        return self._known_null((pools.round(9) + 0.0).tobytes(), rough)

    def _null_of_pools(self, pools: bytes, rough: bool) -> NullDistribution:
        orders = self._orders[:: max(len(self._orders) // ROUGH_SHUFFLES, 1)] if rough else self._orders
        own = self._measure(self._of_series, orders, np.frombuffer(pools).reshape(len(self._has), -1))
        pairs = zip(vars(self._null_of_kinds).values(), vars(own).values(), strict=True)
        return NullDistribution(*map(np.concatenate, pairs))

    @cached_property
    def _orders(self) -> np.ndarray:
        ordering = self.shuffler.ordering
        cost = 1 + (len(ordering.names) if ordering.balance else 3 * len(ordering.partners))
        affordable = SHUFFLED_TRIALS // (self._starts[-1] * cost)
        return self.shuffler.many(int(np.clip(affordable, FEWEST_SHUFFLES, MOST_SHUFFLES)))

    @cached_property
    def _null_of_kinds(self) -> NullDistribution:
        return self._measure(self._of_kinds, self._orders, np.zeros((0, self._starts[-1])))

    def _measure(self, tests: list[Statistic], orders: np.ndarray, pools: np.ndarray) -> NullDistribution:
        edges, short = _edges(tests), _short(pools)
        self._patterns.short[: len(short)] = short
        step, firsts, sizes = max(_SUMS_AT_ONCE // edges[-1], 1), edges[:-1], np.diff(edges)

        def batches() -> Iterator[np.ndarray]:
            stream, dealt = new_stream(np.random.default_rng(0)), pools.copy()
            for start in range(0, len(orders), step):
                some = np.ascontiguousarray(orders[start : start + step])
                shuffled_sums(self._patterns, some, self._has, dealt, stream, sums := np.empty((len(some), edges[-1])))
                yield sums

        kept = list(batches()) if step >= len(orders) else None  # else they are made twice, to save memory
        mean, square = np.zeros((2, edges[-1]))
        for sums in kept or batches():
            mean, square = mean + sums.sum(axis=0) / len(orders), square + (sums**2).sum(axis=0) / len(orders)
        variance = np.maximum(square - mean**2, 0)
        varies = np.maximum.reduceat(variance - 1e-11 * square, firsts) > 1e-9
        floor = 0.1 * np.add.reduceat(variance, firsts) / sizes
        weight = np.repeat(varies, sizes) / np.maximum(variance + np.repeat(floor, sizes), 1e-300)
        distances = np.vstack([np.add.reduceat(weight * (s - mean) ** 2, firsts, axis=1) for s in kept or batches()])
        usual, sd = distances.mean(axis=0), distances.std(axis=0)
        scale = (sd > _LEAST_SD * usual) / np.maximum(sd, 1e-300)
        return NullDistribution(mean, weight, usual + sd * [test.allowance for test in tests], scale, short)
