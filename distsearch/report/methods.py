"""A methods paragraph that says what this job did, and nothing else."""

from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.job.study.study import Study
from distsearch.report import sentences
from distsearch.report.data import ReportData
from distsearch.report.sections import cohort, information, shifts
from distsearch.summary.whole import DRAW, Summary
from distsearch.wording import counted, listing, number

_SEARCHES = {"ga": "a genetic algorithm", "memetic": "a genetic algorithm with simulated annealing"}
_STRATEGIES = {
    "full": "",
    "reduced": ", on a reduced set of amplitude directions",
    "cyclic": ", among sequences made of cyclically relabelled copies of one part",
}


def methods(data: ReportData, summary: Summary, version: str) -> str:
    """`version` is that of the distsearch that searched."""
    study = data.study
    kept = data.constraints()
    rules = f"The order was constrained to have {('; ' if len(kept) > 2 else ' and ').join(kept)}." if kept else ""
    parts = [data.timing(), rules, _search(study, summary, version), _model(study, summary), _aim(study, summary)]
    parts += [information.methods(summary), _gain(summary), _outcome(study, summary), _predictability(summary)]
    parts += [cohort.methods(summary), shifts.methods(summary)]
    return " ".join(filter(None, parts))


def contrast_phrases(study: Study, summary: Summary) -> list[str]:
    """Empty if the job names none."""
    return [f"\u201c{each.name}\u201d" for each in summary.contrasts or []] if study.job.objective.contrasts else []


def _search(study: Study, summary: Summary, version: str) -> str:
    search = summary.search
    assert search
    effort = f"{counted(search.islands, 'island')}, seed {search.seed}"
    stopped = "" if search.finished else " The run was stopped before it had finished."
    subject = "The sequence was"
    if cohort.has_fixed_orders(summary):
        subject = "The order of the trials was fixed. Any pauses or stimuli that could vary were"
    if search.method == DRAW:
        return (
            f"{subject} drawn at random with distsearch {version} (seed {search.seed}), by Markov chain Monte "
            f"Carlo, from a distribution that favours precise designs.{stopped}"
        )
    return (
        f"{subject} optimised with distsearch {version}, by {_SEARCHES[search.method]}"
        f"{_STRATEGIES[search.strategy]} ({effort}).{stopped}"
    )


def _model(study: Study, summary: Summary) -> str:
    shapes, noise = f"{study.job.hrf.family} family; {sentences.shapes(study.job.hrf)}", sentences.noise(summary.noise)
    if summary.glm and summary.has_one_analysis:
        glms = sentences.every_glm(summary.glm)
        text = f"Designs were evaluated for a general linear model ({glms}), assuming {noise}."
        if not summary.has_shapes:
            return f"{text} No shape of the haemodynamic response was assumed, and each contrast counted at every lag."
        allowed = "The true haemodynamic response function (HRF) was allowed to differ from the fitted one"
        return f"{text} {allowed} ({shapes})."
    model = (
        "the nonlinear model of Kao et al. (2013), in which the response amplitudes are estimated together with "
        "the shape of the haemodynamic response function"
    )
    if study.space.shape_known:
        model = "a linear model whose analysis takes as known the shape of the haemodynamic response function"
    return f"Designs were evaluated under {model} (HRF; {shapes}), with {noise}."


def _aim(study: Study, summary: Summary) -> str:
    contrasts = contrast_phrases(study, summary)
    noun = "contrasts" if len(contrasts) > 1 else "contrast"
    target = f"the {noun} {listing(contrasts)}" if contrasts else "the amplitudes"
    aim = study.criterion.phrase(f"the {study.model.optimality}-optimality criterion for {target}")
    if summary.search and summary.search.method == DRAW:
        return f"A sequence's probability was proportional to a power of {aim}.{_hard_limits(study, summary)}"
    if summary.has_one_analysis:
        return f"The search maximised {aim}, adapting the approach of Kao et al. (2013)."
    return f"The search maximised {aim}."


def _hard_limits(study: Study, summary: Summary) -> str:
    """What a draw rules out. A balanced cohort has no limit on one design's order effects."""
    assert isinstance(study.designs, TrialSpace)
    limit = study.designs.task.max_predictability
    faults = [] if limit is None else [f"a standard score above {limit:g} on tests for simple patterns"]
    if summary.information and not summary.information.is_balanced:
        faults.append("an outlying order effect")
    return f" Sequences with {' or with '.join(faults)} were ruled out." if faults else ""


def _gain(summary: Summary) -> str:
    if not ((glm := summary.glm) and glm.over_random) or glm.least_gain is None:
        return ""
    shapes = " over that range of HRFs" if glm.hrf else ""
    if glm.hrf and not summary.has_one_analysis:
        shapes = f" over true HRFs with {sentences.shapes(glm.hrf)}, in {sentences.noise(glm.noise)}"
    return (
        f"In {sentences.every_glm(glm)}, the design's precision differed from the median of "
        f"{glm.over_random.random_designs:,} random designs under the same constraints by "
        f"{sentences.gain_range(glm.over_random.gain)}{shapes}."
    )


def _outcome(study: Study, summary: Summary) -> str:
    """By the job's own criterion, unless that is the gain."""
    if study.criterion.is_least_gain or not (merit := summary.merit):
        return ""
    model = "" if summary.has_one_analysis else " of the model that it was made for"
    text = (
        f"In the worst case{model}, the design's {summary.optimality}-optimality criterion was "
        f"{number(summary.worst_case.min_phi)}"
    )
    if efficiency := summary.efficiency:
        text += f", and its minimum relative efficiency was {number(efficiency.min_re)}"
        if efficiency.min_re_proven is not None:
            proven = sentences.rounded_down(efficiency.min_re_proven, 4)
            text += f" against the best designs found, and at least {proven} against upper bounds on the true optima"
    elif study.criterion.measure and not merit.linear and merit.value is not None:
        text += f", and the criterion's value was {number(merit.value)}"
    if summary.proof:
        gap = sentences.rounded_up(100 * max(summary.proof.gap, 0), 2)
        text += f". An upper bound over all sequences on these slots puts the design within {gap}% of the optimum"
    return f"{text}."


def _predictability(summary: Summary) -> str:
    text = "On a set of permutation tests for patterns that a participant could learn, "
    if (summary.order.predictability or 0) <= 0:
        return text + "no statistic of the sequence exceeded its mean over shuffles of the same trials."
    return text + f"the sequence's largest standard score was {sentences.score(summary.order.predictability)}."
