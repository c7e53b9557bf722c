"""The table that stimulus programs load: one for each run, with a row for each trial."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from distsearch.timing.write.psychopy_script import PICTURES, SOUNDS_AND_FILMS
from distsearch.timing.write.schedule import ScheduledRun
from distsearch.timing.write.writer import Row, TableWriter

_MOST_NAMED = 40


class ConditionsWriter(TableWriter):
    program: ClassVar[str]

    def rows(self, run: ScheduledRun) -> Iterator[Row]:
        """The header and then the trials. Times are numbers of seconds, and all other cells are text."""
        schedule, spelt, more = self.schedule, self.spelt, self.trial_columns()
        events = max(len(trial.events) for trial in schedule.trials)
        blocks = max(len(trial.block) for trial in schedule.trials)
        header = ["onset", "duration", "trial_type", "until_next"]
        if schedule.by_trial:
            header += [f"event{n + 1}{part}" for n in range(events) for part in ("", "_onset", "_duration", "_pause")]
            header += [f"block{n + 1}{part}" for n in range(blocks) for part in ("", "_onset", "_duration")]
        yield header + more
        starts = [trial.events[0].onset for trial in run.trials]
        gaps = np.diff(starts, append=max(run.seconds, run.trials[-1].events[-1].end))
        for number, (trial, start, gap) in enumerate(zip(run.trials, starts, gaps, strict=True), 1):
            row: list[str | float] = [start, trial.events[-1].end - start, spelt.kind(trial.kind), gap]
            if schedule.by_trial:
                for event in trial.events:
                    row += [event.name and spelt(event.name), event.onset, event.duration, event.pause]
                row += [""] * 4 * (events - len(trial.events))
                for event in trial.block:
                    row += [spelt(event.name), event.onset, event.duration]
                row += [""] * 3 * (blocks - len(trial.block))
            yield row + self.trial_cells(trial, number, more, "")

    def model_notes(self) -> list[str]:
        """These programs present the stimuli, and fit no model."""
        return []

    def path_notes(self) -> list[str]:
        if paths := [text for text in self.texts() if with_slashes(text) != text]:
            return [f"Paths are written with / for \\, which {self.program} may take for an escape: {named(paths)}."]
        return []

    def duration_notes(self) -> list[str]:
        if impulses := self.impulses():
            return [f"The job gives a duration of 0, so set the display time in {self.program}: {impulses}."]
        return []


def with_slashes(text: str) -> str:
    """A program may read the \\n of img\\neutral.png as a line break, and a path with / works on every system."""
    return text.replace("\\", "/") if text.lower().endswith(PICTURES + SOUNDS_AND_FILMS) else text


def named(texts: list[str]) -> str:
    """Values as a list for a note."""
    listed = ", ".join('"' + " ".join(text[:200].splitlines()) + '"' for text in texts[:_MOST_NAMED])
    return f"{listed} and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else listed
