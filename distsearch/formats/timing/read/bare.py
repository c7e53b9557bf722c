"""Read the formats without a header: label sequences, FSL, AFNI and optseq2."""

import re
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read import cells
from distsearch.formats.timing.read.cells import Event, Row

_EMPTY_RUN = r"\*|-1(\.0*)?([*:].*)?"
_AFNI_EVENT = re.compile(r"(?P<onset>[^*:]+)(\*(?P<amplitudes>[^*:]+))?(:(?P<duration>[^*:]+))?")


def label_cells(rows: list[Row]) -> list[tuple[str, str]]:
    """Each entry of a label sequence, as (place, cell). A list may keep its brackets."""
    entries = [(row.place, part) for row in rows for cell in row.cells for part in cell.split(",")]
    return [(place, cell.strip("[]")) for place, cell in entries if cell not in ("[", "]")]


def read_labels(path: Path, rows: list[Row], types: int, slots: int) -> np.ndarray:
    labels = []
    for place, cell in label_cells(rows):
        label = cells.as_number(cell)
        if label not in range(types + 1):
            raise InputError(
                f"{place}: {quoted(cell)} is not a label of this job. Use 0 for rest and 1 to "
                f"{types} for the conditions; if the file holds times, give --format."
            )
        labels.append(label)
    if len(labels) != slots:
        raise InputError(
            f"{path}: {len(labels)} labels, but the job has {slots} slots. "
            "Give one label for each slot, with 0 for rest."
        )
    return np.array(labels, dtype=np.int8)


def read_fsl(rows: list[Row], condition: str, notes: list[str]) -> list[Event]:
    cells.check_decimal_marks((row.place, row.cells[0]) for row in rows)
    events = []
    for row in rows:
        if len(row.cells) != 3:
            raise InputError(
                f"{row.place}: {len(row.cells)} column(s), where an FSL file has onset, duration and weight. "
                "Complete the row, or give the right --format."
            )
        if all(cells.as_number(cell) == 0 for cell in row.cells):  # marks a condition without trials
            continue
        if (onset := cells.optional_number(row.cells[0], "onset", row.place)) is None:
            notes.append(f"{row.place}: skipped a row that has no onset.")
            continue
        weight = cells.number(row.cells[2], "weight", row.place)
        events.append(Event(row.place, onset, cells.duration(row.cells[1], row.place), condition, weight=weight))
    return events


def is_by_volume(rows: list[Row]) -> bool:
    """FSL's other format: a 0 or a 1 for each scan, in one column."""
    return len(rows) >= 20 and {tuple(map(cells.as_number, row.cells)) for row in rows} == {(0,), (1,)}


def read_by_volume(rows: list[Row], condition: str, tr: float) -> list[Event]:
    """A box for each stretch of ones, and rest at the end, so that the run keeps its length."""
    edges = np.flatnonzero(np.diff([0, *(cells.as_number(row.cells[0]) == 1 for row in rows), 0])).tolist()
    stretches = zip(edges[::2], edges[1::2], strict=True)
    boxes = [Event(rows[first].place, first * tr, (stop - first) * tr, condition) for first, stop in stretches]
    return [*boxes, Event(rows[-1].place, len(rows) * tr, 0.0, "rest")]


def read_afni(path: Path, rows: list[Row], condition: str, runs: int, notes: list[str]) -> list[list[Event]]:
    """The events of each run in the file, where `runs` runs are expected."""
    if not rows:
        raise InputError(f"{path}: no rows of times. Write * for a run without this condition.")
    if is_afni_column(rows):
        if runs > 1:
            raise InputError(
                f"{path}: AFNI reads a single column as times across all runs. Write one row for each run, "
                "in seconds from that run's start, and follow a lone time with *."
            )
        entries = [[(row.place, row.cells[0]) for row in rows]]
    else:
        entries = [[(row.place, cell) for cell in row.cells if cell != "*"] for row in rows]
    cells.check_decimal_marks(entry for run in entries for entry in run)
    events = [[_afni_event(cell, place, condition) for place, cell in run] for run in entries]
    for run in events:
        if run and all(event.onset == -1 for event in run):
            notes.append(f"{run[0].place}: -1 is read as a run without this condition, as * would be.")
            run.clear()
    return events


def is_afni_column(rows: list[Row]) -> bool:
    """A lone -1 marks an empty run, so a file that has one has a row for each run."""
    return len(rows) > 1 and all(len(row.cells) == 1 and not re.fullmatch(_EMPTY_RUN, row.cells[0]) for row in rows)


def _afni_event(cell: str, place: str, condition: str) -> Event:
    parts = _AFNI_EVENT.fullmatch(cell)
    if parts is None:
        raise InputError(f"{place}: {quoted(cell)} is not an AFNI time. Write 30, or 30:12 with a duration.")
    amplitudes = parts["amplitudes"].split(",") if parts["amplitudes"] else []
    values = {f"amplitude{index}": cells.number(each, "amplitude", place) for index, each in enumerate(amplitudes, 1)}
    onset = cells.number(parts["onset"], "onset", place)
    return Event(place, onset, cells.duration(parts["duration"] or "", place), condition, values=values)


def read_optseq(rows: list[Row]) -> list[Event]:
    cells.check_decimal_marks((row.place, row.cells[0]) for row in rows)
    events = []
    for row in rows:
        code = cells.as_number(row.cells[1]) if len(row.cells) > 1 else None
        if code is None or code < 0 or not code.is_integer():
            raise InputError(
                f"{row.place}: the second column is not a condition's id. "
                "An optseq2 row is onset, id (0 for rest), duration, weight and label."
            )
        onset = cells.number(row.cells[0], "onset", row.place)
        if code == 0:
            continue
        # Older files stop after the id or the duration, or have a label and no weight.
        rest = row.cells[2:]
        duration = cells.duration(rest.pop(0), row.place) if rest else None
        weight = 1.0
        if rest and (cells.as_number(rest[0]) is not None or cells.is_missing(rest[0])):
            weight = cells.number(rest.pop(0), "weight", row.place)
        events.append(Event(row.place, onset, duration, " ".join(rest) or f"{code:.0f}", int(code), weight))
    return events
