"""The tables of contrasts, and their notes."""

from distsearch.report.sections.blocks import Block, Section, Shown, Text, table_of
from distsearch.report.sentences import cell, gain_range, glm_words, noise, shapes
from distsearch.summary.contrasts import ContrastResult
from distsearch.summary.glm import SingleTrials
from distsearch.summary.whole import Summary
from distsearch.wording import counted, number

_VIF = (
    "The variance inflation factor (VIF) is the contrast's variance over what it would be with uncorrelated regressors"
)


def under_glm(summary: Summary) -> Section | None:
    """Each contrast under the GLM, with its gains where there are designs to hold it against."""
    if not (glm := summary.glm):
        return None
    columns = {"Contrast": [each.name for each in glm.contrasts]}
    if glm.over_random:
        columns["Gain over random"] = [gain_range(each.gain) for each in glm.contrasts if each.gain]
    if summary.source:
        columns["Gain over your own"] = [gain_range(each.gain) for each in summary.source.contrasts]
    columns["Efficiency"] = [number(each.efficiency) for each in glm.contrasts]
    assumed = f"For {glm_words(glm)}, in {noise(glm.noise)}."
    meanings = "Efficiency is 1 over a contrast's variance summed over all lags, as in optseq2."
    if glm.hrf:
        assumed += f" The true response may have any of these shapes: {shapes(glm.hrf)}."
        columns["Capture"] = [f"{each.capture.least:.0%} to {each.capture.most:.0%}" for each in glm.contrasts]
        columns["Worst-case precision"] = [number(each.precision) for each in glm.contrasts]
        meanings = (
            "Ranges are over those shapes. Efficiency is 1 / variance, capture the share of a true effect that the "
            "estimate shows, and precision is efficiency times capture squared."
        )
    else:
        assumed += " It ignores durations, and assumes no shape of response."
    if glm.models:
        meanings += " Gains are over all the models of the list, and the other figures are for the first."
    if not all(each.efficiency for each in glm.contrasts):
        meanings += " A contrast with an efficiency of 0 cannot be estimated."
    advice = (
        "A gain of +10% is worth 10% more scanning. The design serves all the contrasts together, and the least "
        "precise counts most; to favour one, multiply it by a number above 1."
    )
    if summary.has_one_analysis:
        columns["VIF"] = [cell(each.vif, ".2f") for each in summary.contrasts or []]
        advice += f" {_VIF}."
    blocks: list[Block] = [
        Text(assumed),
        table_of("glm", columns, Shown.ALWAYS if summary.has_one_analysis else Shown.USUALLY),
        Text(meanings, style="note"),
        Text(advice, Shown.ON_PAGE, "note"),
    ]
    if glm.models:
        gains = [gain_range(each.gain) for each in glm.models]
        blocks.append(table_of("models", {"Model": [each.model for each in glm.models], "Gain over random": gains}))
    if glm.single_trials:
        blocks.append(Text(_single_trials(glm.single_trials)))
    return Section("your-contrasts", "Your contrasts", blocks)


def _single_trials(found: SingleTrials) -> str:
    if found.lsa is None:
        return "Single trials: no tested regressor has two events in a run."
    text = (
        f"Single trials: estimated and true amplitudes correlate by {found.lsa:.2f} with one GLM for all events (LSA), "
        f"{found.lss:.2f} with a GLM for each (LSS), and {found.ridge:.2f} with the best ridge, as in GLMsingle; the "
        "response is taken to be SPM's."
    )
    if found.cut_off:
        text += f" That leaves out {counted(found.cut_off, 'event')} whose response the end of a run cuts off."
    return text


def under_fit(contrasts: list[ContrastResult]) -> list[Block]:
    """Each contrast under the nonlinear fit."""
    columns = {
        "Contrast": [each.name for each in contrasts],
        "Worst-case precision": [number(each.precision) for each in contrasts],
        "Canonical efficiency": [number(each.canonical_efficiency) for each in contrasts],
        "VIF": [cell(each.vif, ".2f") for each in contrasts],
        "Bias": [cell(each.bias, ".0%") for each in contrasts],
        "Leak": [cell(each.leak, ".0%") for each in contrasts],
    }
    meanings = (
        "Precision and efficiency are 1 / variance. The last four columns are for a GLM with SPM's response, in this "
        "noise and over this fit's shapes. Bias is the most that another HRF can shift its estimate, and leak the most "
        "where the contrast is truly 0."
    )
    if not all(each.precision for each in contrasts):
        meanings += " A contrast with 0 or a dash cannot be estimated."
    details = (
        "Bias and leak are shares of the largest value that the contrast can have with amplitudes of that size. Each "
        f"contrast's precision is at its own worst case. {_VIF}, on centred columns with no whitening."
    )
    return [table_of("contrasts", columns), Text(meanings, style="note"), Text(details, Shown.ON_PAGE, "note")]
