"""Every shipped task by default on two ranks, against the best of many shuffles."""

import time
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from analysis.benchmark.common import Usage, command, two_workers
from analysis.output import markdown_table
from distsearch import load_result
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.fmri.kernels.trials.penalty import NO_NUMBER
from distsearch.formats.job.read import load_study
from distsearch.workflow.init import task_jobs

SHUFFLES = 1000
PER_SPLIT = 100  # shuffles that share one split of the rows among the runs: each split has its own null distribution
PATIENCE = 20.0  # seconds, for all of a task's shuffles within the limit
METHOD = (
    "Shuffles keep the job's rules and have the design's own pools of pauses. Those within the limit of predictability "
    "are too rare to draw whole, so the order is drawn until it passes its tests, and then each pool and each group's "
    "rows are dealt until they pass theirs. Each margin is over the best of its shuffles, on the search's grid."
)


def measure(folder: Path) -> str:
    header = ["job", "time", "a rank's peak memory", "min Phi", "predictability"]
    header += [f"best of {SHUFFLES:,} shuffles within the limit", "margin", "best of as many with no limit", "margin"]
    jobs = task_jobs().values()
    outs = [folder / job.stem for job in jobs]
    usages = [command("run", job, "--out", out, "--force", ranks=2) for job, out in zip(jobs, outs, strict=True)]
    # Only now, so that the shuffles do not slow the runs that are timed.
    with two_workers() as pool:
        rows = list(pool.map(_row, jobs, outs, usages, [SHUFFLES] * len(outs)))
    return f"{markdown_table(header, rows)}\n\n{METHOD}"


def _row(job: Path, out: Path, usage: Usage, shuffles: int) -> list[str]:
    result, study, rng = load_result(out), load_study(job), np.random.default_rng(0)
    trials, ranking = study.designs, study.designs.ranking(study.space)
    assert isinstance(trials, TrialSpace)
    kept = list(islice(unpredictable_shuffles(trials, result.design, rng), shuffles))
    within, free = _best(ranking, kept), _best(ranking, (trials.random(rng, result.design) for _ in range(shuffles)))
    ours = ranking.value(result.design)
    too_few = f" (of {len(kept)})" if len(kept) < shuffles else ""
    return [
        f"`{job.stem}`",
        f"{usage.seconds:.0f} s",
        f"{usage.megabytes:.0f} MB",
        f"{result.min_phi:.4g}",
        f"{result.summary['predictability']:.2f}",
        f"{within:.4g}{too_few}" if kept else "none found",
        f"{ours / within - 1:+z.1%}" if kept else "",
        f"{free:.4g}",
        f"{ours / free - 1:+z.1%}",
    ]


def _best(ranking: Objective, designs: Iterable[np.ndarray]) -> float:
    best = 0.0
    for design in designs:
        best = max(best, ranking.value(design, best))
    return best


def unpredictable_shuffles(trials: TrialSpace, like: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Designs that keep every rule and the limit, made with no look at Phi. Ends when its time is up."""
    deadline = time.monotonic() + PATIENCE
    while True:
        split = trials.genes(trials.random(rng, like))
        for _ in range(PER_SPLIT):
            if (genes := _passing(trials.genomes, split, rng, deadline)) is None:
                return
            yield genes.ravel()


def _passing(genomes: Genomes, split: np.ndarray, rng: np.random.Generator, deadline: float) -> np.ndarray | None:
    failing: set[str | None] = {None}  # the series that fail a test; None stands for the order
    while time.monotonic() < deadline:
        if None in failing:
            genes, failing = _reordered(genomes, split, rng), {series.name for series in genomes.predictability.series}
        for series, source in zip(genomes.predictability.series, genomes.predictability.sources, strict=True):
            if series.name in failing:
                _deal_again(genomes, genes, source[genes[:, KIND]], rng)
        limit, scores = genomes.task.max_predictability, genomes.predictability.scores(genes).scores
        if not (failing := {test.series for test, score in scores.items() if limit is not None and score > limit}):
            return genes
    return None


def _reordered(genomes: Genomes, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each run's own trials, with their rows and pauses, in a new order."""
    run_of, moved = genomes.task.ordering.run_of, np.empty_like(genes)
    moved[np.lexsort((genomes.shuffler.draw(rng), run_of))] = genes[np.lexsort((genes[:, KIND], run_of))]
    return moved


def _deal_again(genomes: Genomes, genes: np.ndarray, source: np.ndarray, rng: np.random.Generator) -> None:
    """Within each run. For each trial, `source` is the event whose pause it is, or negative for a column of the row."""
    indices = np.flatnonzero(source != NO_NUMBER)
    columns = np.where(source[indices] < 0, ROW, PAUSES + source[indices])
    dealt = np.argsort(genomes.task.ordering.run_of[indices] + rng.random(len(indices)))
    genes[indices, columns] = genes[indices, columns][dealt]
