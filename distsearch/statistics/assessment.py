"""The metrics that are reported of a design. Each is computed from its events alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.power import check_power, power_metrics
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import least
from distsearch.formats.job.study.study import Study
from distsearch.statistics.baselines import baselines_of
from distsearch.statistics.gain import gain_metrics
from distsearch.store.result import Surface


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
) -> dict[str, Any]:
    """`metrics` with the gain, the contrasts and the power. A stopped run has time only for the notes."""
    metrics = metrics | {"notes": metrics["notes"] + cut_off_notes(study.model, runs, study.space)}
    if "finished" in metrics and study.name:
        metrics["job_name"] = study.name
    if not metrics.get("finished", True):
        return metrics
    gain = gain_metrics(baselines_of(study), runs, metrics, design, denominators)
    return metrics | {"gain": gain} | contrasts_and_power(study, runs, metrics)


def power_settings(study: Study, options: Mapping[str, float | None]) -> dict[str, Any]:
    """The job's [power], overridden by the options that were given; empty if there is neither."""
    section = study.job.power
    given = {key: value for key, value in options.items() if value is not None}
    settings = (section.model_dump() if section else {}) | given
    if given:
        check_power(**settings)
    return settings


def contrasts_and_power(
    study: Study, runs: list[Events], metrics: dict[str, Any], settings: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The summary's `contrasts`, unless `metrics` has them already, and its `power` if that is asked for."""
    names = [each if isinstance(each, str) else None for each in study.job.objective.contrasts or []]
    contrasts = metrics.get("contrasts") or contrast_metrics(study.model, runs, study.space, names, metrics["worst"])
    settings = settings or power_settings(study, {})
    return {"contrasts": contrasts} | ({"power": power_metrics(contrasts, **settings)} if settings else {})
