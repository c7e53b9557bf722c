"""The predictability tests as a walk sees them: running distances, and a price on each test's excess."""

import math
from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.orders.patterns import Patterns, tally_cycle, tally_kinds, tally_links, tally_series
from distsearch.fmri.kernels.trials.event_table import KIND, MICROSECOND, NEW, NOW, PAUSES, ROW, Templates

INSIDE = 1e-6  # how far within its limit a test must be, whatever the running sums' rounding
NO_NUMBER = 1000


class Penalty(NamedTuple):
    """The predictability tests, and the price of exceeding each."""

    source: np.ndarray  # (series, kinds): the step whose pause it is, minus the column whose weight; or NONE
    centre: np.ndarray  # (series,)
    test_of: np.ndarray  # (cells,): the last test is for the cells of none
    mean: np.ndarray  # (cells,)
    precision: np.ndarray
    limit: np.ndarray  # (tests,): on the distance
    scale: np.ndarray  # 1 / its deviation over the shuffles; 0 for a test that is dropped
    distance: np.ndarray  # (2, tests): on each side
    weight: np.ndarray  # (tests,)


@step
def _number(templates: Templates, penalty: Penalty, genes: np.ndarray, series: int) -> float:
    source = penalty.source[series, genes[KIND]]
    if source < 0:
        return float(templates.row_weights[templates.group[genes[KIND]], genes[ROW], -source] - penalty.centre[series])
    return np.nan if source == NO_NUMBER else float(MICROSECOND * genes[PAUSES + source] - penalty.centre[series])


@kernel
def penalty_after(
    templates: Templates, penalty: Penalty, patterns: Patterns, genes: np.ndarray, stretches: np.ndarray
) -> float:
    """Give the patterns these genes, gather the change in the sums, and return the new price."""
    for at in range(len(stretches)):
        low, high, run = stretches[at, 0], stretches[at, 1], templates.run_of[stretches[at, 0]]
        reordered, renumbered = False, 0
        for place in range(low, high):
            reordered |= patterns.kinds[place] != genes[place, KIND]
            for series in range(len(penalty.centre)):
                old, new = patterns.numbers[series, place], _number(templates, penalty, genes[place], series)
                renumbered |= (old != new and not (math.isnan(old) and math.isnan(new))) << min(series, 62)
        for sign in (-1.0, 1.0):
            if reordered:
                tally_kinds(patterns, run, low, high, sign)
            for series in range(len(penalty.centre)):
                lags = renumbered >> min(series, 62) & 1 == 1
                if reordered or lags:
                    tally_series(patterns, series, run, low, high, sign, lags)
            if renumbered and patterns.linked > 1:
                tally_links(patterns, run, low, high, sign)
            if sign < 0:
                write_patterns(templates, penalty, patterns, genes, low, high)
    tally_cycle(patterns)
    distance = penalty.distance[NEW]
    for test in range(len(distance)):
        distance[test] = penalty.distance[NOW, test]
    for at in range(1, patterns.touched[0] + 1):
        cell = patterns.touched[at]
        change, off = patterns.delta[cell], patterns.sums[cell] - penalty.mean[cell]
        distance[penalty.test_of[cell]] += penalty.precision[cell] * change * (2 * off + change)
    return penalty_of(penalty, NEW)[0]


@step
def write_patterns(
    templates: Templates, penalty: Penalty, patterns: Patterns, genes: np.ndarray, low: int, high: int
) -> None:
    for place in range(low, high):
        patterns.kinds[place] = genes[place, KIND]
        for series in range(len(penalty.centre)):
            patterns.numbers[series, place] = _number(templates, penalty, genes[place], series)


@step
def _excess(penalty: Penalty, side: int, test: int) -> float:
    return float(penalty.scale[test] * (penalty.distance[side, test] - penalty.limit[test] + INSIDE))


@step
def penalty_of(penalty: Penalty, side: int) -> tuple[float, float]:
    """And the largest excess of any test, or 0."""
    total = largest = 0.0
    for test in range(len(penalty.weight)):
        excess = max(_excess(penalty, side, test), 0.0)
        total, largest = total + penalty.weight[test] * excess, max(largest, excess)
    return total, largest


@step
def adapt_weights(penalty: Penalty, temperature: float, leniency: float, haste: float) -> None:
    """A price rises while its test is exceeded and falls while it is not, and so settles at what the limit costs."""
    for test in range(len(penalty.weight)):
        price = penalty.weight[test] * (1 + haste * ((_excess(penalty, NOW, test) > 0) - leniency))
        penalty.weight[test] = min(max(price, 0.3 * temperature), 10.0)
