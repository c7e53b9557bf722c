"""Read an existing design from timing files, as a design for a job."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.model.events import TIME_SLACK, Events
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import quoted, some
from distsearch.formats.timing.read.cells import Event
from distsearch.formats.timing.read.conditions import Mention, match_conditions, renaming
from distsearch.formats.timing.read.events import (
    as_events,
    brief,
    in_order,
    modulator_values,
    selected,
    weighted_conditions,
    with_durations,
)
from distsearch.formats.timing.read.labels import read_labels
from distsearch.formats.timing.read.options import Context, Expected, Reading, for_each_run
from distsearch.formats.timing.read.registry import list_files, read_runs
from distsearch.formats.timing.read.runs import Found
from distsearch.formats.timing.times import (
    BOX_FORMATS,
    absence_notes,
    boundary_notes,
    impulse_length,
    seconds_text,
    tail_notes,
)


@dataclass(frozen=True, eq=False)
class Imported:
    runs: list[Events]  # one for each run of the experiment
    labels: np.ndarray | None  # (slots,) int8, if the file was a label sequence
    notes: list[str]  # for the user to read
    trials: list[list[Event]] = field(default_factory=list)  # the rows behind `runs`, under the job's names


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
    notes: list[str] = []
    if reading.scans:
        scans = for_each_run(reading.scans, len(job.scans), "--scans")
        job = replace(job, scans=scans, seconds=tuple(count * job.tr for count in scans))
    found = read_runs(list_files(paths, format, notes), format, Context(reading, job.tr, job, notes))
    source = ", ".join(map(str, paths))
    labels = None
    trials: list[list[Event]] = []
    if found.format != "labels":
        runs, trials = _read_trials(found, job, reading, source, notes)
    elif job.slots:
        labels = read_labels(found.sources, job.slots, notes)
        runs = [replace(run, scans=count) for run, count in zip(job.slots.events(labels), job.scans, strict=True)]
    else:
        raise InputError(f"{source}: holds labels and no times. A trial job reads design.tsv, or files of onsets.")
    if not any(len(run.onsets) for run in runs):
        raise InputError(f"{source}: there are no trials. Check that this is the right design.")
    notes += absence_notes(runs, job.conditions, [modulator.name for modulator in job.modulators])
    if labels is None:
        notes += tail_notes([(run.onsets + run.durations).max(initial=0) for run in runs], job.seconds, job.lead_out)
    notes += boundary_notes(runs, job.tr, job.seconds)
    return Imported(runs, None if reading.scans else labels, brief(notes), trials)


def _read_trials(
    found: Found, job: Expected, reading: Reading, source: str, notes: list[str]
) -> tuple[list[Events], list[list[Event]]]:
    rows, labels = _labelled(found, job, reading, notes)
    if len(rows) not in (1, len(job.scans)):
        raise InputError(
            f"{source}: {len(rows)} runs, but the job has {len(job.scans)}. Give a single run or as many as the job "
            "has, or use `distsearch score`, which needs no job."
        )
    for run, seconds in zip(rows, job.seconds, strict=False):
        for event in (event for event in run if labels[event.condition]):
            _check_times(event, job, seconds)
    rows = _settle_durations([in_order(run, labels, notes) for run in rows], labels, job, found.format, notes)
    trials = [[replace(e, condition=job.conditions[labels[e.condition] - 1]) for e in run] for run in rows]
    modulators = _modulators(trials, job, found.format, notes)
    runs = [as_events(run, labels, modulators, scans) for run, scans in zip(rows, job.scans, strict=False)]
    if len(runs) == len(job.scans):
        return runs, trials
    shifts = [offset - job.offsets[0] for offset in job.offsets]
    moved = f", shifted by {', '.join(map(seconds_text, shifts[1:]))} s" if any(shifts) else ""
    notes.append(f"The files hold one run and the job has {len(job.scans)}. It is taken as run 1 and repeated{moved}.")
    return [
        replace(runs[0], onsets=runs[0].onsets + shift, scans=n) for shift, n in zip(shifts, job.scans, strict=True)
    ], trials


def _labelled(
    found: Found, job: Expected, reading: Reading, notes: list[str]
) -> tuple[list[list[Event]], dict[str, int]]:
    """The rows to score, and the label of each name that they have: 0 for rest."""
    names = [name for _, name, _ in found.parts] + [event.condition for run in found.runs for event in run]
    if "" in names and len(job.shown) > 1:
        raise found.tables[0].refusal(
            "no column says which condition a row shows",
            "Name it with --condition-column, or use --format fsl if each file is one condition.",
        )
    renamed = renaming(list(dict.fromkeys(names)), reading, False, notes)
    rows = selected(found.runs, renamed, reading, notes)
    parts = [(path, name, run) for path, old, run in found.parts if (name := renamed[old]) is not None]
    mentions = list(dict.fromkeys(Mention(name, str(path)) for path, name, _ in parts))
    in_files = {mention.name for mention in mentions}
    mentions += [Mention(e.condition, e.place, e.code) for run in rows for e in run if e.condition not in in_files]
    among = job.conditions if found.format in BOX_FORMATS or any("_by_" in name for name in names) else job.shown
    labels = match_conditions(mentions, among, bool(parts), notes)
    labels = {name: label and job.conditions.index(among[label - 1]) + 1 for name, label in labels.items()}
    given: dict[tuple[int, object], tuple[Path, str]] = {}
    merged = {name for old, name in renamed.items() if name != old}
    for path, name, run in parts:
        other, _ = given.setdefault((labels[name], run), (path, name))
        if labels[name] and other != path and name not in merged:
            raise InputError(
                f"{other} and {path} both give {quoted(job.conditions[labels[name] - 1])} for the "
                "same run. Keep one; FSL files of different runs need run-1, run-2, ... in their names."
            )
    for (label, _), (path, _) in given.items():
        if label and any((label, run) not in given for _, _, run in parts):
            mend = "a row for each run, * if empty" if found.format == "afni" else "a file for each run, 0 0 0 if empty"
            raise InputError(f"{path}: this condition lacks a run that others have. Give it {mend}.")
    return rows, labels


def _check_times(event: Event, job: Expected, seconds: float) -> None:
    """An onset further outside the run than one response lasts is taken for a mistake."""
    run = f"the job's run of {seconds_text(seconds)} s"
    earliest, latest = min(0, *job.offsets) - HRF_SECONDS, max(0, *job.offsets) + seconds + HRF_SECONDS
    if not earliest <= event.onset <= latest:
        raise InputError(
            f"{event.place}: the onset {event.onset:g} is far outside {run}. For milliseconds give --unit ms, "
            "for another clock --start, and for a longer run --scans."
        )
    if event.duration is not None and not 0 <= event.duration <= np.nanmax([latest, *job.durations]):
        raise InputError(
            f"{event.place}: the duration {event.duration:g} is negative or longer than {run}. "
            "Give it in seconds, not milliseconds."
        )


def _settle_durations(
    runs: list[list[Event]], labels: dict[str, int], job: Expected, format: str, notes: list[str]
) -> list[list[Event]]:
    events = [event for run in runs for event in run]
    if format != "afni" and (absent := sum(event.duration is None for event in events)):
        notes.append(f"{absent} trial(s) have no duration in the files and take the job's.")
    impulses = set()
    for label, (name, own) in enumerate(zip(job.conditions, job.durations, strict=True), 1):
        given = np.array([e.duration for e in events if labels[e.condition] == label and e.duration is not None])
        if format in BOX_FORMATS and own == 0 and len(given) and (abs(given - job.impulse) < TIME_SLACK).all():
            notes.append(f"{quoted(name)}: {seconds_text(job.impulse)} s is read as the job's duration of 0.")
            impulses.add(label)
        elif (abs(given - own) > TIME_SLACK).any() and name not in job.varying:
            span = " to ".join(dict.fromkeys(map(seconds_text, (given.min(), given.max()))))
            notes.append(
                f"{quoted(name)} lasts {span} s in the files and {seconds_text(own)} s in the job. "
                "The files' durations are scored, so the score is not comparable with the job's designs."
            )
    runs = [[replace(e, duration=None) if labels[e.condition] in impulses else e for e in run] for run in runs]
    return with_durations(runs, {name: job.durations[label - 1] for name, label in labels.items()})


def _modulators(
    runs: list[list[Event]], job: Expected, format: str, notes: list[str]
) -> dict[int, list[tuple[Modulator, int]]]:
    """The job's modulators that the files give as values, and not as weighted events of their own."""
    if weighted := [name for name in weighted_conditions(runs) if name in job.shown]:
        notes.append(f"Scored with the files' weights, where the job's designs have 1: {some(weighted)}.")
    unused = modulator_values(runs)
    present = {event.condition for run in runs for event in run}
    found: dict[int, list[tuple[Modulator, int]]] = {}
    for modulator in (each for each in job.modulators if each.name not in present):
        own = found.setdefault(job.conditions.index(modulator.condition) + 1, [])
        headers = [f"amplitude{len(own) + 1}"] if format == "afni" else modulator.headers
        column = next((header for header in headers if unused.pop((modulator.condition, header), None)), "")
        if not column:
            raise InputError(
                f"The job has the modulator {quoted(modulator.name)}, and the files give no values for it. "
                f"Add a column {quoted(modulator.column)}, or a file or rows of that name with the weights."
            )
        own.append((replace(modulator, column=column), job.conditions.index(modulator.name) + 1))
    columns = {header for modulator in job.modulators for header in modulator.headers}
    varying = [key for key, values in unused.items() if len(set(values)) > 1]
    if extra := [f"{name} by {column}" for name, column in varying if column not in columns]:
        notes.append(f"Not scored, as the job has no such modulator: {some(extra)}. `distsearch score` adds them.")
    return found
