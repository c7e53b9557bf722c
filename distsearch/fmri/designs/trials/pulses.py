"""A task's events as the screen sees them: a few classes of pulse, each a mixture of regressors with one duration."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trial_layout import Recipes


@dataclass(frozen=True, eq=False)
class Classes:
    mixture: np.ndarray  # (classes, regressors)
    seconds: np.ndarray  # (classes,)
    spread: np.ndarray  # (covariances, regressors, regressors): of two pulses of one trial
    spread_of: np.ndarray  # (covariances, 2): their classes
    fields: dict[str, np.ndarray]  # of `Pulses`


def classes_of(task: Task, recipes: Recipes) -> Classes:
    types, known = len(task.conditions), dict[tuple[float, ...], int]()

    def class_of(mixture: np.ndarray, seconds: float) -> int:
        return known.setdefault(tuple(np.append(mixture, seconds).round(9)), len(known))

    members = [_pulses_of(recipes, kind) for kind in range(len(task.kinds))]
    shape = len(members), max(map(len, members))
    part, longer, classes = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, np.int64)
    spreads = {}
    for kind, own in enumerate(members):
        chance, seconds, loads = recipes.part_chance[kind], recipes.part_seconds[kind], []
        for index, parts in enumerate(own):
            mean = np.average(seconds[parts], weights=chance[parts] + 1e-300)
            loads.append(
                np.eye(types)[recipes.part_regressor[kind, parts]] * (seconds[parts, None] / mean if mean else 1)
            )
            part[kind, index], longer[kind, index] = parts[0], mean - seconds[parts[0]]
            classes[kind, index] = class_of(chance[parts] @ loads[-1], mean)
        for a, b in product(range(len(own)), repeat=2):
            spread = loads[a].T @ recipes.covariance[kind][np.ix_(own[a], own[b])] @ loads[b]
            if spread.any() and not (a == b and _is_steady(task, recipes, kind, own[a][0])):
                spreads[kind, a, b] = spread
    of_block = np.zeros((task.trials, 2), np.int64)
    usual = (sum(task.seconds) - task.before.sum() - task.runs * task.lead_out) / task.trials
    for place in np.flatnonzero(recipes.cue[:, 2] >= 0):
        of_block[place, 0] = class_of(np.eye(types)[int(recipes.cue[place, 2])], recipes.cue[place, 1])
    for regressor in np.unique(recipes.sustained[recipes.sustained >= 0]):
        of_block[recipes.sustained == regressor, 1] = class_of(np.eye(types)[regressor], usual)
    rows = np.zeros((*shape, shape[1]), np.int64)
    for row, at in enumerate(spreads, len(known) ** 2):
        rows[at] = row
    in_blocks = any(block.cue or block.sustained for block in task.all_blocks)
    fields = {"of_kind": np.array(list(map(len, members))), "part": part, "longer": longer, "classes": classes}
    fields |= {"of_block": of_block[:, : 2 * in_blocks].copy(), "own": rows}
    spread_of = np.array([classes[kind, [a, b]] for kind, a, b in spreads], np.int64).reshape(-1, 2)
    table = np.array(list(known))
    return Classes(
        table[:, :-1], table[:, -1], np.reshape(list(spreads.values()), (-1, types, types)), spread_of, fields
    )


def _pulses_of(recipes: Recipes, kind: int) -> list[list[int]]:
    """The parts that always share an onset and a weight."""
    together: dict[tuple, list[int]] = {}
    for part in range(recipes.parts[kind]):
        key = recipes.part_step[kind, part], recipes.part_column[kind, part], recipes.part_after[kind, part].tobytes()
        together.setdefault(key, []).append(part)
    return list(together.values())


def _is_steady(task: Task, recipes: Recipes, kind: int, part: int) -> bool:
    """Whether it has the same weight and duration in every trial of its kind."""
    return not (recipes.part_column[kind, part] or np.ptp(recipes.part_after[kind, part]) or task.is_self_paced)
