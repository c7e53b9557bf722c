"""The annealer's pace, and how it and memory grow with the design's length."""

import time
from pathlib import Path

import numpy as np

from analysis.benchmark.common import changed, command, job_file, problem_of
from analysis.output import markdown_table
from distsearch import Job
from distsearch.fmri.designs.slots.annealing import SlotAnnealer
from distsearch.fmri.designs.slots.problem import draw_schedule

WARMING_ANNEALS = 3


def _pace(job: Job, anneals: int) -> np.ndarray:
    """Moves drawn, scored exactly and accepted a second, over whole anneals with their checks on the grid."""
    problem, rng = problem_of(job), np.random.default_rng(0)
    annealer = SlotAnnealer(problem.objective, problem.designs)
    design, memory, moves, seconds = problem.designs.random(rng), None, np.zeros(3), 0.0
    for number in range(WARMING_ANNEALS + anneals):
        began = time.perf_counter()
        found = annealer.run(design, draw_schedule(rng), rng, memory)
        design, memory = found.design, found.memory
        if number >= WARMING_ANNEALS:
            moves, seconds = moves + found.moves, seconds + time.perf_counter() - began
    return moves / seconds


def _millions(pace: np.ndarray) -> list[str]:
    return [f"{rate / 1e6:.2f}" for rate in pace[:2]]


def moves(folder: Path) -> str:
    cases = {"1": "paper-q1", "2": "paper-q2", "3": "paper-q3", "6": "six-types"}
    rows = [[types, *_millions(_pace(changed(name), 16))] for types, name in cases.items()]
    return markdown_table(["Q", "million moves a second", "of those, scored exactly"], rows)


def length(folder: Path) -> str:
    rows = []
    for slots in (255, 2550):
        job = folder / f"{slots}.toml"
        job.write_text(job_file("paper-q3").read_text().replace("255", str(slots)) + "[search]\ngenerations = 1\n")
        usage = command("run", job, "--out", folder / str(slots), "--force")
        pace = _pace(changed("paper-q3", experiment={"slots": slots}), 12)
        rows.append([f"{slots:,}", *_millions(pace), f"{usage.megabytes:.0f} MB"])
    return markdown_table(["slots", "million moves a second", "of those, scored exactly", "a run's peak memory"], rows)
