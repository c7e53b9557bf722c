"""PsychoPy's conditions: a table for each run, with a row for each trial; and a script that presents them."""

import re
from pathlib import Path

import numpy as np

from distsearch.timing.times import seconds_text
from distsearch.timing.write.psychopy_script import PICTURES
from distsearch.timing.write.writer import Files, PlannedAnalysis, Row, TableWriter, table_bytes

_MEDIA = (*PICTURES, ".wav", ".mp3", ".ogg", ".flac", ".mp4", ".mov", ".avi", ".mkv")
# What pandas, which reads PsychoPy's conditions, takes for a missing value or a truth value.
_NOT_TEXT = re.compile(r"#N/A( N/A)?|#NA|-?1\.#(IND|QNAN)|<NA>|N/A|n/a|NA|NULL|null|None|(?i:true|false)")
_MOST_NAMED = 40


class PsychopyWriter(TableWriter):
    def files(self) -> Files:
        more, spelt = self.trial_columns(), self.spelt
        events = max(len(trial.events) for trial in self.schedule.trials)
        blocks = max(len(trial.block) for trial in self.schedule.trials)
        header = ["onset", "duration", "trial_type", "until_next"]
        if self.schedule.by_trial:
            header += [f"event{n + 1}{part}" for n in range(events) for part in ("", "_onset", "_duration", "_pause")]
            header += [f"block{n + 1}{part}" for n in range(blocks) for part in ("", "_onset", "_duration")]
        files = {}
        for tag, run in self.schedule.tagged_runs():
            starts = [trial.events[0].onset for trial in run.trials]
            gaps = np.diff(starts, append=max(run.seconds, run.trials[-1].events[-1].end))
            rows: list[Row] = [header + more]
            for number, (trial, start, gap) in enumerate(zip(run.trials, starts, gaps, strict=True), 1):
                row: list[str | float] = [start, trial.events[-1].end - start, spelt.kind(trial.kind), gap]
                if self.schedule.by_trial:
                    for event in trial.events:
                        row += [event.name and spelt(event.name), event.onset, event.duration, event.pause]
                    row += [""] * 4 * (events - len(trial.events))
                    for event in trial.block:
                        row += [spelt(event.name), event.onset, event.duration]
                    row += [""] * 3 * (blocks - len(trial.block))
                rows.append(row + self.trial_cells(trial, number, more, ""))
            files[f"{tag}_conditions.csv"] = table_bytes(rows, ",")
        return files

    def cell(self, value: str | float) -> str:
        """PsychoPy reads the \\n of img\\neutral.png as a line break, and a path with / works on every system."""
        text = super().cell(value)
        return text.replace("\\", "/") if text.lower().endswith(_MEDIA) else text

    def companions(self, analysis: PlannedAnalysis) -> Files:
        script = Path(__file__).with_name("psychopy_script.py").read_text(encoding="utf-8")
        script = script.replace("\nTR = 2.0\n", f"\nTR = {seconds_text(self.schedule.tr)}\n")
        return {self._script_name(): script.replace("present.py", self._script_name()).encode()}

    def companion_notes(self, analysis: PlannedAnalysis) -> list[str]:
        return [f"To present a run, give its file to {self._script_name()}, with PsychoPy's Python."]

    def _script_name(self) -> str:
        return f"task-{self.task}_present.py" if self.task else "present.py"

    def value_notes(self) -> list[str]:
        notes, texts = super().value_notes(), self.texts()
        if paths := [text for text in texts if self.cell(text) != self.spelt.cell(text)]:
            notes.append(f"Paths are written with / for \\, which PsychoPy may take for an escape: {_named(paths)}.")
        if altered := [cell for cell in map(self.cell, texts) if _builder_alters(cell)]:
            notes.append(
                "PsychoPy's Builder would refuse these values, or read them as numbers, as None or with a line break. "
                f"The script keeps them as they are: {_named(altered)}."
            )
        return notes

    def duration_notes(self) -> list[str]:
        if impulses := self.impulses():
            return [f"The job gives a duration of 0, so set the display time in PsychoPy: {impulses}."]
        return []


def _builder_alters(cell: str) -> bool:
    """Whether `psychopy.data.importConditions` gives something that does not read as the cell does."""
    try:
        return f"{float(cell.replace(',', '.')):.15g}" != cell
    except ValueError:
        return "\\n" in cell or bool(_NOT_TEXT.fullmatch(cell))


def _named(texts: list[str]) -> str:
    listed = ", ".join(f'"{text[:200]}"' for text in texts[:_MOST_NAMED])
    return f"{listed} and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else listed
