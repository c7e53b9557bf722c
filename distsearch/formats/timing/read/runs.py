"""Read a set of files and sort their events into runs, with or without a job."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.timing.names import natural_order, quoted, some
from distsearch.formats.timing.read import bare
from distsearch.formats.timing.read.bids import entities, is_events_file
from distsearch.formats.timing.read.cells import Event, Row, bare_rows
from distsearch.formats.timing.read.columns import kind_columns
from distsearch.formats.timing.read.detect import detect_format
from distsearch.formats.timing.read.headers import Table, find_any_header, find_header, rank, split_table
from distsearch.formats.timing.read.matching import label_by_name
from distsearch.formats.timing.read.options import Expected, Reading
from distsearch.formats.timing.read.sources import Source, open_sources, run_number, without_run
from distsearch.formats.timing.read.spm import read_spm
from distsearch.formats.timing.read.tables import read_table, seconds_in

_TABLE_FORMATS = ("bids", "csv", "psychopy")
_FEWEST_IN_RUN = 4
RunKey = tuple[str, int | None]  # what sets a run's files apart, and its number


@dataclass(frozen=True)
class Found:
    """Events in seconds, under the names that the files give them."""

    format: str
    runs: list[list[Event]]
    sources: list[Source]
    files: list[Path] = field(default_factory=list)  # of each run, where a run is not spread over several
    parts: list[tuple[Path, str, RunKey]] = field(default_factory=list)  # where each file is a condition
    tables: list[Table] = field(default_factory=list)

    def other_columns(self) -> str:
        """A sentence on the columns that could name the conditions, if there are any."""
        titles = [table.header.cells[index] for table in self.tables[:1] for index in kind_columns(table)]
        return f" --condition-column could take {some(titles)}." if titles else ""


def read_runs(
    files: list[Path], format: str | None, reading: Reading, tr: float, job: Expected | None, notes: list[str]
) -> Found:
    """A sequence of labels has no runs: only its format and sources come back."""
    matlab = [path for path in files if format == "spm" or (format is None and path.suffix.lower() == ".mat")]
    if matlab and matlab != files:
        raise InputError(f"{matlab[0]} is SPM's and others are not. Give the files of one design.")
    sources = [] if matlab else [source for path in files for source in _sheets(path, reading, notes)]
    if format is None and not matlab:
        format = detect_format(sources, reading.onset_column, job)
        if format == "afni" and any(path.suffix.lower() != ".1d" for path in files):
            notes.append("Read as AFNI onsets in seconds. Give --format if that is wrong.")
    if format in _TABLE_FORMATS:
        return _from_tables(sources, reading, tr, job, notes)
    if reading.onset_column or reading.condition_column or reading.modulator:
        notes.append("These files have no header, so the options that name columns are not used.")
    if format == "labels":
        return Found(format, [], sources)
    if format in ("fsl", "afni"):
        found = _from_condition_files(sources, format, tr, job, notes)
    elif format == "optseq":
        ordered = in_run_order(sources)
        found = Found(format, [bare.read_optseq(_rows(source, notes)) for source in ordered], sources)
        _check_codes([event for run in found.runs for event in run])
    else:
        if reading.unit is None:
            notes.append("SPM's files do not store their unit. Read as seconds; otherwise give --unit scans.")
        found = Found("spm", [read_spm(each.path) for each in in_run_order([Source(p, "") for p in files])], [])
    return replace(found, runs=[scaled(run, *[seconds_in(reading.unit, tr)] * 2) for run in found.runs])


def scaled(run: list[Event], onsets: float, durations: float) -> list[Event]:
    return [replace(e, onset=e.onset * onsets, duration=e.duration and e.duration * durations) for e in run]


def _sheets(path: Path, reading: Reading, notes: list[str]) -> list[Source]:
    sources = open_sources(path, reading.sheet)
    if len(sources) == 1:
        return sources
    timed = [source for source in sources if find_header(source.text, reading.onset_column)] or sources[:1]
    each = ", each as a run" * (len(timed) > 1)
    notes.append(f"{path}: read the sheet(s) {some(str(s.sheet) for s in timed)}{each}. --sheet chooses one.")
    return timed


def _rows(source: Source, notes: list[str]) -> list[Row]:
    rows, titles = bare_rows(source, source.text)
    if titles and not rows:
        raise InputError(f"{source}: holds text but no times. Leave it out, or give the right --format.")
    notes += titles
    return rows


def in_run_order(sources: list[Source]) -> list[Source]:
    numbers = [run_number(source.path.stem) for source in sources]
    if None in numbers or len(set(numbers)) < len(sources):
        return sources
    return sorted(sources, key=lambda source: run_number(source.path.stem) or 0)


def _check_codes(events: list[Event]) -> None:
    codes: dict[str, int | None] = {}
    for event in events:
        if codes.setdefault(event.condition, event.code) != event.code:
            raise InputError(
                f"{event.place}: {quoted(event.condition)} has id {event.code} here and "
                f"{codes[event.condition]} earlier. Give each label one id."
            )


def _from_tables(sources: list[Source], reading: Reading, tr: float, job: Expected | None, notes: list[str]) -> Found:
    tables = []
    for source in in_run_order(sources):
        header = find_header(source.text, reading.onset_column) or find_any_header(source.text)
        if header is None:
            raise InputError(f"{source}: no header names an onset column. Start with: onset, duration, trial_type.")
        tables.append(split_table(source, *header, notes))
    wanted = [header for modulator in job.modulators for header in modulator.headers] if job else []
    read = [(table.source.path, read_table(table, reading, tr, wanted, notes)) for table in tables]
    if _are_condition_files(tables, job) and all(len(runs) == 1 for _, runs in read):
        notes.append("No column names the conditions, so each file is read as one.")
        named = _conditions_and_runs([path for path, _ in read], job)
        events = [
            [replace(e, condition=name) for e in runs[0]] for (_, runs), (_, name, _) in zip(read, named, strict=True)
        ]
        return _joined("csv", sources, named, events)
    pairs = [(path, part) for path, runs in read for run in runs for part in _split_at_restarts(path, run, notes)]
    return Found("csv", [run for _, run in pairs], sources, [path for path, _ in pairs], tables=tables)


def _are_condition_files(tables: list[Table], job: Expected | None) -> bool:
    """FSL's files with a header line. Names that differ only in a number are runs, unless they say otherwise."""
    stems = [without_run(table.source.path.stem) for table in tables]
    kinds = {stem if re.fullmatch(r"(?i)(ev|cond)\D*\d+", stem) else re.sub(r"\d", "", stem) for stem in stems}
    titles = {title for table in tables for title in table.header.cells}
    plain = all(any(rank(role, title) is not None for role in ("onset", "duration", "weight")) for title in titles)
    is_bids = any(is_events_file(table.source.path) for table in tables)
    return len(kinds) > 1 and plain and not is_bids and not (job and len(job.conditions) == 1)


def _split_at_restarts(path: Path, events: list[Event], notes: list[str]) -> list[list[Event]]:
    """Runs that were pasted one below another: the clock starts again, and the same conditions come back."""
    parts = [[events[0]]]
    for event in events[1:]:
        if event.onset < parts[-1][-1].onset / 2 and event.onset < parts[-1][-1].onset - 10:
            parts.append([])
        parts[-1].append(event)
    names = [{event.condition for event in part} for part in parts]
    alike = all(2 * len(own & names[0]) > len(own | names[0]) for own in names)
    if len(parts) == 1 or is_events_file(path) or not alike or min(map(len, parts)) < _FEWEST_IN_RUN:
        return [events]
    notes.append(f"{parts[1][0].place}: time starts again, so the file is read as {len(parts)} runs.")
    return parts


def _from_condition_files(
    sources: list[Source], format: str, tr: float, job: Expected | None, notes: list[str]
) -> Found:
    rows = [_rows(source, notes) for source in sources]
    if format == "fsl":
        parts = _conditions_and_runs([source.path for source in sources], job)
        events = [
            bare.read_by_volume(own, name, tr) if bare.is_by_volume(own) else bare.read_fsl(own, name, notes)
            for own, (_, name, _) in zip(rows, parts, strict=True)
        ]
        return _joined(format, sources, parts, events)
    runs = len(job.scans) if job else max((len(own) for own in rows if not bare.is_afni_column(own)), default=1)
    parts, events = [], []
    for own, (path, name, key) in zip(
        rows, _conditions_and_runs([source.path for source in sources], job), strict=True
    ):
        if key != ("", None) and (len(own) == 1 or bare.is_afni_column(own)):  # a file for each run
            parts.append((path, name, key))
            events += bare.read_afni(path, own, name, 1, notes)
            continue
        for number, run in enumerate(bare.read_afni(path, own, path.stem, runs, notes), 1):
            parts.append((path, path.stem, ("", number)))
            events.append(run)
    return _joined(format, sources, parts, events)


def _joined(
    format: str, sources: list[Source], parts: list[tuple[Path, str, RunKey]], events: list[list[Event]]
) -> Found:
    runs: dict[RunKey, list[Event]] = {}
    for (path, _, key), own in zip(parts, events, strict=True):
        if key[1] is None and any(other[1] is not None for _, _, other in parts):
            raise InputError(f"{path}: its name gives no run, where others do. Add run-1, run-2, ... to it.")
        runs.setdefault(key, []).extend(own)
    order = sorted(runs, key=lambda key: (natural_order(key[0]), key[1] or 0))
    return Found(format, [runs[key] for key in order], sources, parts=parts)


def _conditions_and_runs(paths: Sequence[Path], job: Expected | None) -> list[tuple[Path, str, RunKey]]:
    """What each file's name says. A run may also be told by its folder, or by the session or person."""
    varying = [key for key in ("sub", "ses") if len({entities(path).get(key) for path in paths}) > 1]
    parts = []
    for path in paths:
        name, number = without_run(path.stem), run_number(path.stem)
        is_whole = job and label_by_name(path.stem, job.conditions) and not label_by_name(name, job.conditions)
        if is_whole or number is None:
            name, number = path.stem, run_number(path.absolute().parent.name)
        group = [f"{key}-{entities(path).get(key)}" for key in varying]
        for tag in group:
            name = name.replace(f"{tag}_", "")
        parts.append((path, name or "trial", (" ".join(group), number)))
    if max(Counter((name, key) for _, name, key in parts).values()) > 1:
        return [(path, name, (f"{path.parent} {key[0]}", key[1])) for path, name, key in parts]
    return parts
