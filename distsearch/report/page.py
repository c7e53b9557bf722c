"""`report.html` and its figures, from a run's `result.h5` alone."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from distsearch.errors import InputError
from distsearch.fmri.model.contrast_metrics import SURVEY_STEP
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.expected import counts_and_seconds
from distsearch.fmri.model.parameters import COARSE_SHAPE_STEP, Grid
from distsearch.formats.job.read import stored_study
from distsearch.formats.job.study.study import Study
from distsearch.report import methods, plots
from distsearch.report.data import ReportData
from distsearch.report.files import FIGURES, REPORT
from distsearch.report.html import embed, render
from distsearch.report.slots import SlotReportData
from distsearch.report.trials import TrialReportData
from distsearch.statistics import diagnostics
from distsearch.statistics.assessment import contrasts_and_power, power_settings
from distsearch.statistics.gain import Standings
from distsearch.store.result import RESULT, Result, load_result
from distsearch.wording import listing

REPORT_DATA: dict[str, type[ReportData]] = {"slots": SlotReportData, "trials": TrialReportData}


def write_report(
    folder: str | os.PathLike[str],
    *,
    tsnr: float | None = None,
    effect: float | None = None,
    spread: float | None = None,
    alpha: float | None = None,
) -> Path:
    """Write `report.html` and `figures/` into a run's folder, and return the page's path.

    Args:
        folder: the run's output folder, or any that holds its `result.h5`.
        tsnr: the temporal signal-to-noise ratio. This and the rest stand in for the keys of the job's [power].
        effect: a contrast's mean over people, in percent signal change.
        spread: the SD of the effect between people, in percent signal change.
        alpha: the two-sided significance level.
    """
    return write_page(Path(folder), {"tsnr": tsnr, "effect": effect, "spread": spread, "alpha": alpha})[0]


def write_page(folder: Path, power: dict[str, float | None]) -> tuple[Path, dict[str, Any]]:
    """The page's path, and the summary as the page gives it."""
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder}: holds no {RESULT}. Name the folder that `distsearch run --out` wrote")
    result = load_result(folder)
    study = stored_study(result.job, folder / RESULT)
    settings = power_settings(study, power)
    data = report_data(study, result.design)
    with threadpool_limits(1):
        standings = Standings.of(study, result)
        summary = _completed(study, result, settings) | {"gain": standings.gain}
        context = _facts(data, result, standings)
        images = embed(_draw(data, result, standings), folder / FIGURES)
    return render("report.html.j2", folder / REPORT, **context, summary=summary, images=images), summary


def report_data(study: Study, design: np.ndarray) -> ReportData:
    return REPORT_DATA[study.designs.name](study, design)


def title_of(study: Study, summary: dict[str, Any]) -> str:
    """The task's name: `report.title`, or the job file's name unless that says nothing, or else its conditions."""
    if study.job.report:
        return study.job.report.title
    if summary.get("job_name", "job").lower() not in ("job", "task"):
        return str(summary["job_name"])
    names = report_data(study, study.designs.blank).subject()
    return f"A design for {listing(names if len(names) <= 5 else [*names[:4], f'{len(names) - 4} more'])}"


def _completed(study: Study, result: Result, power: dict[str, Any]) -> dict[str, Any]:
    """The summary, with what an earlier release or a stopped run left out."""
    runs = study.designs.events(result.design)
    described = study.designs.describe(result.design)
    notes = result.summary["notes"] + described["notes"] + cut_off_notes(study.model, runs, study.space)
    summary = described | result.summary | {"notes": list(dict.fromkeys(notes))}
    return summary | contrasts_and_power(study, runs, summary, power)


def _point(worst: dict[str, Any]) -> np.ndarray:
    return np.array([worst["rho"], worst["time_to_peak"], worst["time_to_onset"], *worst["theta"]])


def _facts(data: ReportData, result: Result, standings: Standings) -> dict[str, Any]:
    study, model = data.study, data.study.model
    runs = study.designs.events(result.design)
    at_worst = diagnostics.collinearity(model, runs, Grid.at(_point(result.summary["worst"])))
    everywhere = diagnostics.collinearity(model, runs, study.space.grid(COARSE_SHAPE_STEP, result.phi.theta))
    return {
        "title": title_of(study, result.summary),
        "labels": data.labels(),
        "several": model.regressors > 1,
        "minutes": standings.gain["minutes"],
        "job": study.job,
        "criterion": study.criterion,
        "shape_known": study.space.shape_known,
        "units": study.designs.units,
        "versions": result.versions,
        "data": data,
        "own": data.facts(standings, _point(result.summary["worst"])),
        "contrasts": methods.contrast_phrases(study.job),
        "standings": standings,
        "baselines": _baselines(data, standings),
        "guesses": diagnostics.guesses(study.designs, result.design),
        "regressors": np.column_stack(counts_and_seconds(runs, model.regressors)).tolist(),
        "vif": at_worst.vif[0],
        "largest_vif": np.maximum(everywhere.vif.max(axis=0), at_worst.vif[0]),
        "correlation": at_worst.correlation[0],
        "below_the_map": result.min_phi < 0.9999 * result.phi.values.min(),
        "penalised": bool((np.nan_to_num(result.history, neginf=0) < 0).any()),
        "response_seconds": plots.RESPONSE_SECONDS,
        "survey_step": SURVEY_STEP,
        "methods": methods.methods(data, result),
        "citation": methods.CITATION,
    }


def _baselines(data: ReportData, standings: Standings) -> list[dict[str, Any]]:
    words = data.baselines(standings)
    return [
        {"name": words[kind][0], "definition": words[kind][1], "trials": data.designs.trial_count(design)}
        | {"predictability": data.designs.describe(design)["predictability"]}
        for kind, design in standings.baselines.items()
    ]


def _draw(data: ReportData, result: Result, standings: Standings) -> dict[str, Figure | None]:
    """Every figure by name; None for one that this result has nothing to show in."""
    study, summary = data.study, result.summary
    model, space = study.model, study.space
    run = study.designs.events(result.design)[0]
    worst = _point(summary["worst"])
    history = np.where(np.isfinite(result.history), result.history, np.nan)
    panels = [("Precision", result.phi, worst[1:3])]
    if result.efficiency:
        panels.append(("Relative efficiency", result.efficiency, _point(summary["min_re_at"])[1:3]))
    grid = diagnostics.sensitivity_grid(space, worst)
    words = data.baselines(standings)
    baselines = [(words[kind][0].lower(), design) for kind, design in standings.baselines.items()]
    designs = {"this design": result.design} | dict(baselines[:2])
    events = [study.designs.events(design) for design in designs.values()]
    by_rho = dict(zip(designs, diagnostics.worst_by_rho(model, grid, events), strict=True))
    shapes = space.grid(SURVEY_STEP, result.phi.theta).shapes
    return {
        "sequence": plots.sequence(model, run, data.labels()),
        "pauses": plots.pause_histograms(pools) if (pools := data.pauses()) else None,
        "responses": plots.predicted_responses(model, run, data.labels(), shapes, worst[1:3]),
        "shape": plots.over_shape(panels) if len(shapes) > 1 else None,
        "convergence": None if np.isnan(history).all() else plots.convergence(history, summary.get("upper_bound")),
        "rho": plots.sensitivity(grid.rhos, by_rho, space.rho),
    }
