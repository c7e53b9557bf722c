"""How the cost of a trial search's move grows with the trials and the regressors."""

import time
from itertools import chain
from pathlib import Path

import numpy as np

from analysis.benchmark.entrants import compile_search, trials_of
from analysis.output import markdown_table
from distsearch.fmri.designs.trials.annealing import Cooling, TrialAnnealer
from distsearch.fmri.designs.trials.problem import CHECKS, COLD, REHEAT, WORK
from distsearch.job.read import load_study

CASES = [(4, 96, 1), (4, 960, 1), (4, 96, 10), (16, 96, 10), (32, 96, 10)]  # regressors, trials a run, runs


def _pace(regressors: int, trials: int, runs: int, analysis: str) -> list[str]:
    experiment = {"tr": 2, "runs": runs, "iti": {"law": "exponential", "min": 1, "mean": 3, "max": 8}}
    kinds = {"names": [f"kind{at}" for at in range(regressors)], "count": trials // regressors, "duration": 1}
    study = load_study({"experiment": experiment, "trials": [kinds], "analysis": {"model": analysis}})
    rng = np.random.default_rng(0)
    genomes = trials_of(study).genomes
    annealer = TrialAnnealer(study.criterion.fallback_objective(), genomes)
    cooling = Cooling(REHEAT[0], COLD, WORK, CHECKS)
    warm = annealer.run(genomes.random(rng), cooling, rng, np.empty(0))
    began = time.process_time()
    drawn, scored, _ = annealer.run(warm.design, cooling, rng, warm.memory).moves
    seconds = time.process_time() - began
    return [f"{1e6 * seconds / drawn:.1f} µs", f"{scored / drawn:.0%}"]


def measure(folder: Path) -> str:
    compile_search(folder)
    rows = []
    for regressors, trials, runs in CASES:
        paces = (_pace(regressors, trials, runs, analysis) for analysis in ("spm", "nonlinear"))
        rows.append([str(regressors), f"{runs} x {trials}", *chain(*paces)])
    header = ["regressors", "runs x trials", "a move, GLM", "scored exactly", "a move, nonlinear", "scored exactly"]
    return markdown_table(header, rows)
