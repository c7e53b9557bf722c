"""The optimality bound of a job: finding it, reporting it, and checking a stored one again."""

import os
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.glm_gain import least_gain
from distsearch.fmri.bound import Bound, Ceilings, Certificate, Pricing, Prover, price, recheck, tighten
from distsearch.fmri.criteria import Aim, Criterion, Findings
from distsearch.fmri.designs.pattern_statistics import REVISION
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.glm_metrics import glm_metrics
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import stored_study
from distsearch.job.study.study import Study
from distsearch.runner.assistant import assisted
from distsearch.runner.control import Control, Update
from distsearch.store.result import load_result
from distsearch.summary.precision import Proof
from distsearch.summary.whole import Summary
from distsearch.workflow.stored_lists import has_lists, list_faults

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


def with_proof(study: Study, summary: Summary, bound: Bound | None) -> Summary:
    if bound is None or summary.value is None:
        return replace(summary, bound_note=study.criterion.why_no_bound() or "No bound was computed.")
    caveat = "The bound ignores the constraints, so it is looser: the true gap is smaller."
    proof = Proof(upper_bound=bound.value, gap=1 - summary.value / bound.value)
    return replace(summary, proof=proof, bound_note=caveat if study.designs.has_constraints else None)


class Check(NamedTuple):
    """A stored figure, and the same as it is computed again."""

    stored: float
    computed: float

    def agrees(self) -> bool:
        return abs(self.stored - self.computed) <= 1e-7 * abs(self.computed)


class GainCheck(Check):
    """Of a gain over random designs, which differ a little from one release to the next."""

    def agrees(self) -> bool:
        return abs(self.stored - self.computed) <= 0.02 * abs(self.computed)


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


def verify(path: str | os.PathLike[str]) -> dict[str, Check]:
    """Compute a result's metrics again from its file alone."""
    result = load_result(path)
    study, summary, table = stored_study(result.job, path), result.metrics, result.denominators
    if not study.designs.is_design(result.design):
        raise InputError(f"{path}: the stored design is not one of this job's; run it again")
    runs = study.designs.events(result.design)
    scorer = EventScorer(study.model, runs)
    checks = {"min_phi": Check(summary.worst_case.min_phi, study.designs.examine(scorer, study.space).worst.phi)}
    if has_lists(study.designs):
        designs = result.designs[: len(result.summary["designs"])]
        faults = [text for design in designs for text in list_faults(result.job, study.designs, design)[0]]
        checks["broken rules on stimuli" + (f" (the first: {faults[0]})" if faults else "")] = Check(0, len(faults))
    stored = summary.order.predictability
    if stored is not None and result.versions.get("predictability tests") == str(REVISION):  # earlier ones differ
        checks["predictability"] = Check(stored, study.designs.describe(result.design)["predictability"])
    if (glm := summary.glm) and glm.least_gain is not None and study.glm:
        checks["glm.min_phi"] = Check(glm.min_phi, glm_metrics(study.glm, runs)["min_phi"])
        checks["glm.least_gain"] = GainCheck(glm.least_gain, least_gain(study, runs) or 0.0)
    aim = Aim(table.grid, table.values.reshape(table.grid.shape)) if table else None
    if aim and summary.efficiency:
        checks["min_re"] = Check(summary.efficiency.min_re, aim.value(scorer))
    if result.certificate:
        aim, certificate = aim or study.criterion.aim(Findings()), Certificate(**result.certificate)
        if summary.proof:
            checks["upper_bound"] = Check(summary.proof.upper_bound, recheck(study.model, certificate))
        at = _flat_indices(aim.grid, certificate.points)
        # A smaller reference only raises the bound; the table may have improved after the proof.
        if (at < 0).any() or (certificate.references > (1 if aim.reference is None else aim.reference.flat[at])).any():
            raise InputError(f"{path}: the certificate's points or references are not this job's; run it again")
    if summary.efficiency and summary.efficiency.min_re_proven is not None:
        layout, ceilings = study.frame.layout, _ceilings_again(study, result.ceilings, path)
        computed = Aim(layout.whole, layout.on_whole_grid(ceilings)).value(scorer)
        checks["min_re_proven"] = Check(summary.efficiency.min_re_proven, computed)
        if len(proven := np.flatnonzero(np.isfinite(ceilings))):
            worst = proven[np.abs(result.ceilings["values"][proven] / ceilings[proven] - 1).argmax()]
            name = f"of {len(proven):,} ceilings, the one that agrees least"
            checks[name] = Check(float(result.ceilings["values"][worst]), float(ceilings[worst]))
    return checks
