"""What the writers of all formats share."""

import csv
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.events import TIME_SLACK
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.names import Spelling, on_one_line
from distsearch.timing.times import boundary_notes, seconds_text
from distsearch.timing.write.schedule import Schedule, ScheduledEvent, ScheduledTrial
from distsearch.wording import counted, quoted

Row = Sequence[str | float]
Files = dict[str, bytes]  # by name


@dataclass(frozen=True)
class PlannedAnalysis:
    """What a job says of the analysis that is to come."""

    response: str  # for a Stats Model: "spm" or "glover", with or without " + derivative"
    contrasts: list[tuple[str, dict[str, float]]]  # each one's text, and its weights that are not 0, by regressor
    high_pass: float | None  # a period in seconds
    models: tuple[Analysis, ...] = ()  # the GLMs that the job names


def table_bytes(rows: Iterable[Row], separator: str) -> bytes:
    text = io.StringIO()
    lines = ([cell if isinstance(cell, str) else seconds_text(cell) for cell in row] for row in rows)
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(lines)
    return text.getvalue().encode()


def shift_advice(course: TimeCourse) -> str:
    """For a program whose window always begins at the onset."""
    return f", and move every onset by {course.first:+g} s" if course.first else ""


class Writer(ABC):
    """One design in one format: its files, and what someone must know before using them."""

    program: ClassVar[str] = ""  # that analyses with these files
    if_early: ClassVar[str] = ""  # what the program does with an onset before the first scan
    if_empty: ClassVar[str] = ""  # what the files hold for a condition without events
    of_modulators: ClassVar[str] = ""  # how they hold modulators
    default_task: ClassVar[str] = ""
    subfolder: ClassVar[str] = ""  # of a subject's folder

    def __init__(self, schedule: Schedule, subject: str = "", task: str = "", models: Sequence[Analysis] = ()) -> None:
        """`subject` and `task` are BIDS labels for the files' names, or empty. `models` are the job's GLMs."""
        self.schedule = schedule
        self.models = models
        self.subject = subject
        self.task = task or self.default_task
        kinds = [name for trial in schedule.trials for name in (trial.kind, trial.block_name) if name]
        columns = [*schedule.value_columns, *(modulator.column for modulator in schedule.modulators)]
        if not schedule.by_trial:
            kinds = schedule.regressors
        self.spelt = Spelling(schedule.regressors, kinds, columns, schedule.labelled)

    @abstractmethod
    def files(self) -> Files:
        """The timing files, by the ends of their names."""

    def path(self, ending: str) -> str:
        """A session comes between the subject and the task, and has a folder within the subject's."""
        session = found[1] if self.schedule.sessions and (found := re.match(r"(ses-\d+)_run-", ending)) else ""
        subject, task = self.subject and f"sub-{self.subject}", self.task and f"task-{self.task}"
        name = "_".join(filter(None, [subject, session, task, ending.removeprefix(session and f"{session}_")]))
        return "/".join(filter(None, [subject, session, self.subfolder + name])) if subject else name

    def companions(self, analysis: PlannedAnalysis) -> Files:
        """The files that all subjects share, by their paths."""
        return {}

    def dataset_files(self) -> Files:
        """Those that a new folder needs, and that are never replaced."""
        return {}

    def kept_notes(self, path: Path) -> list[str]:
        """What to know of one of the `dataset_files`, which is there already with other content."""
        return []

    def companion_notes(self, analysis: PlannedAnalysis) -> list[str]:
        return []

    def notes(self) -> list[str]:
        schedule = self.schedule
        timings = [run.timing() for run in schedule.runs]
        notes = boundary_notes(timings, schedule.tr, [run.seconds for run in schedule.runs])
        if self.if_early and any((run.onsets < -TIME_SLACK).any() for run in timings):
            notes.append(self.if_early)
        notes += self._condition_notes() + self.model_notes() + self.duration_notes()
        return notes + self.modulator_notes() + self.value_notes() + list(schedule.notes)

    def model_notes(self) -> list[str]:
        """What to choose in the program that reads these files, for each GLM that the design was scored for."""
        notes = []
        for model in self.models if self.program else ():
            advice = f"{self.program} has no such model, and the design may be less precise under another"
            if setting := self.setting(model):
                advice = f"In {self.program}, {setting}"
            notes.append(f"The design was scored for {model.words}. {advice}.")
        return notes

    def setting(self, model: Analysis) -> str | None:
        """A GLM in the program's own words, or None if it has no such model."""
        return None

    def modulator_notes(self) -> list[str]:
        names = ", ".join(self.spelt(each.name) for each in self.schedule.modulators)
        return [f"{self.of_modulators}: {names}."] if names and self.of_modulators else []

    def duration_notes(self) -> list[str]:
        return []

    def value_notes(self) -> list[str]:
        return []

    def _condition_notes(self) -> list[str]:
        notes, runs = [], self.schedule.runs
        for name in self.schedule.names:
            written = self.spelt(name)
            if written != name:
                notes.append(f"Condition {quoted(name)} is written as {written}, to be safe in files.")
            lacking = [str(number) for number, run in enumerate(runs, 1) if not run.events(name)]
            if len(lacking) == len(runs):
                notes.append(f"The design never shows {written}. {self.if_empty}".rstrip())
            elif lacking and self.if_empty:
                notes.append(f"Run(s) {', '.join(lacking)} have no {written}. {self.if_empty}")
        return notes

    def impulses(self) -> str:
        """The conditions that have events of no duration, listed for a note."""
        return ", ".join(self.spelt(name) for name in self.schedule.names if 0 in self.schedule.durations_of(name))


class BoxWriter(Writer):
    """For a format that describes every event as a box, which a duration of 0 would erase."""

    def box(self, event: ScheduledEvent) -> tuple[float, dict[str, float]]:
        """The duration to write, and the weight in each regressor that the event enters."""
        weights = self.schedule.weights_of(event)
        if event.duration:
            return event.duration, weights
        return self.schedule.impulse, {name: self._impulse_height * weight for name, weight in weights.items()}

    @cached_property
    def _impulse_height(self) -> float:
        """An impulse was scored with the area of a box of 1 s. That matters only beside events that last."""
        return 1 / self.schedule.impulse if self.schedule.mixes_impulses else 1.0

    def duration_notes(self) -> list[str]:
        if not (impulses := self.impulses()):
            return []
        length = seconds_text(self.schedule.impulse)
        notes = [f"A duration of 0 is written as {length} s, as this format has no impulses: {impulses}."]
        if self.schedule.mixes_impulses:
            notes.append(
                f"Their weights are multiplied by {self._impulse_height:g}, so that each counts as much as an event of "
                "1 s, as it was scored. Keep these weights."
            )
        return notes


class TableWriter(Writer):
    """For a format with a header, whose rows also say which trial they are of, and give its values."""

    def cell(self, value: str | float) -> str:
        return self.spelt.cell(value)

    def texts(self) -> list[str]:
        """The trials' values that are text, each once."""
        values = (value for trial in self.schedule.trials for value in trial.values.values())
        return sorted({value for value in values if isinstance(value, str)})

    def trial_columns(self) -> list[str]:
        schedule = self.schedule
        if not schedule.by_trial:
            return []
        optional = [key for key in ("block_name", "partner") if any(getattr(trial, key) for trial in schedule.trials)]
        return ["trial_number", *optional, *map(self.spelt.column, schedule.value_columns)]

    def trial_cells(self, trial: ScheduledTrial, number: int, columns: list[str], absent: str) -> list[str]:
        spelt = self.spelt
        cells = {spelt.column(column): self.cell(value) for column, value in trial.values.items()}
        cells["trial_number"] = str(number)
        cells["trial_name"] = spelt.kind(trial.kind)
        cells["partner"] = str(trial.partner or "")
        if trial.block_name:
            cells["block_name"] = spelt.kind(trial.block_name)
        return [cells.get(column) or absent for column in columns]

    def value_notes(self) -> list[str]:
        spelt = self.spelt
        renamed = [column for column in self.schedule.value_columns if spelt.column(column) != column]
        notes = [f"Column {quoted(column)} is written as {spelt.column(column)}." for column in renamed]
        if text := next((text for text in self.texts() if spelt.cell(text) != on_one_line(text)), None):
            notes.append(f"Values such as {quoted(text)} are written as {quoted(spelt.cell(text))}, to stay text.")
        return notes + self.line_break_notes()

    def line_break_notes(self) -> list[str]:
        if not (texts := [text for text in self.texts() if on_one_line(text) != text]):
            return []
        return [
            f"A cell of this format holds no line break or tab, so each is a space in {counted(len(texts), 'value')}, "
            f"such as {quoted(texts[0])}."
        ]
