"""AFNI's stim_times: a file for each condition, with a row for each run."""

from distsearch.timing.times import IMPULSE_SECONDS, seconds_text
from distsearch.timing.write.schedule import ScheduledEvent
from distsearch.timing.write.writer import Files, Writer, table_bytes

# UBLOCK divides AFNI's curve by its area of 5.1186 s, so an impulse that counts as 1 s peaks at 1 / 5.1186.
_IMPULSE_MODEL = f"UBLOCK({IMPULSE_SECONDS:g},0.1954)"


class AfniWriter(Writer):
    if_early = "3dDeconvolve drops onsets below 0, so its model will lack trials that were scored."

    def files(self) -> Files:
        files = {}
        for name in self.schedule.names:
            timed = self.schedule.needs_durations(name)
            rows = [[self._entry(event, timed) for event in run.events(name)] for run in self.schedule.runs]
            # AFNI takes a file of one column for times across all runs; a star makes a second column.
            files[f"{self.spelt(name)}.1D"] = table_bytes((row + ["*"] * (2 - len(row)) for row in rows), " ")
        return files

    def _entry(self, event: ScheduledEvent, timed: bool) -> str:
        """onset*amplitude,amplitude:duration"""
        text = seconds_text(event.onset)
        if modulators := self.schedule.modulators_of(event.name):
            text += "*" + ",".join(seconds_text(event.value(modulator)) for modulator in modulators)
        return f"{text}:{seconds_text(event.duration)}" if timed else text

    def notes(self) -> list[str]:
        if not self.schedule.sessions:
            return super().notes()
        tags = ", ".join(tag for tag, _ in self.schedule.tagged_runs())
        return [*super().notes(), f"One model takes all sessions, so the rows of each file are {tags}."]

    def modulator_notes(self) -> list[str]:
        """By itself AM2 takes off the mean of a file's values, where the whole group's mean was scored."""
        centres = [
            f"{self.spelt(name)} " + "".join(f":{seconds_text(each.mean)}" for each in modulators)
            for name in self.schedule.names
            if (modulators := self.schedule.modulators_of(name))
        ]
        if not centres:
            return []
        sds = ", ".join(f"{self.spelt(each.name)} {each.sd:.6g}" for each in self.schedule.modulators)
        return [
            "Modulators are married to the onsets as raw values. Use -stim_times_AM2, and after its response model "
            f"give the centres that were scored: {', '.join(centres)}.",
            f"In a contrast, multiply a modulator's weight by its standard deviation: {sds}.",
        ]

    def duration_notes(self) -> list[str]:
        schedule, notes = self.schedule, []
        varied = [name for name in schedule.names if schedule.needs_durations(name)]
        fixed = {
            name: min(own) for name in schedule.names if name not in varied and (own := schedule.durations_of(name))
        }
        models = {name: f"UBLOCK({seconds_text(own)})" if own else _IMPULSE_MODEL for name, own in fixed.items()}
        models |= dict.fromkeys(varied, "dmUBLOCK")
        if varied or any(fixed.values()):
            listed = ", ".join(f"{self.spelt(name)} '{model}'" for name, model in models.items())
            notes.append(
                f"Give these response models, whose height grows with the duration as it was scored: {listed}. "
                "BLOCK(d,1) and SPMG1(d) scale every duration to one height, which changes a contrast between two."
            )
        if varied:
            listed = ", ".join(map(self.spelt, varied))
            notes.append(f"These have a duration after each onset, for -stim_times_AM1 or AM2: {listed}.")
        if lost := [self.spelt(name) for name in varied if 0 in schedule.durations_of(name)]:
            notes.append(
                f"dmUBLOCK gives no response to a duration of 0, which counted as about 1 s in {', '.join(lost)}. "
                "Give those events a duration in the job."
            )
        return notes
