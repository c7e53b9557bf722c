"""A trial design as an experimenter reads it: what to show when, before any outcome is known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.task import Block, Step, Task
from distsearch.fmri.designs.trials.timing import onsets_of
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
    return [_run(task, run, genes[span].tolist(), times[span].tolist()) for run, span in enumerate(task.spans)]


def _run(task: Task, run: int, genes: list[list[int]], times: list[list[float]]) -> PlannedRun:
    order, is_switch = [own[KIND] for own in genes], task.ordering.is_switch()
    partners = {place: at for rule in task.ordering.partners for place, at in rule.matches(order).items()}
    trials: list[PlannedTrial] = []
    blocks = []
    for number, block in enumerate(task.blocks[run]):
        start = times[len(trials)][0]
        for place in range(len(trials), len(trials) + block.size):
            kind, row, previous = task.kinds[order[place]], genes[place][ROW], order[place - 1] if place else None
            group, partner = task.groups[kind.group], partners.get(place)
            switched = previous is not None and bool(is_switch[previous, order[place]])
            events = tuple(
                PlannedEvent(
                    step.name and step.regressor("{outcome}", switched),
                    onset,
                    step.seconds,
                    pause / PER_SECOND,
                    step.pool,
                    _weights(task, step, previous, order[place], row),
                )
                for step, onset, pause in zip(kind.steps, times[place], genes[place][PAUSES:], strict=False)
            )
            values = {name: column[row - 1] for name, column in group.values.items()}
            outcomes, partner = tuple(filter(None, group.outcomes)), None if partner is None else partner + 1
            trials.append(PlannedTrial(kind.name, row or None, values, outcomes, number, partner, events))
        lasts = round(times[len(trials) - 1][-1] - start, 9)
        blocks.append(PlannedBlock(block, round(start - block.cue_lead, 9) + 0.0, start, lasts))
    seconds = round(times[-1][-1] + task.lead_out, 9)
    return PlannedRun(seconds, task.scans(seconds), tuple(trials), tuple(blocks))


def _weights(task: Task, step: Step, previous: int | None, kind: int, row: int) -> dict[str, float]:
    group = task.groups[task.kinds[kind].group]
    return {
        name: group.weight_after(name, previous, kind)
        if name in group.matrices
        else float(group.weights(name)[row - 1])
        for name in step.modulators
    }


def _design_rows(runs: list[PlannedRun]) -> Iterator[tuple[object, ...]]:
    """A block's cue belongs to no trial."""
    for number, run in enumerate(runs, 1):
        for place, trial in enumerate(run.trials):
            planned, opens = run.blocks[trial.block], not place or run.trials[place - 1].block != trial.block
            if opens and (block := planned.block).cue:
                times = planned.cue_onset, block.cue_seconds, block.cue_pause
                yield number, ABSENT, block.name, ABSENT, block.cue, *times
            for event in trial.events:
                times = event.onset, event.duration, event.pause
                yield number, place + 1, trial.name, trial.row or ABSENT, event.name or ABSENT, *times


def design_text(runs: list[PlannedRun]) -> str:
    """The content of `design.tsv`."""

    def cell(value: object) -> str:
        return f"{value:.9f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)

    return "".join("\t".join(map(cell, row)) + "\n" for row in (COLUMNS, *_design_rows(runs)))
