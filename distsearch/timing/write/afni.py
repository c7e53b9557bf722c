"""AFNI's stim_times: a file for each condition, with a row for each run."""

import numpy as np

from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.glm_run import peak_heights
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.times import IMPULSE_SECONDS, seconds_text
from distsearch.timing.write.schedule import ScheduledEvent
from distsearch.timing.write.writer import Files, Writer, table_bytes

# UBLOCK divides AFNI's curve by its area of 5.1186 s, so an impulse that counts as 1 s peaks at 1 / 5.1186.
_IMPULSE_MODEL = f"UBLOCK({IMPULSE_SECONDS:g},0.1954)"
_BLOCK = "UBLOCK({d})"


class AfniWriter(Writer):
    if_early = "3dDeconvolve drops onsets below 0, so its model will lack trials that were scored."

    def files(self) -> Files:
        files = {}
        for name in self.schedule.names:
            timed = self.schedule.needs_durations(name) and not self._course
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

    @property
    def _course(self) -> TimeCourse | None:
        return next((model for model in self.models if isinstance(model, TimeCourse)), None)

    def model_notes(self) -> list[str]:
        if course := self._course:
            tents = f"'TENT({course.first:g},{course.lags[-1]:g},{len(course.lags)})'"
            caveat = "" if course.has_tents else ", which is the same where onsets and scans lie on the steps"
            return [f"The design was scored for {course.words}. In 3dDeconvolve, give every condition {tents}{caveat}."]
        return [self._response_note(model) for model in self.models if isinstance(model, Glm)]

    def _response_note(self, glm: Glm) -> str:
        scored, form = f"The design was scored for {glm.words}", glm.response.afni
        lacks = " AFNI has no derivative for it." if glm.derivative and not glm.response.afni_with_derivative else ""
        if not form:
            return f"{scored}, which AFNI does not have. The design may be less precise under another response."
        if form == _BLOCK:
            return f"{scored}.{lacks}"
        form = (glm.derivative and glm.response.afni_with_derivative) or form
        seconds = self._fixed_durations()
        listed = ", ".join(f"{self.spelt(name)} '{form.format(d=seconds_text(own))}'" for name, own in seconds.items())
        note = f"{scored}, which in 3dDeconvolve is {listed}.{lacks}" if listed else f"{scored}."
        if len(set(seconds.values())) > 1:
            heights = zip(seconds, peak_heights(glm.name, np.array(list(seconds.values()))), strict=True)
            note += (
                " AFNI scales each to a peak of 1, so in a contrast divide a condition's weight by the height that was "
                f"scored: {', '.join(f'{self.spelt(name)} {height:.4g}' for name, height in heights)}."
            )
        if varied := ", ".join(self.spelt(name) for name in self._varied()):
            note += (
                f" AFNI has no such model for {varied}, whose durations vary: only its BLOCK takes a duration for each "
                "event. The nearest is 'dmUBLOCK', which has another shape (a peak at 4 s, no undershoot and no "
                "derivative), so the design may be less precise than was scored. Its heights are on another scale too, "
                "so give every condition of a contrast the BLOCK model below."
            )
        return note

    def _varied(self) -> list[str]:
        return [name for name in self.schedule.names if self.schedule.needs_durations(name)]

    def _fixed_durations(self) -> dict[str, float]:
        """Of the conditions whose events all last the same."""
        names = [name for name in self.schedule.names if not self.schedule.needs_durations(name)]
        return {name: min(own) for name in names if (own := self.schedule.durations_of(name))}

    def duration_notes(self) -> list[str]:
        if self._course:
            return []
        schedule, notes = self.schedule, []
        varied, fixed = self._varied(), self._fixed_durations()
        models = {name: _BLOCK.format(d=seconds_text(own)) if own else _IMPULSE_MODEL for name, own in fixed.items()}
        models |= dict.fromkeys(varied, "dmUBLOCK")
        is_block = any(isinstance(model, Glm) and model.response.afni == _BLOCK for model in self.models)
        if varied or any(fixed.values()) or is_block:
            lead = "Give" if is_block or not self.models else "For AFNI's own BLOCK, which is another shape, give"
            listed = ", ".join(f"{self.spelt(name)} '{model}'" for name, model in models.items())
            notes.append(
                f"{lead} these response models, whose height grows with the duration as it was scored: {listed}. "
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
