"""Trial designs from any source, and the one scorer that scores them all."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.benchmark.common import with_keys
from analysis.benchmark.responses import measured_gain, read_responses
from distsearch import Job, load_job, run
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.study.study import Study, study_of
from distsearch.store.atomic import write_text

RANDOM_DESIGNS = 100_000  # that a careful lab picks its design from
DRAWS = 12  # whose mean stands for a method that draws
TINY = {
    "analysis": {"model": "spm"},
    "experiment": {"tr": 2, "iti": [2, 4], "lead_out": 12},
    "trials": [{"names": ["a", "b"], "count": 8, "duration": 1}],
    "search": {"generations": 1},
}


class Entrant(NamedTuple):
    design: np.ndarray
    seconds: float  # of CPU time, that it took to find
    more: Sequence[np.ndarray] = ()  # further draws of the same method


class Scores(NamedTuple):
    """Under the job's GLM."""

    canonical: float  # the usual efficiency: Phi if the true response is the fitted one
    least_gain: float  # over the median random design, on the worst shape
    predictability: float

    def cells(self) -> list[str]:
        return [f"{self.canonical:#.4g}", f"{self.least_gain:.3f}", f"{self.predictability:z.1f}"]


SCORE_COLUMNS = ["canonical efficiency", "least gain", "predictability"]


def trials_of(study: Study) -> TrialSpace:
    assert isinstance(study.designs, TrialSpace)
    return study.designs


def runs_of(study: Study, design: np.ndarray) -> list[Events]:
    """Every design gets the job's scans, whatever its pauses add up to."""
    task, runs = trials_of(study).task, study.designs.events(design)
    scans = np.resize([task.scans(seconds) for seconds in task.seconds], len(runs)).tolist()
    return [replace(each, scans=count) for each, count in zip(runs, scans, strict=True)]


def variances_of(study: Study, runs: list[Events]) -> np.ndarray:
    """Of each contrast's estimate."""
    assert study.glm
    return GlmScorer(study.glm.model, runs, study.glm.space.rho[0]).variances


def predictability_of(study: Study, design: np.ndarray) -> float:
    trials = trials_of(study)
    return trials.genomes.predictability.scores(trials.genes(design)).value


def scores_of(study: Study, design: np.ndarray) -> Scores:
    runs, baseline = runs_of(study, design), study.glm_baseline
    assert baseline
    gains = baseline.score(runs)[0] / baseline.median_phi
    return Scores(float(1 / variances_of(study, runs).sum()), float(gains.min()), predictability_of(study, design))


def score_columns(responses: Path | None) -> list[str]:
    return [*SCORE_COLUMNS, "gain on the measured responses"] if responses else SCORE_COLUMNS


def score_cells(study: Study, designs: Sequence[np.ndarray], responses: Path | None) -> list[str]:
    """The designs' means."""
    cells = Scores(*np.mean([scores_of(study, design) for design in designs], axis=0)).cells()
    if responses:
        measured = read_responses(responses)
        cells.append(f"{np.mean([measured_gain(study, runs_of(study, each), measured) for each in designs]):.3f}")
    return cells


def bits_of_a_pick(among: int, trials: int) -> float:
    """The divergence from shuffles of the best of so many, in bits a trial."""
    return float((np.log2(among) - np.log2(np.e) * (1 - 1 / among)) / trials)


def at_a_picks_bits(job: Job) -> Job:
    """For draws that spend what the best of the random designs does, and like it have no limit on predictability."""
    bits = bits_of_a_pick(RANDOM_DESIGNS, trials_of(study_of(job)).task.trials)
    return with_keys(job, constraints={"max_bits": bits, "max_predictability": "none"}, search={"designs": DRAWS})


def from_onsets(trials: TrialSpace, kinds: list[int], onsets: list[float]) -> np.ndarray:
    """The design of one run whose events start at these times, the first of them at the job's lead-in.

    No onset tells the last pause. It is the shortest of its pool, so that a search gains no time by moving it.
    """
    task, genes = trials.task, trials.genes(trials.blank)
    if broken := task.ordering.broken_by([kinds]):
        raise ValueError(f"this order does not keep {', '.join(broken)}")
    trial, step = np.nonzero(task.step_pool[kinds] >= 0)
    pools, rests = task.step_pool[kinds][trial, step], np.where(step == 0, task.before[trial], 0)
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
    began = time.process_time()
    design, *more = run(job, out, force=True).designs[: job.search.designs]
    seconds = time.process_time() - began
    if broken := trials_of(study_of(job)).broken_by(design):
        raise AssertionError(f"{out}: the search's design does not keep {', '.join(broken)}")
    return Entrant(design, seconds, more)


def random_design(study: Study, index: int) -> np.ndarray:
    """Each has a seed of its own, so that its index is all that need be kept."""
    return study.designs.random(np.random.default_rng([1, index]))


def random_efficiencies(job: Job, count: int, kept: Path) -> tuple[np.ndarray, float]:
    """The canonical efficiencies of so many random designs, and the CPU seconds that they took.

    Those in the file `kept` are used if the first few are what this job gives.
    """
    study = study_of(job)

    def efficiencies(count: int) -> np.ndarray:
        runs = (study.designs.events(random_design(study, index)) for index in range(count))
        return np.array([1 / variances_of(study, each).sum() for each in runs])

    first = efficiencies(min(count, 5))
    if kept.exists():
        stored = json.loads(kept.read_text())
        if len(stored["values"]) == count and np.allclose(stored["values"][: len(first)], first, rtol=1e-4):
            return np.array(stored["values"]), stored["seconds"]
    began = time.process_time()
    values = efficiencies(count)
    seconds = time.process_time() - began
    write_text(kept, json.dumps({"values": values.tolist(), "seconds": seconds}))
    return values, seconds


def best_of_random(study: Study, efficiencies: np.ndarray) -> np.ndarray:
    return random_design(study, int(efficiencies.argmax()))
