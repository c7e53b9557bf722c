"""Read a trial design back from its `design.tsv`."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.designs.trials.plan import ABSENT, COLUMNS
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.designs.trials.timing import onsets_of
from distsearch.formats.text import read_text
from distsearch.formats.timing.read.cells import is_missing, number
from distsearch.formats.timing.read.matching import label_by_name

Line = dict[str, str]  # by column; and under _PLACE, the file and the line
_PLACE = "\0"
_SLACK = 1e-5  # seconds


def _lines(path: Path) -> list[Line]:
    """The rows below the header of a design file; none if it has no such header."""
    texts = read_text(path).split("\n")
    for at, text in enumerate(texts[:20]):
        for delimiter in "\t,;":
            header = [
                "_".join(cell.lower().split()) for cell in next(csv.reader([text[:2000]], delimiter=delimiter), [])
            ]
            if set(COLUMNS) - {"row"} <= set(header):
                return [
                    dict.fromkeys(COLUMNS, "")
                    | dict(zip(header, map(str.strip, cells), strict=False))
                    | {_PLACE: f"{path}, line {line}"}
                    for line, cells in enumerate(csv.reader(texts[at + 1 :], delimiter=delimiter), at + 2)
                    if "".join(cells).strip()
                ]
    return []


def is_design_table(path: Path) -> bool:
    try:
        return path.is_file() and bool(_lines(path))
    except (InputError, csv.Error):
        return False


def read_design_table(path: Path, task: Task) -> np.ndarray:
    """The design, flat. It may break the job's rules, but its trials must be the job's, and its times must add up."""
    by_run = groupby((line for line in _lines(path) if not is_missing(line["trial"])), lambda line: line["run"])
    runs = [[list(trial) for _, trial in groupby(run, lambda line: line["trial"])] for _, run in by_run]
    found, wanted = [len(run) for run in runs], task.ordering.counts.sum(axis=1).tolist()
    if found != wanted:
        raise InputError(
            f"{path}: its runs have {found} trials, and the job's have {wanted}. Give the job that it was made for"
        )
    trials = [trial for run in runs for trial in run]
    genes = np.array([_genes(trial, task) for trial in trials], dtype=np.int32)
    for trial, onsets in zip(trials, onsets_of(task, genes), strict=True):
        for line, onset in zip(trial, onsets, strict=False):
            if abs(_number(line, "onset") - onset) > _SLACK:
                raise InputError(
                    f"{line[_PLACE]}: the onset is {line['onset']}, but the job's lead_in and rests and the durations "
                    f"and pauses above it add up to {onset:.10g}. Give the job that it was made for, or mend the times"
                )
    return genes.ravel()


def _number(line: Line, column: str) -> float:
    return number(line[column], column, line[_PLACE])


def _genes(lines: list[Line], task: Task) -> list[int]:
    first, place, names = lines[0], lines[0][_PLACE], task.ordering.names
    label = None if first["trial_name"] in names else label_by_name(first["trial_name"], names)
    if (name := names[label - 1] if label else first["trial_name"]) not in names:
        raise InputError(f"{place}: {name!r} is no kind of trial of this job; it has {', '.join(map(repr, names))}")
    kind = task.kinds[names.index(name)]
    if len(lines) != len(kind.steps):
        raise InputError(f"{place}: this trial has {len(lines)} rows, and the job gives it {len(kind.steps)} event(s)")
    rows, row = task.groups[kind.group].rows, 0.0 if is_missing(first["row"]) else _number(first, "row")
    if row not in (range(1, rows + 1) or [0]):
        raise InputError(f"{place}: the row is {first['row']!r}, and should be {f'1 to {rows}' if rows else ABSENT}")
    pauses = np.zeros(task.step_pool.shape[1])
    for at, (line, step) in enumerate(zip(lines, kind.steps, strict=True)):
        pauses[at] = _number(line, "pause")
        if not 0 <= pauses[at] <= 2000:
            raise InputError(f"{line[_PLACE]}: the pause is {line['pause']}; give 0 to 2000 seconds")
        if abs(_number(line, "duration") - step.seconds) > _SLACK:
            raise InputError(
                f"{line[_PLACE]}: the duration is {line['duration']}, and in the job {step.seconds:g}. Make them agree"
            )
    return [names.index(name), int(row), *microseconds(pauses).tolist()]
