"""FSL's three columns: a file for each run and regressor."""

from itertools import pairwise

from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.events import TIME_SLACK
from distsearch.fmri.model.glm import Glm
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.write.writer import BoxWriter, Files, shift_advice, table_bytes


class FslWriter(BoxWriter):
    program = "FEAT"
    if_empty = "Its files hold 0 0 0: choose the EV shape Empty in FEAT."
    of_modulators = "Each modulator is an EV of its own, with standardised weights. Do not orthogonalise it"

    def files(self) -> Files:
        schedule, files = self.schedule, {}
        for tag, run in schedule.tagged_runs():
            rows: dict[str, list] = {name: [] for name in schedule.regressors}
            for event in run.events():
                duration, weights = self.box(event)
                for name, weight in weights.items():
                    rows[name].append((event.onset, duration, weight))
            for name in schedule.names:
                for regressor in (name, *(modulator.name for modulator in schedule.modulators_of(name))):
                    files[f"{tag}_{self.spelt(regressor)}.txt"] = table_bytes(rows[regressor] or [(0, 0, 0)], "\t")
        return files

    def setting(self, model: Analysis) -> str | None:
        if isinstance(model, Glm) and model.response.feat:
            derivative = "on" if model.derivative else "off"
            return f"choose the Convolution {model.response.feat}, and turn Add temporal derivative {derivative}"
        if isinstance(model, TimeCourse) and not model.has_tents:
            return (
                f"choose FIR basis functions, with a Number of {len(model.lags)} and a Window of "
                f"{model.last - model.first:g} s. Durations were ignored, so make them all brief{shift_advice(model)}"
            )
        return None

    def duration_notes(self) -> list[str]:
        notes = super().duration_notes()
        if overlapping := [self.spelt(name) for name in self.schedule.names if self._overlaps(name)]:
            notes.append(
                f"Trials of {', '.join(overlapping)} overlap. They were scored as adding up, but FEAT lets the later "
                "one overwrite the earlier, so its regressor will differ."
            )
        return notes

    def _overlaps(self, name: str) -> bool:
        pairs = (pair for run in self.schedule.runs for pair in pairwise(run.events(name)))
        impulse = self.schedule.impulse
        return any(one.onset + (one.duration or impulse) > other.onset + TIME_SLACK for one, other in pairs)
