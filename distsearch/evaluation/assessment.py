"""The metrics that are reported of a design. Each is computed from its events alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.baselines import baselines_of
from distsearch.evaluation.gain import Typical, gain_metrics, minutes_of
from distsearch.evaluation.glm_gain import baseline_of, contrast_names, gain_over, glm_summary, with_power
from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import capture_notes
from distsearch.fmri.model.power import check_power, power_metrics
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import least
from distsearch.job.slips import slip_notes
from distsearch.job.study.source import source_of
from distsearch.job.study.study import Study
from distsearch.store.result import Result, Surface


@dataclass(frozen=True, eq=False)
class Assessment:
    """A design's worst cases, and the surfaces that they lie on."""

    metrics: dict[str, Any]
    phi: Surface
    efficiency: Surface | None


def assess(study: Study, runs: list[Events], found: Findings) -> Assessment:
    scorer = EventScorer(study.model, runs)
    examined = study.designs.examine(scorer, study.space)
    efficiency = None
    metrics: dict[str, Any] = {
        "analysis": study.model.analysis.name,
        "noise": study.job.noise.model_dump(),
        "criterion": study.criterion.name,
        "optimality": study.model.optimality,
        "value": None,
        "min_phi": examined.worst.phi,
        "worst": examined.worst.place(),
        "grid": examined.words,
        "refined_min_phi": examined.refined.phi,
        "refined_worst": examined.refined.place(),
    }
    if found.table:
        layout = study.frame.layout
        phi = scorer.phi(layout.whole)
        values = phi / layout.reference(found.table)
        worst = least(layout.whole, values)
        efficiency = Surface.over(layout.whole, values)
        metrics |= {"min_re": worst.phi, "min_re_at": worst.place(), "re_grid": layout.words}
        if found.ceilings is not None:
            metrics["min_re_proven"] = float((phi / layout.on_whole_grid(found.ceilings)).min())
    metrics |= study.criterion.metrics(scorer, metrics, found)
    return Assessment(metrics, Surface.over(examined.grid, examined.values), efficiency)


def explained(
    study: Study,
    runs: list[Events],
    metrics: dict[str, Any],
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
    power: Mapping[str, Any] | None = None,
    typical: Callable[[], Typical] | None = None,
) -> dict[str, Any]:
    """`metrics` with the gains, the contrasts and the power. A stopped run has time only for the notes."""
    metrics = metrics | {
        "notes": slip_notes(study.job) + metrics["notes"] + cut_off_notes(study.model, runs, study.space)
    }
    if "finished" in metrics and study.name:
        metrics["job_name"] = study.name
    if not metrics.get("finished", True):
        return metrics
    metrics |= _answers(study, runs, metrics, power or power_settings(study, {}))
    return metrics | {"gain": gain_metrics(baselines_of(study), runs, metrics, design, denominators, typical)}


def completed(study: Study, result: Result, options: Mapping[str, float | None]) -> dict[str, Any]:
    """A stored summary with what an earlier release or a stopped run left out, but for `gain`.

    `options` stand in for keys of the job's [power].
    """
    runs = study.designs.events(result.design)
    described = study.designs.describe(result.design)
    summary: dict[str, Any] = {"analysis": study.model.analysis.name} | described | result.summary
    summary["notes"] = summary["notes"] + described["notes"] + cut_off_notes(study.model, runs, study.space)
    if abs(summary["predictability"] - described["predictability"]) > 0.005:
        summary["notes"].append(
            f"The version that found this design gave it a predictability of {summary['predictability']:.2f}. "
            "The figure here is by today's tests, which are more."
        )
        summary["predictability"] = described["predictability"]
    if "glm" in summary and len(summary["glm"].get("random_phi", ())) != baseline_of(study).grid.size:
        del summary["glm"]  # its gains are on another version's shapes
    is_whole = "contrasts" in summary and ("glm" in summary or not study.glm)
    if not is_whole or any(value is not None for value in options.values()):
        summary |= _answers(study, runs, summary, power_settings(study, options))
    return summary | {"notes": list(dict.fromkeys(summary["notes"]))}


def power_settings(study: Study, options: Mapping[str, float | None]) -> dict[str, Any]:
    """The job's [power], overridden by the options that were given; empty if there is neither."""
    section = study.job.power
    given = {key: value for key, value in options.items() if value is not None}
    settings = (section.model_dump() if section else {}) | given
    if "trial_spread" in given and not study.glm:
        raise InputError("--trial-spread: is for trial jobs; slot jobs keep to the paper's model. Leave it out")
    if given:
        check_power(**settings)
    return settings


def _answers(study: Study, runs: list[Events], metrics: dict[str, Any], power: Mapping[str, Any]) -> dict[str, Any]:
    """The summary's `contrasts`; its `power`, given such settings; and for a trial job `glm` and any `source`."""
    names = contrast_names(study)
    contrasts = metrics.get("contrasts") or contrast_metrics(study.model, runs, study.space, names, metrics["worst"])
    answers: dict[str, Any] = {"contrasts": contrasts}
    if "glm" in metrics:
        answers["glm"] = with_power(study, runs, metrics["glm"], power)
    elif study.glm:
        answers["glm"] = glm_summary(study, runs, power)
    if "glm" in answers:
        answers["notes"] = metrics["notes"] + capture_notes(answers["glm"])
    if power:
        answers["power"] = answers["glm"]["power"] if study.model.analysis.is_glm else power_metrics(contrasts, **power)
    if source := source_of(study.job, study.designs):
        answers["notes"] += source.notes
        if source.runs:
            gains = gain_over(study, runs, source.runs, [each["name"] for each in contrasts])
            answers["source"] = gains | {"minutes": minutes_of(study, source.runs)}
    return answers
