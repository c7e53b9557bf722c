"""PsychoPy's conditions: a table for each run, with a row for each trial; and a script that presents them."""

import re
from pathlib import Path

from distsearch.timing.names import on_one_line
from distsearch.timing.times import seconds_text
from distsearch.timing.write.conditions import ConditionsWriter, named, with_slashes
from distsearch.timing.write.psychopy_script import SOUNDS_AND_FILMS
from distsearch.timing.write.writer import Files, PlannedAnalysis, table_bytes

# What pandas, which reads PsychoPy's conditions, takes for a missing value or a truth value.
_NOT_TEXT = re.compile(r"#N/A( N/A)?|#NA|-?1\.#(IND|QNAN)|<NA>|N/A|n/a|NA|NULL|null|None|(?i:true|false)")


class PsychopyWriter(ConditionsWriter):
    program = "PsychoPy"

    def files(self) -> Files:
        return {f"{tag}_conditions.csv": table_bytes(self.rows(run), ",") for tag, run in self.schedule.tagged_runs()}

    def cell(self, value: str | float) -> str:
        """A quoted cell may hold line breaks, so the participant sees them."""
        if not isinstance(value, str):
            return super().cell(value)
        mark = super().cell(value).removesuffix(on_one_line(value))
        return with_slashes(mark + "\n".join(map(on_one_line, re.split("\r?\n", value))))

    def line_break_notes(self) -> list[str]:
        return []

    def companions(self, analysis: PlannedAnalysis) -> Files:
        script = Path(__file__).with_name("psychopy_script.py").read_text(encoding="utf-8")
        script = script.replace("\nTR = 2.0\n", f"\nTR = {seconds_text(self.schedule.tr)}\n")
        return {self._script_name(): script.replace("present.py", self._script_name()).encode()}

    def companion_notes(self, analysis: PlannedAnalysis) -> list[str]:
        return [f"To present a run, give its file to {self._script_name()}, with PsychoPy's Python."]

    def _script_name(self) -> str:
        return f"task-{self.task}_present.py" if self.task else "present.py"

    def value_notes(self) -> list[str]:
        notes, texts = super().value_notes() + self.path_notes(), self.texts()
        if altered := [cell for cell in map(self.cell, texts) if _builder_alters(cell)]:
            notes.append(
                "PsychoPy's Builder would refuse these values, or read them as numbers, as None or with a line break. "
                f"The script keeps them as they are: {named(altered)}."
            )
        if sounds := [text for text in texts if text.lower().endswith(SOUNDS_AND_FILMS)]:
            notes.append(f"The script plays no sounds or films, such as {named(sounds[:1])}. Use Builder for them.")
        return notes


def _builder_alters(cell: str) -> bool:
    """Whether `psychopy.data.importConditions` gives something that does not read as the cell does."""
    try:
        return f"{float(cell.replace(',', '.')):.15g}" != cell
    except ValueError:
        return "\\n" in cell or bool(_NOT_TEXT.fullmatch(cell))
