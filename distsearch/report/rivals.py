"""The page's table of a design against the usual ones. They are the designs that `compare` begins with."""

from functools import partial

import numpy as np

from distsearch.evaluation.baselines import BEST_OF, Contestant, affordable, baselines_of, best_random
from distsearch.evaluation.gain import own_measures, worst_case
from distsearch.evaluation.glm_gain import gain_of_runs
from distsearch.job.study.source import source_of
from distsearch.job.study.study import Study
from distsearch.report.sections.blocks import Block, Section, Text, table_of
from distsearch.report.sentences import LARGEST_FACTOR, analysis_of, every_glm, gain_range, score
from distsearch.store.result import Result
from distsearch.summary.whole import Summary
from distsearch.wording import number


def rivals_of(study: Study, design: np.ndarray) -> list[Contestant]:
    """The typical random design comes first. A GLM's best random design is in its summary already."""
    baselines = baselines_of(study)
    rivals = baselines.usual(design)
    if study.glm and not study.has_one_analysis:
        count = affordable(BEST_OF, study.designs.trial_count(design))
        rivals += best_random(study, lambda: baselines.random(count), f"{count:,} random", None)
    return rivals


def against_the_usual(study: Study, result: Result, summary: Summary, rivals: list[Contestant]) -> Section:
    gain, glm = summary.gain, summary.glm
    assert gain
    designs = [result.design, *(each.design for each in rivals if each.design is not None)]
    columns = {"Design": ["this design", *(each.name for each in rivals)]}
    notes = ["The others keep the same runs and rules, but no limit on predictability."]
    if summary.information:
        notes.append("Nor is their order held to a budget of bits or balanced, so the best of many may gain more.")
    if summary.cohort:
        notes.append("This design is that of the participant who gains least.")
    notes += [text for each in rivals for text in (each.definition, *each.notes)]
    if glm:
        columns["Gain over random"] = [gain_range(gain_of_runs(study, study.designs.events(each))) for each in designs]
        shapes = ", from the least favourable shape of response to the most" if glm.hrf else ""
        same = " at the same shape" if glm.hrf else ""
        notes.append(
            f"Gains are in {every_glm(glm)}{shapes}. Each is over the median of the random designs{same}, which is "
            "uncertain by about 1%."
        )
    else:
        columns["Trials"] = [f"{study.designs.trial_count(each):,}" for each in designs]
    split = ""
    if not summary.has_one_analysis:
        scores = own_measures(study, result.denominators)
        for each in gain.measures:
            measure = scores[each.measure] if each.code == "criterion" else partial(worst_case, study)
            values = [each.design, each.random, *map(measure, designs[2:])]
            columns[each.measure] = [_with_minutes(value, each.design, gain.minutes) for value in values]
        # The last measure is the worst-case precision.
        split = _split_gain(dict(zip(["result", *(each.kind for each in rivals)], values, strict=True))) if glm else ""
        notes.append(
            f"The values with minutes are in {analysis_of(summary)}. The minutes are those that each design needs to "
            "match this one, if precision grows in proportion to scan time, as it does when a run is repeated."
        )
    columns["Predictability"] = [score(study.designs.describe(each)["predictability"]) for each in designs]
    table = table_of("rivals", columns)
    if summary.has_one_analysis and glm and (random := glm.over_random):
        best = random.best_random
        name = f"best of {random.random_designs:,} random, by gain"
        table.rows.append([name, gain_range(best.gain), score(best.predictability)])
    if (source := source_of(study.job, study.designs)) and source.runs:
        row = ["your own design", gain_range(gain_of_runs(study, source.runs))]
        table.rows.insert(2, row + ["-"] * (len(columns) - len(row)))
    notes.append("All this concerns the noise within one person's scans, and not the differences between people.")
    blocks: list[Block] = [table, *([Text(split)] if split else []), Text(" ".join(notes), style="note")]
    return Section("usual", "Against the usual designs", blocks)


def _with_minutes(value: float, own: float, minutes: float) -> str:
    if not (value > 0 and own > 0):
        return number(value)
    if own > LARGEST_FACTOR * value:
        return f"{number(value)} (over {LARGEST_FACTOR * minutes:.0f} min)"
    return f"{number(value)} ({minutes * own / value:.1f} min)"


def _split_gain(precisions: dict[str, float]) -> str:
    """Between the pauses and the order, given each kind of design's worst-case precision."""
    if "shuffle" not in precisions:
        return "The job states its pauses, so all of the gain is from the order of the trials and pauses."
    design, usual, shuffle = precisions["result"], precisions["typical"], precisions["shuffle"]
    if not (usual and shuffle):
        return "A typical random order cannot estimate every regressor, so the gain cannot be split."
    return (
        f"The pool of pauses that was chosen multiplies the usual worst-case precision by "
        f"{shuffle / usual:.2f}, and the order of the trials and pauses by a further {design / shuffle:.2f}."
    )
