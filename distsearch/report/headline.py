"""What a design gains, in the sentences that open the terminal's summary and the page."""

import math
from typing import Any

from distsearch.evaluation.gain import LEAST_GAIN, WORST_CASE
from distsearch.fmri.criteria import CRITERIA
from distsearch.report.sentences import LARGEST_FACTOR, analysis_of, glm_name, under_glm
from distsearch.wording import listing, number

UNCERTAINTY = 0.01  # of the median of random designs
TOO_SMALL = 0.05  # a gain below this would change no study's plan


def gain_percent(gain: float | None) -> str:
    """A ratio as a change, rounded down so that "at least" stays true. A loss within the uncertainty is 0%."""
    if gain is None:
        return "-"
    if gain > LARGEST_FACTOR:
        return f"+{LARGEST_FACTOR - 1:.0%} or more"
    percent = math.floor(100 * (gain - 1) + 1e-9)
    return f"{percent:+d}%" if percent > 0 or _loses(gain) else "0%"


def gain_range(entry: dict[str, Any]) -> str:
    """From the least gain over shapes to the most."""
    return " to ".join(dict.fromkeys(gain_percent(entry[key]) for key in ("least_gain", "most_gain")))


def _loses(gain: float | None) -> bool:
    return gain is not None and gain < 1 - UNCERTAINTY


def headline(metrics: dict[str, Any]) -> list[str]:
    """The GLM's gain first, where there is one, and then that by the job's own measures. It may be empty."""
    if "gain" not in metrics:
        return []
    glm = metrics.get("glm")
    if not glm:
        return _own_gains(metrics, leads=True)
    sentences = [*_over_random(glm, metrics["gain"]), *_losing_contrasts(glm, "a random design")]
    if source := metrics.get("source"):
        sentences = [_over_source(source, glm), *_losing_contrasts(source, "your own design"), *sentences]
    sentences += _own_gains(metrics, leads=False)
    if not under_glm(metrics) and (glm["least_gain"] or 0) < 1 + TOO_SMALL:
        sentences.append('If you will fit a GLM, search for it: add [analysis] with model = "spm" to the job.')
    return sentences


def _over_random(glm: dict[str, Any], gain: dict[str, Any]) -> list[str]:
    least, most, analysis = glm["least_gain"], glm["most_gain"], glm_name(glm["model"])
    if least is None:
        return [f"Gain: not known. In {analysis}, a typical random design cannot estimate every contrast."]
    if not least:
        return [f"Loss: for some of these shapes of response, {analysis} shows nothing of a contrast in this design."]
    if _loses(least):
        return [
            f"Loss: {gain_percent(least)} against a random design for the least favourable of these shapes of "
            f"response, and {gain_percent(most)} for the most favourable, in {analysis}."
        ]
    opening = (
        f"Gain: at least {gain_percent(least)} over a random design, whichever of these shapes the response has, "
        f"in {analysis}."
    )
    if most < 1 + TOO_SMALL:
        return [opening, "That is too small to matter: a random order would be about as precise."]
    if least < 1 + TOO_SMALL:
        return [opening, f"That is too small to matter, though some shapes gain up to {gain_percent(most)}."]
    if least > LARGEST_FACTOR:
        return [opening]
    needs = math.floor(10 * least * gain["random_design_minutes"]) / 10
    return [opening, f"A typical random design needs {needs:.1f} min or more to match these {gain['minutes']:.1f} min."]


def _over_source(source: dict[str, Any], glm: dict[str, Any]) -> str:
    least, analysis = source["least_gain"], glm_name(glm["model"])
    if least is None:
        return f"Your own design cannot estimate every contrast in {analysis}."
    if _loses(least):
        return (
            f"Loss against your own design: {gain_percent(least)} for the least favourable shape of response, and "
            f"{gain_percent(source['most_gain'])} for the most favourable, in {analysis}."
        )
    text = f"Gain over your own design: at least {gain_percent(least)}, in {analysis}."
    return f"{text} That is too small to matter." if least < 1 + TOO_SMALL else text


def _losing_contrasts(gains: dict[str, Any], against: str) -> list[str]:
    """With one contrast, the design's own loss says it all."""
    losers = [each for each in gains["contrasts"] if _loses(each["least_gain"])]
    if not losers or len(gains["contrasts"]) == 1:
        return []
    named = listing([f'"{each["name"]}" ({gain_range(each)})' for each in losers])
    subject = f"The contrast {named} loses" if len(losers) == 1 else f"The contrasts {named} lose"
    return [f"{subject} against {against}, for some shapes or all."]


def _own_gains(metrics: dict[str, Any], leads: bool) -> list[str]:
    """By the measures in `gain`. A GLM's worst case is left out unless it was the aim, since it flatters."""
    measures = [each for each in metrics["gain"]["measures"] if each["measure"] != LEAST_GAIN]
    if under_glm(metrics) and not CRITERIA[metrics["criterion"]].is_min_phi:
        measures = [each for each in measures if each["measure"] != WORST_CASE]
    analysis = "this job's own criterion" if under_glm(metrics) else analysis_of(metrics)
    return [
        _own_gain(each, metrics["gain"]["minutes"], analysis, leads and index == 0)
        for index, each in enumerate(measures)
    ]


def _own_gain(standing: dict[str, Any], minutes: float, analysis: str, in_full: bool) -> str:
    design, random, needs = standing["design"], standing["random"], standing["random_minutes"]
    measure = standing["measure"].split(" (")[0].lower()
    if not needs or not 1 / LARGEST_FACTOR <= needs / minutes <= LARGEST_FACTOR:
        return f"In {analysis}, the {measure} is {number(design)}, against {number(random)} for a random design."
    saved = needs - minutes
    change = format(saved / minutes, "+.1%" if abs(saved / minutes) < 0.095 else "+.0%")
    if not in_full:
        return f"By {measure} in {analysis} ({change}), a typical random design needs {needs:.1f} min."
    basis = f"{measure} {change}, in {analysis}"
    if abs(saved) < 0.05:
        return f"Gain: under 0.1 min. A typical random design does about as well ({basis})."
    return (
        f"{'Gain' if saved > 0 else 'Loss'}: {abs(saved):.1f} min of scanning a person. A typical random design needs "
        f"{needs:.1f} min to match these {minutes:.1f} min ({basis})."
    )
