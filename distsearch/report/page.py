"""`report.html` and its figures, from a run's `result.h5` alone."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from distsearch.about import __citation__
from distsearch.errors import InputError
from distsearch.evaluation import diagnostics
from distsearch.evaluation.assessment import PowerOptions, by_todays_tests, refreshed
from distsearch.evaluation.baselines import Contestant
from distsearch.fmri.model.events import counts_and_seconds
from distsearch.fmri.model.parameters import Grid
from distsearch.job.figure_keys import following
from distsearch.job.read import stored_study
from distsearch.job.study.participants import study_of_summary
from distsearch.job.study.study import Study
from distsearch.report import methods, plots
from distsearch.report.cohort import cohort_page
from distsearch.report.data import ReportData
from distsearch.report.drawing import drawing_pictures
from distsearch.report.files import FIGURES, REPORT
from distsearch.report.html import embed, render
from distsearch.report.rivals import against_the_usual, rivals_of
from distsearch.report.sections.contents import sections_of
from distsearch.report.sections.verdict import verdict, warnings
from distsearch.report.slots import SlotReportData
from distsearch.report.trials import TrialReportData
from distsearch.store.result import RESULT, Result, load_result
from distsearch.summary.whole import Summary
from distsearch.wording import listing

EDITED_JOB = "edited-job"  # the code of a note
REPORT_DATA: dict[str, type[ReportData]] = {"slots": SlotReportData, "trials": TrialReportData}


def write_report(
    folder: str | os.PathLike[str],
    *,
    tsnr: float | None = None,
    effect: float | None = None,
    spread: float | None = None,
    alpha: float | None = None,
    people: int | None = None,
    trial_spread: float | None = None,
    groups: int | None = None,
) -> Path:
    """Write `report.html` and `figures/` into a run's folder.

    The arguments after the folder stand in for the keys of the job's `[power]`.

    Args:
        folder: The run's folder, or any that holds its `result.h5`.
        tsnr: The temporal signal-to-noise ratio.
        effect: A contrast's mean over people, in percent signal change.
        spread: The SD of the effect between people, in percent signal change.
        alpha: The two-sided level of the test.
        people: A group size whose power you want.
        trial_spread: The SD of single events' amplitudes, in percent signal change.
        groups: With 2, the effect is the difference between two groups, and `people` are for each.

    Returns:
        The path of the page.
    """
    power = {"tsnr": tsnr, "effect": effect, "spread": spread, "alpha": alpha}
    return write_page(Path(folder), power | {"people": people, "groups": groups, "trial_spread": trial_spread})[0]


def write_page(folder: Path, power: PowerOptions) -> tuple[Path, Summary]:
    """The page's path, and the summary as the page gives it."""
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder}: holds no {RESULT}. Name the folder that `distsearch run --out` wrote")
    result = load_result(folder)
    job, notes = following(result.job, folder / result.job_file) if result.job_file else (result.job, [])
    study = study_of_summary(stored_study(job, folder / RESULT), result.metrics)
    data = report_data(study, result.design)
    with threadpool_limits(1):
        summary = by_todays_tests(study, result.design, refreshed(study, result, folder, power))
        summary = summary.noting(EDITED_JOB, notes)
        rivals = rivals_of(study, result.design)
        context = _facts(data, result, summary)
        context["sections"] = [*sections_of(summary), against_the_usual(study, result, summary, rivals)]
        figures = _draw(data, result, summary, rivals) | drawing_pictures(summary)
        if summary.cohort and summary.participants:
            own_context, own_figures = cohort_page(study, summary.cohort, summary.participants)
            context |= own_context
            figures |= own_figures
        images = embed(figures, folder / FIGURES)
    return render("report.html.j2", folder / REPORT, **context, summary=summary, images=images), summary


def report_data(study: Study, design: np.ndarray) -> ReportData:
    return REPORT_DATA[study.designs.name](study, design)


def title_of(study: Study, summary: Summary) -> str:
    """The task's name: `report.title`, or the job file's name unless that says nothing, or else its conditions."""
    if study.job.report:
        return study.job.report.title
    if summary.search and (name := summary.search.job_name) and name.lower() not in ("job", "task"):
        return name
    names = report_data(study, study.designs.blank).subject()
    return f"A design for {listing(names if len(names) <= 5 else [*names[:4], f'{len(names) - 4} more'])}"


def _facts(data: ReportData, result: Result, summary: Summary) -> dict[str, Any]:
    """The template's values."""
    study, model = data.study, data.study.model
    runs = study.designs.events(result.design)
    worst = diagnostics.grid_at(summary.worst_case.worst)
    overlap = diagnostics.collinearity(model, runs, diagnostics.survey(study.space, worst))
    return {
        "title": title_of(study, summary),
        "search": summary.search,
        "verdict": verdict(summary),
        "warnings": warnings(summary),
        "labels": data.labels(),
        "several": model.regressors > 1,
        "job": study.job,
        "versions": result.versions,
        "data": data,
        "own": data.facts(worst),
        "contrasts": methods.contrast_phrases(study, summary),
        "guesses": diagnostics.guesses(study.designs, result.design),
        "regressors": np.column_stack(counts_and_seconds(runs, model.regressors)).tolist(),
        "vif": overlap.vif[-1],
        "largest_vif": overlap.vif.max(axis=0),
        "correlation": overlap.correlation[-1],
        "below_the_map": result.min_phi < 0.9999 * result.phi.values.min(),
        "response_seconds": plots.RESPONSE_SECONDS,
        "methods": methods.methods(data, summary, result.versions["distsearch"]),
        "citation": __citation__,
    }


def _draw(data: ReportData, result: Result, summary: Summary, rivals: list[Contestant]) -> dict[str, Figure | None]:
    """Every figure by name; None for one that this result has nothing to show in."""
    model = data.study.model
    run = data.designs.events(result.design)[0]
    worst = diagnostics.grid_at(summary.worst_case.worst)
    shapes = diagnostics.survey(data.study.space, worst).shapes
    history = np.where(result.history >= 0, result.history, np.nan)  # below 0, an order is still too predictable
    panels = [("Precision", result.phi, worst.shapes[0, :2])]
    if result.efficiency and summary.efficiency:
        at = diagnostics.grid_at(summary.efficiency.min_re_at)
        panels.append(("Relative efficiency", result.efficiency, at.shapes[0, :2]))
    bound = summary.proof.upper_bound if summary.proof else None
    has_map = len(result.phi.time_to_peak) * len(result.phi.time_to_onset) > 1
    return {
        "sequence": plots.sequence(model, run, data.labels()),
        "pauses": plots.pause_histograms(pools) if (pools := data.pauses()) else None,
        "responses": plots.predicted_responses(model, run, data.labels(), shapes),
        "shape": plots.over_shape(panels) if has_map else None,
        "convergence": None if np.isnan(history).all() or summary.information else plots.convergence(history, bound),
        "rho": _sensitivity(data, rivals, worst),
    }


def _sensitivity(data: ReportData, rivals: list[Contestant], worst: Grid) -> Figure:
    study = data.study
    designs = {"this design": data.design} | {each.name: each.design for each in rivals[:2] if each.design is not None}
    events = [study.designs.events(design) for design in designs.values()]
    levels, values = diagnostics.sensitivity(study.model, study.space, worst, events)
    curves = dict(zip(designs, values, strict=True))
    if slow := study.model.slow_noise:
        return plots.sensitivity("Slow share of the noise", levels, curves, (slow.share, slow.share))
    return plots.sensitivity("Noise autocorrelation rho", levels, curves, study.space.rho)
