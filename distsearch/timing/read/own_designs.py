"""Rebuild a trial design from the job's own files: its `design.tsv`, or an export that has a table of trials."""

import csv
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.designs.trials.plan import ABSENT, COLUMNS, header_key, planned_runs, value_cell, value_headers
from distsearch.fmri.designs.trials.task import Group, Kind, Task
from distsearch.fmri.designs.trials.timing import onsets_of, row_seconds_of
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.text import read_text
from distsearch.timing.names import Spelling
from distsearch.timing.read.formats.registry import list_files
from distsearch.timing.read.formats.trial_lists import as_conditions
from distsearch.timing.read.steps.cells import as_number, is_missing, number
from distsearch.timing.read.steps.conditions import label_by_name
from distsearch.timing.read.steps.headers import find_header, split_table
from distsearch.timing.read.steps.runs import in_run_order
from distsearch.timing.read.steps.sources import Source, open_sources
from distsearch.timing.write.bids import BidsWriter
from distsearch.timing.write.psychopy import PsychopyWriter
from distsearch.timing.write.schedule import trial_schedule

Line = dict[str, str]  # by column; and under _PLACE, the file and the line
_PLACE = "\0"
_TABLES = ("bids", "csv", "psychopy", "eprime", "presentation")
_SLACK = 1e-5  # seconds
_LONGEST_PAUSE = 2000.0  # that a gene holds


class _NoPlan(Exception):
    """The files are not a plan of the task, or leave part of it open."""


def _lines(source: Source, key: Callable[[str], str] = str) -> list[Line]:
    """The rows below a table's header, whose titles `key` spells; none if the file has no header."""
    if not (header := find_header(source.text)):
        return []
    table = split_table(source, *header, [])
    titles = list(map(key, table.header.cells))
    blank = dict.fromkeys(titles, "")
    return [blank | dict(zip(titles, row.cells, strict=False)) | {_PLACE: row.place} for row in table.rows]


def _design_lines(path: Path) -> list[Line]:
    lines = _lines(Source(path, read_text(path)), header_key)
    return [{"row": ""} | line for line in lines if set(COLUMNS) - {"row"} <= line.keys()]


def is_design_table(path: Path) -> bool:
    try:
        return path.is_file() and bool(_design_lines(path))
    except (InputError, csv.Error):
        return False


def design_trials(path: Path) -> list[list[list[Line]]]:
    """The lines of each trial of each run of a `design.tsv`."""
    by_run = groupby((line for line in _design_lines(path) if not is_missing(line["trial"])), lambda line: line["run"])
    return [[list(trial) for _, trial in groupby(run, lambda line: line["trial"])] for _, run in by_run]


def read_design_table(path: Path, task: Task) -> np.ndarray:
    """The design, flat. It may break the job's rules, but its trials must be the job's, and its times must add up."""
    runs = design_trials(path)
    found, wanted = [len(run) for run in runs], task.ordering.counts.sum(axis=1).tolist()
    if found != wanted:
        raise InputError(
            f"{path}: its runs have {found} trials, and the job's have {wanted}. Give the job that it was made for"
        )
    trials = [trial for run in runs for trial in run]
    genes = np.array([_trial_genes(trial, task) for trial in trials], dtype=np.int32)
    for trial, onsets in zip(trials, onsets_of(task, genes), strict=True):
        for line, onset in zip(trial, onsets, strict=False):
            if abs(number_in(line, "onset") - onset) > _SLACK:
                raise InputError(
                    f"{line[_PLACE]}: the onset is {line['onset']}, but the job's lead_in and rests and the durations "
                    f"and pauses above it add up to {onset:.10g}. Give the job that it was made for, or mend the times"
                )
    return genes.ravel()


def number_in(line: Line, column: str) -> float:
    return number(line[column], column, line[_PLACE])


def _trial_genes(lines: list[Line], task: Task) -> list[int]:
    first = lines[0]
    place = first[_PLACE]
    names = task.ordering.names
    label = None if first["trial_name"] in names else label_by_name(first["trial_name"], names)
    if (name := names[label - 1] if label else first["trial_name"]) not in names:
        raise InputError(f"{place}: {name!r} is no kind of trial of this job; it has {', '.join(map(repr, names))}")
    kind = task.kinds[names.index(name)]
    if len(lines) != len(kind.steps):
        raise InputError(f"{place}: this trial has {len(lines)} rows, and the job gives it {len(kind.steps)} event(s)")
    rows = task.groups[kind.group].rows
    row = 0.0 if is_missing(first["row"]) else number_in(first, "row")
    if row not in (range(1, rows + 1) or [0]):
        raise InputError(f"{place}: the row is {first['row']!r}, and should be {f'1 to {rows}' if rows else ABSENT}")
    _check_values(first, task.groups[kind.group], int(row), task)
    pauses = np.zeros(task.step_pool.shape[1])
    for at, (line, step) in enumerate(zip(lines, kind.steps, strict=True)):
        pauses[at] = number_in(line, "pause")
        if not 0 <= pauses[at] <= _LONGEST_PAUSE:
            raise InputError(f"{line[_PLACE]}: the pause is {line['pause']}; give 0 to 2000 seconds")
        if abs(number_in(line, "duration") - (seconds := step.seconds_of(int(row)))) > _SLACK:
            raise InputError(
                f"{line[_PLACE]}: the duration is {line['duration']}, and in the job {seconds:g}. Make them agree"
            )
    return [names.index(name), int(row), *microseconds(pauses).tolist()]


def _check_values(line: Line, group: Group, row: int, task: Task) -> None:
    """The `row` decides what a trial shows, so values that were edited beside it would be lost in silence."""
    by_name = sorted(task.kinds, key=lambda kind: kind.name)
    headers = value_headers(column for kind in by_name for column in task.groups[kind.group].values)
    for column, values in group.values.items():
        cell = line.get(header_key(headers[column]))
        forms = value_cell(values[row - 1]), str(values[row - 1])
        if cell is not None and not any(_is_same(cell.casefold(), form.casefold()) for form in forms):
            raise InputError(
                f"{line[_PLACE]}: {column} is {cell!r}, but row {row} of the job's values has {values[row - 1]!r}. "
                "Give the job that it was made for, mend the row, or remove this column"
            )


def planned_design(paths: Sequence[Path], task: Task, format: str | None, notes: list[str]) -> np.ndarray | None:
    """The design, flat, whose export these files are; None if there is none, or they do not say which."""
    files = list_files(paths, format, notes)
    if format not in (None, *_TABLES) or any(file.suffix not in (".tsv", ".csv", ".txt") for file in files):
        return None
    try:
        sources = [as_conditions(each) for file in files for each in open_sources(file, None)]
        runs = [_lines(each) for each in in_run_order(sources)]
        if len(runs) != task.runs or not all(run and "trial_number" in run[0] for run in runs):
            return None
        genes = _genes(runs, task)
    except (_NoPlan, InputError):
        return None
    schedule = trial_schedule(task, planned_runs(task, genes))
    written = (BidsWriter if "trial_name" in runs[0][0] else PsychopyWriter)(schedule).files()
    again = [_lines(Source(Path(name), content.decode())) for name, content in written.items()]
    return genes.ravel() if all(map(_are_alike, runs, again)) else None


def _is_same(one: str, other: str) -> bool:
    x, y = as_number(one), as_number(other)
    if x is None or y is None:
        one, other = (text.replace("\\", "/") for text in (one, other))  # as in PsychoPy's paths
        return one.split() == other.split() or (is_missing(one) and is_missing(other))
    return abs(x - y) <= _SLACK * min(1, abs(y))


def _are_alike(lines: list[Line], others: list[Line]) -> bool:
    if len(lines) != len(others) or lines[0].keys() != others[0].keys():
        return False
    keys = lines[0].keys() - {_PLACE}
    return all(_is_same(one[key], other[key]) for one, other in zip(lines, others, strict=True) for key in keys)


def _genes(runs: list[list[Line]], task: Task) -> np.ndarray:
    names = [*task.ordering.names, *(block.name for block in task.all_blocks if block.name)]
    spelt = Spelling([], names, [column for group in task.groups for column in (*group.values, *group.matrices)])
    genes = np.zeros((task.trials, PAUSES + task.step_pool.shape[1]), np.int32)
    dealt: Counter[tuple[int, int]] = Counter()
    for run, (lines, span) in enumerate(zip(runs, task.spans, strict=True)):
        onsets = []
        for trial_number, own in enumerate(genes[span], 1):
            trial = [line for line in lines if line["trial_number"] == str(trial_number)]
            own[KIND] = _kind(trial, task, spelt)
            kind = task.kinds[own[KIND]]
            if rows := _rows(trial, task.groups[kind.group], spelt):
                own[ROW] = min(rows, key=lambda row: dealt[kind.group, row])  # equal rows take turns
                dealt[kind.group, own[ROW]] += 1
            onsets.append(_onsets(trial, kind))
        _fill_pauses(genes[span], onsets, task, run)
    return genes


def _kind(trial: list[Line], task: Task, spelt: Spelling) -> int:
    """A BIDS file has no rows for a null trial."""
    if trial:
        name = trial[0].get("trial_name", trial[0].get("trial_type"))
        fitting = [at for at, kind in enumerate(task.kinds) if spelt.kind(kind.name) == name]
    else:
        fitting = [at for at, kind in enumerate(task.kinds) if not any(step.name for step in kind.steps)]
    if len(fitting) != 1:
        raise _NoPlan
    return fitting[0]


def _rows(trial: list[Line], group: Group, spelt: Spelling) -> list[int]:
    """Those of the group's values that the trial may have, from 1."""
    rows = list(range(1, group.rows + 1))
    for column, values in group.values.items():
        cell = trial[0].get(spelt.column(column), "") if trial else ""
        if not (rows := [row for row in rows if _is_same(cell, spelt.cell(values[row - 1]))]):
            raise _NoPlan
    return rows


def _onsets(trial: list[Line], kind: Kind) -> list[float | None]:
    """Of each step; None where the files do not give it."""
    if trial and "trial_name" not in trial[0]:
        return [as_number(trial[0].get(f"event{at}_onset", "")) for at in range(1, len(kind.steps) + 1)]
    cells = (line.get("onset", "") for line in trial)
    return [as_number(next(cells, "")) if step.name else None for step in kind.steps]


def _fill_pauses(genes: np.ndarray, onsets: list[list[float | None]], task: Task, run: int) -> None:
    """Between two known times, one pause that varies takes up what is left. Two could share it in many ways."""
    clock = 0.0
    unsettled: list[tuple[int, int]] = []

    def settle(time: float) -> float:
        if len(unsettled) > 1 or not -_SLACK <= time - clock <= (_LONGEST_PAUSE if unsettled else _SLACK):
            raise _NoPlan
        if unsettled:
            genes[unsettled.pop()] = microseconds(max(time - clock, 0))
        return time

    for index, (before, own) in enumerate(zip(task.before[task.spans[run]], onsets, strict=True)):
        clock += before
        for at, (step, onset) in enumerate(zip(task.kinds[genes[index, KIND]].steps, own, strict=True), PAUSES):
            clock = (clock if onset is None else settle(onset)) + step.seconds_of(genes[index, ROW])
            if (pool := task.pools[step.pool]).varies:
                unsettled.append((index, at))
            else:
                genes[index, at] = microseconds(pool.listed[0])
                clock += pool.listed[0]
    spare = task.room_for_rows[run] - row_seconds_of(task, genes).sum()
    settle(task.seconds[run] - spare - task.lead_out)
