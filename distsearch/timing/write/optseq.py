"""optseq2's and FSFAST's paradigm file: one for each run, with NULL rows between the events."""

from collections.abc import Iterator

from distsearch.fmri.model.events import TIME_SLACK
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.timing.write.schedule import ScheduledRun
from distsearch.timing.write.writer import BoxWriter, Files, Row, table_bytes


class OptseqWriter(BoxWriter):
    of_modulators = "Each modulator is a condition of its own, in rows with the same onsets and standardised weights"

    def files(self) -> Files:
        return {f"{tag}.par": table_bytes(self._rows(run), "\t") for tag, run in self.schedule.tagged_runs()}

    def model_notes(self) -> list[str]:
        notes = [f"The design was scored for {model.words}." for model in self.models]
        if self.models and isinstance(course := self.models[0], TimeCourse) and not course.has_tents:
            notes[0] += f" That is optseq2's --psdwin {course.first:g} {course.last:g} {course.step:g}."
        return notes

    def _rows(self, run: ScheduledRun) -> Iterator[Row]:
        filled = 0.0
        for event in run.events():
            if event.onset > filled + TIME_SLACK:
                yield filled, 0, event.onset - filled, 1, "NULL"
            duration, weights = self.box(event)
            for name, weight in weights.items():
                yield event.onset, self.schedule.regressors.index(name) + 1, duration, weight, self.spelt(name)
            filled = max(filled, event.onset + duration)
        if run.seconds > filled + TIME_SLACK:
            yield filled, 0, run.seconds - filled, 1, "NULL"
