"""PsychoPy's conditions: a table for each run, with a row for each trial."""

import numpy as np

from distsearch.formats.timing.write.writer import Files, Row, TableWriter, table_bytes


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

    def duration_notes(self) -> list[str]:
        if impulses := self.impulses():
            return [f"The job gives a duration of 0, so set the display time in PsychoPy: {impulses}."]
        return []
