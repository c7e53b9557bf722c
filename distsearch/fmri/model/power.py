"""Standard errors and power in a lab's units. docs/report.md states the assumptions."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import nctdtr, stdtrit

from distsearch.errors import InputError

POWER = 0.8
ALPHA = 0.05
MOST_PEOPLE = 100_000
_LIMITS = {"tsnr": (1.0, 1e5), "effect": (1e-4, 100.0), "spread": (0.0, 100.0), "alpha": (1e-12, 0.5)}


def check_power(**given: float | None) -> None:
    """Check arguments of `power_metrics`, and blame their command-line options."""
    if given.get("tsnr") is None:
        raise InputError("--tsnr: power needs the temporal SNR; give it too, such as --tsnr 80")
    for key, value in given.items():
        low, high = _LIMITS[key]
        if value is not None and not low <= value <= high:
            raise InputError(f"--{key}: {value:g} is out of range; give a number from {low:g} to {high:g}")
    if (given.get("effect") is None) != (given.get("spread") is None):
        raise InputError("--effect and --spread: the people needed depend on both; give both, in percent signal change")


def power_metrics(
    contrasts: Sequence[dict[str, Any]],
    tsnr: float,
    effect: float | None = None,
    spread: float | None = None,
    alpha: float = ALPHA,
) -> dict[str, Any]:
    """For the entries of `contrast_metrics`, in percent signal change. `people` needs `effect` and `spread`."""

    def metrics(gain: float | None, freedom: int) -> dict[str, Any]:
        if gain is None or freedom < 1:
            return dict.fromkeys(("standard_error", "smallest_effect", "people"))
        error = gain * 100 / tsnr
        people = None if effect is None or spread is None else people_needed(effect / np.hypot(spread, error), alpha)
        return {"standard_error": error, "smallest_effect": error * _detectable(freedom, alpha), "people": people}

    entries = [
        {"name": each["name"]}
        | metrics(each["noise_gain"], each["degrees_of_freedom"] - 2)  # the shape takes two at most
        | {"canonical": metrics(each["canonical_noise_gain"], each["degrees_of_freedom"])}
        for each in contrasts
    ]
    return {"tsnr": tsnr, "effect": effect, "spread": spread, "alpha": alpha, "contrasts": entries}


def people_needed(size: float, alpha: float) -> int | None:
    """For a one-sample t test of an effect that is `size` standard deviations; None past `MOST_PEOPLE`."""
    groups = range(2, MOST_PEOPLE + 1)
    at = bisect_left(groups, POWER, key=lambda people: _power(abs(size) * people**0.5, people - 1, alpha))
    return groups[at] if at < len(groups) else None


def _detectable(freedom: int, alpha: float) -> float:
    """The effect that a t test finds with the probability `POWER`, in standard errors."""
    return brentq(lambda shift: _power(shift, freedom, alpha) - POWER, 0, 10 - 10 * stdtrit(freedom, alpha / 2))


def _power(shift: float, freedom: int, alpha: float) -> float:
    """Of a two-sided t test whose statistic has the noncentrality `shift`."""
    critical = -stdtrit(freedom, alpha / 2)
    inside, below = np.nan_to_num(nctdtr(freedom, shift, [critical, -critical]))  # SciPy gives NaN far out in a tail
    return float(1 - inside + below)
