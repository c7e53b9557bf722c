"""Numbers as sentences that stay true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from distsearch.fmri.criteria import CRITERIA
from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.wording import counted, listing, number, span

__all__ = ["counted", "listing", "number", "span"]  # for the page's template

# Past this factor in scan time, a baseline is all but singular and a count of minutes would mean nothing.
LARGEST_FACTOR = 10


def rounded_up(value: float, digits: int) -> str:
    """To significant digits, and never less than `value`."""
    return f"{Context(digits, ROUND_CEILING).create_decimal(Decimal(repr(float(value)))):f}"


def rounded_down(value: float, digits: int) -> str:
    """To significant digits, and never more than `value`."""
    return f"{Context(digits, ROUND_FLOOR).create_decimal(Decimal(repr(float(value)))):f}"


def percent(share: float) -> str:
    return f"{share:.0%}"


def score(value: float | None) -> str:
    """A predictability. Near the usual limit of 0, hundredths matter."""
    if value is None:
        return "-"
    return hundredths(value) if abs(value) < 1 else f"{value:.1f}"


def hundredths(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{round(value, 2) + 0:.2f}"


def shade(correlation: float) -> str:
    """A background that deepens with a correlation's size, in CSS."""
    depth = 0.0 if math.isnan(correlation) else 0.7 * abs(correlation)
    return f"rgba({'213, 94, 0' if correlation > 0 else '0, 114, 178'}, {depth:.2f})"


def point(at: dict[str, Any], shape_known: bool = False, slow_noise: bool = False) -> str:
    """Where a worst case lies."""
    parts = [f"time to peak {at['time_to_peak']:.3g} s", f"time to onset {at['time_to_onset']:.3g} s"]
    if "undershoot" in at:
        parts.append(f"undershoot {at['undershoot']:.3g}")
    if not slow_noise:
        parts.append(f"rho {at['rho']:.3g}")
    if not any(at["theta"]):
        if not shape_known:
            parts.append("no response (theta = 0)")
    elif len(at["theta"]) > 1:
        parts.append(f"amplitudes in the proportions ({', '.join(map(hundredths, at['theta']))})")
    return listing(parts)


def proof(summary: dict[str, Any]) -> str | None:
    if "upper_bound" not in summary:
        return None
    measure = CRITERIA[summary["criterion"]].bounded
    return (
        f"It is proven to be within {rounded_up(100 * max(summary['gap'], 0), 2)}% of the best possible design: "
        f"no sequence on these slots has a {measure} above {rounded_up(summary['upper_bound'], 5)}."
    )


def scan_time(design: float, baseline: float, minutes: float) -> str:
    """How long a baseline must scan to match `minutes` of the design, if both values grow in step with time."""
    if baseline <= 0:
        return "Neither design can estimate every condition." if design <= 0 else "It cannot estimate every condition."
    factor = design / baseline
    if factor > LARGEST_FACTOR:
        return f"It would need more than {LARGEST_FACTOR} times the scan time."
    if factor < 1 / LARGEST_FACTOR:
        return "It is far better than this design."
    saved = minutes * (factor - 1)
    if abs(saved) < 0.05:
        return "It needs the same scan time, to a tenth of a minute."
    if saved < 0:
        return f"It is better than this design: it needs {minutes * factor:.1f} min, which is {-saved:.1f} min less."
    return f"It needs {minutes * factor:.1f} min, so this design saves {saved:.1f} min."


def under_glm(metrics: dict[str, Any]) -> bool:
    """Whether the top-level metrics are a GLM's too, and not only those in `glm`."""
    return metrics.get("analysis", "nonlinear") != "nonlinear"


def glm_name(model: str) -> str:
    """Such as "a GLM with SPM's response", for nilearn's name of it."""
    response = "SPM's response" if model.startswith("spm") else "Glover's response"
    return f"a GLM with {response} and its derivative" if model.endswith("derivative") else f"a GLM with {response}"


def fit_name(estimates_shape: bool) -> str:
    return "the nonlinear fit" if estimates_shape else "a fit that knows the response's shape"


def analysis_of(metrics: dict[str, Any]) -> str:
    """The analysis that the top-level metrics assume."""
    if under_glm(metrics):
        return glm_name(metrics["analysis"])
    return fit_name(estimates_shape="taken as known" not in metrics["grid"])


def shapes(hrf: dict[str, Any]) -> str:
    """The ranges of a job's [hrf]."""
    ranges = [f"time to peak {span(hrf['time_to_peak'], ' s')}", f"time to onset {span(hrf['time_to_onset'], ' s')}"]
    return listing([*ranges, f"undershoot {span(hrf['undershoot'])}"] if hrf.get("undershoot") else ranges)


def noise(keys: dict[str, Any]) -> str:
    """A job's [noise]."""
    if keys.get("rho"):
        text = f"AR(1) noise (autocorrelation {span(keys['rho'])})"
    else:
        text = (
            f"white plus slow noise ({keys['slow_share']:.0%} of the variance slow, with a time constant of "
            f"{keys['slow_seconds']:g} s)"
        )
    cosines = [f"a high-pass filter of {keys['high_pass']:g} s"] if keys["high_pass"] else []
    return listing([text, f"polynomial drift of order {keys['drift_order']}", *cosines])


def glm_assumptions(glm: dict[str, Any]) -> str:
    return (
        f"For {glm_name(glm['model'])}, in {noise(glm['noise'])}. The true response may have any of these shapes: "
        f"{shapes(glm['hrf'])}."
    )


def predictability(metrics: dict[str, Any]) -> str | None:
    if (value := metrics.get("predictability")) is None:
        return None
    return (
        f"Predictability: {score(value)} (the largest score of many tests for patterns; a random order typically has "
        f"2 or 3, and above {NOTICEABLE:g} is a clear pattern)."
    )
