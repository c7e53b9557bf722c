"""The optimality bound of a job: finding it, reporting it, and checking a stored one again."""

import os
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound import Bound, Certificate, recheck, tighten, why_no_bound
from distsearch.fmri.model import Scorer
from distsearch.fmri.objective import Objective
from distsearch.fmri.space import Grid
from distsearch.formats.job import Job
from distsearch.formats.job_values import setting_of, stated_objective
from distsearch.store.result import load_result
from distsearch.workflow.assess import Assessor
from distsearch.workflow.control import Control, Update

PHASE = "bound"


def reason_for_none(job: Job) -> str | None:
    if job.objective.criterion in ("bayesian", "linear"):
        return f"There is no bound for the {job.objective.criterion} criterion."
    return why_no_bound(setting_of(job).model)


def prove(objective: Objective, control: Control) -> Bound | None:
    """On the root. If `control.interrupted()`, it ends early with a bound that is true but looser."""
    bound = None
    for rounds, bound in enumerate(tighten(objective.scorer, np.array(objective.reference)), 1):
        control.observer.update(Update(PHASE, rounds, None, "rounds", bound.value))
        if control.interrupted():
            break
    return bound


def bound_figures(job: Job, bound: Bound | None, value: float | None) -> dict[str, Any]:
    if bound is None or value is None:
        return {"bound_note": reason_for_none(job) or "No bound was computed."}
    setting = setting_of(job)
    figures: dict[str, Any] = {"upper_bound": bound.value, "gap": 1 - value / bound.value}
    if setting.constraints.rules(setting.model.experiment).any_apply:
        figures["bound_note"] = "The bound ignores the constraints, so it is looser: the true gap is smaller."
    return figures


def _flat_indices(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Where in the grid each point is; -1 for one that is not on it."""
    flat, found = np.zeros(len(points), dtype=np.int64), np.ones(len(points), dtype=bool)
    for axis, part in zip((grid.rhos[:, None], grid.shapes, grid.thetas), np.split(points, [1, 3], 1), strict=True):
        distances = np.abs(part[:, None] - axis).max(axis=2)
        flat, found = flat * len(axis) + distances.argmin(axis=1), found & (distances.min(axis=1) < 1e-12)
    return np.where(found, flat, -1)


def verify(path: str | os.PathLike[str]) -> dict[str, tuple[float, float]]:
    """Compute a result's figures again from its file alone: each name with (stored, computed)."""
    result = load_result(path)
    job, summary = Job.model_validate(result.job), result.summary
    model = setting_of(job).model
    again = Assessor(job, None).assess(result.design, model.experiment.trials(result.design)).figures
    if result.denominators:
        objective = Objective(
            Scorer(model, result.denominators.grid),
            result.denominators.values.reshape(result.denominators.grid.shape),
        )
        again["min_re"] = objective.value(result.design)
    else:
        objective = stated_objective(job)
    if result.certificate:
        certificate = Certificate(**result.certificate)
        again["upper_bound"] = recheck(model, certificate)
        at = _flat_indices(objective.scorer.grid, certificate.points)
        # A smaller reference only raises the bound; the table may have improved after the proof.
        if (at < 0).any() or (certificate.references > objective.reference.flat[at]).any():
            raise InputError(f"{path}: the certificate's points or references are not this job's; run it again")
    return {name: (summary[name], again[name]) for name in ("min_phi", "min_re", "upper_bound") if name in summary}
