"""The design beside a typical random design and a block design that keep the same constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.designs import DesignClass
from distsearch.fmri.linear import linear_scores
from distsearch.fmri.model import Model, Scorer
from distsearch.fmri.objective import Objective
from distsearch.fmri.space import MOST_TYPES_ON_ANGLE_GRID, Grid
from distsearch.fmri.traditional import block_design
from distsearch.fmri.worst_case import Examiner
from distsearch.formats.job import Job
from distsearch.formats.job_values import linear_goal_of, setting_of, space_of, stated_objective
from distsearch.store.result import Result

# The rivals of `distsearch compare`, so that the two commands agree.
SEED = 0
FEWEST_RANDOM, MOST_RANDOM = 5, 101
_WORK = 2e9  # for all the random designs, in the units of `_random_count`

WORST_CASE = "Worst-case precision"
_STATED = {"local": "Precision at the chosen point", "bayesian": "Expected precision"}
Score = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Standing:
    """The three designs by one measure, which grows in proportion to scan time."""

    measure: str
    design: float
    random: float  # the median
    block: float


@dataclass(frozen=True, eq=False)
class Rivals:
    standings: list[Standing]  # the job's own measures first, the worst case last
    random: np.ndarray  # the random design with the median worst case
    random_count: int
    block: np.ndarray
    block_size: int
    block_is_plain: bool  # or altered to keep the constraints


def find_rivals(job: Job, result: Result) -> Rivals:
    setting, grid = setting_of(job), result.phi.grid
    experiment = setting.model.experiment
    members = DesignClass(experiment, setting.constraints)
    size = members.usual_block_size
    block, rng = members.block(size, np.random.default_rng(SEED)), np.random.default_rng(SEED)
    randoms = [members.random(rng) for _ in range(_random_count(setting.model, grid))]
    scores = _own_measures(job, result, setting.model) | {WORST_CASE: Objective(Scorer(setting.model, grid)).value}
    of_randoms = {name: [score(design) for design in randoms] for name, score in scores.items()}
    standings = [
        Standing(name, score(result.design), float(np.median(of_randoms[name])), score(block))
        for name, score in scores.items()
    ]
    typical = randoms[np.argsort(of_randoms[WORST_CASE], kind="stable")[len(randoms) // 2]]
    if experiment.types > MOST_TYPES_ON_ANGLE_GRID:  # the grid is a sample, and `min_phi` is refined from it
        examiner = Examiner(setting.model, space_of(job))
        standings[-1] = Standing(WORST_CASE, result.min_phi, *(examiner.worst(d)[0].phi for d in (typical, block)))
    plain = np.array_equal(block, block_design(experiment.types, experiment.slots, size))
    return Rivals(standings, typical, len(randoms), block, size, plain)


def _random_count(model: Model, grid: Grid) -> int:
    """Odd, so that the median is a design; and set by the job's size, not by a clock, so that it repeats."""
    (scenarios, thetas), experiment = grid.shape, model.experiment
    work = scenarios * experiment.types**2 * (experiment.types * thetas / 4 + 3 * experiment.runs * experiment.scans)
    return int(np.clip(_WORK // work, FEWEST_RANDOM, MOST_RANDOM)) | 1


def _own_measures(job: Job, result: Result, model: Model) -> dict[str, Score]:
    """What the search aimed at, where that is not the worst-case precision."""
    criterion = job.objective.criterion
    if table := result.denominators:
        reference = table.values.reshape(table.grid.shape)
        return {"Worst-case efficiency (min-RE)": Objective(Scorer(model, table.grid), reference).value}
    if criterion in _STATED:
        return {_STATED[criterion]: stated_objective(job).value}
    if criterion == "linear":
        goal = linear_goal_of(job)

        def efficiency(name: str) -> Score:
            return lambda design: linear_scores(model, goal, model.experiment.trials(design))[name]

        names = [name for name in ("detection", "estimation") if name in goal.weights()]
        return {f"{name.capitalize()} efficiency": efficiency(name) for name in names}
    return {}
