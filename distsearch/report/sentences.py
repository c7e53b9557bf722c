"""Numbers as sentences that stay true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from distsearch.fmri.model.analyses import analysis_named
from distsearch.fmri.model.nonlinear import NonlinearFit
from distsearch.job.schema.common import HrfSection
from distsearch.summary.gain import GainRange
from distsearch.summary.glm import AssumedNoise, AssumedResponses, GlmResult
from distsearch.summary.whole import Summary
from distsearch.wording import counted, listing, number, span

__all__ = ["counted", "listing", "number", "span"]  # for the page's template

# Past this factor in scan time, a baseline is all but singular and a count of minutes would mean nothing.
LARGEST_FACTOR = 10
UNCERTAINTY = 0.01  # of the median of random designs


def rounded_up(value: float, digits: int) -> str:
    """To significant digits, and never less than `value`."""
    return f"{Context(digits, ROUND_CEILING).create_decimal(Decimal(repr(float(value)))):f}"


def rounded_down(value: float, digits: int) -> str:
    """To significant digits, and never more than `value`."""
    return f"{Context(digits, ROUND_FLOOR).create_decimal(Decimal(repr(float(value)))):f}"


def precise(value: float) -> str:
    """With four decimals, or as many as show four digits."""
    decimals = max(4, 3 - math.floor(math.log10(abs(value)))) if value else 4
    return f"{value:.{decimals}f}"


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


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


def loses(gain: float | None) -> bool:
    return gain is not None and gain < 1 - UNCERTAINTY


def gain_percent(gain: float | None) -> str:
    """A ratio as a change, rounded down so that "at least" stays true. A loss within the uncertainty is 0%."""
    if gain is None:
        return "-"
    if gain > LARGEST_FACTOR:
        return f"+{LARGEST_FACTOR - 1:.0%} or more"
    change = math.floor(100 * (gain - 1) + 1e-9)
    return f"{change:+d}%" if change > 0 or loses(gain) else "0%"


def gain_range(gain: GainRange) -> str:
    return " to ".join(dict.fromkeys(map(gain_percent, (gain.least_gain, gain.most_gain))))


def glm_name(model: str, window: list[float] | None = None, step: float | None = None) -> str:
    """Such as "a GLM with SPM's canonical HRF", for the keys of a job's [analysis]."""
    return analysis_named(model, window, step).words


def glm_words(glm: GlmResult) -> str:
    """The GLM that the figures are for, which is the first of a list."""
    return glm_name(glm.model, glm.window, glm.step)


def every_glm(glm: GlmResult) -> str:
    """The GLMs that the gains are over."""
    return f"each of {listing([glm_name(each.model) for each in glm.models])}" if glm.models else glm_words(glm)


def fit_name(estimates_shape: bool) -> str:
    return "the nonlinear fit" if estimates_shape else "a fit that knows the response's shape"


def analysis_of(summary: Summary) -> str:
    """The job's own analysis."""
    if summary.analysis == NonlinearFit.name:
        return fit_name(not summary.shape_known)
    return glm_words(summary.glm) if summary.glm else f'the GLM "{summary.analysis}"'  # a stopped run has only its name


def shapes(hrf: AssumedResponses | HrfSection) -> str:
    ranges = [f"time to peak {span(hrf.time_to_peak, ' s')}", f"time to onset {span(hrf.time_to_onset, ' s')}"]
    return listing([*ranges, f"undershoot {span(hrf.undershoot)}"] if hrf.undershoot else ranges)


def noise(assumed: AssumedNoise) -> str:
    if assumed.rho:
        text = f"AR(1) noise (autocorrelation {span(assumed.rho)})"
    else:
        text = (
            f"white plus slow noise ({assumed.slow_share:.0%} of the variance slow, with a time constant of "
            f"{assumed.slow_seconds:g} s)"
        )
    cosines = [f"a high-pass filter of {assumed.high_pass:g} s"] if assumed.high_pass else []
    return listing([text, f"polynomial drift of order {assumed.drift_order}", *cosines])
