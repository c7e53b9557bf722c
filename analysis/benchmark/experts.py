"""The RDoC battery's designs, against draws that have only their trials and their pauses to deal out."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.benchmark.common import changed, two_workers, with_keys
from analysis.benchmark.entrants import (
    DRAWS,
    RANDOM_DESIGNS,
    at_a_picks_bits,
    compile_search,
    from_onsets,
    runs_of,
    score_cells,
    score_columns,
    searched,
    trials_of,
    variances_of,
)
from analysis.output import markdown_table
from distsearch import InputError, Job, load_job
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.kernels.trials.event_table import PAUSES
from distsearch.job.study.study import Study, study_of

SOURCE = "the folder final_designs of https://github.com/jmumford/efficiency_model_mockups at commit 1d9f17c"


class BatteryTask(NamedTuple):
    folder: str
    counts: dict[str, int]


TASKS = {
    "go-nogo": BatteryTask("gng", {"go": 162, "nogo": 27}),
    "stop-signal": BatteryTask("stop_signal", {"go": 120, "stop": 60}),
    "flanker": BatteryTask("flanker_stroop", {"congruent": 60, "incongruent": 60}),
}
CONTRASTS = {"first kind": [1, 0], "second kind": [0, 1], "difference": [-1, 1], "mean": [0.5, 0.5]}  # the battery's
METHOD = (
    "The draws have the trials, pauses and blocks of the battery's most efficient pick, and its four contrasts. The "
    f"battery picked from {RANDOM_DESIGNS:,} random designs, so they may spend the bits of the best of as many, and "
    f"their row has the means of {DRAWS}. All designs are scored under the model of the job `go-nogo`; the "
    "message in each break counts as rest. The last four columns are each contrast's own efficiency, and the changes "
    "are from the pick that is best for that contrast."
)


def battery_job(counts: dict[str, int]) -> Job:
    """The three tasks differ from the shipped go/no-go job in nothing but their trials."""
    trials = [{"names": list(counts), "count": list(counts.values()), "duration": 1.0}]
    fields = changed("tasks/go-nogo", objective={"contrasts": list(CONTRASTS.values())}).model_dump()
    return load_job(fields | {"trials": trials})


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
    return at_a_picks_bits(with_keys(job, experiment=times)), design


class Pick(NamedTuple):
    job: Job  # with its own pauses
    design: np.ndarray
    efficiencies: np.ndarray  # of each contrast


def picks_of(task: BatteryTask, given: Path) -> list[Pick]:
    """The battery's designs, the most efficient for all contrasts together first."""
    if not (files := sorted((given / task.folder).glob("*_events_*.csv"))):
        raise InputError(f"{given / task.folder}: holds no events files. --experts takes {SOURCE}")
    picks = []
    for file in files:
        job, design = own_job(battery_job(task.counts), file)
        picks.append(Pick(job, design, _efficiencies(study_of(job), design)))
    return sorted(picks, key=lambda pick: (1 / pick.efficiencies).sum())


def _efficiencies(study: Study, design: np.ndarray) -> np.ndarray:
    return 1 / variances_of(study, runs_of(study, design))


def measure(folder: Path, given: Path, names: Sequence[str], responses: Path | None = None) -> str:
    picks = [picks_of(TASKS[name], given) for name in names]
    compile_search(folder)
    with two_workers() as pool:
        found = list(pool.map(searched, [own[0].job for own in picks], [folder / name for name in names]))
    rows, columns = [], score_columns(responses)
    for name, own, entrant in zip(names, picks, found, strict=True):
        study, best = study_of(own[0].job), np.max([pick.efficiencies for pick in own], axis=0)
        theirs = [*score_cells(study, [own[0].design], responses), *(f"{x:#.4g}" for x in own[0].efficiencies)]
        draws = [entrant.design, *entrant.more]
        pairs = zip(np.mean([_efficiencies(study, each) for each in draws], axis=0), best, strict=True)
        ours = [*score_cells(study, draws, responses), *(f"{x:#.4g} ({x / y - 1:+.1%})" for x, y in pairs)]
        rows += [
            [f"`{name}`", "the battery's best pick", *theirs],
            ["", f"the best of its {len(own)} for each", *[""] * len(columns), *(f"{x:#.4g}" for x in best)],
            ["", f"distsearch, {entrant.seconds:.0f} s", *ours],
        ]
    return f"{markdown_table(['task', 'design', *columns, *CONTRASTS], rows)}\n\n{METHOD}"
