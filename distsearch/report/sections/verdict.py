"""What opens the terminal's summary and the page: the gain, the predictability and the warnings."""

import math

from distsearch.fmri.criteria import CRITERIA
from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.report.sections import cohort, information
from distsearch.report.sections.blocks import Block, Shown, Text
from distsearch.report.sentences import (
    LARGEST_FACTOR,
    analysis_of,
    every_glm,
    gain_percent,
    gain_range,
    loses,
    score,
    shapes,
)
from distsearch.summary.gain import Gain, GainRange
from distsearch.summary.whole import Summary
from distsearch.wording import listing

TOO_SMALL = 0.05  # a gain below this would change no study's plan
RANDOM, SOURCE = "a random design", "your own design"
WEAKEST = " in the participant who gains least"


def verdict(summary: Summary) -> list[Block]:
    gains = enumerate(headline(summary))
    blocks: list[Block] = [Text(text, Shown.ALWAYS, "plain" if index else "headline") for index, text in gains]
    if summary.glm and summary.glm.hrf:
        blocks.append(Text(f"The shapes: {shapes(summary.glm.hrf)}.", Shown.ON_PAGE, "note"))
    if summary.information:
        blocks.append(Text(information.guessing(summary.information), Shown.ALWAYS))
    if summary.order.predictability is not None:
        value = score(summary.order.predictability)
        if summary.cohort:
            value = f"at most {score(summary.cohort.predictability.most)}"
        scale = f"a random order typically has 2 or 3, and above {NOTICEABLE:g} is a clear pattern"
        blocks.append(Text(f"Predictability: {value} ({scale}).", Shown.ALWAYS))
        blocks.append(Text("That is the largest standard score of many tests for patterns.", Shown.VERBOSE, "note"))
    return blocks


def warnings(summary: Summary) -> list[Block]:
    texts = [*cohort.shared_biases(summary), *(note.text for note in summary.notes)]
    return [Text(text, Shown.ALWAYS, "warning") for text in texts]


def headline(summary: Summary) -> list[str]:
    """The GLM's gain first, where there is one, and then those by the job's own measures. It may be empty."""
    gain, glm = summary.gain, summary.glm
    if not gain:
        return []
    if not (glm and glm.over_random):
        return _own_gains(summary, gain, leads=True)
    basis, sentences = f"in {every_glm(glm)}", []
    if source := summary.source:
        sentences += [gain_sentence(source.gain, SOURCE, basis), *_too_small(source.gain)]
        sentences += _losing_contrasts([(each.name, each.gain) for each in source.contrasts], SOURCE)
    over_random = glm.over_random.gain
    sentences.append(gain_sentence(over_random, RANDOM + _for_whom(summary), basis))
    sentences += information.why_a_loss(summary)
    sentences += _too_small(over_random) or _minutes_to_match(over_random, gain)
    if summary.cohort and (spread := summary.cohort.least_gain) and spread.least < spread.most:
        median, most = gain_percent(spread.median), gain_percent(spread.most)
        sentences.append(f"The median participant has {median}, and the best {most}.")
    rival = RANDOM + (WEAKEST if summary.participants and summary.participants[1:] else "")
    sentences += _losing_contrasts([(each.name, each.gain) for each in glm.contrasts if each.gain], rival)
    sentences += _own_gains(summary, gain, leads=False)
    if not summary.has_one_analysis and (glm.least_gain or 0) < 1 + TOO_SMALL:
        sentences.append('If you will fit a GLM, design for it: add [analysis] with model = "spm" to the job.')
    return sentences


def gain_sentence(gain: GainRange, rival: str, basis: str) -> str:
    """The one wording of a gain. `basis` names the analysis, and any measure."""
    least, most = gain.least_gain, gain.most_gain
    if least is None:
        return f"Gain: not known, as {rival} cannot estimate every contrast {basis}."
    if not least:
        return f"Loss: for some shapes of response, this design shows nothing of a contrast {basis}."
    if loses(least):
        at_best = f" for the least favourable shape of response, and {gain_percent(most)} for the most favourable"
        return f"Loss: {gain_percent(least)} against {rival}{'' if least == most else at_best}, {basis}."
    whichever = "" if least == most else ", whichever of these shapes the response has"
    bound = "at least" if least >= 1 else "about"  # the shortfall is within the error of the random designs' median
    return f"Gain: {bound} {gain_percent(min(least, LARGEST_FACTOR))} over {rival}{whichever}, {basis}."


def _for_whom(summary: Summary) -> str:
    """A cohort's summary is of the participant who gains least, so only a clear gain is true of all."""
    if not (summary.glm and summary.participants and summary.participants[1:]):
        return ""
    if (summary.glm.least_gain or 0) < 1 + TOO_SMALL:
        return WEAKEST
    return f" for each of {len(summary.participants):,} participants"


def _too_small(gain: GainRange) -> list[str]:
    """A loss is never too small to matter."""
    if gain.least_gain is None or loses(gain.least_gain) or gain.least_gain >= 1 + TOO_SMALL:
        return []
    if (gain.most_gain or 0) < 1 + TOO_SMALL:
        return ["That is too small to matter: the two are about as precise."]
    return [f"That is too small to matter, though some shapes gain up to {gain_percent(gain.most_gain)}."]


def _minutes_to_match(over_random: GainRange, gain: Gain) -> list[str]:
    if not 1 < (least := over_random.least_gain or 0) <= LARGEST_FACTOR:
        return []
    needs = math.floor(10 * least * gain.random_design_minutes) / 10
    return [f"A typical random design needs {needs:.1f} min or more to match these {gain.minutes:.1f} min."]


def _losing_contrasts(gains: list[tuple[str, GainRange]], rival: str) -> list[str]:
    """With one contrast, the design's own loss says it all."""
    losers = [f'"{name}" ({gain_range(gain)})' for name, gain in gains if loses(gain.least_gain)]
    if not losers or len(gains) == 1:
        return []
    varies = any(gain.least_gain != gain.most_gain for _, gain in gains)
    subject = f"The contrast {losers[0]} loses" if len(losers) == 1 else f"The contrasts {listing(losers)} lose"
    return [f"{subject} against {rival}{', for some shapes or all' if varies else ''}."]


def _own_gains(summary: Summary, gain: Gain, leads: bool) -> list[str]:
    """By the job's own measures. A GLM's worst case is left out unless it was the aim, since it flatters."""
    assert summary.merit
    is_aside = summary.has_one_analysis and not CRITERIA[summary.merit.criterion].is_min_phi
    sentences: list[str] = []
    for each in gain.measures:
        if each.code == "criterion" or (each.code == "worst-case" and not is_aside):
            basis = f"by {each.measure[0].lower()}{each.measure[1:]} in {analysis_of(summary)}"
            remarks = _too_small(each.gain) or _minutes_to_match(each.gain, gain)
            sentences += [gain_sentence(each.gain, RANDOM, basis), *(remarks if leads and not sentences else [])]
    return sentences
