"""Designs that people picked, against a search that has only their trials and their pauses to deal out."""

import csv
from pathlib import Path

import numpy as np

from analysis.benchmark.common import two_workers, with_keys
from analysis.benchmark.entrants import SCORE_COLUMNS, compile_search, from_onsets, scores_of, searched, trials_of
from analysis.output import markdown_table
from distsearch import InputError, Job, load_job
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.kernels.trial_layout import PAUSES
from distsearch.formats.job_study import study_of

METHOD = (
    "The search has the given design's trials, pauses, blocks and scans, and a max_predictability of 0. Both designs "
    "are scored under the job's model and contrasts, which need not be those that the given one was picked by. "
    "Events that are no trial of the job count as rest."
)


def own_job(job: Job, events: Path) -> tuple[Job, np.ndarray]:
    """`job` with the lead-in and the pauses of a BIDS events file, and that file as one of its designs."""
    trials = trials_of(study_of(job))
    task, names = trials.task, trials.task.ordering.names
    if task.runs > 1 or task.step_pool.shape[1] > 1 or len(task.pools) > 1 or any(each.rows for each in task.groups):
        raise InputError(f"{events}: its job must have one run, and trials of one event with no pause or values")
    try:
        rows = csv.DictReader(events.read_text().splitlines(), delimiter="\t")
        own = [row for row in rows if row["trial_type"] in names]
        kinds, onsets = [names.index(row["trial_type"]) for row in own], [float(row["onset"]) for row in own]
        if not np.allclose([float(row["duration"]) for row in own], task.step_seconds[kinds, 0]):
            raise ValueError("its durations are not the job's")
        design = from_onsets(trials, kinds, onsets)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{events}: is no BIDS events file of its job ({error})") from None
    times = {"lead_in": onsets[0], "iti": np.sort(trials.genes(design)[:, PAUSES]) / PER_SECOND}
    return with_keys(job, experiment=times, constraints={"max_predictability": 0}), design


def measure(folder: Path, given: Path) -> str:
    """`given` holds pairs of NAME.toml and NAME.tsv."""
    cases = {path.stem: own_job(load_job(path), path.with_suffix(".tsv")) for path in sorted(given.glob("*.toml"))}
    if not cases:
        raise InputError(f"{given}: has no job files; give a folder with pairs of NAME.toml and NAME.tsv")
    compile_search(folder)
    with two_workers() as pool:
        found = list(pool.map(searched, [job for job, _ in cases.values()], [folder / name for name in cases]))
    rows = []
    for (name, (job, design)), entrant in zip(cases.items(), found, strict=True):
        study = study_of(job)
        theirs, ours = scores_of(study, design), scores_of(study, entrant.design)
        gains = [f"{ours.min_phi / theirs.min_phi - 1:+.1%}", f"{ours.canonical / theirs.canonical - 1:+.1%}"]
        rows.append([f"`{name}`", "given", "", *theirs.cells(), "", ""])
        rows.append(["", "distsearch", f"{entrant.seconds:.0f} s", *ours.cells(), *gains])
    header = ["task", "design", "time on one core", *SCORE_COLUMNS, "gain in min Phi", "in canonical efficiency"]
    return f"{markdown_table(header, rows)}\n\n{METHOD}"
