"""Tell the format of timing files that are text."""

import re
from collections.abc import Sequence
from itertools import pairwise

from distsearch.errors import InputError
from distsearch.formats.timing.read.bare import is_by_volume, label_cells
from distsearch.formats.timing.read.cells import Row, as_number, bare_rows, is_missing
from distsearch.formats.timing.read.headers import find_any_header, find_header
from distsearch.formats.timing.read.options import Expected
from distsearch.formats.timing.read.sources import READ_FORMATS, Source


def detect_format(sources: Sequence[Source], named: Sequence[str], job: Expected | None) -> str:
    """The one format of all the files. `named` are the onset columns that the user gave."""
    formats = [(_detect(source, named, job, len(sources) == 1), source) for source in sources]
    found = {format: source for format, source in formats if format}
    if not found:
        raise InputError(f"{sources[0]}: holds no times or labels. Check that this is the right file.")
    # A row such as 2 4 6 could be either; the files beside it settle that.
    if found.keys() == {"fsl", "afni"} and all(_has_three_columns(each) for kind, each in formats if kind == "afni"):
        return "fsl"
    if len(found) > 1:
        listing = " and ".join(f"{source} looks like {format}" for format, source in found.items())
        raise InputError(f"{listing}. Give the files of one design, and --format if the guess is wrong.")
    return next(iter(found))


def _has_three_columns(source: Source) -> bool:
    rows = bare_rows(source, source.text)[0]
    return source.path.suffix.lower() != ".1d" and all(len(row.cells) == 3 and "*" not in row.cells for row in rows)


def _detect(source: Source, named: Sequence[str], job: Expected | None, alone: bool) -> str | None:
    name, suffix = source.path.name, source.path.suffix.lower()
    if find_header(source.text, named):
        return "csv"
    if suffix == ".par":
        return "optseq"
    if find_any_header(source.text):
        return "csv"
    rows, titles = bare_rows(source, source.text)
    if not rows:
        return None
    labels = [as_number(cell) for _, cell in label_cells(rows)]
    if job and job.slots:
        valid = sum(label in range(len(job.conditions) + 1) for label in labels)
        # A few small times can pass for labels, so the names that an export gives count for more.
        named_as_times = (suffix == ".1d" and _are_times(rows)) or (name[:4] == "run-" and _is_fsl(rows))
        if alone and valid == len(labels) and (len(labels) == job.slots or name == "design.txt") and not named_as_times:
            return "labels"
    if _counts_rows(rows):
        raise InputError(
            f"{source}: the first column counts the rows, so it gives no onsets. A table needs a header such as "
            "onset, duration, trial_type. If these are seconds, give --format."
        )
    if (_is_fsl(rows) and not (suffix == ".1d" and _are_times(rows))) or (not job and is_by_volume(rows)):
        return "fsl"
    if suffix == ".1d" or any(re.search(r"^\*$|\d[*:]\d", cell) for row in rows for cell in row.cells):
        return "afni"
    if _is_optseq(rows):
        return "optseq"
    if _are_times(rows) and suffix not in (".csv", ".tsv") and source.sheet is None:
        return "afni"
    if sum(label is not None and label.is_integer() for label in labels) > 0.8 * len(labels):
        return "labels"
    raise InputError(
        f"{source}: the format is not recognised. A table needs a header such as onset, duration, trial_type; "
        f"otherwise give --format, one of {', '.join(READ_FORMATS)}.{''.join(f' {title}' for title in titles[:1])}"
    )


def _rises(cells: list[str]) -> bool:
    values = [value for value in map(as_number, cells) if value is not None]
    return len(values) == len(cells) and all(a < b for a, b in pairwise(values))


def _are_times(rows: list[Row]) -> bool:
    if all(len(row.cells) == 1 for row in rows):
        return _rises([row.cells[0] for row in rows])
    return all(_rises(row.cells) for row in rows)


def _is_fsl(rows: list[Row]) -> bool:
    """Mostly rows of three, so that one damaged row gets the FSL reader's message."""
    triples = [row for row in rows if len(row.cells) == 3 and "*" not in row.cells]
    if 2 * len(triples) <= len(rows):
        return False
    weights = {as_number(row.cells[2]) for row in triples}
    if weights == {None}:
        return all(is_missing(cell) for row in triples for cell in row.cells)
    onsets = [as_number(row.cells[0]) for row in triples]
    mostly_rising = 2 * sum(_rises([a.cells[0], b.cells[0]]) for a, b in pairwise(triples)) >= len(triples) - 1
    distinct = 2 * len(set(onsets)) > len(onsets)
    return weights == {1} or (mostly_rising and distinct and not all(_rises(row.cells) for row in triples))


def _counts_rows(rows: list[Row]) -> bool:
    """A first column of 1, 2, 3 and so on numbers the trials."""
    first = [as_number(row.cells[0]) for row in rows]
    return len(rows) >= 8 and first in (list(range(len(rows))), list(range(1, len(rows) + 1)))


def _is_optseq(rows: list[Row]) -> bool:
    return (
        len(rows) > 1
        and _rises([row.cells[0] for row in rows])
        and all(len(row.cells) >= 4 and row.cells[1].isdigit() for row in rows)
        and not any(_rises(row.cells) for row in rows)
    )
