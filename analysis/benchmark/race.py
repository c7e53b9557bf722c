"""Design quality against time on one core: the default search, the paper's GA, and that GA on dense NumPy."""

import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.benchmark.common import changed, problem_of, ranking_of
from analysis.benchmark.dense import DenseProblem
from analysis.output import markdown_table
from analysis.paper.plan import MAXIMIN
from analysis.paper.published import TABLES
from distsearch import Job
from distsearch.fmri.designs.slots.problem import NonlinearProblem
from distsearch.job.study.study import study_of
from distsearch.report.style import GREY, PALETTE, new_figure, save_figure
from distsearch.search import Migration, Stopping, evolve

DEFAULT_SEEDS, DEFAULT_GENERATIONS = 5, 3
MOST_GA_SEEDS, DENSE_GENERATIONS = 10, 20


class Trace(NamedTuple):
    """When a search's best design changed, and that design's min Phi on the fine grid."""

    seconds: np.ndarray
    generations: np.ndarray
    values: np.ndarray

    def first(self, target: float) -> int | None:
        return int(np.argmax(self.values >= target)) if self.values.max() >= target else None


class _Watched(NonlinearProblem):
    """Notes each anneal's end, which is finer than a generation."""

    found: list[tuple[float, np.ndarray]]

    def improve(
        self, genome: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float, np.ndarray]:
        outcome = super().improve(genome, memory, rng)
        self.found.append((time.perf_counter(), outcome[0]))
        return outcome


def _default_trace(job: Job, seed: int) -> Trace:
    plain = problem_of(job)
    problem, score = _Watched(plain.objective, plain.designs), ranking_of(job).value
    problem.found, began = [], time.perf_counter()
    for _ in evolve(problem, replace(study_of(job).plan(1), seed=seed, stopping=Stopping(DEFAULT_GENERATIONS))):
        pass
    seconds = np.array([at - began for at, _ in problem.found])
    return Trace(seconds, np.zeros(len(seconds)), np.maximum.accumulate([score(each) for _, each in problem.found]))


def _ga_trace(job: Job, target: float) -> Trace:
    """One seed after another, as the paper's best of ten came about, until the target is met."""
    problem, score = problem_of(job), ranking_of(job).value
    rows, seconds, generations = [], 0.0, 0
    for seed in range(1, MOST_GA_SEEDS + 1):
        plan, began = replace(study_of(job).plan(1), seed=seed), time.perf_counter()
        seen = [(time.perf_counter() - began, each.generation, each.best) for each in evolve(problem, plan)]
        rows += [(seconds + at, generations + count, score(problem.designs.expand(best))) for at, count, best in seen]
        seconds, generations = rows[-1][:2]
        if max(row[2] for row in rows) >= target:
            break
    at, count, values = np.array(rows).T
    return Trace(at, count, np.maximum.accumulate(values))


def _dense_seconds_a_generation(job: Job) -> float:
    compiled = problem_of(job)
    dense = DenseProblem(compiled.objective.scorer.model, compiled.objective.scorer.grid, compiled.designs)
    plan = replace(study_of(job).plan(1), migration=Migration(DENSE_GENERATIONS), stopping=Stopping(DENSE_GENERATIONS))
    (began, _), *_, (ended, last) = ((time.perf_counter(), each) for each in evolve(dense, plan))
    *_, same = evolve(compiled, plan)
    if not np.allclose(last.islands[0].history, same.islands[0].history, rtol=1e-9):
        raise AssertionError("the dense GA and the compiled one took different paths")
    return (ended - began) / DENSE_GENERATIONS


def measure(folder: Path) -> str:
    figure, rows = new_figure(10, 3.3), []
    for types, axes in enumerate(figure.subplots(1, 3), 1):
        case = f"q{types}"
        target = max(
            best for (criterion, name, _), (best, *_) in TABLES.items() if (criterion, name) == (MAXIMIN, case)
        )
        ga_job = changed(f"paper-{case}", search={"method": "ga", "strategy": "cyclic" if types > 1 else "full"})
        ours = [_default_trace(changed(f"paper-{case}"), seed) for seed in range(1, DEFAULT_SEEDS + 1)]
        ga, pace = _ga_trace(ga_job, target), _dense_seconds_a_generation(ga_job)
        soon = np.median([np.inf if (at := each.first(target)) is None else each.seconds[at] for each in ours])
        met = ga.first(target)
        at, over = (-1, "over ") if met is None else (met, "")
        dense = pace * ga.generations[at]
        times = [f"{over}{ga.seconds[at]:.1f} s", f"{over}{dense:,.0f} s", f"{over}{dense / soon:,.0f}"]
        rows.append(
            [str(types), f"{target}", f"{soon:.2f} s", *times, f"{over}{ga.generations[at]:,.0f}", f"{pace:.3f} s"]
        )

        for number, each in enumerate(ours):
            label = None if number else "default search"
            axes.step(each.seconds, each.values, where="post", color=PALETTE[0], label=label)
        axes.step(ga.seconds, ga.values, where="post", color=PALETTE[1], label="paper's GA, compiled")
        axes.step(
            pace * (ga.generations + 1), ga.values, where="post", color=PALETTE[2], label="paper's GA, dense NumPy"
        )
        axes.axhline(target, color=GREY, linestyle=":", label="paper's best of ten")
        axes.set(xscale="log", xlabel="seconds on one core", title=f"Q = {types}", ylim=(0.955 * target, 1.03 * target))
    figure.axes[0].set_ylabel("worst-case precision (min Phi)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, folder / "race")
    header = [
        "Q",
        "paper's best",
        "default",
        "GA",
        "dense GA",
        "dense / default",
        "GA generations",
        "a dense generation",
    ]
    return markdown_table(header, rows)
