"""The figures that are reported of a design. Each is computed from its events alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import least
from distsearch.formats.job_study import Study
from distsearch.report.answers import contrast_answers
from distsearch.report.gain import gain_figures
from distsearch.store.result import Surface


@dataclass(frozen=True, eq=False)
class Assessment:
    figures: dict[str, Any]
    phi: Surface
    efficiency: Surface | None


def assess(study: Study, runs: list[Events], found: Findings) -> Assessment:
    scorer = EventScorer(study.model, runs)
    examined, efficiency = study.designs.examine(scorer, study.space), None
    figures: dict[str, Any] = {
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
        figures |= {"min_re": worst.phi, "min_re_at": worst.place(), "re_grid": layout.words}
        if found.ceilings is not None:
            figures["min_re_proven"] = float((phi / layout.spread(found.ceilings)).min())
    figures |= study.criterion.figures(scorer, figures, found)
    return Assessment(figures, Surface.over(examined.grid, examined.values), efficiency)


def explained(
    study: Study,
    runs: list[Events],
    figures: dict[str, Any],
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
) -> dict[str, Any]:
    """`figures` with the answers to a lab's questions. A stopped run, which has little time, gets only the notes."""
    figures = figures | {"notes": figures["notes"] + cut_off_notes(study.model, runs, study.space)}
    if not figures.get("finished", True):
        return figures
    gain = gain_figures(study, runs, figures, design, denominators)
    return figures | {"gain": gain} | contrast_answers(study, runs, figures)
