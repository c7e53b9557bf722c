"""The events that a trial job can put into timing files, for writing those and for reading them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.items import RowDuration
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.task import Task
from distsearch.timing.modulator import Modulator

UNKNOWN_OUTCOME = "outcome"  # stands for {outcome} in the name of a planned event


@dataclass(frozen=True)
class TaskEvent:
    """One step of a kind of trial, or a block's event, under one of the names that it can have."""

    name: str
    duration: float | ResponseTime | None  # None for a sustained event, and where each row has its own
    modulators: tuple[Modulator, ...] = ()
    becomes: tuple[tuple[str, float], ...] = ()  # for a planned event: each outcome's regressor and probability
    opens: bool = True  # whether no earlier event of its trial waits for the outcome
    leads: bool = False  # whether it is the first event of its trial
    kind: str = ""  # of its trial; empty for a block's event


def task_events(task: Task, planned: bool) -> list[TaskEvent]:
    """All of a task's events: named as before the scan if `planned`, or else once for each outcome."""
    events = []
    for kind in task.kinds:
        group = task.groups[kind.group]
        columns = {**group.values, **group.matrices}
        opens = True
        for index, step in enumerate(step for step in kind.steps if step.name):
            waits = planned and "{outcome}" in (step.name or "")
            duration = None if isinstance(step.duration, RowDuration) else step.duration
            numbers = {column: np.array(columns[column], float) for column in step.modulators}
            for outcome, switched in product([UNKNOWN_OUTCOME] if planned else group.outcomes, (True, False)):
                name = step.regressor(outcome, switched)
                modulators = tuple(Modulator(f"{name}_by_{c}", name, c, x.mean(), x.std()) for c, x in numbers.items())
                becomes = tuple((step.regressor(each, switched), p) for each, p in group.outcomes.items() if waits)
                is_open = opens or not waits
                events.append(TaskEvent(name, duration, modulators, becomes, is_open, index == 0, kind.name))
            opens &= not waits
    for block in task.all_blocks:
        if block.cue:
            events.append(TaskEvent(block.cue, block.cue_seconds))
        if block.sustained:
            events.append(TaskEvent(block.sustained, None))
    return events


def names_and_modulators(events: Sequence[TaskEvent]) -> tuple[tuple[str, ...], tuple[Modulator, ...]]:
    """The distinct names of `events`, and the first modulator of each name."""
    modulators: dict[str, Modulator] = {}
    for event in events:
        for modulator in event.modulators:
            modulators.setdefault(modulator.name, modulator)
    return tuple(dict.fromkeys(event.name for event in events)), tuple(modulators.values())
