"""The order in which each participant of a cohort meets a task's named blocks and its runs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsearch.fmri.designs.trials.rotation import rotation_period
from distsearch.fmri.designs.trials.squares import crossed
from distsearch.fmri.designs.trials.task import Task


class Arrangement(NamedTuple):
    """Indices into a task's `orders`. Participants with equal arrangements have the same task."""

    blocks: int = 0
    runs: int = 0


def arrangement_of(task: Task, participant: int) -> Arrangement:
    """That of a participant, from 1. It does not depend on how many there are, so a cohort can grow."""
    return Arrangement(*crossed(participant - 1, task.orders.sizes, rows_period(task)))


def task_for(task: Task, participant: int) -> Task:
    """A participant's own task, with their order of blocks and of runs. It is `task` itself if everyone has that."""
    return arranged(task, arrangement_of(task, participant))


def arranged(task: Task, arrangement: Arrangement) -> Task:
    """The job's task with its blocks and then its runs in other orders. `task` may be any participant's."""
    task = with_block_order(task, arrangement.blocks)
    if not task.orders.runs:
        return task
    runs, quotas = list(task.orders.runs[arrangement.runs]), task.ordering.quotas
    ordering = replace(
        task.ordering, counts=task.ordering.counts[runs], quotas=quotas and tuple(quotas[run] for run in runs)
    )
    pools = tuple(pool if pool.run is None else replace(pool, run=runs.index(pool.run)) for pool in task.row_pools)
    blocks = tuple(task.blocks[run] for run in runs)
    return replace(task, blocks=blocks, ordering=ordering, row_pools=pools, arranged_from=task.as_written)


def with_block_order(task: Task, index: int) -> Task:
    """A block takes its trials, its cue and its sustained regressor along. The rests stay where they are."""
    task = task.as_written
    if not task.orders.blocks:
        return task
    names = task.orders.blocks[index]
    block_of = {block.name: block for block in task.all_blocks}
    every_quota = [quota for run in range(task.runs) for quota in task.ordering.blocks(run)]
    quota_of = {block.name: quota for block, quota in zip(task.all_blocks, every_quota, strict=True)}
    blocks = tuple(
        tuple(replace(block_of[name], rest=place.rest) for name, place in zip(own, places, strict=True))
        for own, places in zip(names, task.blocks, strict=True)
    )
    quotas = tuple(tuple(quota_of[name] for name in own) for own in names)
    counts = np.array([sum(quota.least for quota in run) for run in quotas])
    ordering = replace(task.ordering, counts=counts, quotas=task.ordering.quotas and quotas)
    return replace(task, blocks=blocks, ordering=ordering, arranged_from=task)


def run_order(task: Task, arrangement: Arrangement) -> tuple[int, ...]:
    """Which of the job's runs comes first, second and so on."""
    return task.orders.runs[arrangement.runs] if task.orders.runs else tuple(range(task.runs))


def rows_period(task: Task) -> int:
    """After so many participants, the rows of all pools have gone through whole rotations."""
    task = task.as_written
    return math.lcm(*(rotation_period(pool.cells(task.ordering.counts), len(pool.rows)) for pool in task.row_pools))


def turn_of_rows(task: Task, participant: int) -> int:
    """A participant's number in the rotation of rows. Each rotation is repeated until it has met every arrangement."""
    period = rows_period(task)
    rotations, position = divmod(participant - 1, period)
    return rotations // math.prod(task.orders.sizes) * period + position + 1
