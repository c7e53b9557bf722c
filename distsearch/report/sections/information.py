"""How well a drawn design can be guessed, what its budget bought, and what a larger one would."""

import math

from distsearch.fmri.criteria import CRITERIA
from distsearch.report.sections.blocks import Block, Picture, Section, Shown, Text
from distsearch.report.sentences import gain_percent, loses
from distsearch.summary.information import Information
from distsearch.summary.whole import Summary

WORTH_MORE = 1.005  # times the mean gain: less than that is within the curve's noise


def guessing(information: Information) -> str:
    """The verdict's sentence."""
    spent = f"about {information.bits:.3f} of its {information.budget:g} bits a trial"
    if information.guessed_by_chance > 0.995:
        return f"Guessing: the rules fix the order of the kinds of trial. Drawing the rest spent {spent}."
    at_most = min(math.ceil(100 * information.guessed_at_most), 100)
    return (
        f"Guessing: someone who knew the method could name the next trial at most about {at_most}% of the time, "
        f"against {information.guessed_by_chance:.0%} in a shuffle. The draw spent {spent}."
    )


def budget(summary: Summary) -> Section | None:
    if not (information := summary.information):
        return None
    meaning = (
        "The order was drawn at random, with better designs likelier, and was not picked as the best of many. The bits "
        "are all that someone who knew those odds could foresee beyond what a shuffle gives away, whatever pattern "
        "they looked for, in the trials and the pauses together. They hold on average over draws, and are an estimate, "
        f"with a standard error of {information.standard_error:.3f}."
    )
    caption = (
        "The line is the mean of many draws, and single draws, which the crosses mark, fall to either side of it. It "
        "starts at shuffles of the same pauses, so any gain from choosing those costs no bits."
    )
    blocks: list[Block] = [
        Text(meaning, Shown.VERBOSE),
        Picture("information", "The mean gain of draws against the bits that they spend", caption),
        Text(_larger_budget(information), Shown.VERBOSE),
    ]
    return Section("information", "The price of surprise", blocks)


def _larger_budget(information: Information) -> str:
    now = f"Draws at this budget average {gain_percent(information.mean_gain)} by the job's criterion."
    best = max(information.curve, key=lambda point: point.gain)
    unlimited = 'max_bits = "none" searches for the best pattern, with no bound on what can be learnt'
    if best.bits <= information.budget or best.gain < WORTH_MORE * information.mean_gain:
        return f"{now} No larger budget that was tried bought clearly more. Under [constraints], {unlimited}."
    return (
        f"{now} If your task needs no surprise, write max_bits = {best.bits:.2g} under [constraints] for about "
        f"{gain_percent(best.gain)}; {unlimited}."
    )


def why_a_loss(summary: Summary) -> list[str]:
    """To follow a headline that gives a loss."""
    if not (summary.information and summary.glm and summary.has_shapes and loses(summary.glm.least_gain)):
        return []
    why = "Each shape is held against its own typical random design, so a shuffle too has a loss for some shape"
    is_same_measure = summary.merit and CRITERIA[summary.merit.criterion].is_least_gain
    shuffle = summary.information.curve[0].gain
    return [f"{why}: {gain_percent(shuffle)} on average." if is_same_measure and loses(shuffle) else f"{why}."]


def methods(summary: Summary) -> str:
    if not (information := summary.information):
        return ""
    unmixed = "" if information.has_mixed else " The Markov chains had not fully mixed, so that estimate is uncertain."
    return (
        "Such draws diverge from uniform shuffles under the same constraints by an estimated "
        f"{information.bits:.3f} bits per trial (Kullback-Leibler divergence; the budget was {information.budget:g}), "
        f"which bounds the mean advantage of any learner of the sequence.{unmixed}"
    )
