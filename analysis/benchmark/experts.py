"""The RDoC battery's designs, against a search that has only their trials and their pauses to deal out."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.benchmark.common import changed, two_workers, with_keys
from analysis.benchmark.entrants import SCORE_COLUMNS, compile_search, from_onsets, scores_of, searched, trials_of
from analysis.output import markdown_table
from distsearch import InputError, Job, load_job
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.kernels.trials.event_table import PAUSES
from distsearch.formats.job.study.study import study_of

SOURCE = "the folder final_designs of https://github.com/jmumford/efficiency_model_mockups at commit 97bec8b"


class Pick(NamedTuple):
    """Of the designs that were picked for a task, the most efficient for the difference, by their own table."""

    file: str
    counts: dict[str, int]


TASKS = {
    "go-nogo": Pick("gng/gng_events_57743.csv", {"go": 162, "nogo": 27}),
    "stop-signal": Pick("stop_signal/stop_signal_events_33145.csv", {"go": 120, "stop": 60}),
    "flanker": Pick("flanker_stroop/flanker_stroop_events_75199.csv", {"congruent": 60, "incongruent": 60}),
}
METHOD = (
    "The search has the battery's trials, pauses and blocks, and a max_predictability of 0. Both designs are scored "
    "on the difference between the two kinds, under the model of the job `go-nogo`; the message in each break counts "
    "as rest. The battery also weighed each kind against rest, which the search was not asked to: the last column "
    "is the change in min Phi for that."
)


def battery_job(counts: dict[str, int]) -> Job:
    """The three tasks differ from the shipped go/no-go job in nothing but their trials."""
    first, second = counts
    trials = [{"names": [first, second], "count": list(counts.values()), "duration": 1.0}]
    own = {"trials": trials, "objective": {"contrasts": [f"{second} - {first}"]}}
    return load_job(changed("tasks/go-nogo").model_dump() | own)


def own_job(job: Job, events: Path) -> tuple[Job, np.ndarray]:
    """`job` with the lead-in and the pauses of an events file, to the millisecond; and that file as its design."""
    trials = trials_of(study_of(job))
    task, names = trials.task, trials.task.ordering.names
    try:
        own = [row for row in csv.DictReader(events.read_text().splitlines()) if row["trial_type"] in names]
        kinds, onsets = [names.index(row["trial_type"]) for row in own], [round(float(row["onset"]), 3) for row in own]
        if not np.allclose([float(row["duration"]) for row in own], task.step_seconds[kinds, 0]):
            raise ValueError("its durations are not the task's")
        design = from_onsets(trials, kinds, onsets)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{events}: is not the task's events file ({error}). --experts takes {SOURCE}") from None
    times = {"lead_in": onsets[0], "iti": np.sort(trials.genes(design)[:, PAUSES]) / PER_SECOND}
    return with_keys(job, experiment=times, constraints={"max_predictability": 0}), design


def measure(folder: Path, given: Path, names: Sequence[str]) -> str:
    cases = [own_job(battery_job(TASKS[name].counts), given / TASKS[name].file) for name in names]
    compile_search(folder)
    with two_workers() as pool:
        found = list(pool.map(searched, [job for job, _ in cases], [folder / name for name in names]))
    rows = []
    for name, (job, design), entrant in zip(names, cases, found, strict=True):
        (theirs, ours), (theirs_alone, ours_alone) = (
            [scores_of(study, each) for each in (design, entrant.design)]
            for study in (study_of(job), study_of(with_keys(job, objective={"contrasts": None})))
        )
        ratios = ours.min_phi / theirs.min_phi, ours.canonical / theirs.canonical
        gains = [f"{ratio - 1:+.1%}" for ratio in (*ratios, ours_alone.min_phi / theirs_alone.min_phi)]
        rows.append([f"`{name}`", "the battery's", "", *theirs.cells(), "", "", ""])
        rows.append(["", "distsearch", f"{entrant.seconds:.0f} s", *ours.cells(), *gains])
    columns = ["gain in min Phi", "in canonical efficiency", "for each kind against rest"]
    return f"{markdown_table(['task', 'design', 'time on one core', *SCORE_COLUMNS, *columns], rows)}\n\n{METHOD}"
