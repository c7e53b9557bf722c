"""A task's events for the surrogate: a few classes of pulse, each a mixture of regressors with one duration."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trials.event_table import Templates


@dataclass(frozen=True, eq=False)
class PulseClasses:
    """The classes, and the kernel's `Pulses` that refer to them."""

    mixture: np.ndarray  # (classes, regressors)
    seconds: np.ndarray  # (classes,)
    covariance: np.ndarray  # (covariances, regressors, regressors): of two pulses of one trial
    covariance_of: np.ndarray  # (covariances, 2): their classes
    fields: dict[str, np.ndarray]  # of `Pulses`


def classes_of(task: Task, templates: Templates) -> PulseClasses:
    regressors = len(task.conditions)
    known: dict[tuple[float, ...], int] = {}

    def class_of(mixture: np.ndarray, seconds: float) -> int:
        return known.setdefault(tuple(np.append(mixture, seconds).round(9)), len(known))

    members = [_pulses_of(templates, kind) for kind in range(len(task.kinds))]
    shape = len(members), max(map(len, members))
    part, longer, classes = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, np.int64)
    covariances = {}
    for kind, own in enumerate(members):
        chance, seconds = templates.part_chance[kind], templates.part_seconds[kind]
        loads = []
        for index, parts in enumerate(own):
            mean = np.average(seconds[parts], weights=chance[parts] + 1e-300)
            loads.append(
                np.eye(regressors)[templates.part_regressor[kind, parts]] * (seconds[parts, None] / mean if mean else 1)
            )
            part[kind, index] = parts[0]
            longer[kind, index] = mean - seconds[parts[0]]
            classes[kind, index] = class_of(chance[parts] @ loads[-1], mean)
        for a, b in product(range(len(own)), repeat=2):
            covariance = loads[a].T @ templates.covariance[kind][np.ix_(own[a], own[b])] @ loads[b]
            if covariance.any() and not (a == b and _is_steady(task, templates, kind, own[a][0])):
                covariances[kind, a, b] = covariance
    of_block = np.zeros((task.trials, 2), np.int64)
    usual = (sum(task.seconds) - task.before.sum() - task.runs * task.lead_out) / task.trials
    for trial in np.flatnonzero(templates.cue[:, 2] >= 0):
        of_block[trial, 0] = class_of(np.eye(regressors)[int(templates.cue[trial, 2])], templates.cue[trial, 1])
    for regressor in np.unique(templates.sustained[templates.sustained >= 0]):
        of_block[templates.sustained == regressor, 1] = class_of(np.eye(regressors)[regressor], usual)
    rows = np.zeros((*shape, shape[1]), np.int64)
    for row, at in enumerate(covariances, len(known) ** 2):
        rows[at] = row
    if not any(block.cue or block.sustained for block in task.all_blocks):
        of_block = np.zeros((task.trials, 0), np.int64)
    fields = {"of_kind": np.array(list(map(len, members))), "part": part, "longer": longer, "classes": classes}
    fields |= {"of_block": of_block, "own": rows}
    covariance_of = np.array([classes[kind, [a, b]] for kind, a, b in covariances], np.int64).reshape(-1, 2)
    table = np.array(list(known))
    return PulseClasses(
        table[:, :-1],
        table[:, -1],
        np.reshape(list(covariances.values()), (-1, regressors, regressors)),
        covariance_of,
        fields,
    )


def _pulses_of(templates: Templates, kind: int) -> list[list[int]]:
    """The parts that always share an onset and a weight."""
    together: dict[tuple, list[int]] = {}
    for part in range(templates.parts[kind]):
        key = (
            templates.part_step[kind, part],
            templates.part_column[kind, part],
            templates.part_after[kind, part].tobytes(),
        )
        together.setdefault(key, []).append(part)
    return list(together.values())


def _is_steady(task: Task, templates: Templates, kind: int, part: int) -> bool:
    """Whether it has the same weight and duration in every trial of its kind."""
    return not (templates.part_column[kind, part] or np.ptp(templates.part_after[kind, part]) or task.is_self_paced)
