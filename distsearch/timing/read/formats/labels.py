"""Label sequences: a number for each slot of a slot job, with 0 for rest."""

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Row, as_number, bare_rows
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import quoted


def values(rows: list[Row]) -> list[float | None]:
    return [as_number(cell) for _, cell in _entries(rows)]


def _entries(rows: list[Row]) -> list[tuple[str, str]]:
    """Each entry as (place, cell). A list may keep its brackets."""
    entries = [(row.place, part) for row in rows for cell in row.cells for part in cell.split(",")]
    return [(place, cell.strip("[]")) for place, cell in entries if cell not in ("[", "]")]


def read(sources: list[Source], context: Context) -> Found:
    source = sources[0]
    if not context.job:
        raise InputError(
            f"{source}: holds whole numbers that are no times. A table needs a header such as onset, duration, "
            "trial_type; a label for each slot needs a job and `distsearch evaluate`."
        )
    if not (experiment := context.job.slots):
        raise InputError(f"{source}: holds labels and no times. A trial job reads design.tsv, or files of onsets.")
    if len(sources) > 1:
        raise InputError(
            f"{', '.join(map(str, sources))}: a label sequence is one file for all runs. "
            "Name one file, or give --format if these hold times."
        )
    rows, titles = bare_rows(source, source.text)
    context.notes += titles
    conditions = len(experiment.conditions)
    for place, cell in _entries(rows):
        if as_number(cell) not in range(conditions + 1):
            raise InputError(
                f"{place}: {quoted(cell)} is not a label of this job. Use 0 for rest and 1 to "
                f"{conditions} for the conditions; if the file holds times, give --format."
            )
    if len(labels := values(rows)) != experiment.slots:
        raise InputError(
            f"{source.path}: {len(labels)} labels, but the job has {experiment.slots} slots. "
            "Give one label for each slot, with 0 for rest."
        )
    return Found("labels", [], labels=np.array(labels, dtype=np.int8))
