"""The tables of standard errors and of the people needed, and their notes."""

from collections.abc import Callable

from distsearch.fmri.model.power import MOST_PEOPLE, POWER
from distsearch.report.sections.blocks import Block, Section, Shown, Table, Text, table_of
from distsearch.report.sentences import analysis_of, cell, glm_words
from distsearch.summary.contrasts import Answers, ContrastResult, Power
from distsearch.summary.glm import GlmResult
from distsearch.summary.whole import Summary
from distsearch.wording import listing, span

_INVITATION = (
    "For standard errors in percent signal change and the people needed, make this report again with your own "
    "figures, such as --tsnr 80 --effect 0.2 --spread 0.3."
)


def people_needed(summary: Summary) -> Section:
    """The GLM's power, and then the nonlinear fit's, of those that there are."""
    blocks: list[Block] = []
    if (glm := summary.glm) and glm.power:
        shown = Shown.ALWAYS if summary.has_one_analysis else Shown.USUALLY
        blocks += [_heading(glm_words(glm), glm.power, shown), _table("power", glm.power, shown)]
        blocks += [Text(text, shown) for text in _what_the_effect_is_of(summary, glm.power)]
        blocks.append(Text(_assumed(glm, glm.power), style="note"))
    if (power := summary.power) and not summary.has_one_analysis:
        assumed = (
            "Each figure is at the worst case; in brackets, if the HRF is the canonical one and is fitted as such. "
            "They assume that responses add, and that all events of a regressor are equally strong."
        )
        table = _table("nonlinear-power" if blocks else "power", power, Shown.ALWAYS)
        blocks += [_heading(analysis_of(summary), power, Shown.ALWAYS), table, Text(assumed, style="note")]
    if blocks and summary.contrasts:
        blocks.append(Text(_units(summary.contrasts, summary.power), style="note"))
    return Section("people", "Power", blocks or [Text(_INVITATION, Shown.ON_PAGE)])


def _heading(analysis: str, power: Power, shown: Shown) -> Text:
    text = (
        f"For {POWER:.0%} power in {analysis}, at a two-sided alpha of {power.alpha:g}, with a temporal SNR of "
        f"{power.tsnr:g}"
    )
    if power.effect is not None:
        effect = "a difference between two groups" if power.groups == 2 else "an effect"
        text += f", {effect} of {power.effect:g}% and a spread of {power.spread:g}% between people"
    return Text(f"{text}:", shown, "lead-in")


def _what_the_effect_is_of(summary: Summary, power: Power) -> list[str]:
    """The same scan needs other numbers of people if its blocks are written as single events, or as many."""
    if power.effect is None or power.lag is not None or not summary.contrasts:
        return []
    seconds = [lasting for each in summary.contrasts for lasting in each.event_seconds]
    event = f"one event of {span([min(seconds), max(seconds)], ' s')}" if max(seconds) else "one brief event"
    text = f"The effect of {power.effect:g}% is that of {event} by itself."
    streaks = [each.streak for each in power.contrasts if each.streak and each.streak.streak_events > 1]
    if streaks:
        counts, effects = [each.streak_events for each in streaks], [round(each.streak_effect, 2) for each in streaks]
        text += (
            f" Over the longest streak, of {span([min(counts), max(counts)])} such events, it comes to "
            f"{span([min(effects), max(effects)], '%')}."
        )
    return [text]


def _assumed(glm: GlmResult, power: Power) -> str:
    allowed = [f"for a trial spread of {power.trial_spread:g}%"]
    text = f"Each figure is for the response {power.lag or 0:g} s after the onset, with a capture of 1."
    if glm.hrf:
        text = "Each figure is for the mean capture over shapes; in brackets, for the least."
        rough = (
            f"a response loses up to {glm.hrf.saturation:.0%} after another, and recovers over {glm.hrf.recovery:g} s"
        )
        allowed.insert(0, f"for saturation, by a rough model ({rough}),")
    text += f" They allow {listing(allowed)}."
    if power.runs == "apart":
        return f"{text} Each run is fitted by itself, with outcomes as they may come, and the runs are averaged."
    return f"{text} All runs are fitted together, with outcomes as expected."


def _table(id: str, power: Power, shown: Shown) -> Table:
    def column(word: Callable[[Answers], str], has_alternative: bool = power.lag is None) -> list[str]:
        return [
            word(each.answers) + (f" ({word(each.alternative)})" if has_alternative and each.alternative else "")
            for each in power.contrasts
        ]

    per_group = " a group" if power.groups == 2 else ""
    columns = {
        "Contrast": [each.name for each in power.contrasts],
        # A GLM's standard error is the same for every shape.
        "Standard error": column(lambda each: _signal(each.standard_error), has_alternative=not power.model),
        "Smallest effect in one person": column(lambda each: _signal(each.smallest_effect)),
    }
    if power.effect is not None:
        columns[f"People needed{per_group}"] = column(_people)
    if power.people:
        columns[f"Power with {power.people:,}{per_group}"] = column(lambda each: cell(each.power, ".0%"))
    if any(each.answers.reliability is not None for each in power.contrasts):
        columns["Reliability"] = column(lambda each: cell(each.reliability, ".2f"))
    return table_of(id, columns, shown)


def _signal(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:#.3g}".rstrip(".") + "%"


def _people(answers: Answers) -> str:
    if answers.people:
        return f"{answers.people:,}"
    return f"over {MOST_PEOPLE:,}" if answers.smallest_effect else "-"


def _units(contrasts: list[ContrastResult], power: Power | None) -> str:
    seconds = [lasting for each in contrasts for lasting in each.event_seconds]
    lengths = span([min(seconds), max(seconds)], " s")
    event = f"event of its regressor's mean length ({lengths})" if max(seconds) else "brief event"
    mixed = any(len(each.event_seconds) > 1 for each in contrasts)
    averaged = " Where lengths differ within a contrast, the peaks are averaged." if mixed else ""
    where = f"at the peak of the response to one {event}"
    if power and power.lag is not None:
        where, averaged = f"{power.lag:g} s after the onset of one event", ""
    text = (
        f"An effect is the contrast as written, in percent signal change {where}; "
        f"for a modulator, per standard deviation of its values.{averaged} Temporal SNR is the mean signal over the SD "
        "of the noise, less drift and before whitening, in the voxel or region that is tested. The spread is the SD of "
        "people's true effects."
    )
    if power and any(each.answers.reliability is not None for each in power.contrasts):
        text += (
            " Reliability is the share of the variance between people's estimates that is true. It is a ceiling for a "
            "retest, since people also change from day to day."
        )
    return text
