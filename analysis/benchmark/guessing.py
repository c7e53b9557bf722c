"""Every shipped task's draws: what a learner foresees in them, and their gain beside the best of many shuffles."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from analysis.benchmark.common import changed, finished_run, kept_json
from analysis.benchmark.entrants import RANDOM_DESIGNS, bits_of_a_pick, trials_of
from analysis.benchmark.learner import foreseen
from analysis.output import markdown_table
from distsearch import Job, load_result
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.drawing.points import FixedCriterion, fixed_points
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.job.study.study import study_of
from distsearch.workflow.init import task_jobs

TASKS = tuple(task_jobs())
DRAWS = 24
FINALISTS = 20  # of the shuffles, which are scored exactly


def job_for(name: str) -> Job:
    return changed(f"tasks/{name}", search={"designs": DRAWS})


def judged(job: Job, out: Path) -> dict[str, Any]:
    """The summary's `information`, with the draws' least gains and what the learner `foreseen` of each question."""
    result, study = finished_run(job, out), study_of(job)
    designs, objective = list(result.designs[: job.search.designs]), study.criterion.objective(Findings())
    own = {"gains": list(map(objective.value, designs)), "foreseen": foreseen(trials_of(study), designs)}
    return result.summary["information"] | own | {"trials": trials_of(study).task.trials}


def quick_shuffles(genomes: Genomes, like: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Shuffles of the genes `like`, from one walk over the orders. Rows stay with their kind and their run."""
    task, rng = genomes.task, np.random.default_rng(0)
    run_of = task.ordering.run_of

    def shuffled_within(classes: np.ndarray) -> np.ndarray:
        return np.argsort(classes + rng.random(len(classes)))

    def cells(kinds: np.ndarray) -> np.ndarray:
        return run_of * len(task.kinds) + kinds

    def decks(kinds: np.ndarray) -> np.ndarray:
        """A number for each run's pool, at every step of every trial; the steps that a trial lacks share one."""
        return (run_of[:, None] * (len(task.pools) + 1) + task.step_pool[kinds] + 1).ravel()

    rows = like[shuffled_within(cells(like[:, KIND])), ROW]
    pauses = like[:, PAUSES:].ravel()[shuffled_within(decks(like[:, KIND]))]
    for kinds in genomes.shuffler.many(count):
        genes, dealt = np.empty_like(like), np.empty_like(pauses)
        dealt[shuffled_within(decks(kinds))] = pauses
        genes[:, KIND], genes[:, PAUSES:] = kinds, dealt.reshape(len(genes), -1)
        genes[shuffled_within(cells(kinds)), ROW] = rows
        yield genes


def best_shuffle(job: Job, design: np.ndarray, count: int) -> float:
    """The least gain of the best of so many shuffles of a design. A draw's quick criterion picks the finalists."""
    study = study_of(job)
    trials, objective = trials_of(study), study.criterion.objective(Findings())
    like = trials.genes(design)
    criterion = FixedCriterion(objective, fixed_points(objective, [like]))
    finalists: list[tuple[float, np.ndarray]] = []
    for genes in quick_shuffles(trials.genomes, like, count):
        level = criterion.level(genes)
        if len(finalists) < FINALISTS or level > finalists[-1][0]:
            finalists = sorted([*finalists, (level, genes)], key=lambda each: -each[0])[:FINALISTS]
    return max(float(objective.value(genes)) for _, genes in finalists)


def drawn(name: str, folder: Path) -> dict[str, Any]:
    return kept_json(folder / f"{name}.json", partial(judged, job_for(name), folder / name))


def picked(name: str, folder: Path) -> float:
    """After `drawn`."""
    design = load_result(folder / name).design
    return kept_json(folder / f"{name}-random.json", partial(best_shuffle, job_for(name), design, RANDOM_DESIGNS))


def gain_at(curve: list[dict[str, float]], bits: float) -> str:
    spent, gains = np.array([[point["bits"], point["gain"]] for point in curve]).T
    if bits < spent[0]:
        return "the limits cost more"
    return f"{np.interp(bits, spent, gains):.3f}{' or more' if bits > spent[-1] else ''}"


def cells_of(name: str, own: dict[str, Any]) -> list[str]:
    spent = f"{own['bits']:.3f}{'' if own['has_mixed'] else ' (not mixed)'}"
    most = max(own["foreseen"].values())
    return [f"`{name}`", f"{own['budget']:.3f}", spent, f"{most:z.3f}", f"{np.mean(own['gains']):.3f}"]


def cells_at_equal_bits(own: dict[str, Any], best: float) -> list[str]:
    bits = bits_of_a_pick(RANDOM_DESIGNS, own["trials"])
    return [f"{bits:.3f}", f"{best:.3f}", gain_at(own["curve"], bits)]


def measure(folder: Path, names: Sequence[str]) -> str:
    found = {name: drawn(name, folder) for name in names}
    rows = [cells_of(name, own) + cells_at_equal_bits(own, picked(name, folder)) for name, own in found.items()]
    header = ["task", "budget", "bits spent", "most foreseen", f"mean gain of {DRAWS}"]
    return markdown_table([*header, f"bits of the best of {RANDOM_DESIGNS:,}", "its gain", "ours at those bits"], rows)
