"""What the keys of a job must satisfy together. Every check is quick, and none needs a compiled kernel."""

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.constraints import check_feasible
from distsearch.fmri.linear import check_linear
from distsearch.fmri.model import Model, check_table_size, slot_sampling
from distsearch.fmri.setting import Setting
from distsearch.fmri.space import FINE_SHAPE_STEP
from distsearch.formats.job import Job
from distsearch.formats.job_values import linear_goal_of, local_point_of, setting_of, space_of

MOST_SCANS = 50_000
MOST_COLUMN_ENTRIES = 200_000
MOST_DRIFT_TERMS = 200
MOST_GRID_POINTS = 30_000_000

_CRITERION_OF_KEY = {
    "theta": "local",
    "p": "local",
    "prior": "bayesian",
    "weights": "linear",
    "proportions": "linear",
    "lag_step": "linear",
}


def check_job(job: Job) -> None:
    setting = setting_of(job)
    _check_sizes(setting.model)
    _check_space(job, setting.model)
    _check_objective(job, setting.model)
    check_feasible(setting.constraints, setting.model.experiment)
    _check_strategy(job, setting)


def _check_sizes(model: Model) -> None:
    experiment = model.experiment
    scans, runs, types = experiment.scans, experiment.runs, experiment.types
    if scans > MOST_SCANS or scans * runs * types > MOST_COLUMN_ENTRIES:
        raise InputError(
            f"experiment.slots: {experiment.seconds:g} s at a TR of {experiment.tr:g} s is {scans:,} scans a run. "
            f"The limits are {MOST_SCANS:,} scans, and {MOST_COLUMN_ENTRIES:,} for scans x runs x conditions "
            f"({scans * runs * types:,} here). Use fewer slots, and check that isi and tr are in seconds"
        )
    terms = model.drift.terms(scans, experiment.tr)
    if terms > MOST_DRIFT_TERMS:
        raise InputError(
            f"noise.high_pass: a period of {model.drift.high_pass:g} s gives {terms} drift terms, and the limit "
            f"is {MOST_DRIFT_TERMS}. Use a longer period (it is in seconds, not Hz)"
        )
    parameters = types + 2 + runs * terms
    if runs * scans < parameters:
        raise InputError(
            f"experiment.slots: there are {runs * scans} scans for {parameters} parameters ({types} amplitudes, "
            f"2 of shape and {runs * terms} of drift). Add slots or lead_out, shorten tr, or use less drift"
        )
    if experiment.slots < types:
        raise InputError(f"experiment.slots: {experiment.slots} cannot show {types} conditions; add slots")


def _check_space(job: Job, model: Model) -> None:
    for index, parameter in enumerate(("time_to_peak", "time_to_onset")):
        low, high = getattr(model.family, parameter)
        given = {
            f"hrf.{parameter}": getattr(job.hrf, parameter),
            "objective.p": (job.objective.p or [])[index:][:1],
        }
        for key, values in given.items():
            if not all(low <= value <= high for value in values):
                raise InputError(
                    f"{key}: the {model.family.name} family takes a {parameter} from {low:g} to {high:g} s; "
                    "stay within that"
                )
    grid = space_of(job).fine_grid(model.experiment.types)
    if grid.size > MOST_GRID_POINTS:
        raise InputError(
            f"hrf.time_to_peak: the fine grid has {len(grid.rhos)} rhos x {len(grid.shapes):,} shapes "
            f"({FINE_SHAPE_STEP} s apart) x {len(grid.thetas):,} directions = {grid.size:,} points, and the "
            f"limit is {MOST_GRID_POINTS:,}. Narrow the ranges in [hrf] or of noise.rho"
        )
    check_table_size(slot_sampling(model.experiment), len(grid.shapes), "experiment.isi", "isi and tr")


def _check_objective(job: Job, model: Model) -> None:
    objective = job.objective
    for key, criterion in _CRITERION_OF_KEY.items():
        if getattr(objective, key) is not None and objective.criterion != criterion:
            raise InputError(f'objective.{key}: is for criterion = "{criterion}"; remove it, or change the criterion')
    contrasts = model.contrast_matrix
    if model.optimality == "D" and np.linalg.matrix_rank(contrasts, rtol=1e-5) < len(contrasts):
        raise InputError(
            "objective.contrasts: D-optimality needs independent rows, and one of these is a combination "
            "of the others. Remove it"
        )
    if objective.criterion == "local":
        local_point_of(job)
    if objective.criterion == "linear":
        if objective.weights and not any(objective.weights.model_dump().values()):
            raise InputError("objective.weights: all are zero; give one of them a positive weight")
        if job.noise.rho[0] < job.noise.rho[1]:
            raise InputError('noise.rho: criterion = "linear" takes one value, not a range')
        check_linear(model, linear_goal_of(job))


def _check_strategy(job: Job, setting: Setting) -> None:
    strategy, experiment = job.search.strategy, setting.model.experiment
    if strategy == "full":
        return
    mend = 'Use strategy = "full", which is no slower'
    if job.objective.criterion not in ("maximin", "maximin-efficient"):
        raise InputError(f'search.strategy: "{strategy}" is for the two maximin criteria only. {mend}')
    if key := setting.asymmetry():
        raise InputError(
            f'search.strategy: "{strategy}" needs interchangeable conditions, and {key} tells them apart. {mend}'
        )
    if strategy == "cyclic" and experiment.types > 1 and setting.constraints.rules(experiment).any_apply:
        raise InputError(
            f'search.strategy: "cyclic" repeats a short design, and cannot keep [constraints] or keep long '
            f"stimuli from overlapping. {mend}"
        )
