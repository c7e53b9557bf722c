"""A methods paragraph that says what this job did, and nothing else."""

from distsearch.formats.job.schema.common import Job
from distsearch.formats.job.study.study import Study
from distsearch.report.data import ReportData
from distsearch.report.sentences import rounded_down, rounded_up, score
from distsearch.store.result import Result
from distsearch.wording import counted, listing, number, span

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


def methods(data: ReportData, result: Result) -> str:
    study = data.study
    kept = data.constraints()
    constraints = f"The order was constrained to have {'; '.join(kept)}." if kept else ""
    parts = data.timing(), constraints, _model(study), _aim(study), _search(study.job, result)
    return " ".join(filter(None, [*parts, _outcome(study, result)]))


def contrast_phrases(job: Job) -> list[str]:
    rows = job.objective.contrasts or []
    return [f"[{row}]" if isinstance(row, str) else f"[{', '.join(f'{x:g}' for x in row)}]" for row in rows]


def _model(study: Study) -> str:
    noise, hrf = study.job.noise, study.job.hrf
    cosines = f", plus cosines with a high-pass cut-off of {noise.high_pass:g} s" if noise.high_pass else ""
    model = (
        "the nonlinear model of Kao et al. (2013), in which the response amplitudes are estimated together with "
        "the shape of the haemodynamic response function"
    )
    if study.space.shape_known:
        model = "a linear model whose analysis takes as known the shape of the haemodynamic response function"
    return (
        f"Designs were evaluated under {model} (HRF; {hrf.family} family, "
        f"time-to-peak parameter {span(hrf.time_to_peak, ' s')}, time to onset {span(hrf.time_to_onset, ' s')}), "
        f"with AR(1) noise (autocorrelation {span(list(study.space.rho))}) and polynomial drift of order "
        f"{noise.drift_order}{cosines}."
    )


def _aim(study: Study) -> str:
    contrasts = contrast_phrases(study.job)
    noun = "contrasts" if len(contrasts) > 1 else "contrast"
    target = f"the {noun} {listing(contrasts)}" if contrasts else "the amplitudes"
    aim = study.criterion.phrase(f"the {study.model.optimality}-optimality criterion for {target}")
    return f"The sequence was chosen to maximise {aim}."


def _search(job: Job, result: Result) -> str:
    summary, search = result.summary, job.search
    return (
        f"The search used distsearch {result.versions['distsearch']}: {_SEARCHES[search.method]}"
        f"{_STRATEGIES[search.strategy]} ({counted(summary['islands'], 'island')}, "
        f"{counted(summary['generations'], 'generation')}, seed {search.seed})."
        + ("" if result.finished else " It was stopped before it had finished.")
    )


def _outcome(study: Study, result: Result) -> str:
    summary = result.summary
    text = f"In the worst case, the design's {summary['optimality']}-optimality criterion was {number(result.min_phi)}"
    if "min_re" in summary:
        text += f", and its minimum relative efficiency was {number(summary['min_re'])} (on {summary['re_grid']})"
        if "min_re_proven" in summary:
            proven = rounded_down(summary["min_re_proven"], 4)
            text += f" against the best designs found, and at least {proven} against upper bounds on the true optima"
    elif study.criterion.measure and not study.criterion.parts(summary) and summary["value"] is not None:
        text += f", and the value that was maximised was {number(summary['value'])}"
    if "predictability" in summary:
        text += (
            f". Its predictability, the largest standard score on a set of tests for patterns against shuffles of "
            f"the same trials, was {score(summary['predictability'])}"
        )
    if "upper_bound" in summary:
        gap = rounded_up(100 * max(summary["gap"], 0), 2)
        text += f". An upper bound over all sequences on these slots puts the design within {gap}% of the optimum"
    return f"{text}."
