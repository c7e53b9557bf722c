"""The optimality bound of a job: finding it, reporting it, and checking a stored one again."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.glm_gain import least_gain
from distsearch.fmri.bound import Bound, Ceilings, Certificate, Prover, Scope, Start, recheck, tighten
from distsearch.fmri.bound.limits import is_short
from distsearch.fmri.bound.scope import UNCONSTRAINED
from distsearch.fmri.criteria import Aim, Criterion, Findings
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.model.glm_metrics import glm_result
from distsearch.fmri.model.parameters import Grid, unit
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.refinement import Refinement
from distsearch.job.read import stored_study
from distsearch.job.study.participants import study_of_summary
from distsearch.job.study.study import Study
from distsearch.runner.assistant import assisted
from distsearch.runner.control import Control, Update
from distsearch.store.result import load_result
from distsearch.summary.precision import Proof
from distsearch.summary.whole import Summary
from distsearch.wording import listing
from distsearch.workflow.stored_lists import has_lists, list_faults

PHASE = "bound"


def prove(
    criterion: Criterion, found: Findings, control: Control, start: Start = partial, is_free: bool = False
) -> Bound | None:
    """Find the job's bound, on the root. If interrupted, it ends early with one that is true but looser.

    With `is_free` it holds for designs that break the job's constraints too.
    """
    aim, slots = criterion.aim(found), criterion.frame.slots
    assert slots
    scope = Scope.of(aim.grid, aim.reference, UNCONSTRAINED if is_free else slots.constraints)
    if _is_over_all_directions(criterion):
        scope = scope.with_equal_amplitudes(slots.model)
    bound = None
    for rounds, bound in enumerate(tighten(slots.model, scope, start), 1):
        control.observer.update(Update(PHASE, rounds, None, "rounds", bound.value))
        if control.interrupted():
            break
    return bound


def prove_together(criterion: Criterion, found: Findings, control: Control) -> Bound | None:
    """The same on every rank. Others price each mixture while the root checks it on the grid."""
    common = [criterion.designs.model]
    bound = assisted(control, lambda assistants: prove(criterion, found, control, assistants.start), common)
    return control.comm.broadcast(bound)


def _is_over_all_directions(criterion: Criterion) -> bool:
    """Whether it is a worst case over every direction, of which its grid is only a sample."""
    return criterion.is_min_phi and criterion.estimates_shape


def with_proof(
    study: Study, summary: Summary, bound: Bound | None, design: np.ndarray | None, finished: bool = True
) -> Summary:
    slots = study.frame.slots
    if bound is None or summary.value is None or design is None or slots is None:
        return replace(summary, bound_note=study.criterion.why_no_bound() or _why_none_was_found(study, finished))
    value, points = summary.value, bound.certificate.points
    if _is_over_all_directions(study.criterion) and study.model.regressors > 2:
        # The grid may lack equal amplitudes. Where the proof uses them, the design must answer for them too.
        scorer = EventScorer(study.model, slots.events(design))
        value = min([value, *(scorer.phi(Grid.at(point)).item() for point in points if not np.ptp(point[3:]))])
    proof = Proof(upper_bound=bound.value, gap=1 - value / bound.value)
    return replace(summary, proof=proof, bound_note=_caveat(slots, bound.certificate))


def _why_none_was_found(study: Study, finished: bool) -> str:
    if not study.job.search.bound:
        return "There is no bound, as search.bound is false."
    if not finished:
        return "There is no bound yet, as the run was stopped before its proof."
    return "There is no bound, as no random design can estimate the model."


def _caveat(slots: SlotSpace, certificate: Certificate) -> str | None:
    """What is known to make the bound looser than it could be."""
    experiment, rules = slots.model.experiment, slots.constraints
    causes = []
    if certificate.counts is None and certificate.shortest_gaps is None:
        causes += ["ignores the constraints"] if slots.has_constraints else []
    else:
        ignored = [key for key in ("max_repeats", "max_gap", "not_first", "not_last") if getattr(rules, key)]
        if certificate.is_averaged and len(set(rules.counts or ())) > 1:
            ignored.append("how the counts differ")
        causes += [f"ignores {listing(ignored)}"] if ignored else []
    if certificate.band and is_short(experiment, certificate.band):
        causes.append(f"follows only {certificate.band * experiment.isi:g} s of each response")
    return f"The bound {', and '.join(causes)}, so it is looser: the true gap is smaller." if causes else None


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


def _bound_again(study: Study, aim: Aim, stored: dict[str, Any], path: object) -> float:
    """What the stored multipliers prove, if they take for granted only what the job does."""
    if not (slots := study.frame.slots) or not study.criterion.bounded:
        raise InputError(f"{path}: holds a certificate, and its job can have none; run it again")
    certificate = Certificate(**stored)
    value, grid = recheck(slots.model, certificate), aim.grid
    if _is_over_all_directions(study.criterion):
        grid = grid.with_thetas(grid.thetas, unit(np.ones((1, slots.model.regressors))))
    if fault := Scope.of(grid, aim.reference, slots.constraints).overreach(slots.model.experiment, certificate):
        raise InputError(f"{path}: {fault}; run it again")
    return value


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
    summary, table = result.metrics, result.denominators
    study = study_of_summary(stored_study(result.job, path), summary)
    if not study.designs.is_design(result.design):
        raise InputError(f"{path}: the stored design is not one of this job's; run it again")
    runs = study.designs.events(result.design)
    scorer = EventScorer(study.model, runs)
    checks = {"min_phi": Check(summary.worst_case.min_phi, study.designs.examine(scorer, study.space).worst.phi)}
    if has_lists(study.designs):
        designs = result.designs[: len(result.summary["designs"])]
        faults = [text for design in designs for text in list_faults(result.job, study.designs, design)[0]]
        checks["broken rules on stimuli" + (f" (the first: {faults[0]})" if faults else "")] = Check(0, len(faults))
    again = study.designs.predictability(result.design, int(result.versions.get("predictability tests", 1)))
    if summary.order.predictability is not None and again is not None:
        checks["predictability"] = Check(summary.order.predictability, again)
    if (glm := summary.glm) and glm.least_gain is not None and study.glm:
        checks["glm.min_phi"] = Check(glm.min_phi, glm_result(study.glm, runs).min_phi)
        checks["glm.least_gain"] = GainCheck(glm.least_gain, least_gain(study, runs) or 0.0)
    aim = Aim(table.grid, table.values.reshape(table.grid.shape)) if table else None
    if aim and summary.efficiency:
        checks["min_re"] = Check(summary.efficiency.min_re, aim.value(scorer))
    if summary.efficiency and summary.efficiency.refined_min_re is not None:
        between = Refinement(**result.refinement).min_re(study.frame.layout, scorer) if result.refinement else np.inf
        checks["refined_min_re"] = Check(summary.efficiency.refined_min_re, min(checks["min_re"].computed, between))
    if result.certificate:
        bound = _bound_again(study, aim or study.criterion.aim(Findings()), result.certificate, path)
        if summary.proof:
            checks["upper_bound"] = Check(summary.proof.upper_bound, bound)
    elif summary.proof:
        raise InputError(f"{path}: states a bound, and holds no certificate for it; run it again")
    if summary.efficiency and summary.efficiency.min_re_proven is not None:
        layout, ceilings = study.frame.layout, _ceilings_again(study, result.ceilings, path)
        computed = Aim(layout.whole, layout.on_whole_grid(ceilings)).value(scorer)
        checks["min_re_proven"] = Check(summary.efficiency.min_re_proven, computed)
        if len(proven := np.flatnonzero(np.isfinite(ceilings))):
            worst = proven[np.abs(result.ceilings["values"][proven] / ceilings[proven] - 1).argmax()]
            name = f"of {len(proven):,} ceilings, the one that agrees least"
            checks[name] = Check(float(result.ceilings["values"][worst]), float(ceilings[worst]))
    return checks
