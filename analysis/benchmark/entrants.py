"""Trial designs from any source, and the one scorer that scores them all."""

import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsearch import Job, load_job, run
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES
from distsearch.fmri.model.contrast_metrics import CANONICAL
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.formats.job.study.study import Study, study_of

TINY = {
    "experiment": {"tr": 2, "iti": [2, 4], "lead_out": 12},
    "trials": [{"names": ["a", "b"], "count": 8, "duration": 1}],
    "search": {"generations": 1},
}


class Entrant(NamedTuple):
    design: np.ndarray
    seconds: float  # that it took to find, on one core


class Scores(NamedTuple):
    min_phi: float
    canonical: float  # Phi if the response is known to be the canonical one
    predictability: float

    def cells(self) -> list[str]:
        return [f"{self.min_phi:#.4g}", f"{self.canonical:#.4g}", f"{self.predictability:z.1f}"]


SCORE_COLUMNS = ["min Phi", "canonical efficiency", "predictability"]


def trials_of(study: Study) -> TrialSpace:
    assert isinstance(study.designs, TrialSpace)
    return study.designs


def canonical_grid(study: Study) -> Grid:
    """At theta = 0 nothing is spent on estimating the shape, which leaves the usual GLM's efficiency."""
    return Grid(np.unique(study.space.rho), CANONICAL, np.zeros((1, study.model.regressors)))


def scores_of(study: Study, design: np.ndarray) -> Scores:
    """Every design gets the job's scans, whatever its pauses add up to."""
    trials = trials_of(study)
    task, runs = trials.task, trials.events(design)
    scans = np.resize([task.scans(seconds) for seconds in task.seconds], len(runs)).tolist()
    scorer = EventScorer(study.model, [replace(each, scans=count) for each, count in zip(runs, scans, strict=True)])
    worst, canonical = trials.examine(scorer, study.space).worst.phi, scorer.phi(canonical_grid(study)).min()
    return Scores(worst, float(canonical), trials.describe(design)["predictability"])


def from_onsets(trials: TrialSpace, kinds: list[int], onsets: list[float]) -> np.ndarray:
    """The design of one run whose events start at these times, the first of them at the job's lead-in.

    No onset tells the last pause. It is the shortest of its pool, so that a search gains no time by moving it.
    """
    task, genes = trials.task, trials.genes(trials.blank)
    if broken := task.ordering.broken_by([kinds]):
        raise ValueError(f"this order does not keep {', '.join(broken)}")
    trial, step = np.nonzero(task.step_pool[kinds] >= 0)
    pools, rests = task.step_pool[kinds][trial, step], task.before[trial] * (step == 0)
    pauses = np.diff(onsets) - task.step_seconds[kinds][trial, step][:-1] - rests[1:]
    if pauses.min() < -1e-6:
        raise ValueError(f"the event at {onsets[pauses.argmin()]:g} s leaves no time for its duration, or for a rest")
    genes[:, KIND] = kinds
    genes[trial, PAUSES + step] = microseconds(np.append(pauses, pauses[pools[:-1] == pools[-1]].min()))
    return genes.ravel()


def compile_search(folder: Path) -> None:
    """So that no time that is reported holds numba's."""
    run(load_job(TINY), folder / "compile", force=True)


def searched(job: Job, out: Path) -> Entrant:
    """A whole run, its final check and its files included."""
    began = time.perf_counter()
    design = run(job, out, force=True).design
    seconds = time.perf_counter() - began
    if broken := trials_of(study_of(job)).broken_by(design):
        raise AssertionError(f"{out}: the search's design does not keep {', '.join(broken)}")
    return Entrant(design, seconds)


def best_of_random(job: Job, count: int) -> Entrant:
    """Of shuffles that keep the rules, the one with the best canonical efficiency."""
    began, study, rng = time.perf_counter(), study_of(job), np.random.default_rng(0)
    trials = trials_of(study)
    scorer = trials.scorer(canonical_grid(study))
    best = max((trials.random(rng) for _ in range(count)), key=lambda design: scorer.phi(design).min())
    return Entrant(best, time.perf_counter() - began)
