"""A design as it is written out: the events that are planned, trial by trial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.plan import PlannedRun, PlannedTrial
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.model.events import Events
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import safe_names
from distsearch.formats.timing.task_events import UNKNOWN_OUTCOME, TaskEvent, names_and_modulators, task_events
from distsearch.formats.timing.times import IMPULSE_SECONDS, impulse_length
from distsearch.wording import listing


@dataclass(frozen=True)
class Shown:
    onset: float
    duration: float
    name: str  # empty for time that no regressor models
    pause: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict)  # by the modulator's column

    @property
    def end(self) -> float:
        return self.onset + self.duration


@dataclass(frozen=True)
class Trial:
    kind: str
    events: list[Shown]
    values: Mapping[str, str | float] = field(default_factory=dict)
    block: list[Shown] = field(default_factory=list)  # the cue and the sustained event of a block that it opens
    block_name: str | None = None
    partner: int | None = None  # the earlier trial of its run that it belongs to, from 1


@dataclass(frozen=True)
class Run:
    trials: list[Trial]
    seconds: float
    scans: int

    def events(self, name: str | None = None) -> list[Shown]:
        """Those that are modelled, by time."""
        every = (event for trial in self.trials for event in (*trial.block, *trial.events) if event.name)
        return sorted((event for event in every if name in (None, event.name)), key=lambda event: event.onset)

    def timing(self) -> Events:
        times = np.array([(event.onset, event.duration) for event in self.events()]).reshape(-1, 2)
        return Events.plain(times[:, 0], times[:, 1], np.ones(len(times), np.int64), self.scans)


@dataclass(frozen=True)
class Schedule:
    runs: list[Run]
    names: tuple[str, ...]  # of the events, shown or not
    tr: float
    impulse: float  # seconds that stand for a duration of 0 where a format has only boxes
    modulators: tuple[Modulator, ...] = ()
    by_trial: bool = False  # whether tables also say which trial a row is part of
    notes: tuple[str, ...] = ()
    unfixed: tuple[str, ...] = ()  # the events whose duration the job does not state

    def tagged_runs(self) -> Iterator[tuple[str, Run]]:
        return ((f"run-{number:02d}", run) for number, run in enumerate(self.runs, 1))

    def modulators_of(self, name: str) -> list[Modulator]:
        return [modulator for modulator in self.modulators if modulator.condition == name]

    def durations_of(self, name: str) -> set[float]:
        return {event.duration for run in self.runs for event in run.events(name)}

    def needs_durations(self, name: str) -> bool:
        """Whether each onset must be written with its own."""
        return name in self.unfixed or len(self.durations_of(name)) > 1

    @property
    def trials(self) -> list[Trial]:
        return [trial for run in self.runs for trial in run.trials]

    @cached_property
    def value_columns(self) -> list[str]:
        return list(dict.fromkeys(column for trial in self.trials for column in trial.values))


def slot_schedule(experiment: Experiment, design: np.ndarray) -> Schedule:
    """Of one label 0..Q for each slot, with the onsets that were scored."""
    if np.shape(design) != (experiment.slots,) or not np.isin(design, range(experiment.types + 1)).all():
        raise InputError(f"A design for this job is {experiment.slots} labels from 0 to {experiment.types}.")
    if not np.any(design):
        raise InputError("The design is all rest, so there is nothing to export. Choose another design.")
    runs = []
    for run in experiment.events(design):
        names = [experiment.conditions[label - 1] for label in run.labels]
        events = map(Shown, run.onsets.tolist(), run.durations.tolist(), names)
        runs.append(Run([Trial(event.name, [event]) for event in events], experiment.seconds, run.scans))
    return Schedule(runs, experiment.conditions, experiment.tr, impulse_length(experiment))


def trial_schedule(task: Task, runs: Sequence[PlannedRun]) -> Schedule:
    uses = task_events(task, planned=True)
    names, modulators = names_and_modulators(uses)
    written = [Run([_trial(task, run, at) for at in range(len(run.trials))], run.seconds, run.scans) for run in runs]
    spelt = dict(zip(names, safe_names([*names, *(modulator.name for modulator in modulators)]), strict=False))
    notes, unfixed = _planning_notes(uses, spelt), (use.name for use in uses if not isinstance(use.duration, float))
    return Schedule(written, names, task.tr, IMPULSE_SECONDS, modulators, True, tuple(notes), tuple(unfixed))


def _trial(task: Task, run: PlannedRun, place: int) -> Trial:
    trial: PlannedTrial = run.trials[place]
    events = [
        Shown(e.onset, e.duration, (e.name or "").replace("{outcome}", UNKNOWN_OUTCOME), e.pause, e.weights)
        for e in trial.events
    ]
    group = task.groups[task.kinds[task.ordering.names.index(trial.name)].group]
    values = {name: int(value) if isinstance(value, bool) else value for name, value in trial.values.items()}
    for name, matrix in group.matrices.items():
        for weight in (event.weights[name] for event in trial.events if name in event.weights):
            values[name] = round(float(matrix.mean() + matrix.std() * weight), 10)
    opened, block = [], run.blocks[trial.block]
    if place == 0 or run.trials[place - 1].block != trial.block:
        if block.block.cue:
            opened.append(Shown(block.cue_onset, block.block.cue_seconds, block.block.cue))
        if block.block.sustained:
            opened.append(Shown(block.onset, block.duration, block.block.sustained))
    return Trial(trial.name, events, values, opened, block.block.name, trial.partner)  # type: ignore[arg-type]


def _planning_notes(uses: Sequence[TaskEvent], spelt: Mapping[str, str]) -> Iterator[str]:
    waiting = {use.name: [name for name, _ in use.becomes] for use in uses if use.becomes}
    if waiting:
        labels = "; ".join(f"{spelt[name]} as {listing(own, 'or')}" for name, own in waiting.items())
        yield (
            "Outcomes are unknown before the scan, so the files hold the planned events. Before the analysis, label "
            f"each by what happened in its trial: {labels}."
        )
    timed = [(spelt[use.name], use.duration) for use in uses if isinstance(use.duration, ResponseTime)]
    if names := list(dict.fromkeys(name for name, law in timed if not law.self_paced)):
        yield f"The longest allowed duration is written for {listing(names)}. Analyse the participant's own."
    if any(isinstance(use.duration, ResponseTime) and use.duration.self_paced for use in uses):
        yield (
            "Self-paced events are written with their mean duration, and move all that follows. Run the task by its "
            "order and pauses, and analyse the onsets that were logged."
        )
