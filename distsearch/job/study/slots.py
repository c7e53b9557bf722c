"""The design space of a slot job. Every check is quick, and none needs a compiled kernel."""

from distsearch.errors import InputError
from distsearch.fmri.criteria.base import one_each
from distsearch.fmri.designs.slots.constraints import Constraints, check_feasible
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.designs.slots.scorer import check_table_size
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.model.events import MOST_SCANS
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP
from distsearch.job.schema.common import Job
from distsearch.job.study.model import drift_terms, model_of, space_of

MOST_COLUMN_ENTRIES = 200_000
MOST_GRID_POINTS = 30_000_000


def slot_space(job: Job) -> SlotSpace:
    given = job.experiment
    experiment = Experiment(
        tuple(given.conditions), given.slots, given.isi, given.tr,
        one_each("experiment.durations", given.durations, len(given.conditions)),
        tuple(given.run_offsets), given.lead_in, given.lead_out,
    )  # fmt: skip
    model = model_of(job, experiment)
    constraints = _constraints(job)
    cyclic = job.search.strategy == "cyclic"
    _check_sizes(model)
    _check_grid(job, model)
    check_feasible(constraints, experiment)
    slots = SlotSpace(model, constraints, cyclic)
    if cyclic and len(given.conditions) > 1 and not slots.asymmetry() and constraints.rules(experiment).any_apply:
        raise InputError(
            'search.strategy: "cyclic" repeats a short design, and cannot keep [constraints] or keep long '
            'stimuli from overlapping. Use strategy = "full", which is no slower'
        )
    return slots


def _labels(job: Job, key: str, names: list[str]) -> tuple[int, ...]:
    conditions = job.experiment.conditions
    if unknown := [name for name in names if name not in conditions]:
        raise InputError(f"{key}: {unknown[0]!r} is not a condition; use {', '.join(map(repr, conditions))}")
    return tuple(conditions.index(name) + 1 for name in names)


def _constraints(job: Job) -> Constraints:
    given = job.constraints
    regressors = len(job.experiment.conditions)
    return Constraints(
        counts=None if given.counts is None else one_each("constraints.counts", given.counts, regressors),
        max_repeats=given.max_repeats,
        min_gap=given.min_gap,
        max_gap=given.max_gap,
        allow_overlap=given.allow_overlap,
        not_first=_labels(job, "constraints.not_first", given.not_first),
        not_last=_labels(job, "constraints.not_last", given.not_last),
    )


def _check_sizes(model: SlotModel) -> None:
    experiment = model.experiment
    scans, runs, regressors = experiment.scans, experiment.runs, experiment.types
    if scans > MOST_SCANS or scans * runs * regressors > MOST_COLUMN_ENTRIES:
        raise InputError(
            f"experiment.slots: {experiment.seconds:g} s at a TR of {experiment.tr:g} s is {scans:,} scans a run. "
            f"The limits are {MOST_SCANS:,} scans, and {MOST_COLUMN_ENTRIES:,} for scans x runs x conditions "
            f"({scans * runs * regressors:,} here). Use fewer slots, and check that isi and tr are in seconds"
        )
    terms = drift_terms(model, scans)
    parameters = regressors + 2 + runs * terms
    if runs * scans < parameters:
        raise InputError(
            f"experiment.slots: there are {runs * scans} scans for {parameters} parameters ({regressors} amplitudes, "
            f"2 of shape and {runs * terms} of drift). Add slots or lead_out, shorten tr, or use less drift"
        )
    if experiment.slots < regressors:
        raise InputError(f"experiment.slots: {experiment.slots} cannot show {regressors} conditions; add slots")


def _check_grid(job: Job, model: SlotModel) -> None:
    grid = space_of(job).fine_grid(model.experiment.types)
    if grid.size > MOST_GRID_POINTS:
        raise InputError(
            f"hrf.time_to_peak: the fine grid has {len(grid.rhos)} rhos x {len(grid.shapes):,} shapes "
            f"({FINE_SHAPE_STEP} s apart) x {len(grid.thetas):,} directions = {grid.size:,} points, and the "
            f"limit is {MOST_GRID_POINTS:,}. Narrow the ranges in [hrf] or of noise.rho"
        )
    check_table_size(model.experiment, len(grid.shapes))
