"""The options that say how timing files are read, declared once for every command that reads them."""

from typing import Any

import typer

from distsearch.cli.common import Options, OptionTable, offering

_LIST = list[str] | None
_OPTIONS: OptionTable = {
    "scans": (_LIST, "N[,N...]", "The scans in each run, or one number for all. They replace a job's."),
    "ignore": (_LIST, "NAME", "Leave out the rows of this name; * stands for any text. May be repeated."),
    "merge": (_LIST, "NEW=A,B", "Read several names as one condition. May be repeated."),
    "keep": (_LIST, "NAME", "Score rows that would pass for rest, a placeholder or a slip."),
    "onset_column": (_LIST, "HEADER", "The column of onsets. Repeat it if a row holds several events."),
    "duration_column": (str | None, "HEADER", "The column of durations, or the word none."),
    "condition_column": (_LIST, "HEADER", "The column of conditions, or the word none. Repeat it to cross factors."),
    "run_column": (str | None, "HEADER", "The column of runs, or the word none."),
    "weight_column": (str | None, "HEADER", "The column that multiplies each response, or the word none."),
    "modulator": (
        _LIST,
        "HEADER",
        "Without a job, add CONDITION_by_HEADER wherever this column varies: standardised, with n/a as the mean. "
        "May be repeated.",
    ),
    "duration": (float | None, "SECONDS", "The duration of trials for which the files give none."),
    "unit": (
        str | None,
        "s|ms|scans",
        "The unit of the files' times. Columns such as onset_ms keep theirs if others name none.",
    ),
    "start": (_LIST, "S[,S...]", "The first scan's time on the files' clock, in seconds, for each run or all."),
    "sheet": (str | None, "NAME", "The sheet to read, if a workbook has several."),
    "trial_start": (_LIST, "NAME", "An event that opens a trial; '*' makes each row one. May be repeated."),
    "timeline": (str | None, "FILE.png", "Draw the events that were read; also .pdf or .svg."),
}
_NUMBERS = {"scans": int, "start": float}


def _with_numbers(reading: Options) -> Options:
    for name, kind in _NUMBERS.items():
        try:
            reading[name] = [kind(part) for text in reading[name] or [] for part in text.split(",")]
        except ValueError:
            numbers = "whole numbers" if kind is int else "numbers"
            raise typer.BadParameter(f"give {numbers}, with commas between", param_hint=f"--{name}") from None
    return reading


with_reading_options = offering("reading", _OPTIONS, _with_numbers)


def read_lines(read: dict[str, Any] | None) -> list[str]:
    """What was read, to stand above the figures."""
    from distsearch.timing.read.steps.summary import summary_lines

    return [*summary_lines(read), ""] if read else []
