"""A design as it is written out: the events that are planned, trial by trial."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.events import Events
from distsearch.timing.modulator import Modulator
from distsearch.timing.names import Spelling
from distsearch.timing.task_events import UNKNOWN_OUTCOME, TaskEvent, names_and_modulators, task_events
from distsearch.timing.times import DECIMALS, IMPULSE_SECONDS, impulse_length
from distsearch.wording import listing


@dataclass(frozen=True)
class ScheduledEvent:
    onset: float
    duration: float
    name: str  # empty for time that no regressor models
    pause: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict)  # by the modulator's column

    @property
    def end(self) -> float:
        return self.onset + self.duration

    def weight(self, modulator: Modulator) -> float:
        return self.weights.get(modulator.column, 0.0)

    def value(self, modulator: Modulator) -> float:
        """The weight in its column's own units, for software that centres its modulators itself."""
        return round(modulator.mean + modulator.sd * self.weight(modulator), DECIMALS)


@dataclass(frozen=True)
class ScheduledTrial:
    kind: str
    events: list[ScheduledEvent]
    values: Mapping[str, str | float] = field(default_factory=dict)
    block: list[ScheduledEvent] = field(default_factory=list)  # the cue and sustained event of a block that it opens
    block_name: str | None = None
    partner: int | None = None  # the earlier trial of its run that it belongs to, from 1


@dataclass(frozen=True)
class ScheduledRun:
    trials: list[ScheduledTrial]
    seconds: float
    scans: int

    def events(self, name: str | None = None) -> list[ScheduledEvent]:
        """The modelled events, or those of one name, in order of onset."""
        every = (event for trial in self.trials for event in (*trial.block, *trial.events) if event.name)
        return sorted((event for event in every if name in (None, event.name)), key=lambda event: event.onset)

    def timing(self) -> Events:
        times = np.array([(event.onset, event.duration) for event in self.events()]).reshape(-1, 2)
        return Events.plain(times[:, 0], times[:, 1], np.ones(len(times), np.int64), self.scans)


@dataclass(frozen=True)
class Schedule:
    runs: list[ScheduledRun]
    names: tuple[str, ...]  # of the events, shown or not
    tr: float
    impulse: float  # seconds that stand for a duration of 0 where a format has only boxes
    modulators: tuple[Modulator, ...] = ()
    by_trial: bool = False  # whether tables also say which trial a row is part of
    notes: tuple[str, ...] = ()
    unfixed: tuple[str, ...] = ()  # the events whose duration the job does not state
    task_events: tuple[TaskEvent, ...] = ()  # of a trial job: as they are planned, and as they may turn out
    labelled: tuple[str, ...] = ()  # its regressors once the outcomes are known
    planned: Sequence[PlannedRun] = ()  # what its runs were made from
    sessions: tuple[int, ...] = ()  # the number of runs in each visit, if the job names visits

    def tagged_runs(self) -> Iterator[tuple[str, ScheduledRun]]:
        """Each run with its part of a file's name. As in BIDS, every session numbers its runs from 1."""
        tags = [
            f"ses-{session:02d}_run-{number:02d}" if self.sessions else f"run-{number:02d}"
            for session, runs in enumerate(self.sessions or [len(self.runs)], 1)
            for number in range(1, runs + 1)
        ]
        return zip(tags, self.runs, strict=True)

    def modulators_of(self, name: str) -> list[Modulator]:
        return [modulator for modulator in self.modulators if modulator.condition == name]

    def weights_of(self, event: ScheduledEvent) -> dict[str, float]:
        """The event's weight in each regressor that it enters."""
        return {event.name: 1.0} | {each.name: event.weight(each) for each in self.modulators_of(event.name)}

    def durations_of(self, name: str) -> set[float]:
        return {event.duration for run in self.runs for event in run.events(name)}

    def needs_durations(self, name: str) -> bool:
        """Whether each onset must be written with its own."""
        return name in self.unfixed or len(self.durations_of(name)) > 1

    @cached_property
    def mixes_impulses(self) -> bool:
        """Whether some events are impulses and others last. Programs differ in how they scale one beside the other."""
        return len({event.duration == 0 for run in self.runs for event in run.events()}) == 2

    @cached_property
    def regressors(self) -> list[str]:
        return [*self.names, *(modulator.name for modulator in self.modulators)]

    @property
    def trials(self) -> list[ScheduledTrial]:
        return [trial for run in self.runs for trial in run.trials]

    @cached_property
    def value_columns(self) -> list[str]:
        return list(dict.fromkeys(column for trial in self.trials for column in trial.values))


def schedule_of(space: DesignSpace, design: np.ndarray) -> Schedule:
    return _BY_SPACE[space.name](space, design)


def slot_schedule(experiment: Experiment, design: np.ndarray) -> Schedule:
    """The schedule of a design with one label 0..Q for each slot."""
    if np.shape(design) != (experiment.slots,) or not np.isin(design, range(experiment.types + 1)).all():
        raise InputError(f"A design for this job is {experiment.slots} labels from 0 to {experiment.types}.")
    if not np.any(design):
        raise InputError("The design is all rest, so there is nothing to export. Choose another design.")
    runs = []
    for run in experiment.events(design):
        names = [experiment.conditions[label - 1] for label in run.labels]
        events = map(ScheduledEvent, run.onsets.tolist(), run.durations.tolist(), names)
        runs.append(
            ScheduledRun([ScheduledTrial(event.name, [event]) for event in events], experiment.seconds, run.scans)
        )
    return Schedule(runs, experiment.conditions, experiment.tr, impulse_length(experiment))


def trial_schedule(task: Task, runs: Sequence[PlannedRun]) -> Schedule:
    """The schedule of a trial design, with its events named as they are before any outcome is known."""
    events = task_events(task, planned=True)
    names, modulators = names_and_modulators(events)
    scheduled = [
        ScheduledRun([_trial(task, run, at) for at in range(len(run.trials))], run.seconds, run.scans) for run in runs
    ]
    spelt = Spelling([*names, *(modulator.name for modulator in modulators)], [], [], task.conditions)
    return Schedule(
        scheduled,
        names,
        task.tr,
        IMPULSE_SECONDS,
        modulators,
        by_trial=True,
        notes=tuple(_planning_notes(events, spelt)),
        unfixed=tuple(event.name for event in events if not isinstance(event.duration, float)),
        task_events=(*events, *task_events(task, planned=False)),
        labelled=task.conditions,
        planned=runs,
        sessions=task.sessions,
    )


def _trial(task: Task, run: PlannedRun, index: int) -> ScheduledTrial:
    trial = run.trials[index]
    events = [
        ScheduledEvent(e.onset, e.duration, (e.name or "").replace("{outcome}", UNKNOWN_OUTCOME), e.pause, e.weights)
        for e in trial.events
    ]
    group = task.groups[task.kinds[task.ordering.names.index(trial.name)].group]
    values = {name: int(value) if isinstance(value, bool) else value for name, value in trial.values.items()}
    for name, matrix in group.matrices.items():
        for weight in (event.weights[name] for event in trial.events if name in event.weights):
            values[name] = round(float(matrix.mean() + matrix.std() * weight), 10)
    block = run.blocks[trial.block]
    opened = []
    if index == 0 or run.trials[index - 1].block != trial.block:
        if block.block.cue:
            opened.append(ScheduledEvent(block.cue_onset, block.block.cue_seconds, block.block.cue))
        if block.block.sustained:
            opened.append(ScheduledEvent(block.onset, block.duration, block.block.sustained))
    return ScheduledTrial(trial.name, events, values, opened, block.block.name, trial.partner)  # type: ignore[arg-type]


def _planning_notes(events: Sequence[TaskEvent], spelt: Spelling) -> Iterator[str]:
    waiting = {event.name: [spelt(name) for name, _ in event.becomes] for event in events if event.becomes}
    if waiting:
        labels = "; ".join(f"{spelt(name)} as {listing(own, 'or')}" for name, own in waiting.items())
        yield (
            "Outcomes are unknown before the scan, so the files hold the planned events. Before the analysis, label "
            f"each by what happened in its trial: {labels}."
        )
    timed = [(spelt(event.name), event.duration) for event in events if isinstance(event.duration, ResponseTime)]
    if names := list(dict.fromkeys(name for name, law in timed if not law.self_paced)):
        yield f"The longest allowed duration is written for {listing(names)}. Analyse the participant's own."
    if any(law.self_paced for _, law in timed):
        yield (
            "Self-paced events are written with their mean duration, and move all that follows. Run the task by its "
            "order and pauses, and analyse the onsets that were logged."
        )


_BY_SPACE: dict[str, Callable[[Any, np.ndarray], Schedule]] = {
    "slots": lambda space, design: slot_schedule(space.model.experiment, design),
    "trials": lambda space, design: trial_schedule(space.task, space.planned(design)),
}
