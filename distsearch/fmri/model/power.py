"""Standard errors and power in a lab's units. docs/glm.md states the assumptions."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.special import nctdtr, stdtrit

from distsearch.summary.contrasts import Answers, ContrastPower, ContrastResult, Power

POWER = 0.8
ALPHA = 0.05
MOST_PEOPLE = 100_000


@dataclass(frozen=True)
class PowerSettings:
    """A job's [power]. Effects and spreads are in percent signal change."""

    tsnr: float
    effect: float | None = None
    spread: float | None = None
    alpha: float = ALPHA
    trial_spread: float | None = None
    people: int | None = None  # in each group
    groups: int | None = None  # with 2, `effect` is the difference between their means

    def answers(self, error: float, freedom: int, capture: float = 1.0) -> Answers:
        """For an estimate with this standard error that shows `capture` of the truth. What has no answer is None."""
        is_known = np.isfinite(error) and freedom >= 1
        smallest = people = power = reliability = None
        if is_known and capture > 0:
            smallest = error * _detectable(freedom, self.alpha) / capture
            if self.effect is not None and self.spread is not None:
                scatter, groups = float(np.hypot(self.spread, error / capture)), self.groups or 1
                people = people_needed(self.effect / scatter, self.alpha, groups)
                power = _group_power(self.effect / scatter, self.people, groups, self.alpha) if self.people else None
                reliability = (self.spread / scatter) ** 2
        return Answers(
            standard_error=error if is_known else None,
            smallest_effect=smallest,
            people=people,
            power=power,
            reliability=reliability,
        )

    def result(self, contrasts: list[ContrastPower]) -> Power:
        return Power(**asdict(self), contrasts=contrasts)


def power_metrics(contrasts: Sequence[ContrastResult], settings: PowerSettings) -> Power:
    """The nonlinear fit's power."""

    def answers(gain: float | None, freedom: int) -> Answers:
        return settings.answers(np.inf if gain is None else gain * 100 / settings.tsnr, freedom)

    entries = [
        ContrastPower(
            name=each.name,
            answers=answers(each.noise_gain, each.degrees_of_freedom - 2),  # the shape takes two at most
            canonical=answers(each.canonical_noise_gain, each.degrees_of_freedom),
        )
        for each in contrasts
    ]
    return replace(settings.result(entries), trial_spread=None)


def people_needed(size: float, alpha: float, groups: int = 1) -> int | None:
    """In each group, for a t test of an effect that is `size` standard deviations; None past `MOST_PEOPLE`."""
    sizes = range(2, MOST_PEOPLE + 1)
    at = bisect_left(sizes, POWER, key=lambda people: _group_power(abs(size), people, groups, alpha))
    return sizes[at] if at < len(sizes) else None


def _group_power(size: float, people: int, groups: int, alpha: float) -> float:
    """Of a t test of one group's mean, or of the difference between two groups of so many people each."""
    return _power(size * (people / groups) ** 0.5, groups * (people - 1), alpha)


def _detectable(freedom: int, alpha: float) -> float:
    """The effect that a t test finds with the probability `POWER`, in standard errors."""
    low, high = 0.0, 10 - 10 * float(stdtrit(freedom, alpha / 2))
    while high - low > 1e-13 * high:  # by bisection, since SciPy's solvers are slow to import
        middle = (low + high) / 2
        low, high = (middle, high) if _power(middle, freedom, alpha) < POWER else (low, middle)
    return high


def _power(shift: float, freedom: int, alpha: float) -> float:
    """Of a two-sided t test whose statistic has the noncentrality `shift`."""
    critical = -stdtrit(freedom, alpha / 2)
    inside, below = np.nan_to_num(nctdtr(freedom, shift, [critical, -critical]))  # SciPy gives NaN far out in a tail
    return float(1 - inside + below)
