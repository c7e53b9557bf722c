"""Read an existing design from timing files, as a design for a job."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.model.events import TIME_SLACK, Events
from distsearch.timing.modulator import Modulator
from distsearch.timing.read.formats.registry import read_runs
from distsearch.timing.read.steps.cells import Event, Run, all_events, durations_by_condition
from distsearch.timing.read.steps.conditions import match_conditions, renaming
from distsearch.timing.read.steps.events import (
    as_events,
    checked_runs,
    final_notes,
    modulator_values,
    selected,
    weighted_conditions,
)
from distsearch.timing.read.steps.options import Expected, Reading, for_each_run
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found, check_parts
from distsearch.timing.read.steps.summary import Summary, summarise
from distsearch.timing.times import BOX_FORMATS, impulse_length, seconds_text
from distsearch.wording import counted, quoted, some


@dataclass(frozen=True, eq=False)
class Imported:
    runs: list[Events]  # one for each run of the experiment
    labels: np.ndarray | None  # (slots,) int8, if the file was a label sequence
    notes: list[str]  # for the user to read
    trials: list[list[Event]] = field(default_factory=list)  # the rows behind `runs`, under the job's names
    summary: Summary = field(default_factory=dict)  # what was read


def read_design(
    paths: Sequence[Path], experiment: Experiment, format: str | None = None, reading: Reading | None = None
) -> Imported:
    """Read a slot job's design from files or folders. `format` is one of READ_FORMATS, or None to detect it."""
    job = Expected(
        experiment.conditions,
        experiment.durations,
        experiment.tr,
        (experiment.seconds,) * experiment.runs,
        (experiment.scans,) * experiment.runs,
        impulse_length(experiment),
        experiment.run_offsets,
        experiment.lead_out,
        experiment,
    )
    return read_for_job(paths, job, format, reading or Reading())


def read_for_job(paths: Sequence[Path], job: Expected, format: str | None, reading: Reading) -> Imported:
    if reading.scans:
        scans = for_each_run(reading.scans, len(job.scans), "--scans")
        job = replace(job, scans=scans, seconds=tuple(count * job.tr for count in scans))
    context = Context(reading, job, job.tr)
    found = read_runs(paths, format, context)
    source = ", ".join(map(str, paths))
    if job.slots and found.labels is not None:
        events = [replace(run, scans=n) for run, n in zip(job.slots.events(found.labels), job.scans, strict=True)]
        runs = [_as_run(run, job.conditions, source) for run in events]
    else:
        runs, events = _read_trials(found, job, source, context)
    if not any(run.events for run in runs):
        raise InputError(f"{source}: there are no trials. Check that this is the right design.")
    notes = final_notes(events, job.conditions, context)
    summary = summarise(found.format, runs, job.conditions, context)
    return Imported(events, None if reading.scans else found.labels, notes, [run.events for run in runs], summary)


def _as_run(run: Events, conditions: Sequence[str], place: str) -> Run:
    rows = zip(run.onsets.tolist(), run.durations.tolist(), run.labels, strict=True)
    events = [Event(place, onset, duration, conditions[label - 1]) for onset, duration, label in rows]
    return Run(events, scans=run.scans, scans_from="the job")


def _read_trials(found: Found, job: Expected, source: str, context: Context) -> tuple[list[Run], list[Events]]:
    notes = context.notes
    runs, conditions = _under_job_names(found, job, context)
    if len(runs) not in ((1, len(job.scans)) if job.slots else range(1, len(job.scans) + 1)):
        allowed = "a single run or as many as" if job.slots else "no more than"
        raise InputError(
            f"{source}: {len(runs)} runs, but the job has {len(job.scans)}. Give {allowed} the job has, or use "
            "`distsearch score`, which needs no job."
        )
    runs = _with_impulses(checked_runs(runs, conditions, job.conditions, context), job, found.format, notes)
    modulators = _modulators([run.events for run in runs], job, found, notes)
    events = [as_events(run.events, job.conditions, modulators, n) for run, n in zip(runs, job.scans, strict=False)]
    if len(runs) < len(job.scans) and not job.slots:
        lengths = f", with the length of the job's first {counted(len(runs), 'run')}" if len(set(job.scans)) > 1 else ""
        notes.append(f"The files hold {len(runs)} of the job's {len(job.scans)} runs. Only those are scored{lengths}.")
    elif len(runs) < len(job.scans):  # a slot job shows one sequence in every run
        shifts = [offset - job.offsets[0] for offset in job.offsets]
        moved = f", shifted by {', '.join(map(seconds_text, shifts[1:]))} s" if any(shifts) else ""
        notes.append(f"The files hold one run and the job has {len(shifts)}. It is taken as run 1 and repeated{moved}.")
        first = events[0]
        events = [replace(first, onsets=first.onsets + x, scans=n) for x, n in zip(shifts, job.scans, strict=True)]
    return runs, events


def _under_job_names(found: Found, job: Expected, context: Context) -> tuple[list[Run], dict[str, str]]:
    """The rows to score, and the job's condition for each of their names that is not rest."""
    names = [part.name for part in found.parts] + [event.condition for event in all_events(found.runs)]
    if "" in names and len(job.shown) > 1:
        raise found.tables[0].refusal(
            "no column says which condition a row shows",
            "Name it with --condition-column, or use --format fsl if each file is one condition.",
        )
    renamed = renaming(list(dict.fromkeys(names)), context.reading, False, context.notes)
    runs = selected(found.runs, renamed, context)
    parts = [(path, name, run) for path, old, run in found.parts if (name := renamed[old]) is not None]
    files = {(path, name): Event(str(path), 0.0, None, name) for path, name, _ in parts}  # a file may have no rows
    in_files = {name for _, name in files}
    mentions = [*files.values(), *(event for event in all_events(runs) if event.condition not in in_files)]
    among = job.conditions if found.format in BOX_FORMATS or any("_by_" in name for name in names) else job.shown
    conditions = match_conditions(mentions, among, bool(parts), context.notes)
    merged = {name for old, name in renamed.items() if name != old}
    check_parts(found, {name: own for name, own in conditions.items() if name not in merged})
    given = {(conditions[name], run): path for path, name, run in parts if name in conditions}
    for (condition, _), path in given.items():
        if any((condition, run) not in given for _, _, run in parts):
            mend = "a row for each run, * if empty" if found.format == "afni" else "a file for each run, 0 0 0 if empty"
            raise InputError(f"{path}: this condition lacks a run that others have. Give it {mend}.")
    return runs, conditions


def _with_impulses(runs: list[Run], job: Expected, format: str, notes: list[str]) -> list[Run]:
    """The boxes that an export writes for impulses become impulses again. Other durations than the job's are noted."""
    given = durations_by_condition(runs)
    impulses = set()
    for name, own in zip(job.conditions, job.durations, strict=True):
        durations = np.array(given.get(name, []))
        if format in BOX_FORMATS and own == 0 and name in given and (abs(durations - job.impulse) < TIME_SLACK).all():
            notes.append(f"{quoted(name)}: {seconds_text(job.impulse)} s is read as the job's duration of 0.")
            impulses.add(name)
        elif (abs(durations - own) > TIME_SLACK).any() and name not in job.varying:
            span = " to ".join(dict.fromkeys(map(seconds_text, (durations.min(), durations.max()))))
            notes.append(
                f"{quoted(name)} lasts {span} s in the files and {seconds_text(own)} s in the job. "
                "The files' durations are scored, so the score is not comparable with the job's designs."
            )
    return [
        replace(run, events=[replace(e, duration=0.0) if e.condition in impulses else e for e in run.events])
        for run in runs
    ]


def _modulators(runs: list[list[Event]], job: Expected, files: Found, notes: list[str]) -> list[Modulator]:
    """The job's modulators that the files give as values, and not as weighted events of their own."""
    if weighted := [name for name in weighted_conditions(runs) if name in job.shown]:
        notes.append(f"Scored with the files' weights, where the job's designs have 1: {some(weighted)}.")
    unused = modulator_values(runs)
    present = {event.condition for run in runs for event in run}
    found: list[Modulator] = []
    for modulator in (each for each in job.modulators if each.name not in present):
        number = 1 + sum(each.condition == modulator.condition for each in found)
        headers = [f"amplitude{number}"] if files.format == "afni" else modulator.headers
        column = next((header for header in headers if (modulator.condition, header) in unused), None)
        if column is None:
            if modulator.condition not in present:
                continue
            raise InputError(
                f"The job has the modulator {quoted(modulator.name)}, and the files give no values for it. "
                f"Add a column {quoted(modulator.column)}, or a file or rows of that name with the weights."
            )
        mean = np.mean(unused.pop((modulator.condition, column)))
        # An export that was saved again no longer says that it is standardised, but its values may show it.
        if files.standardised or (files.format == "spm" and abs(mean) < 1 < abs(mean - modulator.mean) / modulator.sd):
            modulator = replace(modulator, mean=0.0, sd=1.0)
            notes.append("The modulators' values are read as standardised already.")
        found.append(replace(modulator, column=column))
    columns = {header for modulator in job.modulators for header in modulator.headers}
    varying = [key for key, values in unused.items() if len(set(values)) > 1]
    if extra := [f"{name} by {column}" for name, column in varying if column not in columns]:
        notes.append(f"Not scored, as the job has no such modulator: {some(extra)}. `distsearch score` adds them.")
    return found
