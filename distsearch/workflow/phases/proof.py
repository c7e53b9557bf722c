"""The optimality bound of a job: finding it, reporting it, and checking a stored one again."""

import os
from functools import partial
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.glm_gain import glm_summary
from distsearch.fmri.bound import Bound, Ceilings, Certificate, Pricing, Prover, price, recheck, tighten
from distsearch.fmri.criteria import Aim, Criterion, Findings
from distsearch.fmri.designs.pattern_statistics import REVISION
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import stored_study
from distsearch.job.study.study import Study
from distsearch.runner.assistant import assisted
from distsearch.runner.control import Control, Update
from distsearch.store.result import load_result

PHASE = "bound"


def prove(criterion: Criterion, found: Findings, control: Control, pricing: Pricing | None = None) -> Bound | None:
    """Find the job's bound, on the root. If interrupted, it ends early with one that is true but looser."""
    aim = criterion.aim(found)
    bound = None
    for rounds, bound in enumerate(tighten(SlotScorer(criterion.designs.model, aim.grid), aim.reference, pricing), 1):
        control.observer.update(Update(PHASE, rounds, None, "rounds", bound.value))
        if control.interrupted():
            break
    return bound


def prove_together(criterion: Criterion, found: Findings, control: Control) -> Bound | None:
    """The same on every rank. A second one runs the dynamic program while the root checks each mixture on the grid."""
    bound = assisted(control, partial(prove, criterion, found, control), partial(price, criterion.designs.model))
    return control.comm.broadcast(bound)


def bound_metrics(study: Study, bound: Bound | None, value: float | None) -> dict[str, Any]:
    if bound is None or value is None:
        return {"bound_note": study.criterion.why_no_bound() or "No bound was computed."}
    metrics: dict[str, Any] = {"upper_bound": bound.value, "gap": 1 - value / bound.value}
    if study.designs.has_constraints:
        metrics["bound_note"] = "The bound ignores the constraints, so it is looser: the true gap is smaller."
    return metrics


def proof_notes(study: Study, metrics: dict[str, Any]) -> list[str]:
    if "min_re_proven" not in metrics or not study.designs.has_constraints:
        return []
    return ["The proven min-RE is against all designs, even those that break the constraints, so it is cautious."]


def _flat_indices(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Where in the grid each point is; -1 for one that is not on it."""
    flat, found = np.zeros(len(points), dtype=np.int64), np.ones(len(points), dtype=bool)
    for axis, part in zip((grid.rhos[:, None], grid.shapes, grid.thetas), np.split(points, [1, 3], 1), strict=True):
        distances = np.abs(part[:, None] - axis).max(axis=2)
        flat, found = flat * len(axis) + distances.argmin(axis=1), found & (distances.min(axis=1) < 1e-12)
    return np.where(found, flat, -1)


def _ceilings_again(study: Study, stored: dict[str, np.ndarray], path: object) -> np.ndarray:
    """What the stored multipliers prove at the job's own points."""
    grid, prover = study.frame.layout.grid, Prover(study.model)
    shapes = {name: column.shape for name, column in vars(prover.no_ceilings(grid.size)).items()}
    if {name: np.shape(column) for name, column in stored.items()} != shapes:
        raise InputError(f"{path}: the ceilings are not those of this job's table; run it again")
    ceilings, again = Ceilings(**stored), np.full(grid.size, np.inf)
    for entry in np.flatnonzero(ceilings.values != np.inf).tolist():
        again[entry] = prover.recheck(grid.points(entry), int(ceilings.bands[entry]), ceilings.multipliers[entry])
    return again


def verify(path: str | os.PathLike[str]) -> dict[str, tuple[float, float]]:
    """Compute a result's metrics again from its file alone: each name with (stored, computed)."""
    result = load_result(path)
    study, summary, table = stored_study(result.job, path), result.summary, result.denominators
    if not study.designs.is_design(result.design):
        raise InputError(f"{path}: the stored design is not one of this job's; run it again")
    scorer = EventScorer(study.model, study.designs.events(result.design))
    again = {"min_phi": study.designs.examine(scorer, study.space).worst.phi}
    if result.versions.get("predictability tests") == str(REVISION):  # earlier ones gave other scores
        again["predictability"] = study.designs.describe(result.design)["predictability"]
    if (glm := summary.get("glm")) and glm["least_gain"] is not None:
        computed = glm_summary(study, list(scorer.runs))
        again |= {f"glm.{key}": computed[key] for key in ("min_phi", "least_gain")}
        summary = summary | {f"glm.{key}": value for key, value in glm.items()}
    aim = Aim(table.grid, table.values.reshape(table.grid.shape)) if table else None
    if aim:
        again["min_re"] = aim.value(scorer)
    if result.certificate:
        aim, certificate = aim or study.criterion.aim(Findings()), Certificate(**result.certificate)
        again["upper_bound"] = recheck(study.model, certificate)
        at = _flat_indices(aim.grid, certificate.points)
        # A smaller reference only raises the bound; the table may have improved after the proof.
        if (at < 0).any() or (certificate.references > (1 if aim.reference is None else aim.reference.flat[at])).any():
            raise InputError(f"{path}: the certificate's points or references are not this job's; run it again")
    if "min_re_proven" in summary:
        layout, ceilings = study.frame.layout, _ceilings_again(study, result.ceilings, path)
        again["min_re_proven"] = Aim(layout.whole, layout.on_whole_grid(ceilings)).value(scorer)
        if len(proven := np.flatnonzero(np.isfinite(ceilings))):
            worst = proven[np.abs(result.ceilings["values"][proven] / ceilings[proven] - 1).argmax()]
            name = f"of {len(proven):,} ceilings, the one that agrees least"
            summary = summary | {name: float(result.ceilings["values"][worst])}
            again[name] = float(ceilings[worst])
    return {name: (summary[name], value) for name, value in again.items() if name in summary}
