"""What more islands buy on two hard trial jobs, at equal generations."""

from pathlib import Path

import numpy as np

from analysis.benchmark.common import changed, two_workers
from analysis.benchmark.entrants import trials_of
from analysis.output import markdown_table
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials.problem import TrialProblem
from distsearch.job.study.study import study_of
from distsearch.search import evolve
from distsearch.wording import counted

TASKS = ("four-conditions", "face-repetition")
SEEDS = {64: 1, 16: 2, 4: 3}  # for each number of islands
GENERATIONS, WORK_SHARE = 8, 0.15  # of the usual anneal, so that two cores can stand in for 64
TOPOLOGIES = ("all-to-all",)


def _island_bests(name: str, islands: int, search: dict) -> list[float]:
    study = study_of(
        changed(f"tasks/{name}", constraints={"max_bits": "none"}, search=search | {"generations": GENERATIONS})
    )
    trials = trials_of(study)
    problem = TrialProblem(study.criterion.objective(Findings()), trials.genomes, WORK_SHARE)
    *_, last = evolve(problem, study.plan(islands))
    return [island.fitness[0] for island in last.islands]


def _cell(bests: np.ndarray) -> str:
    error = f" ± {bests.std(ddof=1) / np.sqrt(len(bests)):.3f}" if len(bests) > 1 else ""
    return f"{bests.mean():.3f}{error}"


def measure(folder: Path) -> str:
    """Islands that never meet are searches of their own, so one set of them is split into groups of every size."""
    with two_workers() as pool:
        apart = {name: pool.submit(_island_bests, name, max(SEEDS), {"seed": 0, "migrants": 0}) for name in TASKS}
        joined = {
            (name, topology, islands): [
                pool.submit(_island_bests, name, islands, {"seed": seed, "topology": topology}) for seed in range(seeds)
            ]
            for islands, seeds in SEEDS.items()
            for name in TASKS
            for topology in TOPOLOGIES
        }
    rows, counts = [], [1, *sorted(SEEDS)]
    for name in TASKS:
        groups = [np.reshape(apart[name].result(), (-1, islands)).max(axis=1) for islands in counts]
        rows.append([f"`{name}`", "none", *map(_cell, groups)])
        for topology in TOPOLOGIES:
            bests = [np.array([max(run.result()) for run in joined[name, topology, islands]]) for islands in counts[1:]]
            rows.append(["", topology, "", *map(_cell, bests)])
    return markdown_table(["job", "migration", *(counted(count, "island") for count in counts)], rows)
