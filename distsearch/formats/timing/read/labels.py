"""Label sequences: a number for each slot of a slot job, with 0 for rest."""

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read.cells import Row, as_number, bare_rows
from distsearch.formats.timing.read.sources import Source


def label_values(rows: list[Row]) -> list[float | None]:
    return [as_number(cell) for _, cell in _entries(rows)]


def _entries(rows: list[Row]) -> list[tuple[str, str]]:
    """Each entry as (place, cell). A list may keep its brackets."""
    entries = [(row.place, part) for row in rows for cell in row.cells for part in cell.split(",")]
    return [(place, cell.strip("[]")) for place, cell in entries if cell not in ("[", "]")]


def read_labels(sources: list[Source], experiment: Experiment, notes: list[str]) -> np.ndarray:
    if len(sources) > 1:
        raise InputError(
            f"{', '.join(map(str, sources))}: a label sequence is one file for all runs. "
            "Name one file, or give --format if these hold times."
        )
    rows, titles = bare_rows(sources[0], sources[0].text)
    notes += titles
    conditions = len(experiment.conditions)
    labels = []
    for place, cell in _entries(rows):
        label = as_number(cell)
        if label not in range(conditions + 1):
            raise InputError(
                f"{place}: {quoted(cell)} is not a label of this job. Use 0 for rest and 1 to "
                f"{conditions} for the conditions; if the file holds times, give --format."
            )
        labels.append(label)
    if len(labels) != experiment.slots:
        raise InputError(
            f"{sources[0].path}: {len(labels)} labels, but the job has {experiment.slots} slots. "
            "Give one label for each slot, with 0 for rest."
        )
    return np.array(labels, dtype=np.int8)
