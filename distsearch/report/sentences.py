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


def score(value: float) -> str:
    """A predictability. Near the usual limit of 0, hundredths matter."""
    return hundredths(value) if abs(value) < 1 else f"{value:.1f}"


def hundredths(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{round(value, 2) + 0:.2f}"


def shade(correlation: float) -> str:
    """A background that deepens with a correlation's size, in CSS."""
    depth = 0.0 if math.isnan(correlation) else 0.7 * abs(correlation)
    return f"rgba({'213, 94, 0' if correlation > 0 else '0, 114, 178'}, {depth:.2f})"


def point(at: dict[str, Any], shape_known: bool = False) -> str:
    """Where a worst case lies."""
    parts = [
        f"time to peak {at['time_to_peak']:.3g} s",
        f"time to onset {at['time_to_onset']:.3g} s",
        f"rho {at['rho']:.3g}",
    ]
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


def gain_sentences(metrics: dict[str, Any]) -> list[str]:
    """What the design gains over a random one, by each measure in `gain`; the first in full."""
    gain = metrics.get("gain", {"measures": []})
    return [_gain(each, gain["minutes"], index == 0) for index, each in enumerate(gain["measures"])]


def _gain(standing: dict[str, Any], minutes: float, in_full: bool) -> str:
    design, random, needs = standing["design"], standing["random"], standing["random_minutes"]
    measure = standing["measure"].split(" (")[0].lower()
    if not needs or not 1 / LARGEST_FACTOR <= needs / minutes <= LARGEST_FACTOR:
        return f"The {measure} is {number(design)}, against {number(random)} for a typical random design."
    saved = needs - minutes
    change = format(saved / minutes, "+.1%" if abs(saved / minutes) < 0.095 else "+.0%")
    if not in_full:
        return f"By {measure} ({change}), a typical random design needs {needs:.1f} min."
    if abs(saved) < 0.05:
        return f"Gain: under 0.1 min. A typical random design does about as well ({measure} {change})."
    return (
        f"{'Gain' if saved > 0 else 'Loss'}: {abs(saved):.1f} min of scanning a person. A typical random design needs "
        f"{needs:.1f} min to match these {minutes:.1f} min ({measure} {change})."
    )


def predictability(metrics: dict[str, Any]) -> str | None:
    if (value := metrics.get("predictability")) is None:
        return None
    return (
        f"Predictability: {score(value)} (0 or less is no more patterned than an average shuffle; "
        f"above {NOTICEABLE:g} is a clear pattern)."
    )
