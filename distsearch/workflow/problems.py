"""What a run's islands search: the job's own problem, or a stand-in if it is stopped before they begin."""

from dataclasses import replace

import numpy as np

from distsearch.fmri.designs import DesignClass
from distsearch.fmri.optima import TableLayout
from distsearch.fmri.problem import NonlinearProblem
from distsearch.formats.job import Job
from distsearch.search import MEMETIC, Island
from distsearch.search.island import found, next_generation
from distsearch.workflow import objectives
from distsearch.workflow.state import RunState


def nonlinear_problem(job: Job, designs: DesignClass, layout: TableLayout | None, state: RunState) -> NonlinearProblem:
    search = job.search
    if layout and state.table:
        objective = objectives.efficiency_objective(layout, state.table, search.strategy == "full")
    else:
        objective = objectives.search_objective(job)
    # The paper's GA gets only the paper's seeds; and designs that are to differ share none.
    if state.bound and search.method == "memetic" and search.designs == 1:
        return NonlinearProblem(objective, designs, list(state.bound.designs[:1]))
    return NonlinearProblem(objective, designs)


def stand_in(job: Job, designs: DesignClass) -> Island:
    """A quick design by a criterion that needs no table. Its fitness is not the job's, so it is left out."""
    if job.objective.criterion == "maximin-efficient":
        job = job.model_copy(update={"objective": job.objective.model_copy(update={"criterion": "maximin"})})
    problem, seed = NonlinearProblem(objectives.search_objective(job), designs), job.search.seed
    breeding = replace(MEMETIC, offspring=1, immigrants=0)
    island = next_generation(problem, breeding, seed, found(problem, breeding, seed, 0), lambda: False)
    return replace(island, fitness=np.full(len(island.fitness), np.nan), history=np.full(1, np.nan))
