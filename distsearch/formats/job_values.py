"""The values that a job describes: its experiment, model, constraints and criterion."""

from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.constraints import Constraints
from distsearch.fmri.experiment import Experiment
from distsearch.fmri.hrf import hrf_family
from distsearch.fmri.linear import LinearGoal
from distsearch.fmri.model import Model, Sampling, Scorer
from distsearch.fmri.noise import Drift
from distsearch.fmri.objective import Objective
from distsearch.fmri.prior import Prior
from distsearch.fmri.setting import Setting
from distsearch.fmri.space import RHO_STEP, Grid, Space, ticks
from distsearch.formats.contrasts import parse_contrast
from distsearch.formats.job import Job, PriorSection, WeightsSection


def _one_each(job: Job, key: str, values: list[Any]) -> tuple[Any, ...]:
    types = len(job.experiment.conditions)
    if len(values) not in (1, types):
        raise InputError(f"{key}: has {len(values)} entries for {types} conditions; write one each, or one for all")
    return tuple(values * (types // len(values)))


def _labels(job: Job, key: str, names: list[str]) -> tuple[int, ...]:
    conditions = job.experiment.conditions
    if unknown := [name for name in names if name not in conditions]:
        raise InputError(f"{key}: {unknown[0]!r} is not a condition; use {', '.join(map(repr, conditions))}")
    return tuple(conditions.index(name) + 1 for name in names)


def _contrasts(job: Job) -> tuple[tuple[float, ...], ...] | None:
    if job.objective.contrasts is None:
        return None
    conditions = job.experiment.conditions
    try:
        rows = [parse_contrast(c, conditions) if isinstance(c, str) else c for c in job.objective.contrasts]
    except ValueError as error:
        raise InputError(f'objective.contrasts: {error}; write something like "a - b", or a row') from None
    for row in rows:
        if len(row) != len(conditions) or not all(abs(x) <= 1e6 for x in row) or max(map(abs, row)) < 1e-6:
            raise InputError(
                f"objective.contrasts: {row} must have one finite weight for each of the "
                f"{len(conditions)} conditions, and not all zero"
            )
    return tuple(map(tuple, rows))


def experiment_of(job: Job) -> Experiment:
    given = job.experiment
    durations = _one_each(job, "experiment.durations", given.durations)
    return Experiment(
        tuple(given.conditions), given.slots, given.isi, given.tr, durations,
        tuple(given.run_offsets), given.lead_in, given.lead_out,
    )  # fmt: skip


def setting_of(job: Job) -> Setting:
    drift, given = Drift(job.noise.drift_order, job.noise.high_pass), job.constraints
    model = Model(experiment_of(job), drift, hrf_family(job.hrf.family), _contrasts(job), job.objective.optimality)
    constraints = Constraints(
        counts=None if given.counts is None else _one_each(job, "constraints.counts", given.counts),
        max_repeats=given.max_repeats,
        min_gap=given.min_gap,
        max_gap=given.max_gap,
        allow_overlap=given.allow_overlap,
        not_first=_labels(job, "constraints.not_first", given.not_first),
        not_last=_labels(job, "constraints.not_last", given.not_last),
    )
    return Setting(model, constraints)


def space_of(job: Job) -> Space:
    ranges = job.noise.rho, job.hrf.time_to_peak, job.hrf.time_to_onset
    return Space(*((low, high) for low, high in ranges))


def local_point_of(job: Job) -> tuple[list[float], tuple[float, ...]]:
    """p and theta of a local design: by default the earliest shape, and equal amplitudes."""
    shape = job.objective.p or [job.hrf.time_to_peak[0], job.hrf.time_to_onset[0]]
    return shape, _one_each(job, "objective.theta", [1.0] if job.objective.theta is None else job.objective.theta)


def prior_of(job: Job) -> Prior:
    given = job.objective.prior or PriorSection()
    (a, b), (c, d) = given.time_to_peak, given.time_to_onset
    return Prior((a, b), (c, d), given.directions == "positive")


def stated_objective(job: Job, sampling: Sampling | None = None) -> Objective:
    """A local or Bayesian criterion, or the worst case on the fine grid."""
    model, space, types = setting_of(job).model, space_of(job), len(job.experiment.conditions)
    grid, weights = space.fine_grid(types), None
    if job.objective.criterion == "local":
        shape, theta = local_point_of(job)
        grid = Grid(ticks(space.rho, RHO_STEP), np.array([shape]), np.array([theta]))
    elif job.objective.criterion == "bayesian":
        grid, weights = prior_of(job).quadrature(space, types)
    return Objective(Scorer(model, grid, sampling), weights=weights)


def linear_goal_of(job: Job) -> LinearGoal:
    given = job.objective
    shares = job.constraints.counts if given.proportions is None else given.proportions
    each = None if shares is None else _one_each(job, "objective.proportions", list(shares))
    return LinearGoal(
        **(given.weights or WeightsSection(detection=1.0)).model_dump(),
        proportions=each and tuple(share / sum(each) for share in each),
        lag_step=given.lag_step,
        rho=sum(job.noise.rho) / 2,
    )
