"""The figures that are reported of a design. Each is computed from its events alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import least
from distsearch.formats.job.study.study import Study
from distsearch.statistics.answers import contrast_answers
from distsearch.statistics.gain import gain_metrics
from distsearch.store.result import Surface


@dataclass(frozen=True, eq=False)
class Assessment:
    metrics: dict[str, Any]
    phi: Surface
    efficiency: Surface | None


def assess(study: Study, runs: list[Events], found: Findings) -> Assessment:
    scorer = EventScorer(study.model, runs)
    examined, efficiency = study.designs.examine(scorer, study.space), None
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
        worst, efficiency = least(layout.whole, values), Surface.over(layout.whole, values)
        metrics |= {"min_re": worst.phi, "min_re_at": worst.place(), "re_grid": layout.words}
        if found.ceilings is not None:
            metrics["min_re_proven"] = float((phi / layout.spread(found.ceilings)).min())
    metrics |= study.criterion.metrics(scorer, metrics, found)
    return Assessment(metrics, Surface.over(examined.grid, examined.values), efficiency)


def explained(
    study: Study,
    runs: list[Events],
    metrics: dict[str, Any],
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
) -> dict[str, Any]:
    """`figures` with the answers to a lab's questions. A stopped run, which has little time, gets only the notes."""
    metrics = metrics | {"notes": metrics["notes"] + cut_off_notes(study.model, runs, study.space)}
    if not metrics.get("finished", True):
        return metrics
    gain = gain_metrics(study, runs, metrics, design, denominators)
    return metrics | {"gain": gain} | contrast_answers(study, runs, metrics)
