"""A design that the user gives, as an array or as files."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.events import Events
from distsearch.timing import Discovered, Imported, Reading, read_design
from distsearch.timing.read.own_designs import is_design_table, planned_design, read_design_table
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.predictability import predictability_metrics
from distsearch.timing.read.steps.summary import Summary, summary_lines, with_trials
from distsearch.timing.read.trial_designs import order_metrics, plan_summary, read_trial_files
from distsearch.workflow.given_lists import TrialLists

PathLike = str | os.PathLike[str]
DesignSource = PathLike | Sequence[PathLike] | Sequence[int] | np.ndarray


@dataclass(frozen=True, eq=False)
class Given:
    """A user's design, ready to be scored under a job."""

    runs: list[Events]
    design: np.ndarray | None  # if it was given as a member of the job's space, and not as times
    broken: list[str]  # the job keys of the rules that it breaks
    metrics: dict[str, Any]  # as from `DesignSpace.describe`; the notes include the reader's


def paths_of(source: object) -> list[Path]:
    items = [source] if isinstance(source, str | os.PathLike) else np.ravel(np.asarray(source, dtype=object))
    return [Path(item) for item in items if isinstance(item, str | os.PathLike)]


def what_was_read(summary: Summary, runs: list[list[Event]], reading: Reading) -> Summary:
    """The summary for the JSON, once any timeline that the options ask for is drawn."""
    if reading.timeline is not None:
        from distsearch.report.timeline import draw_timeline  # matplotlib is slow to import

        draw_timeline(summary, runs, Path(reading.timeline))
    return summary


def reading_lines(design: Discovered) -> list[str]:
    return summary_lines(what_was_read(design.summary, design.trials, design.reading))


def order_and_reading(design: Discovered, contrasts: np.ndarray) -> dict[str, Any]:
    """`predictability`, its `notes`, and what was `read`. `contrasts` has a row of weights for each."""
    weights = [dict(zip(design.conditions, row, strict=True)) for row in contrasts.tolist()]
    order = predictability_metrics(design.trials, design.reading.trial_start, weights)
    summary = with_trials(design.summary, order.pop("trials"))
    return order | {"read": what_was_read(summary, design.trials, design.reading)}


def load_design(
    source: DesignSource,
    designs: DesignSpace,
    format: str | None = None,
    reading: Reading | Mapping[str, Any] | None = None,
) -> Given:
    return _LOADERS[designs.name](source, designs, format, Reading.of(reading))


def _of_trials(source: DesignSource, trials: TrialSpace, format: str | None, reading: Reading) -> Given:
    paths = paths_of(source)
    notes: list[str] = []
    if len(paths) == 1 and is_design_table(paths[0]):
        if reading != Reading():
            raise InputError(f"{paths[0]}: a design file is read as it is. Leave out the reading options.")
        design = read_design_table(paths[0], trials.task)
    elif paths:
        if reading != Reading() or (plan := _plan(paths, trials, format, notes)) is None:
            return _timed(paths, trials.task, format, reading)
        design = plan
        notes.append("These files are a plan of this job, and are scored as its design.tsv would be.")
    elif not trials.is_design(design := np.asarray(source)):
        raise InputError("design: for a trial job, give a design.tsv or the `design` of one of its results")
    design = design.astype(np.int32)
    broken = trials.broken_by(design)
    if trials.shortfall(design):
        broken = [*broken, "constraints.max_predictability"]
    metrics = trials.describe(design)
    if paths:
        metrics["read"] = what_was_read(*plan_summary(trials.task, trials.planned(design)), reading)
    return Given(trials.events(design), design, broken, metrics | {"notes": metrics["notes"] + notes})


def _plan(paths: list[Path], trials: TrialSpace, format: str | None, notes: list[str]) -> np.ndarray | None:
    if (plan := planned_design(paths, trials.task, format, notes)) is not None:
        return plan
    lists = TrialLists.among(paths, format)
    return lists.trial_design(trials) if lists else None


def _timed(paths: list[Path], task: Task, format: str | None, reading: Reading) -> Given:
    """Timing files have events, and do not say which kind of trial each is part of."""
    read = read_trial_files(paths, task, format, reading)
    order = order_metrics(read.trials, task, reading.trial_start)
    order["read"] = what_was_read(with_trials(read.summary, order.pop("trials")), read.trials, reading)
    notes = [*order["notes"], *read.notes]
    notes.append("The job's counts, pauses and order rules are not checked on these files.")
    if (ratio := sum(run.scans for run in read.runs) / sum(map(task.scans, task.seconds))) != 1:
        notes.append(f"These runs take {ratio:.0%} of the job's scans, and precision grows with their number.")
    counts = Counter(event.condition for event in read.trials[0])
    metrics = {"counts": dict(sorted(counts.items())), "regressors": list(task.conditions)} | order | {"notes": notes}
    return Given(read.runs, None, [], metrics)


def _on_slots(source: DesignSource, slots: SlotSpace, format: str | None, reading: Reading) -> Given:
    experiment = slots.model.experiment
    if paths := paths_of(source):
        read = read_design(paths, experiment, format, reading)
        lists = TrialLists.among(paths, format) if reading == Reading() else None
        if lists and (plan := lists.slot_labels(experiment, read.runs[0])) is not None:
            read = Imported(slots.events(plan), plan, [])  # only their rounding differs from the plan
    elif slots.is_design(labels := np.asarray(source)):
        read = Imported(slots.events(labels), labels.astype(np.int8), [])
    else:
        raise InputError(
            f"design: give {experiment.slots} whole numbers from 0 to {experiment.types}, one for each slot"
        )
    broken = sorted({f"constraints.{key}" for run in read.runs for key in slots.constraints.broken_by(run)})
    metrics = slots.describe_events(read.runs)
    if paths:
        metrics["read"] = what_was_read(read.summary, read.trials, reading)
    return Given(read.runs, read.labels, broken, metrics | {"notes": read.notes + metrics["notes"]})


_LOADERS: dict[str, Callable[..., Given]] = {"slots": _on_slots, "trials": _of_trials}
