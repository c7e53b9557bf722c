"""The order effects that a design has, or that a cohort shares."""

from distsearch.evaluation.shifts import shift_words, what_is_shared
from distsearch.fmri.designs.order_effects import PLACE
from distsearch.report.sections.blocks import Block, Picture, Section, Shown, Table, Text
from distsearch.report.sections.cohort import has_fixed_orders
from distsearch.report.sentences import gain_percent
from distsearch.summary.shifts import Shift
from distsearch.summary.whole import Summary

BALANCED = "transitions to the next trial and the one after, time on task, waits and places"


def of_a_cohort(summary: Summary) -> Section | None:
    return _order_effects(summary) if summary.cohort or summary.people else None


def of_one_design(summary: Summary) -> Section | None:
    return None if summary.cohort or summary.people else _order_effects(summary)


def _order_effects(summary: Summary) -> Section | None:
    if not (shifts := _shifts(summary)):
        return None
    rows = [
        [family.capitalize(), f"{each.shift:.2f}", f"{each.shuffled:.2f}", f"{each.limit:.2f}"]
        for family, each in shifts.items()
    ]
    units = (
        "A shift is how far a count or a mean lies from that of shuffles, in standard deviations of one shuffle. For "
        "places it is the excess in standard errors."
    )
    shuffled = "A shuffled cohort" if summary.cohort or summary.people else "A shuffle"
    details = Shown.USUALLY if summary.people else Shown.VERBOSE
    blocks: list[Block] = [
        *(Text(text, Shown.ALWAYS if summary.cohort else details) for text in _opening(summary, shifts)),
        Table("largest-shifts", [["Order effect", "Largest shift", shuffled, "Limit"], *rows], details),
        *(Text(f"{family.capitalize()}: {shift_words(family, each)}.", details) for family, each in shifts.items()),
        Text(units, details, "note"),
        *(Text(text, Shown.VERBOSE) for text in _what_is_left(summary)),
    ]
    if summary.transitions:
        caption = "Red is more often than in shuffles, and blue less often. The darkest colour is twice the limit."
        blocks.append(
            Picture("transitions", "The shift of each transition from one kind of trial to the next", caption)
        )
    return Section("shifts", "Order effects", blocks)


def _shifts(summary: Summary) -> dict[str, Shift]:
    if summary.people:
        return summary.people.cohort.shifts
    return (summary.cohort.shifts if summary.cohort else summary.shifts) or {}


def _opening(summary: Summary, shifts: dict[str, Shift]) -> list[str]:
    information = summary.information
    if summary.people:
        return [f"Order effects of {summary.people.cohort.size:,} people. {what_is_shared(shifts)}"]
    if not summary.cohort:
        return ["Everyone who sees this design shares its order effects. A [cohort] would cancel them."]
    if has_fixed_orders(summary):
        return ["Order effects: the orders are the rows of a Williams square, and were not drawn."]
    if not (information and information.is_balanced):
        return []
    is_mixed = not all(each.is_drawn for each in summary.participants or [])
    text = f"Order effects: drawn to cancel{' among the later participants' if is_mixed else ''}."
    if counted := [each for family, each in shifts.items() if family != PLACE]:
        largest = max(counted, key=lambda each: each.shift)
        text += f" The largest shift is {largest.shift:.2f} SD, and chance may give up to {largest.limit:.2f}."
    gains = gain_percent(information.mean_gain), gain_percent(information.unbalanced_gain)
    if (information.unbalanced_gain or 0) > information.mean_gain and gains[0] != gains[1]:
        text += f" The mean gain is {gains[0]} with that balance, and would be about {gains[1]} without."
    elif information.unbalanced_gain is not None:
        text += f" The mean gain is {gains[0]}, and a short trial without that balance showed no higher one."
    return [text]


def _what_is_left(summary: Summary) -> list[str]:
    if has_fixed_orders(summary) or not (summary.information and summary.information.is_balanced):
        return []
    return [
        f"All gain comes from some structure that people share, so balance costs part of it. Only {BALANCED} are "
        "balanced. Longer patterns, such as three trials together or a pause with the trials on both sides of it, and "
        "the order of a modulator's values, are shared within the budget of information."
    ]


def methods(summary: Summary) -> str:
    information, shifts = summary.information, _shifts(summary)
    counted = [each for family, each in shifts.items() if family != PLACE]
    if not (counted and summary.cohort):
        return ""
    largest = max(counted, key=lambda each: each.shift)
    done = "Order effects were not balanced across participants."
    if has_fixed_orders(summary):
        done = "The square alone balanced the order effects."
    elif information and information.is_balanced:
        done = f"The draws were weighted so that the expected {BALANCED} were those of uniform shuffles."
    if information and (searched := sum(not each.is_drawn for each in summary.participants or [])):
        done += f" That does not hold for {searched:,} earlier participants, whose sequences were searched."
    return (
        f"{done} Over the participants, no mean transition count, time on task or wait differed from that of shuffles "
        f"by more than {largest.shift + 0.005:.2f} of one shuffle's standard deviations."
    )
