"""The long steps of the reproduction. Each runs in one process, and keeps its work on disk."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.paper.plan import EXAMPLE, PAPER_RHO, WIDE_RHO, Scale, Search
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.model.parameters import Grid
from distsearch.job.study.study import study_of
from distsearch.parallel.communicator import SingleProcess
from distsearch.runner.control import Stopped, controlled
from distsearch.search import PLAIN_GA, Plan, Stopping, evolve
from distsearch.store.hdf5 import read_tree, write_tree
from distsearch.workflow.cache_tasks import fill_cache
from distsearch.workflow.run import run

CACHE = "optima.h5"
WEAK_CASES = ("q1", "q2")
_WEAK_KIND = "weak table"


def fill_table(out: Path, scale: Scale, case: str) -> None:
    """The example's table spans the range of rho, and so serves each single rho too."""
    job = scale.job(case, rho=WIDE_RHO if case == EXAMPLE else PAPER_RHO)
    with controlled(comm=SingleProcess()) as control:
        fill_cache(control, job, out / CACHE, improve=False)


def search(out: Path, scale: Scale, planned: Search) -> None:
    result = run(planned.job(scale), planned.folder(out), cache=out / CACHE, comm=SingleProcess())
    if not result.finished:
        raise Stopped(result.summary["stopped_by"])


def weak_tables(out: Path, scale: Scale, case: str) -> np.ndarray:
    """(budgets, points): what the paper's GA finds at each point alone, after each of `weak_generations`."""
    path = out / f"weak-{case}.h5"
    if not path.exists():
        layout, rows = study_of(scale.job(case)).frame.layout, []
        stopping = Stopping(max(scale.weak_generations))
        with threadpool_limits(1):
            for entry, point in enumerate(layout.grid.points(np.arange(layout.grid.size))):
                problem = layout.designs.problem(Objective(layout.designs.scorer(Grid.at(point))))
                *_, last = evolve(problem, Plan(entry, breeding=PLAIN_GA, stopping=stopping))
                rows.append(last.islands[0].history[list(scale.weak_generations)])
        write_tree(path, _WEAK_KIND, {"generations": scale.weak_generations, "values": np.transpose(rows)})
    return read_tree(path, _WEAK_KIND)["values"]
