"""What each run of a trial job holds: its counts and its blocks."""

from itertools import cycle

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Ordering, Quota
from distsearch.fmri.designs.trials.task import Block
from distsearch.formats.job.schema.trials import MOST_TRIALS, TrialJob
from distsearch.formats.job.study.kinds import Cast, fill
from distsearch.formats.job.study.rules import Namer, Quotas, ordering_of
from distsearch.wording import counted

Blocks = tuple[tuple[Block, ...], ...]


def runs_of(job: TrialJob, cast: Cast) -> tuple[Blocks, Ordering]:
    namer = Namer(job, cast)
    if isinstance(job.experiment.blocks, int):
        if job.blocks:
            example = f'["{next(iter(job.blocks))}", ...]'
            raise InputError(f"experiment.blocks: list the blocks of a run by name and in order, like {example}")
        _check_counts(cast, counts := _counts(job, cast))
        blocks, quotas = _even_blocks(job, counts)
    else:
        blocks, quotas = _named_blocks(job, namer)
        _check_counts(cast, counts := np.array([sum(quota.least for quota in run) for run in quotas]))
    return blocks, ordering_of(job, namer, counts, quotas if any(len(run) > 1 for run in quotas) else None)


def _each(key: str, counts: list[int], kinds: int) -> list[int]:
    if len(counts) not in (1, kinds):
        raise InputError(
            f"{key}: has {len(counts)} entries for {counted(kinds, 'name')}; write one each, or one for all"
        )
    return counts * (kinds // len(counts))


def _counts(job: TrialJob, cast: Cast) -> np.ndarray:
    runs = job.experiment.runs
    counts, turns = np.zeros((runs, len(cast.kinds)), dtype=np.int64), cycle(range(runs))
    for number, (given, group) in enumerate(zip(job.trials, cast.groups, strict=True), 1):
        key, kinds = f"trials[{number}]", list(group.kinds)
        if sum(each is not None for each in (given.count, given.run_counts, given.total)) != 1:
            raise InputError(
                f"{key}.count: give exactly one of count (in every run), run_counts (for each run) and total "
                "(over all runs)"
            )
        if given.count is not None:
            counts[:, kinds] = _each(f"{key}.count", given.count, len(kinds))
        elif given.run_counts is not None:
            if len(given.run_counts) != runs:
                raise InputError(
                    f"{key}.run_counts: has {len(given.run_counts)} entries, and experiment.runs is {runs}; "
                    "write one for each run"
                )
            counts[:, kinds] = [_each(f"{key}.run_counts", run, len(kinds)) for run in given.run_counts]
        for kind, total in zip(kinds, _each(f"{key}.total", given.total or [0], len(kinds)), strict=True):
            counts[:, kind] += total // runs
            for _ in range(total % runs):  # the spare ones go to the runs in turn, which keeps their lengths even
                counts[next(turns), kind] += 1
    return counts


def _check_counts(cast: Cast, counts: np.ndarray) -> None:
    for run, total in enumerate(counts.sum(axis=1), 1):
        if not 1 <= total <= MOST_TRIALS:
            raise InputError(f"trials.count: run {run} has {total:,} trials, and a run may have 1 to {MOST_TRIALS:,}")
    for kind, total in zip(cast.kinds, counts.sum(axis=0), strict=True):
        if not total:
            raise InputError(
                f"trials[{kind.group + 1}].names: no run has a trial of {kind.name!r}. Give it some, or remove it"
            )
    for number, group in enumerate(cast.groups, 1):
        if (rows := group.rows) and (total := counts[:, list(group.kinds)].sum()) % rows:
            raise InputError(
                f"trials[{number}].values: {rows} rows do not divide the group's {total} trials over "
                f"{counted(len(counts), 'run')} ({total} = {total // rows} x {rows} + {total % rows}), so they cannot "
                "be shown equally often. Change the count or the rows"
            )


def _even_blocks(job: TrialJob, counts: np.ndarray) -> tuple[Blocks, Quotas]:
    number, blocks, quotas = job.experiment.blocks, [], []
    for run in counts:
        if run.sum() < number:
            raise InputError(f"experiment.blocks: {counted(run.sum(), 'trial')} cannot fill {number} blocks; use fewer")
        sizes = [int(run.sum() // number + (at < run.sum() % number)) for at in range(number)]
        blocks.append(tuple(Block(size, job.experiment.rest * (at > 0)) for at, size in enumerate(sizes)))
        quotas.append(tuple(Quota(size, run // number, -(-run // number)) for size in sizes))
    return tuple(blocks), tuple(quotas)


def _named_blocks(job: TrialJob, namer: Namer) -> tuple[Blocks, Quotas]:
    given, runs = job.experiment.blocks, job.experiment.runs
    orders = given if isinstance(given[0], list) else [given] * runs
    if len(orders) != runs:
        raise InputError(f"experiment.blocks: lists {len(orders)} runs, and experiment.runs is {runs}; make them agree")
    if odd := sorted({name for order in orders for name in order} ^ set(job.blocks)):
        raise InputError(
            "experiment.blocks: every block needs both a place in this list and a [blocks.NAME] section, and "
            f"{odd[0]!r} has only one"
        )
    if any(each is not None for group in job.trials for each in (group.count, group.run_counts, group.total)):
        raise InputError("trials.count: with named blocks, each block's `trials` gives the counts; remove it")
    quota = {}
    for name, block in job.blocks.items():
        held = np.zeros(len(namer.names), dtype=np.int64)
        for member, count in block.trials.items():
            held[list(namer.kinds(f"blocks.{name}.trials", [member]))] += count
        if not held.any():
            raise InputError(f"blocks.{name}.trials: the block is empty. For a pause, give the block before it a rest")
        quota[name] = Quota(int(held.sum()), held, held)

    def block_at(order: list[str], at: int) -> Block:
        name, rest = order[at], job.blocks[order[at - 1]].rest
        key, words, cue, sustained = f"blocks.{name}", {"block": name}, job.blocks[name].cue, job.blocks[name].sustained
        cued: tuple[str | None, float, float] = (
            (fill(f"{key}.cue", cue.name, words), cue.duration, cue.pause) if cue else (None, 0.0, 0.0)
        )
        rest = (job.experiment.rest if rest is None else rest) * (at > 0)
        return Block(quota[name].size, rest, name, *cued, sustained and fill(f"{key}.sustained", sustained, words))

    blocks = tuple(tuple(block_at(order, at) for at in range(len(order))) for order in orders)
    return blocks, tuple(tuple(quota[name] for name in order) for order in orders)
