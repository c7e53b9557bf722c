"""Trial lists for E-Prime and Presentation: the conditions table in whole milliseconds, in two dialects.

Every onset counts from the first stored volume and is rounded by itself, so no error is carried on to later trials.
"""

import re
from abc import abstractmethod
from typing import ClassVar

from distsearch.fmri.model.events import TIME_SLACK
from distsearch.timing.list_columns import EPRIME_COLUMNS, list_header
from distsearch.timing.names import on_one_line
from distsearch.timing.write.conditions import ConditionsWriter, named, with_slashes
from distsearch.timing.write.writer import Files
from distsearch.wording import quoted


class ListWriter(ConditionsWriter):
    if_early = "Onsets below 0 cannot be shown. Start the list's clock at an earlier pulse, and add that time to each."
    ending: ClassVar[str]  # of the files' names
    stand_ins: ClassVar[dict[str, str]]  # for the characters that the program would take for its own syntax
    doubtful: ClassVar[str]  # a pattern for text that is written as it is, though the program may show it otherwise

    @abstractmethod
    def line(self, cells: list[str], is_header: bool) -> str:
        """One row, without its line break."""

    def files(self) -> Files:
        files = {}
        for tag, run in self.schedule.tagged_runs():
            header, *rows = self.rows(run)
            lines = [self.line([list_header(str(column)) for column in header], is_header=True)]
            for row in rows:
                cells = [cell if isinstance(cell, str) else str(round(1000 * cell)) for cell in row]
                lines.append(self.line(cells, is_header=False))
            text = "".join(f"{line}\r\n" for line in lines)
            # Without the mark, a Windows program takes a file to be in the computer's own code page.
            files[f"{tag}_{self.ending}"] = text.encode("ascii" if text.isascii() else "utf-8-sig")
        return files

    @classmethod
    def text(cls, value: str) -> str:
        """It gets no apostrophe against spreadsheets, since the participant would see that."""
        return with_slashes(on_one_line(value)).translate(str.maketrans(cls.stand_ins))

    def cell(self, value: str | float) -> str:
        return self.text(value) if isinstance(value, str) else super().cell(value)

    def duration_notes(self) -> list[str]:
        times = (cell for run in self.schedule.runs for row in self.rows(run) for cell in row)
        if any(not isinstance(time, str) and abs(time - round(time, 3)) > TIME_SLACK for time in times):
            return [*super().duration_notes(), "Times are rounded to whole milliseconds."]
        return super().duration_notes()

    def value_notes(self) -> list[str]:
        notes, texts = self.path_notes(), self.texts()
        for column in self.schedule.value_columns:
            if (header := list_header(self.spelt.column(column))) != column:
                notes.append(f"Column {quoted(column)} is written as {header}.")
        if changed := [text for text in texts if any(character in text for character in self.stand_ins)]:
            swaps = " and ".join(f"{old} as {new}" for old, new in self.stand_ins.items())
            notes.append(f"{self.program} would misread these values, so they have {swaps}: {named(changed)}.")
        if doubtful := [text for text in texts if re.search(self.doubtful, with_slashes(text))]:
            notes.append(f"See that {self.program} shows these values as you mean them: {named(doubtful)}.")
        if formulas := [text for text in texts if self.spelt.cell(text) != on_one_line(text)]:
            notes.append(f"Do not open the lists in a spreadsheet, which may run these values: {named(formulas)}.")
        return notes + self.line_break_notes()


class EprimeWriter(ListWriter):
    """A List's text file. It has no quoting, and [name] stands for another attribute."""

    program = "E-Prime"
    ending = "eprime.txt"
    stand_ins: ClassVar = {"[": "(", "]": ")"}
    doubtful = r"\\|[^ -~\n]"

    def line(self, cells: list[str], is_header: bool) -> str:
        return "\t".join([*(EPRIME_COLUMNS if is_header else ("1", "", "TrialProc")), *cells])


class PresentationWriter(ListWriter):
    """The table of a TEMPLATE statement. Text is in double quotes, and $name stands for a variable."""

    program = "Presentation"
    ending = "presentation.txt"
    stand_ins: ClassVar = {'"': "'"}
    doubtful = r"[\\$]|[^ -~\n]"

    def cell(self, value: str | float) -> str:
        return f'"{super().cell(value)}"' if isinstance(value, str) else super().cell(value)

    def line(self, cells: list[str], is_header: bool) -> str:
        """The names of trials and events start with a letter, and are text. So is an empty cell."""
        if not is_header:
            cells = [f'"{cell}"' if not cell or cell[0].isalpha() else cell for cell in cells]
        return "\t".join(cells) + ";"
