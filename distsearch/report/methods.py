"""A methods paragraph that says what this job did, and nothing else."""

from typing import Any

from distsearch.evaluation.gain import LEAST_GAIN
from distsearch.job.study.study import Study
from distsearch.report import sentences
from distsearch.report.data import ReportData
from distsearch.report.headline import gain_range
from distsearch.wording import counted, listing, number

CITATION = (
    "Kao, M.-H., Majumdar, D., Mandal, A. and Stufken, J. (2013). Maximin and maximin-efficient event-related "
    "fMRI designs under a nonlinear model. Annals of Applied Statistics 7(4), 1940-1959. doi:10.1214/13-AOAS658"
)
_SEARCHES = {"ga": "a genetic algorithm", "memetic": "a genetic algorithm with simulated annealing"}
_STRATEGIES = {
    "full": "",
    "reduced": ", on a reduced set of amplitude directions",
    "cyclic": ", among sequences made of cyclically relabelled copies of one part",
}


def methods(data: ReportData, summary: dict[str, Any], version: str) -> str:
    """`version` is that of the distsearch that searched."""
    study = data.study
    kept = data.constraints()
    rules = f"The order was constrained to have {('; ' if len(kept) > 2 else ' and ').join(kept)}." if kept else ""
    parts = [data.timing(), rules, _search(study, summary, version), _model(study), _aim(study, summary)]
    return " ".join(filter(None, [*parts, _gain(summary), _outcome(study, summary), _predictability(summary)]))


def contrast_phrases(study: Study, summary: dict[str, Any]) -> list[str]:
    """Empty if the job names none."""
    return [f"\u201c{each['name']}\u201d" for each in summary["contrasts"]] if study.job.objective.contrasts else []


def _search(study: Study, summary: dict[str, Any], version: str) -> str:
    search = study.job.search
    effort = f"{counted(summary['islands'], 'island')}, seed {search.seed}"
    stopped = "" if summary["finished"] else " The search was stopped before it had finished."
    return (
        f"The sequence was optimised with distsearch {version}, by {_SEARCHES[search.method]}"
        f"{_STRATEGIES[search.strategy]} ({effort}).{stopped}"
    )


def _model(study: Study) -> str:
    job = study.job.model_dump()
    shapes = f"{job['hrf']['family']} family; {sentences.shapes(job['hrf'])}"
    if study.model.analysis.is_glm:
        name = study.model.analysis.name
        response = "SPM's canonical" if name.startswith("spm") else "Glover's"
        derivative = " and its time derivative" if name.endswith("derivative") else ""
        return (
            f"Designs were evaluated for a general linear model (GLM) with {response} haemodynamic response function "
            f"(HRF){derivative}, assuming {sentences.noise(job['noise'])}. The true HRF was allowed to differ from "
            f"the fitted one ({shapes})."
        )
    model = (
        "the nonlinear model of Kao et al. (2013), in which the response amplitudes are estimated together with "
        "the shape of the haemodynamic response function"
    )
    if study.space.shape_known:
        model = "a linear model whose analysis takes as known the shape of the haemodynamic response function"
    return f"Designs were evaluated under {model} (HRF; {shapes}), with {sentences.noise(job['noise'])}."


def _aim(study: Study, summary: dict[str, Any]) -> str:
    contrasts = contrast_phrases(study, summary)
    noun = "contrasts" if len(contrasts) > 1 else "contrast"
    target = f"the {noun} {listing(contrasts)}" if contrasts else "the amplitudes"
    aim = study.criterion.phrase(f"the {study.model.optimality}-optimality criterion for {target}")
    if study.model.analysis.is_glm:
        return f"The search maximised {aim}, adapting the approach of Kao et al. (2013)."
    return f"The search maximised {aim}."


def _gain(summary: dict[str, Any]) -> str:
    if not (glm := summary.get("glm")) or glm["least_gain"] is None:
        return ""
    shapes = "that range of HRFs"
    if not sentences.under_glm(summary):
        shapes = f"true HRFs with {sentences.shapes(glm['hrf'])}, in {sentences.noise(glm['noise'])}"
    return (
        f"In {sentences.glm_name(glm['model'])}, the design's precision differed from the median of "
        f"{glm['random_designs']:,} random designs under the same constraints by {gain_range(glm)} over {shapes}."
    )


def _outcome(study: Study, summary: dict[str, Any]) -> str:
    """By the job's own criterion, unless that is the gain."""
    if study.criterion.measure == LEAST_GAIN:
        return ""
    model = "" if sentences.under_glm(summary) else " of the model that was optimised"
    text = (
        f"In the worst case{model}, the design's {summary['optimality']}-optimality criterion was "
        f"{number(summary['min_phi'])}"
    )
    if "min_re" in summary:
        text += f", and its minimum relative efficiency was {number(summary['min_re'])}"
        if "min_re_proven" in summary:
            proven = sentences.rounded_down(summary["min_re_proven"], 4)
            text += f" against the best designs found, and at least {proven} against upper bounds on the true optima"
    elif study.criterion.measure and not study.criterion.parts(summary) and summary["value"] is not None:
        text += f", and the value that was maximised was {number(summary['value'])}"
    if "upper_bound" in summary:
        gap = sentences.rounded_up(100 * max(summary["gap"], 0), 2)
        text += f". An upper bound over all sequences on these slots puts the design within {gap}% of the optimum"
    return f"{text}."


def _predictability(summary: dict[str, Any]) -> str:
    text = "On a set of permutation tests for patterns that a participant could learn, "
    if summary["predictability"] <= 0:
        return text + "no statistic of the sequence exceeded its mean over shuffles of the same trials."
    return text + f"the sequence's largest standard score was {sentences.score(summary['predictability'])}."
