"""Standard errors and power in a lab's units. docs/glm.md states the assumptions."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import nctdtr, stdtrit

from distsearch.errors import InputError

POWER = 0.8
ALPHA = 0.05
MOST_PEOPLE = 100_000
_LIMITS = {
    "tsnr": (1.0, 1e5),
    "effect": (1e-4, 100.0),
    "spread": (0.0, 100.0),
    "alpha": (1e-12, 0.5),
    "trial_spread": (0.0, 100.0),
    "people": (2, MOST_PEOPLE),
}


def check_power(**given: float | None) -> None:
    """Check the fields of `PowerSettings`, and blame their command-line options."""
    if given.get("tsnr") is None:
        raise InputError("--tsnr: power needs the temporal SNR; give it too, such as --tsnr 80")
    for key, value in given.items():
        low, high = _LIMITS[key]
        if value is not None and not low <= value <= high:
            option = key.replace("_", "-")
            raise InputError(f"--{option}: {value:g} is out of range; give a number from {low:g} to {high:g}")
    if (given.get("effect") is None) != (given.get("spread") is None):
        raise InputError("--effect and --spread: the people needed depend on both; give both, in percent signal change")
    if given.get("people") and given.get("effect") is None:
        raise InputError("--people: a group's power depends on --effect and --spread; give both too")


@dataclass(frozen=True)
class PowerSettings:
    """A job's [power]. Effects and spreads are in percent signal change."""

    tsnr: float
    effect: float | None = None
    spread: float | None = None
    alpha: float = ALPHA
    trial_spread: float | None = None
    people: int | None = None

    def answers(self, error: float, freedom: int, capture: float = 1.0) -> dict[str, Any]:
        """For an estimate with this standard error that shows `capture` of the truth. What has no answer is None."""
        answers = dict.fromkeys(("standard_error", "smallest_effect", "people", *(["power"] if self.people else [])))
        if not np.isfinite(error) or freedom < 1:
            return answers
        answers["standard_error"] = error
        if capture <= 0:
            return answers
        answers["smallest_effect"] = error * _detectable(freedom, self.alpha) / capture
        if self.effect is not None and self.spread is not None:
            size = self.effect / np.hypot(self.spread, error / capture)
            answers["people"] = people_needed(size, self.alpha)
            if self.people:
                answers["power"] = _power(size * self.people**0.5, self.people - 1, self.alpha)
        return answers


def power_metrics(contrasts: Sequence[dict[str, Any]], tsnr: float, **others: Any) -> dict[str, Any]:
    """The nonlinear fit's power, for the entries of `contrast_metrics` and the fields of `PowerSettings`."""
    settings = PowerSettings(tsnr, **others)

    def answers(gain: float | None, freedom: int) -> dict[str, Any]:
        return settings.answers(np.inf if gain is None else gain * 100 / settings.tsnr, freedom)

    entries = [
        {"name": each["name"]}
        | answers(each["noise_gain"], each["degrees_of_freedom"] - 2)  # the shape takes two at most
        | {"canonical": answers(each["canonical_noise_gain"], each["degrees_of_freedom"])}
        for each in contrasts
    ]
    used = {key: getattr(settings, key) for key in ("tsnr", "effect", "spread", "alpha")}
    return used | ({"people": settings.people} if settings.people else {}) | {"contrasts": entries}


def people_needed(size: float, alpha: float) -> int | None:
    """For a one-sample t test of an effect that is `size` standard deviations; None past `MOST_PEOPLE`."""
    groups = range(2, MOST_PEOPLE + 1)
    at = bisect_left(groups, POWER, key=lambda people: _power(abs(size) * people**0.5, people - 1, alpha))
    return groups[at] if at < len(groups) else None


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
