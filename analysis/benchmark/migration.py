"""The same islands for the same generations, with migration and without."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.benchmark.common import changed, problem_of
from analysis.output import markdown_table
from distsearch.job.study.study import study_of
from distsearch.search import evolve

ISLANDS, SEEDS = 4, 6
CASES = [("paper-q2", "memetic", 6), ("lab-jitter", "memetic", 4), ("paper-q2", "ga", 400)]


def _best(name: str, search: dict[str, Any]) -> float:
    job = changed(name, search=search)
    with threadpool_limits(1):
        *_, last = evolve(problem_of(job), study_of(job).plan(ISLANDS))
    return last.best_fitness


def measure(folder: Path) -> str:
    rows = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for name, method, generations in CASES:
            shared = {"method": method, "generations": generations}
            searches = [shared | {"seed": seed, "migrants": migrants} for seed in range(SEEDS) for migrants in (1, 0)]
            ring, apart = np.reshape(list(pool.map(_best, [name] * len(searches), searches)), (SEEDS, 2)).T
            gains = 100 * (ring / apart - 1)
            gain = f"{gains.mean():+.3f}% ± {gains.std(ddof=1) / np.sqrt(SEEDS):.3f}"
            rows.append([f"`{name}`", method, str(generations), f"{ring.mean():.3f}", f"{apart.mean():.3f}", gain])
    return markdown_table(["job", "method", "generations", "ring", "no migration", "gain ± standard error"], rows)
