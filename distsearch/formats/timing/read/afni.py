"""AFNI's stim_times files: one for each condition, with a row for each run."""

import re
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read import cells
from distsearch.formats.timing.read.cells import Event, Row, rises
from distsearch.formats.timing.read.options import Context
from distsearch.formats.timing.read.runs import FilePart, Found, conditions_and_runs, joined, rows_of
from distsearch.formats.timing.read.sources import Source

_EMPTY_RUN = r"\*|-1(\.0*)?([*:].*)?"
_AFNI_EVENT = re.compile(r"(?P<onset>[^*:]+)(\*(?P<amplitudes>[^*:]+))?(:(?P<duration>[^*:]+))?")


def read(sources: list[Source], context: Context) -> Found:
    job, notes = context.job, context.notes
    rows = [rows_of(source, notes) for source in sources]
    runs = len(job.scans) if job else max((len(own) for own in rows if not _is_column(own)), default=1)
    parts, events = [], []
    for own, part in zip(rows, conditions_and_runs([source.path for source in sources], job), strict=True):
        if part.run != ("", None) and (len(own) == 1 or _is_column(own)):  # a file for each run
            parts.append(part)
            events += _runs(part.path, own, part.name, 1, notes)
            continue
        for number, run in enumerate(_runs(part.path, own, part.path.stem, runs, notes), 1):
            parts.append(FilePart(part.path, part.path.stem, ("", number)))
            events.append(run)
    return joined("afni", sources, parts, events)


def are_times(rows: list[Row]) -> bool:
    if all(len(row.cells) == 1 for row in rows):
        return rises([row.cells[0] for row in rows])
    return all(rises(row.cells) for row in rows)


def _runs(path: Path, rows: list[Row], condition: str, runs: int, notes: list[str]) -> list[list[Event]]:
    """The events of each run in the file, where `runs` runs are expected."""
    if not rows:
        raise InputError(f"{path}: no rows of times. Write * for a run without this condition.")
    if _is_column(rows):
        if runs > 1:
            raise InputError(
                f"{path}: AFNI reads a single column as times across all runs. Write one row for each run, "
                "in seconds from that run's start, and follow a lone time with *."
            )
        entries = [[(row.place, row.cells[0]) for row in rows]]
    else:
        entries = [[(row.place, cell) for cell in row.cells if cell != "*"] for row in rows]
    cells.check_decimal_marks(entry for run in entries for entry in run)
    events = [[_event(cell, place, condition) for place, cell in run] for run in entries]
    for run in events:
        if run and all(event.onset == -1 for event in run):
            notes.append(f"{run[0].place}: -1 is read as a run without this condition, as * would be.")
            run.clear()
    return events


def _is_column(rows: list[Row]) -> bool:
    """A lone -1 marks an empty run, so a file that has one has a row for each run."""
    return len(rows) > 1 and all(len(row.cells) == 1 and not re.fullmatch(_EMPTY_RUN, row.cells[0]) for row in rows)


def _event(cell: str, place: str, condition: str) -> Event:
    parts = _AFNI_EVENT.fullmatch(cell)
    if parts is None:
        raise InputError(f"{place}: {quoted(cell)} is not an AFNI time. Write 30, or 30:12 with a duration.")
    amplitudes = parts["amplitudes"].split(",") if parts["amplitudes"] else []
    values = {f"amplitude{index}": cells.number(each, "amplitude", place) for index, each in enumerate(amplitudes, 1)}
    onset = cells.number(parts["onset"], "onset", place)
    return Event(place, onset, cells.duration(parts["duration"] or "", place), condition, values=values)
