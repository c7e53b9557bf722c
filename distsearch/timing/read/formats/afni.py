"""AFNI's stim_times files, one for each condition with a row for each run; and its lists of events."""

import re
from pathlib import Path

from distsearch.errors import InputError
from distsearch.timing.read.steps import cells
from distsearch.timing.read.steps.cells import Event, Row, Run, rises
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import FilePart, Found, condition_stems, conditions_and_runs, joined, rows_of
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import quoted

_PLACEHOLDER = r"\*.*|-1(\.0*)?([*:].*)?"
_EVENT = re.compile(r"(?P<onset>[^*:]+)(\*(?P<amplitudes>[^:]+))?(:(?P<duration>[^*:]+))?")
_LISTED_RUN = re.compile(r"(?m)^\s*-- run +\d+ events --\s*$")
_LISTED_EVENT = re.compile(r"\s*\d+\s+\((.+)\)\s+(\S+)\s+(\S+)\s+(\S+)\s*")


def read(sources: list[Source], context: Context) -> Found:
    job = context.job
    if all(is_event_list(source.text) for source in sources):
        return Found("afni", [run for source in sources for run in _listed_runs(source, context.seconds_in(None))])
    rows = [rows_of(source, context.notes) for source in sources]
    runs = len(job.scans) if job else max((len(own) for own in rows if not _is_column(own)), default=1)
    parts, events = [], []
    paths = [source.path for source in sources]
    for own, part, stem in zip(rows, conditions_and_runs(paths, job), condition_stems(paths), strict=True):
        if part.run != ("", None) and (len(own) == 1 or _is_column(own)):  # a file for each run
            parts.append(part)
            events += _runs(part.path, own, part.name, 1, context)
            continue
        for number, run in enumerate(_runs(part.path, own, stem, runs, context), 1):
            parts.append(FilePart(part.path, stem, ("", number)))
            events.append(run)
    return joined("afni", parts, list(map(Run, events)), context)


def are_times(rows: list[Row]) -> bool:
    if all(len(row.cells) == 1 for row in rows):
        return rises([row.cells[0] for row in rows])
    return all(rises(row.cells) for row in rows)


def _runs(path: Path, rows: list[Row], condition: str, runs: int, context: Context) -> list[list[Event]]:
    """The events of each run in the file, where `runs` runs are expected."""
    if not rows:
        raise InputError(f"{path}: no rows of times. Write * for a run without this condition.")
    if len(rows) >= 20 and {cells.as_number(cell) for row in rows for cell in row.cells} == {0, 1}:
        raise InputError(f"{path}: holds a 0 or 1 for each scan. Save each column apart, and give --format fsl.")
    if _is_column(rows):
        if runs > 1:
            raise InputError(
                f"{path}: AFNI reads a single column as times across all runs. Write one row for each run, "
                "in seconds from that run's start, and follow a lone time with *."
            )
        entries = [[(row.place, row.cells[0]) for row in rows]]
    else:
        entries = [[(row.place, cell) for cell in row.cells if not cell.startswith("*")] for row in rows]
    cells.check_decimal_marks(entry for run in entries for entry in run)
    # AFNI drops negative times, but a job may plan some, and --start may put the first scan before 0.
    earliest = min(0, *context.reading.start, *(context.job.offsets if context.job else [0])) - 1e-6
    note = "a negative time is a placeholder to AFNI, and is left out"
    events = [context.in_seconds([_event(cell, place, condition) for place, cell in run]) for run in entries]
    return [context.without(run, lambda event: event.onset < earliest, "placeholder", note) for run in events]


def _is_column(rows: list[Row]) -> bool:
    """A lone placeholder marks an empty run, so a file that has one has a row for each run."""
    return len(rows) > 1 and all(len(row.cells) == 1 and not re.fullmatch(_PLACEHOLDER, row.cells[0]) for row in rows)


def _event(cell: str, place: str, condition: str) -> Event:
    parts = _EVENT.fullmatch(cell)
    if parts is None:
        raise InputError(f"{place}: {quoted(cell)} is not an AFNI time. Write 30, or 30:12 with a duration.")
    amplitudes = re.split("[*,]", parts["amplitudes"]) if parts["amplitudes"] else []
    values = {f"amplitude{index}": cells.number(each, "amplitude", place) for index, each in enumerate(amplitudes, 1)}
    onset = cells.number(parts["onset"], "onset", place)
    duration = cells.optional_number(parts["duration"] or "", "duration", place)
    return Event(place, onset, duration, condition, values=values)


def is_event_list(text: str) -> bool:
    """What make_random_timing.py writes for -write_event_list."""
    return bool(_LISTED_RUN.search(text))


def _listed_runs(source: Source, unit: float) -> list[Run]:
    runs: list[Run] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        place = f"{source}, line {number}"
        if _LISTED_RUN.match(line):
            runs.append(Run([]))
        elif runs and (row := _LISTED_EVENT.fullmatch(line)):
            onset, duration, rest = (unit * cells.number(cell, "time", place) for cell in row.groups()[1:])
            runs[-1].events.append(Event(place, onset, duration, row[1]))
            runs[-1].rest[:] = [Event(place, onset + duration, rest, "rest")]
        elif runs and not re.match(r"\s*($|#|class|--)", line):
            raise InputError(f"{place}: a row of AFNI's event list is class, (name), start, dur and rest.")
    return runs
