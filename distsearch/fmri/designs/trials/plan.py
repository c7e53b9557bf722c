"""A trial design as an experimenter reads it: what to show when, before any outcome is known."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.designs.rules.partners import Partners
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.task import Block, Group, Task
from distsearch.fmri.designs.trials.timing import onsets_of, spare_seconds
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW

COLUMNS = ("run", "trial", "trial_name", "row", "event", "onset", "duration", "pause")
ABSENT = "n/a"


@dataclass(frozen=True)
class PlannedEvent:
    name: str | None  # with {outcome} left in; None for time that no regressor models
    onset: float
    duration: float  # the time set aside, where the participant sets the real one
    pause: float
    pool: int  # of the task's, that the pause is from
    weights: dict[str, float]  # of its modulators, by column


@dataclass(frozen=True)
class PlannedTrial:
    name: str
    row: int | None  # of its group's values, from 1
    values: dict[str, object]  # that row
    outcomes: tuple[str, ...]  # that it may have; none if it is certain
    block: int  # of its run, from 0
    partner: int | None  # the earlier trial of its run that it belongs to, from 1
    events: tuple[PlannedEvent, ...]


@dataclass(frozen=True)
class PlannedBlock:
    block: Block
    cue_onset: float
    onset: float  # of its first trial
    duration: float  # to the end of its last trial's pause


@dataclass(frozen=True)
class PlannedRun:
    seconds: float
    scans: int
    trials: tuple[PlannedTrial, ...]
    blocks: tuple[PlannedBlock, ...]


def planned_runs(task: Task, genes: np.ndarray) -> list[PlannedRun]:
    times = onsets_of(task, genes)
    spare = spare_seconds(task, genes).tolist()
    return [
        _run(task, run, genes[span].tolist(), times[span].tolist(), spare[run]) for run, span in enumerate(task.spans)
    ]


def _partners(task: Task, genes: list[list[int]]) -> dict[int, int]:
    """For the index of each of a run's trials that has a partner in it, that one's number."""
    order = [own[KIND] for own in genes]
    items = [task.item_of[task.kinds[own[KIND]].group, own[ROW]] for own in genes]
    return {
        index: at + 1
        for rule in task.ordering.rules_of(Partners)
        for index, at in rule.matches(order, items if rule.then <= task.followers else None).items()
        if at is not None
    }


def _run(task: Task, run: int, genes: list[list[int]], times: list[list[float]], spare: float) -> PlannedRun:
    order = [own[KIND] for own in genes]
    is_switch = task.ordering.is_switch()
    partners = _partners(task, genes)

    def trial(index: int, block: int) -> PlannedTrial:
        kind = task.kinds[order[index]]
        group = task.groups[kind.group]
        row = genes[index][ROW]
        previous = order[index - 1] if index else None
        switched = previous is not None and bool(is_switch[previous, order[index]])
        events = []
        for step, onset, pause in zip(kind.steps, times[index], genes[index][PAUSES:], strict=False):
            name = step.name and step.regressor("{outcome}", switched)
            weights = {each: _weight(group, each, previous, order[index], row) for each in step.modulators}
            events.append(PlannedEvent(name, onset, step.seconds_of(row), pause / PER_SECOND, step.pool, weights))
        values = {name: column[row - 1] for name, column in group.values.items()}
        outcomes = tuple(filter(None, group.outcomes))
        return PlannedTrial(kind.name, row or None, values, outcomes, block, partners.get(index), tuple(events))

    trials: list[PlannedTrial] = []
    blocks = []
    for number, block in enumerate(task.blocks[run]):
        start = times[len(trials)][0]
        trials += [trial(index, number) for index in range(len(trials), len(trials) + block.size)]
        duration = round(times[len(trials) - 1][-1] - start, 9)
        cue_onset = round(start - block.cue_lead, 9) + 0.0  # never -0.0
        blocks.append(PlannedBlock(block, cue_onset, start, duration))
    seconds = round(times[-1][-1] + spare + task.lead_out, 9)
    return PlannedRun(seconds, task.scans(seconds), tuple(trials), tuple(blocks))


def _weight(group: Group, modulator: str, previous: int | None, kind: int, row: int) -> float:
    if modulator in group.matrices:
        return group.weight_after(modulator, previous, kind)
    return float(group.weights(modulator)[row - 1])


def _design_rows(runs: list[PlannedRun], columns: list[str]) -> Iterator[tuple[object, ...]]:
    """A row for each event. A block's cue belongs to no trial."""
    for number, run in enumerate(runs, 1):
        for index, trial in enumerate(run.trials):
            planned = run.blocks[trial.block]
            opens_block = index == 0 or run.trials[index - 1].block != trial.block
            if opens_block and (block := planned.block).cue:
                times = planned.cue_onset, block.cue_seconds, block.cue_pause
                yield number, ABSENT, block.name, ABSENT, block.cue, *times, *(ABSENT for _ in columns)
            values = [value_cell(trial.values.get(column, ABSENT)) for column in columns]
            for event in trial.events:
                times = event.onset, event.duration, event.pause
                yield number, index + 1, trial.name, trial.row or ABSENT, event.name or ABSENT, *times, *values


def value_cell(value: object) -> str:
    """On one line, and with an apostrophe before text that a spreadsheet would run as a formula."""
    text = re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", f"{value:.15g}" if isinstance(value, float) else str(value))
    is_formula = re.match(r"\s*[=+@-].", text) and not re.fullmatch(r"[-+][\d.]+(e[-+]?\d+)?", text)
    return f"'{text}" if is_formula else text


def value_headers(columns: Iterable[str]) -> dict[str, str]:
    """The header in `design.tsv` of each column of values. One that a reader would take for another gets a prefix."""
    headers: dict[str, str] = {}
    taken = set(COLUMNS)
    for column in dict.fromkeys(columns):
        header = value_cell(column)
        while header_key(header) in taken:
            header = f"values_{header}"
        taken.add(header_key(header))
        headers[column] = header
    return headers


def header_key(header: str) -> str:
    return "_".join(header.lower().split())


def design_text(runs: list[PlannedRun]) -> str:
    """The content of `design.tsv`: `COLUMNS`, and then each trial's values."""

    def cell(value: object) -> str:
        return f"{value:.9f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)

    by_name = sorted((trial for run in runs for trial in run.trials), key=lambda trial: trial.name)  # as in any order
    headers = value_headers(column for trial in by_name for column in trial.values)
    rows = [(*COLUMNS, *headers.values()), *_design_rows(runs, list(headers))]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
