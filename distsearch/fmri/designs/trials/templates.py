"""A task as arrays: what each kind of trial adds to which regressor, and how surely."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trials.event_table import Templates

SEARCH_DRAWS, REPORTED_DRAWS = 6, 32


@dataclass(frozen=True, eq=False)
class Part:
    """One way in which a step can add to one regressor."""

    step: int
    regressor: int
    outcomes: frozenset[str]  # under which it happens
    node: int  # which of the step's possible durations it has
    node_chance: float
    seconds: float
    column: int  # of the group's values, from 1; 0 for none
    after: np.ndarray  # (kinds + 1,): its weight after each kind, and last at a run's start

    def chance_with(self, other: "Part", outcomes: Mapping[str, float]) -> float:
        """The probability that both happen in one trial."""
        both = sum(chance for name, chance in outcomes.items() if name in self.outcomes & other.outcomes)
        return both * self.node_chance * (other.node_chance if self.step != other.step else self.node == other.node)


def modulating_columns(task: Task, group: int) -> list[str]:
    """The columns of a group's values that modulate something."""
    steps = task.kinds[task.groups[group].kinds[0]].steps
    return [name for name in task.groups[group].values if any(name in step.modulators for step in steps)]


def parts_of(task: Task, index: int) -> Iterator[Part]:
    kind = task.kinds[index]
    group = task.groups[kind.group]
    columns = modulating_columns(task, kind.group)
    switched = np.append(task.ordering.is_switch()[:, index], False)
    for at, step in enumerate(kind.steps):
        seconds, chances = np.array([step.seconds]), np.ones(1)
        if isinstance(step.duration, ResponseTime) and not step.pace:
            seconds, chances = step.duration.nodes()
        cases: dict[str, set[tuple[str, bool]]] = {}
        for case in product(group.outcomes if step.name else (), (True, False)):
            cases.setdefault(step.regressor(*case), set()).add(case)
        for (name, own), node, modulator in product(cases.items(), range(len(seconds)), ("", *step.modulators)):
            after = np.isin(switched, [case[1] for case in own]).astype(float)
            if modulator in group.matrices:
                after *= [group.weight_after(modulator, previous, index) for previous in range(len(after))]
            regressor = task.conditions.index(f"{name}_by_{modulator}" if modulator else name)
            column = columns.index(modulator) + 1 if modulator in columns else 0
            outcomes = frozenset(case[0] for case in own)
            yield Part(at, regressor, outcomes, node, chances[node], seconds[node], column, after)


def paced_draws(task: Task, draws: int, seed: int) -> np.ndarray:
    """(draws, draw indices, steps): how much longer than planned a self-paced event takes. A run keeps its length."""
    out = np.zeros((draws if task.is_self_paced else 1, task.trials, task.step_pool.shape[1]))
    rng = np.random.default_rng(seed)
    first = 0
    for counts, group in product(task.ordering.counts, task.groups):
        count = counts[list(group.kinds)].sum()
        for at, step in enumerate(task.kinds[group.kinds[0]].steps):
            if step.pace and count:
                sample = step.pace.sample(count, task.time_step) - step.seconds
                out[:, first : first + count, at] = rng.permuted(np.tile(sample, (draws, 1)), axis=1)
        first += count
    return out


def draw_indices_of(task: Task, kinds: np.ndarray) -> np.ndarray:
    """Each trial's index when they are sorted by run, then by group, then by their order."""
    return np.argsort(np.lexsort((task.group_of[kinds], task.ordering.run_of)))


def _row_weights(task: Task) -> np.ndarray:
    columns = [modulating_columns(task, group) for group in range(len(task.groups))]
    out = np.ones((len(columns), 1 + max(group.rows for group in task.groups), 1 + max(map(len, columns))))
    for weights, group, names in zip(out, task.groups, columns, strict=True):
        for column, name in enumerate(names, 1):
            weights[1 : 1 + group.rows, column] = group.weights(name)
    return out


def _chances(task: Task, parts: list[list[Part]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each part's chance and leader, and each pair's covariance."""
    most = max(map(len, parts))
    joint = np.zeros((len(parts), most, most))
    leader = np.full((len(parts), most), -1)
    for index, own in enumerate(parts):
        for (a, one), (b, other) in product(enumerate(own), repeat=2):
            joint[index, a, b] = one.chance_with(other, task.groups[task.kinds[index].group].outcomes)
        firsts: dict[tuple[int, int], int] = {}
        for a, one in enumerate(own):
            if joint[index, a, a] < 1 - 1e-9:
                leader[index, a] = firsts.setdefault((one.step, one.node), a)
    chance = np.einsum("kpp->kp", joint).copy()
    covariance = joint - chance[:, :, None] * chance[:, None]
    return chance, leader, np.where(abs(covariance) > 1e-12, covariance, 0.0)


def templates_of(task: Task) -> Templates:
    parts = [list(parts_of(task, kind)) for kind in range(len(task.kinds))]
    used = np.arange(max(map(len, parts))) < np.array([len(own) for own in parts])[:, None]

    def table(field: str) -> np.ndarray:
        values = np.array([getattr(part, field) for own in parts for part in own])
        out = np.zeros(used.shape + values.shape[1:], values.dtype)
        out[used] = values
        return out

    def regressor(name: str | None) -> int:
        return task.conditions.index(name) if name else -1

    chance, leader, covariance = _chances(task, parts)
    blocks = task.all_blocks
    cue = np.tile([0.0, 0.0, -1.0], (task.trials, 1))
    cue[task.block_starts] = [(block.cue_lead, block.cue_seconds, regressor(block.cue)) for block in blocks]
    return Templates(
        run_start=task.ordering.run_start,
        run_of=task.ordering.run_of,
        before=task.before,
        cue=cue,
        sustained=np.repeat([regressor(block.sustained) for block in blocks], [block.size for block in blocks]),
        group=task.group_of,
        steps=(task.step_pool >= 0).sum(axis=1),
        step_seconds=task.step_seconds,
        row_seconds=task.row_seconds,
        step_pool=task.step_pool,
        paced=paced_draws(task, SEARCH_DRAWS, seed=1),
        parts=used.sum(axis=1),
        part_step=table("step"),
        part_regressor=table("regressor"),
        part_seconds=table("seconds"),
        part_chance=chance,
        part_column=table("column"),
        part_after=table("after"),
        part_leader=leader,
        covariance=covariance,
        row_weights=_row_weights(task),
        looks_back=bool(np.ptp(table("after"), axis=2).any()),
    )
