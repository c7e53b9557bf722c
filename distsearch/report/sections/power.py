"""The tables of standard errors and of the people needed, and their notes."""

from collections.abc import Callable

from distsearch.fmri.model.power import MOST_PEOPLE, POWER
from distsearch.report.sections.blocks import Block, Section, Shown, Table, Text, table_of
from distsearch.report.sentences import analysis_of, cell, glm_name
from distsearch.summary.contrasts import Answers, ContrastResult, Power
from distsearch.summary.whole import Summary
from distsearch.wording import span

_INVITATION = (
    "For standard errors in percent signal change and the people needed, make this report again with your own "
    "figures, such as --tsnr 80 --effect 0.2 --spread 0.3."
)


def people_needed(summary: Summary) -> Section:
    """The GLM's power, and then the nonlinear fit's, of those that there are."""
    blocks: list[Block] = []
    if (glm := summary.glm) and glm.power:
        assumed = (
            "Each figure is for the mean capture over shapes; in brackets, for the least. They allow for saturation, "
            f"by a rough model ({glm.hrf.saturation:g}, recovering over {glm.hrf.recovery:g} s), and for a trial "
            f"spread of {glm.power.trial_spread:g}%."
        )
        blocks += [_heading(glm_name(glm.model), glm.power), _table("power", glm.power), Text(assumed, style="note")]
    if (power := summary.power) and not summary.has_one_analysis:
        assumed = (
            "Each figure is at the worst case; in brackets, if the HRF is the canonical one and is fitted as such. "
            "They assume that responses add, and that all events of a regressor are equally strong."
        )
        table = _table("nonlinear-power" if blocks else "power", power)
        blocks += [_heading(analysis_of(summary), power), table, Text(assumed, style="note")]
    if blocks and summary.contrasts:
        blocks.append(Text(_units(summary.contrasts), style="note"))
    return Section("people", "Power", blocks or [Text(_INVITATION, Shown.ON_PAGE)])


def _heading(analysis: str, power: Power) -> Text:
    text = (
        f"For {POWER:.0%} power in {analysis}, at a two-sided alpha of {power.alpha:g}, with a temporal SNR of "
        f"{power.tsnr:g}"
    )
    if power.effect is not None:
        text += f", an effect of {power.effect:g}% and a spread of {power.spread:g}% between people"
    return Text(f"{text}:")


def _table(id: str, power: Power) -> Table:
    def column(word: Callable[[Answers], str], has_alternative: bool = True) -> list[str]:
        return [
            word(each.answers) + (f" ({word(each.alternative)})" if has_alternative and each.alternative else "")
            for each in power.contrasts
        ]

    columns = {
        "Contrast": [each.name for each in power.contrasts],
        # A GLM's standard error is the same for every shape.
        "Standard error": column(lambda each: _signal(each.standard_error), has_alternative=not power.model),
        "Smallest effect in one person": column(lambda each: _signal(each.smallest_effect)),
    }
    if power.effect is not None:
        columns["People needed"] = column(_people)
    if power.people:
        columns[f"Power with {power.people:,}"] = column(lambda each: cell(each.power, ".0%"))
    return table_of(id, columns)


def _signal(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:#.3g}".rstrip(".") + "%"


def _people(answers: Answers) -> str:
    if answers.people:
        return f"{answers.people:,}"
    return f"over {MOST_PEOPLE:,}" if answers.smallest_effect else "-"


def _units(contrasts: list[ContrastResult]) -> str:
    seconds = [lasting for each in contrasts for lasting in each.event_seconds]
    lengths = span([min(seconds), max(seconds)], " s")
    event = f"event of its regressor's mean length ({lengths})" if max(seconds) else "brief event"
    mixed = any(len(each.event_seconds) > 1 for each in contrasts)
    averaged = " Where lengths differ within a contrast, the peaks are averaged." if mixed else ""
    return (
        f"An effect is the contrast as written, in percent signal change at the peak of the response to one {event}; "
        f"for a modulator, per standard deviation of its values.{averaged} Temporal SNR is the mean signal over the SD "
        "of the noise, less drift and before whitening, in the voxel or region that is tested. The spread is the SD of "
        "people's true effects."
    )
