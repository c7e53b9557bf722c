"""What each run of a trial job holds: its counts, its blocks, and the rules on its order."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, product, starmap

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Pin, Quota, Rule
from distsearch.fmri.designs.rules.places import MaxRepeats, Pins
from distsearch.fmri.designs.rules.spacing import MaxBetween, MinBetween
from distsearch.fmri.designs.rules.transitions import BalancedTransitions, NotNext, Switches
from distsearch.fmri.designs.trials.task import Block
from distsearch.job.schema.trials import MOST_TRIALS, TrialJob
from distsearch.job.study.kinds import Catalog, fill
from distsearch.wording import counted

Blocks = tuple[tuple[Block, ...], ...]
Quotas = tuple[tuple[Quota, ...], ...]


class KindLookup:
    """Finds the kinds of trial that a name in a rule stands for: a kind, a level of a factor, or a family."""

    def __init__(self, job: TrialJob, catalog: Catalog) -> None:
        self.names = tuple(kind.name for kind in catalog.kinds)
        self.factors = catalog.factors
        self.all = frozenset(range(len(self.names)))
        self.known = {level: frozenset(kinds) for level, kinds in catalog.levels.items()}
        self.known |= {name: frozenset([kind]) for kind, name in enumerate(self.names)}
        for name, members in job.families.items():
            if name in self.known or not members:
                raise InputError(f"families.{name}: needs at least one member, and a name that no kind or level has")
            self.known[name] = self.kinds(f"families.{name}", members)

    def kinds(self, key: str, names: list[str]) -> Kinds:
        if unknown := [name for name in names if name not in self.known]:
            raise InputError(f"{key}: {unknown[0]!r} is no kind of trial; use {', '.join(map(repr, self.known))}")
        return frozenset(kind for name in names for kind in self.known[name])


def runs_of(job: TrialJob, catalog: Catalog) -> tuple[Blocks, Ordering]:
    lookup = KindLookup(job, catalog)
    if isinstance(job.experiment.blocks, int):
        if job.blocks:
            example = f'["{next(iter(job.blocks))}", ...]'
            raise InputError(f"experiment.blocks: list the blocks of a run by name and in order, like {example}")
        counts = _counts(job, catalog)
        _check_counts(catalog, counts)
        blocks, quotas = _even_blocks(job, counts)
    else:
        blocks, quotas = _named_blocks(job, lookup)
        counts = np.array([sum(quota.least for quota in run) for run in quotas])
        _check_counts(catalog, counts)
    in_blocks = quotas if any(len(run) > 1 for run in quotas) else None
    return blocks, Ordering(lookup.names, counts, tuple(_rules(job, lookup)), in_blocks, _sides(job, lookup))


def _each(key: str, counts: list[int], kinds: int) -> list[int]:
    if len(counts) not in (1, kinds):
        raise InputError(
            f"{key}: has {len(counts)} entries for {counted(kinds, 'name')}; write one each, or one for all"
        )
    return counts * (kinds // len(counts))


def _counts(job: TrialJob, catalog: Catalog) -> np.ndarray:
    runs = job.experiment.runs
    counts = np.zeros((runs, len(catalog.kinds)), dtype=np.int64)
    turns = cycle(range(runs))
    for number, (given, group) in enumerate(zip(job.trials, catalog.groups, strict=True), 1):
        key = f"trials[{number}]"
        kinds = list(group.kinds)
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
        elif given.total is not None:
            for kind, total in zip(kinds, _each(f"{key}.total", given.total, len(kinds)), strict=True):
                counts[:, kind] += total // runs
                for _ in range(total % runs):  # the spare ones go to the runs in turn, to keep their lengths even
                    counts[next(turns), kind] += 1
    return counts


def _check_counts(catalog: Catalog, counts: np.ndarray) -> None:
    for run, total in enumerate(counts.sum(axis=1), 1):
        if not 1 <= total <= MOST_TRIALS:
            raise InputError(f"trials.count: run {run} has {total:,} trials, and a run may have 1 to {MOST_TRIALS:,}")
    for kind, total in zip(catalog.kinds, counts.sum(axis=0), strict=True):
        if not total:
            raise InputError(
                f"trials[{kind.group + 1}].names: no run has a trial of {kind.name!r}. Give it some, or remove it"
            )


def _even_blocks(job: TrialJob, counts: np.ndarray) -> tuple[Blocks, Quotas]:
    number = job.experiment.blocks
    blocks, quotas = [], []
    for run in counts:
        if run.sum() < number:
            raise InputError(f"experiment.blocks: {counted(run.sum(), 'trial')} cannot fill {number} blocks; use fewer")
        sizes = [len(part) for part in np.array_split(range(run.sum()), number)]
        blocks.append(tuple(Block(size, job.experiment.rest if at else 0.0) for at, size in enumerate(sizes)))
        quotas.append(tuple(Quota(size, run // number, -(-run // number)) for size in sizes))
    return tuple(blocks), tuple(quotas)


def _named_blocks(job: TrialJob, lookup: KindLookup) -> tuple[Blocks, Quotas]:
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
        held = np.zeros(len(lookup.names), dtype=np.int64)
        for member, count in block.trials.items():
            held[list(lookup.kinds(f"blocks.{name}.trials", [member]))] += count
        if not held.any():
            raise InputError(f"blocks.{name}.trials: the block is empty. For a pause, give the block before it a rest")
        quota[name] = Quota(int(held.sum()), held, held)

    def block_at(order: list[str], at: int) -> Block:
        name = order[at]
        rest = job.blocks[order[at - 1]].rest if at else 0.0
        block = Block(quota[name].size, job.experiment.rest if rest is None else rest, name)
        if cue := job.blocks[name].cue:
            regressor = fill(f"blocks.{name}.cue", cue.name, {"block": name})
            block = replace(block, cue=regressor, cue_seconds=cue.duration, cue_pause=cue.pause)
        if sustained := job.blocks[name].sustained:
            block = replace(block, sustained=fill(f"blocks.{name}.sustained", sustained, {"block": name}))
        return block

    blocks = tuple(tuple(block_at(order, at) for at in range(len(order))) for order in orders)
    return blocks, tuple(tuple(quota[name] for name in order) for order in orders)


def _rules(job: TrialJob, lookup: KindLookup) -> Iterator[Rule]:
    given = job.constraints
    if limits := _by_family("constraints.max_repeats", given.max_repeats, lookup):
        yield MaxRepeats(limits)
    if pins := _pins(job, lookup):
        yield Pins(pins)
    yield from starmap(MinBetween, _by_family("constraints.min_between", given.min_between, lookup))
    yield from starmap(MaxBetween, _by_family("constraints.max_between", given.max_between, lookup))
    if barred := [[lookup.kinds("constraints.not_next", [name]) for name in pair] for pair in given.not_next]:
        yield NotNext(frozenset(pair for first, second in barred for pair in product(first, second)))
    if given.balanced_transitions:
        yield BalancedTransitions(given.balanced_transitions)
    if given.switches is not None:
        yield Switches(given.switches)


def _by_family(key: str, given: int | dict[str, int] | None, lookup: KindLookup) -> tuple[tuple[Kinds, int], ...]:
    """A limit for each named kind or family. One number holds for every kind."""
    limits = dict.fromkeys(lookup.names, given) if isinstance(given, int) else given or {}
    return tuple((lookup.kinds(key, [name]), limit) for name, limit in limits.items())


def overlap(sets: list[Kinds]) -> bool:
    return sum(map(len, sets)) > len({kind for kinds in sets for kind in kinds})


def _pins(job: TrialJob, lookup: KindLookup) -> tuple[Pin, ...]:
    rules = job.constraints
    ends = ("constraints.not_first", 0, rules.not_first), ("constraints.not_last", -1, rules.not_last)
    pins = [Pin(key, index, lookup.all - lookup.kinds(key, barred)) for key, index, barred in ends if barred]
    key = "constraints.pinned"
    for text, names in rules.pinned.items():
        if not re.fullmatch("-?[1-9][0-9]{0,3}", text):
            raise InputError(f"{key}: {text!r} is no place; write 1 for a run's first trial, and -1 for its last")
        index = int(text) - 1 if int(text) > 0 else int(text)
        pins.append(Pin(key, index, lookup.kinds(key, names)))
    return tuple(pins)


def _sides(job: TrialJob, lookup: KindLookup) -> tuple[int, ...] | None:
    """For each kind, its side of a task switch, or -1 for neither."""
    key = "experiment.switch_between"
    if not (names := job.experiment.switch_between):
        return None
    sides = [lookup.kinds(key, [side]) for name in names for side in lookup.factors.get(name, [name])]
    if len(sides) < 2 or overlap(sides):
        raise InputError(f"{key}: name one factor, or at least two kinds or families that share no trials")
    return tuple(next((at for at, side in enumerate(sides) if kind in side), -1) for kind in sorted(lookup.all))
