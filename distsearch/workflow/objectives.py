"""From a job to the grids that it is searched and judged on, and to the plan of its search."""

from distsearch.errors import InputError
from distsearch.fmri.designs import DesignClass
from distsearch.fmri.model import Scorer
from distsearch.fmri.objective import Objective
from distsearch.fmri.optima import Table, TableLayout
from distsearch.fmri.problem import default_patience
from distsearch.fmri.space import (
    COARSE_ANGLE_STEP,
    COARSE_SHAPE_STEP,
    FINE_ANGLE_STEP,
    FINE_SHAPE_STEP,
    Orbits,
    hemisphere_with_corners,
)
from distsearch.formats.job import Job
from distsearch.formats.job_values import setting_of, space_of, stated_objective
from distsearch.search import MEMETIC, PLAIN_GA, Migration, Plan, Stopping, all_to_all, ring

MOST_TABLE_POINTS = 200_000
MOST_FINE_SEARCH_TYPES = 3


def table_layout(job: Job) -> TableLayout:
    steps = job.optima
    layout = TableLayout(setting_of(job), space_of(job), steps.shape_step, steps.angle_step, steps.rho_step)
    scenarios, directions = layout.grid.shape
    if layout.grid.size > MOST_TABLE_POINTS:
        raise InputError(
            f"optima.angle_step: the table of local optima would have {scenarios:,} shapes and rhos x "
            f"{directions:,} directions = {layout.grid.size:,} points, and the limit is {MOST_TABLE_POINTS:,}. "
            'Raise angle_step or shape_step under [optima], or use criterion = "maximin"'
        )
    return layout


def maximin_orbits(job: Job) -> Orbits:
    """Theta_0 as Strategies 1 and 2 search it."""
    return Orbits.of_theta_0(len(job.experiment.conditions), _angle_step(job))


def _angle_step(job: Job) -> float:
    fine = job.search.method == "memetic" and len(job.experiment.conditions) <= MOST_FINE_SEARCH_TYPES
    return FINE_ANGLE_STEP if fine else COARSE_ANGLE_STEP


def efficiency_objective(layout: TableLayout, table: Table, whole: bool = True) -> Objective:
    """min-RE over the whole hemisphere, or over the table's own directions alone."""
    if whole:
        return Objective(layout.scorer, layout.reference(table))
    return Objective(Scorer(layout.setting.model, layout.grid), table.values.reshape(layout.grid.shape))


def search_objective(job: Job) -> Objective:
    """For any nonlinear criterion that needs no table. The paper's GA keeps to the paper's coarse grid."""
    if job.objective.criterion != "maximin":
        return stated_objective(job)
    types, is_full, is_ga = len(job.experiment.conditions), job.search.strategy == "full", job.search.method == "ga"
    thetas = hemisphere_with_corners(types, _angle_step(job)) if is_full else maximin_orbits(job).base
    grid = space_of(job).grid(COARSE_SHAPE_STEP if is_ga else FINE_SHAPE_STEP, thetas)
    between = is_full and not is_ga and types > MOST_FINE_SEARCH_TYPES
    return Objective(Scorer(setting_of(job).model, grid), between=between)


def search_plan(job: Job, islands: int, upper_bound: float | None = None) -> Plan:
    search = job.search
    breeding, interval, patience, tolerance = PLAIN_GA, 50, 200, 1e-7
    if search.method == "memetic":
        setting = setting_of(job)
        patience = default_patience(setting.model, DesignClass(setting.model.experiment, setting.constraints))
        breeding, interval, tolerance = MEMETIC, 1, 2e-4
    topology = ring if search.topology == "ring" else all_to_all
    target = (1 - search.gap) * upper_bound if search.gap and upper_bound else None
    return Plan(
        seed=search.seed,
        islands=islands,
        breeding=breeding,
        migration=Migration(search.migration_interval or interval, search.migrants, topology),
        stopping=Stopping(search.generations, search.patience or patience, tolerance, target),
        groups=search.designs,
    )
