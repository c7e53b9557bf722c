"""A methods paragraph that says what this job did, and nothing else."""

from distsearch.formats.job import Job, PriorSection
from distsearch.formats.job_values import experiment_of, linear_goal_of, local_point_of
from distsearch.report.wording import counted, listing, number, rounded_up, span
from distsearch.store.result import Result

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


def methods(job: Job, result: Result) -> str:
    kept = constraint_phrases(job)
    constraints = f"The sequence was constrained to have {'; '.join(kept)}." if kept else ""
    parts = _timing(job, result), constraints, _model(job), _aim(job), _search(job, result), _outcome(result)
    return " ".join(filter(None, parts))


def constraint_phrases(job: Job) -> list[str]:
    given = job.constraints
    phrases = [
        given.counts and "fixed trial counts",
        given.max_repeats and f"at most {counted(given.max_repeats, 'trial')} of one condition in a row",
        given.min_gap and f"at least {given.min_gap:g} s from one onset to the next",
        given.max_gap and f"at most {given.max_gap:g} s from one onset to the next",
        any(job.experiment.durations) and not given.allow_overlap and "no overlap between stimuli",
        given.not_first and f"no first trial of {listing(given.not_first, 'or')}",
        given.not_last and f"no last trial of {listing(given.not_last, 'or')}",
    ]
    return [phrase for phrase in phrases if isinstance(phrase, str)]


def contrast_phrases(job: Job) -> list[str]:
    rows = job.objective.contrasts or []
    return [f"[{row}]" if isinstance(row, str) else f"[{', '.join(f'{x:g}' for x in row)}]" for row in rows]


def _timing(job: Job, result: Result) -> str:
    experiment = experiment_of(job)
    trials = [
        f"{counted(int((result.design == label).sum()), 'trial')} of {name}" + (f" ({lasts:g} s each)" * bool(lasts))
        for label, (name, lasts) in enumerate(zip(experiment.conditions, experiment.durations, strict=True), 1)
    ]
    text = (
        f"{'The' if experiment.runs == 1 else 'Each'} run lasted {experiment.seconds:g} s "
        f"({counted(experiment.scans, 'scan')}, TR {experiment.tr:g} s) and held {listing(trials)}, with onsets on "
        f"a grid of {counted(experiment.slots, 'slot')} {experiment.isi:g} s apart"
    )
    rests = {"before": experiment.lead_in, "after": experiment.lead_out}
    if leads := [f"{seconds:g} s of rest {side}" for side, seconds in rests.items() if seconds]:
        text += f" ({listing(leads)} the grid)"
    shifts = f" shifted by {listing([f'{x:g}' for x in experiment.run_offsets])} s" * any(experiment.run_offsets)
    if experiment.runs > 1:
        return f"{text}. The {experiment.runs} runs used the same sequence{shifts and ',' + shifts}."
    return f"{text}. The onsets were{shifts}." if shifts else f"{text}."


def _model(job: Job) -> str:
    noise, hrf = job.noise, job.hrf
    cosines = f", plus cosines with a high-pass cut-off of {noise.high_pass:g} s" if noise.high_pass else ""
    return (
        f"Designs were evaluated under the nonlinear model of Kao et al. (2013), in which the response amplitudes "
        f"are estimated together with the shape of the haemodynamic response function (HRF; {hrf.family} family, "
        f"time-to-peak parameter {span(hrf.time_to_peak, ' s')}, time to onset {span(hrf.time_to_onset, ' s')}), "
        f"with AR(1) noise (autocorrelation {span(noise.rho)}) and polynomial drift of order {noise.drift_order}"
        f"{cosines}."
    )


def _aim(job: Job) -> str:
    objective, varies = job.objective, job.noise.rho[0] < job.noise.rho[1]
    contrasts = contrast_phrases(job)
    target = f"the contrast{'s' * (len(contrasts) > 1)} {listing(contrasts)}" if contrasts else "the amplitudes"
    value = f"the {objective.optimality}-optimality criterion for {target}"
    unknowns = ["HRF shapes"] * any(low < high for low, high in (job.hrf.time_to_peak, job.hrf.time_to_onset))
    unknowns += ["autocorrelations"] * varies + ["relative amplitudes"] * (len(job.experiment.conditions) > 1)
    over = f" in the worst case over {listing(unknowns)}" if unknowns else ""
    aim = f"{value}{over} (a maximin design)"
    if objective.criterion == "maximin-efficient":
        aim = f"{value}, relative to the best design found for each setting,{over} (a maximin-efficient design)"
    elif objective.criterion == "local":
        (peak, onset), theta = local_point_of(job)
        aim = (
            f"{value} at a time-to-peak parameter of {peak:g} s, a time to onset of {onset:g} s and amplitudes "
            f"({', '.join(f'{x:g}' for x in theta)}){', in the worst case over autocorrelations' * varies} "
            "(a locally optimal design)"
        )
    elif objective.criterion == "bayesian":
        aim = f"the expectation of {value} under {_prior(objective.prior or PriorSection(), varies)}"
    elif objective.criterion == "linear":
        goal = linear_goal_of(job)
        weights = listing([f"{name} {weight:.3g}" for name, weight in goal.weights().items()])
        aim = (
            f"a criterion of the linear model instead (weights: {weights}; {objective.optimality}-optimality for "
            f"{target}; autocorrelation {goal.rho:g})"
        )
    return f"The sequence was chosen to maximise {aim}."


def _prior(prior: PriorSection, rho_varies: bool) -> str:
    peak, onset = (f"Beta({a:g}, {b:g})" for a, b in (prior.time_to_peak, prior.time_to_onset))
    directions = "directions with no negative amplitude" if prior.directions == "positive" else "amplitude directions"
    return (
        f"a prior that was {peak} over the range of time to peak, {onset} over that of time to onset, and uniform "
        f"over {directions}{' and autocorrelations' * rho_varies} (a Bayesian design)"
    )


def _search(job: Job, result: Result) -> str:
    summary, search = result.summary, job.search
    # Only the two worst-case criteria have directions to reduce.
    applies = search.strategy == "cyclic" or job.objective.criterion.startswith("maximin")
    return (
        f"The search used distsearch {result.versions['distsearch']}: {_SEARCHES[search.method]}"
        f"{_STRATEGIES[search.strategy] * applies} ({counted(summary['islands'], 'island')}, "
        f"{counted(summary['generations'], 'generation')}, seed {search.seed})."
        + ("" if result.finished else " It was stopped before it had finished.")
    )


def _outcome(result: Result) -> str:
    summary = result.summary
    text = f"In the worst case, the design's {summary['optimality']}-optimality criterion was {number(result.min_phi)}"
    if "min_re" in summary:
        text += f", and its minimum relative efficiency was {number(summary['min_re'])} (on {summary['re_grid']})"
    elif summary["criterion"] in ("local", "bayesian") and summary["value"] is not None:
        text += f", and the value that was maximised was {number(summary['value'])}"
    if "upper_bound" in summary:
        gap = rounded_up(100 * max(summary["gap"], 0), 2)
        text += f". An upper bound over all sequences on these slots puts the design within {gap}% of the optimum"
    return f"{text}."
