"""The formats that can be read, and how to tell which one a file has."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from distsearch.errors import InputError
from distsearch.timing.read.formats import afni, feat, fsl, labels, optseq, spm, tables, trial_lists
from distsearch.timing.read.formats.foreign import refuse_foreign
from distsearch.timing.read.steps.cells import Row, as_number, bare_rows
from distsearch.timing.read.steps.headers import find_any_header, find_header
from distsearch.timing.read.steps.impulses import with_impulses
from distsearch.timing.read.steps.options import Expected, Reading
from distsearch.timing.read.steps.rules import Context, check_limit
from distsearch.timing.read.steps.runs import Found, in_run_order
from distsearch.timing.read.steps.sources import Source, files_among, open_sources
from distsearch.timing.times import BOX_FORMATS
from distsearch.wording import quoted, some


@dataclass(frozen=True)
class Format:
    read: Callable[[list[Source], Context], Found]
    endings: tuple[str, ...]  # of its files in a folder, the most telling first


FORMATS = {
    "labels": Format(labels.read, ("design.txt", ".txt")),
    "bids": Format(tables.read, ("events.tsv", ".tsv")),
    "fsl": Format(fsl.read, (".txt",)),
    "afni": Format(afni.read, (".1d", ".txt")),
    "optseq": Format(optseq.read, (".par",)),
    "csv": Format(tables.read, (".csv", ".tsv", ".xlsx")),
    "psychopy": Format(tables.read, (".csv", ".xlsx")),
    "spm": Format(spm.read, (".mat",)),
    "feat": Format(feat.read, (".fsf",)),
    "presentation": Format(tables.read, (".log", "presentation.txt")),
    "eprime": Format(tables.read, (".txt",)),
}
READ_FORMATS = tuple(FORMATS)


def list_files(paths: Sequence[Path], format: str | None, notes: list[str]) -> list[Path]:
    if format is not None and format not in FORMATS:
        raise InputError(f"Cannot read the format {quoted(format)}. Use one of {', '.join(FORMATS)}.")
    return files_among(paths, format, FORMATS[format].endings if format else (), notes)


def read_runs(given: Sequence[Path | Source], format: str | None, context: Context) -> Found:
    """The events of files or of DataFrames, in seconds and by run. With no `format`, it is detected."""
    notes = context.notes
    if sources := [each for each in given if isinstance(each, Source)]:
        if format not in (None, "bids", "csv"):
            raise InputError(f"format: a DataFrame is a table of events, and cannot be read as {quoted(format)}.")
        format = "bids"
    else:
        sources, format = _opened([each for each in given if isinstance(each, Path)], format, context)
    found = FORMATS[format].read(in_run_order(sources), context)
    check_limit(sources[0].path, len(found.runs), "runs")
    check_limit(sources[0].path, sum(len(run.events) for run in found.runs), "events")
    if found.format in BOX_FORMATS:
        found = replace(found, runs=with_impulses(found.runs, notes))
    if unused := _unused_options(found, sources, context):
        notes.append(f"Not used, as these files have nothing for them to choose: {', '.join(unused)}.")
    return found


def _opened(paths: Sequence[Path], format: str | None, context: Context) -> tuple[list[Source], str]:
    reading, notes = context.reading, context.notes
    files = list_files(paths, format, notes)
    for path in files:
        refuse_foreign(path)
    matlab = [path for path in files if format == "spm" or (format is None and path.suffix.lower() == ".mat")]
    if matlab and matlab != files:
        raise InputError(f"{matlab[0]} is SPM's and others are not. Give the files of one design.")
    sources = []
    rows = 0
    for path in files:
        own = [Source(path, "")] if matlab else _sheets(path, reading, notes)
        sources += own
        rows += sum(source.rows() for source in own)
        check_limit(path, rows, "rows")
    return sources, "spm" if matlab else format or _common_format(sources, reading.onset_column, context.job, notes)


def _unused_options(found: Found, sources: list[Source], context: Context) -> list[str]:
    given = [name for name, value in vars(context.reading).items() if value not in (None, (), "none")]
    unused = [name for name in given if name.endswith(("_column", "modulator")) and not context.columns]
    if found.format == "labels":
        unused = [name for name in given if name not in ("scans", "sheet", "timeline")]
    if "sheet" in given and all(source.sheet is None for source in sources):
        unused.append("sheet")
    return [f"--{name.replace('_', '-')}" for name in unused]


def _sheets(path: Path, reading: Reading, notes: list[str]) -> list[Source]:
    sources = open_sources(path, reading.sheet)
    if len(sources) == 1:
        table = trial_lists.as_conditions(sources[0])
        if table is not sources[0] and reading.unit:
            raise InputError(f"{path}: a trial list is always read in milliseconds. Leave out --unit.")
        return [table]
    timed = [source for source in sources if find_header(source.text, reading.onset_column)] or sources[:1]
    each = ", each as a run" * (len(timed) > 1)
    notes.append(f"{path}: read the sheet(s) {some(str(s.sheet) for s in timed)}{each}. --sheet chooses one.")
    return timed


def _common_format(sources: Sequence[Source], named: Sequence[str], job: Expected | None, notes: list[str]) -> str:
    """The one format of all the files. `named` are the onset columns that the user gave."""
    formats = [(_detect(source, named, job, len(sources) == 1), source) for source in sources]
    found = {format: source for format, source in formats if format}
    if not found:
        raise InputError(f"{sources[0]}: holds no times or labels. Check that this is the right file.")
    # A row such as 2 4 6 could be either; the files beside it settle that.
    if found.keys() == {"fsl", "afni"} and all(_could_be_fsl(each) for kind, each in formats if kind == "afni"):
        return "fsl"
    if len(found) > 1:
        listing = " and ".join(f"{source} looks like {format}" for format, source in found.items())
        raise InputError(f"{listing}. Give the files of one design, and --format if the guess is wrong.")
    if "afni" in found and found["afni"].path.suffix.lower() != ".1d" and not afni.is_event_list(found["afni"].text):
        notes.append("Read as AFNI onsets in seconds. Give --format if that is wrong.")
    return next(iter(found))


def _could_be_fsl(source: Source) -> bool:
    rows = bare_rows(source, source.text)[0]
    return source.path.suffix.lower() != ".1d" and all(len(row.cells) == 3 and "*" not in row.cells for row in rows)


def _detect(source: Source, named: Sequence[str], job: Expected | None, alone: bool) -> str | None:
    name, suffix = source.path.name, source.path.suffix.lower()
    if feat.is_design(source.text):
        return "feat"
    if afni.is_event_list(source.text):
        return "afni"
    if find_header(source.text, named):
        return "csv"
    if suffix == ".par":
        return "optseq"
    if find_any_header(source.text):
        return "csv"
    rows, titles = bare_rows(source, source.text)
    if not rows:
        return None
    values = labels.values(rows)
    is_afni = suffix == ".1d" and afni.are_times(rows)
    is_fsl = fsl.has_three_columns(rows)
    if job and job.slots:
        valid = sum(label in range(len(job.conditions) + 1) for label in values)
        # A few small times can pass for labels, so the names that an export gives count for more.
        named_as_times = is_afni or (name.startswith("run-") and is_fsl)
        fits = len(values) == job.slots.slots or name == "design.txt"
        if alone and valid == len(values) and fits and not named_as_times:
            return "labels"
    if _counts_rows(rows):
        raise InputError(
            f"{source}: the first column counts the rows, so it gives no onsets. A table needs a header such as "
            "onset, duration, trial_type. If these are seconds, give --format."
        )
    if (is_fsl and not is_afni) or (not job and fsl.is_by_volume(rows)):
        return "fsl"
    if suffix == ".1d" or any(re.search(r"^\*|\d[*:]\d", cell) for row in rows for cell in row.cells):
        return "afni"
    if optseq.is_paradigm(rows):
        return "optseq"
    if afni.are_times(rows) and suffix not in (".csv", ".tsv") and source.sheet is None:
        return "afni"
    if sum(label is not None and label.is_integer() for label in values) > 0.8 * len(values):
        return "labels"
    raise InputError(
        f"{source}: the format is not recognised. A table needs a header such as onset, duration, trial_type; "
        f"otherwise give --format, one of {', '.join(READ_FORMATS)}.{''.join(f' {title}' for title in titles[:1])}"
    )


def _counts_rows(rows: list[Row]) -> bool:
    """A first column of 1, 2, 3 and so on numbers the trials."""
    first = [as_number(row.cells[0]) for row in rows]
    return len(rows) >= 8 and first in (list(range(len(rows))), list(range(1, len(rows) + 1)))
