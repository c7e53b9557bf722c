"""An adaptive penalty on predictability: each test's running distance, and a weight on its excess over the limit."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.orders.patterns import Patterns, replace_stretch, tally_cycle
from distsearch.fmri.kernels.trials.event_table import KIND, MICROSECOND, NEW, NOW, PAUSES, ROW, Templates

INSIDE = 1e-6  # how far within its limit a test must be, whatever the running sums' rounding
NO_NUMBER = 1000


class Penalty(NamedTuple):
    """The penalty's state. A test's distance is the sum, over its cells, of precision * (sum - mean)^2."""

    source: np.ndarray  # (series, kinds): the step whose pause it is, minus the column whose weight; or NONE
    centre: np.ndarray  # (series,)
    test_of: np.ndarray  # (cells,): the last test is for the cells of none
    mean: np.ndarray  # (cells,)
    precision: np.ndarray
    limit: np.ndarray  # (tests,): on the distance
    scale: np.ndarray  # 1 / its SD over the shuffles; 0 for a test that is dropped
    distance: np.ndarray  # (2, tests): on each side
    weight: np.ndarray  # (tests,)


@step
def _number(templates: Templates, penalty: Penalty, genes: np.ndarray, series: int) -> float:
    source = penalty.source[series, genes[KIND]]
    if source < 0:
        return float(templates.row_weights[templates.group[genes[KIND]], genes[ROW], -source] - penalty.centre[series])
    return np.nan if source == NO_NUMBER else float(MICROSECOND * genes[PAUSES + source] - penalty.centre[series])


@step
def _write(
    templates: Templates, penalty: Penalty, patterns: Patterns, genes: np.ndarray, low: int, high: int, tallied: bool
) -> None:
    for trial in range(low, high):
        patterns.kinds[1, trial] = genes[trial, KIND]
        for series in range(len(penalty.centre)):
            patterns.numbers[1, series, trial] = _number(templates, penalty, genes[trial], series)
    replace_stretch(patterns, templates.run_of[low], low, high, tallied)


@kernel
def penalty_after(
    templates: Templates, penalty: Penalty, patterns: Patterns, genes: np.ndarray, stretches: np.ndarray
) -> float:
    """Give the patterns these genes, gather the change in the sums, and return the penalty that would follow."""
    for at in range(len(stretches)):
        _write(templates, penalty, patterns, genes, stretches[at, 0], stretches[at, 1], np.bool_(True))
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
    """Give the patterns these genes for trials low..high, and leave the sums alone: to take a move back."""
    _write(templates, penalty, patterns, genes, low, high, np.bool_(False))


@step
def _excess(penalty: Penalty, side: int, test: int) -> float:
    return float(penalty.scale[test] * (penalty.distance[side, test] - penalty.limit[test] + INSIDE))


@step
def penalty_of(penalty: Penalty, side: int) -> tuple[float, float]:
    """The weighted sum of the tests' excesses, and the largest excess or 0."""
    total = largest = 0.0
    for test in range(len(penalty.weight)):
        excess = max(_excess(penalty, side, test), 0.0)
        total += penalty.weight[test] * excess
        largest = max(largest, excess)
    return total, largest


@step
def adapt_weights(penalty: Penalty, temperature: float, tolerance: float, rate: float) -> None:
    """Raise the weight of each exceeded test and lower the others, by at most the share `rate`.

    A weight settles where its test is exceeded for the share `tolerance` of the time.
    """
    for test in range(len(penalty.weight)):
        exceeded = 1.0 if _excess(penalty, NOW, test) > 0 else 0.0
        weight = penalty.weight[test] * (1 + rate * (exceeded - tolerance))
        penalty.weight[test] = min(max(weight, 0.3 * temperature), 10.0)
