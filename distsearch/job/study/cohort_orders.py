"""The orders of blocks and of runs that `[cohort]` deals out to its participants."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.trials.arrangements import with_block_order
from distsearch.fmri.designs.trials.squares import williams_square
from distsearch.fmri.designs.trials.task import BlockOrder, CohortOrders, Task
from distsearch.job.schema.trials import MOST_PARTICIPANTS, CohortSection
from distsearch.wording import counted, listing

BLOCKS, RUNS = "cohort.block_order", "cohort.run_order"
T = TypeVar("T", bound=Hashable)


def with_cohort_orders(task: Task, given: CohortSection) -> Task:
    """The task with its cohort's orders, each of which has been shown to keep the job's rules."""
    orders = CohortOrders()
    if given.block_order and not task.all_blocks[0].name:
        orders = replace(orders, kinds=_orders_of_kinds(task, given.block_order))
    elif given.block_order == "balanced":
        orders = replace(orders, blocks=_balanced_blocks(task))
    elif given.block_order:
        orders = replace(orders, blocks=tuple(_listed_blocks(task, order) for order in given.block_order))
    if given.run_order == "balanced":
        orders = replace(orders, runs=_balanced_runs(task))
    elif given.run_order:
        orders = replace(orders, runs=tuple(_listed_runs(task, order) for order in given.run_order))
    task = replace(task, orders=orders)
    for index in range(len(orders.blocks)):
        _check_block_order(task, with_block_order(task, index))
    return task


def order_notes(task: Task) -> Iterator[str]:
    """What a cohort's participants all meet in the same order, and how to change that."""
    mend = 'add {} = "balanced" to [cohort], and run the job in a new folder.'
    orders, classes = task.orders, _exchangeable_blocks(task)
    if not task.all_blocks[0].name:
        if _is_sets_of_each_kind(task) and not orders.kinds:
            yield (
                "Every block holds each kind of trial once, but their order in it is not counterbalanced by a Latin "
                "square, so the kinds do not take each place exactly equally often. For that, "
                + mend.format("block_order")
            )
    elif fixed := [name for name, places in _places_of_blocks(task).items() if len(places) == 1]:
        shared = f"Every participant has the blocks {listing(list(map(repr, fixed)))} at the same places, "
        shared += "so their effects are confounded with time on task."
        if classes and not orders.blocks:
            yield f"{shared} To counterbalance them, {mend.format('block_order')}"
        elif len(_places_of_blocks(task)) > 1:
            yield f"{shared} Only blocks of equal size and frequency are exchanged; block_order can list others."
    if not orders.runs and not orders.blocks and _exchangeable_runs(task):
        yield (
            "The runs differ in what they hold, and every participant has them in the same order. To counterbalance "
            f"them, {mend.format('run_order')}"
        )


def _places_of_blocks(task: Task) -> dict[str, set[frozenset[tuple[int, int]]]]:
    """For each named block, the different sets of (run, place) that it has for some participant."""
    found = defaultdict(set)
    for order in task.orders.blocks or [_names(task)]:
        for runs in task.orders.runs or [range(task.runs)]:
            places = [(name, (at, place)) for at, run in enumerate(runs) for place, name in enumerate(order[run])]
            for name in dict(places):
                found[name].add(frozenset(place for own, place in places if own == name))
    return found


def _exchanges(classes: Sequence[Sequence[T]]) -> Iterator[dict[T, T]]:
    """What takes the place of each member of these classes, for one row of their Williams squares after another."""
    squares = [williams_square(len(members)) for members in classes]
    for row in range(min(math.lcm(*map(len, squares)), MOST_PARTICIPANTS)):
        yield {
            member: members[other]
            for members, square in zip(classes, squares, strict=True)
            for member, other in zip(members, square[row % len(square)], strict=True)
        }


def _names(task: Task) -> BlockOrder:
    return tuple(tuple(block.name or "" for block in run) for run in task.blocks)


def _exchangeable_blocks(task: Task) -> list[list[str]]:
    """Sets of named blocks of equal size and frequency. Exchanging those leaves everyone the same trials."""
    classes = defaultdict(list)
    for (name, size), frequency in Counter((block.name, block.size) for block in task.all_blocks).items():
        if name:
            classes[size, frequency].append(name)
    return [names for names in classes.values() if len(names) > 1]


def _balanced_blocks(task: Task) -> tuple[BlockOrder, ...]:
    if not (classes := _exchangeable_blocks(task)):
        held = Counter((block.name, block.size) for block in task.all_blocks)
        each = [
            f"{name!r} has {size} trials and comes {counted(count, 'time')}" for (name, size), count in held.items()
        ]
        raise InputError(
            f"{BLOCKS}: only blocks of equal size and frequency are exchanged, so that everyone has the same trials, "
            f"but {listing(each)}. Even them out, or list the orders to deal out"
        )
    return tuple(
        tuple(tuple(exchange.get(name, name) for name in run) for run in _names(task))
        for exchange in _exchanges(classes)
    )


def _listed_blocks(task: Task, given: list[Any]) -> BlockOrder:
    order = tuple(map(tuple, given if isinstance(given[0], list) else [given] * task.runs))
    written = _names(task)
    if Counter(name for run in order for name in run) != Counter(name for run in written for name in run):
        raise InputError(
            f"{BLOCKS}: {given} must hold each block as often as experiment.blocks does, so that everyone has the "
            "same trials"
        )
    size_of = {block.name: block.size for block in task.all_blocks}
    found, wanted = ([(len(run), sum(size_of[name] for name in run)) for run in each] for each in (order, written))
    if found != wanted:
        raise InputError(
            f"{BLOCKS}: {given} gives the runs {found} blocks and trials, and experiment.blocks gives them {wanted}. "
            "Keep those numbers; run_order puts whole runs in another order"
        )
    return order


def _check_block_order(task: Task, own: Task) -> None:
    where = f"{BLOCKS}: with the blocks in the order {' / '.join(', '.join(run) for run in _names(own))}"
    is_bound_to_runs = task.later_partners or any(pool.run is not None for pool in task.row_pools)
    if is_bound_to_runs and not np.array_equal(own.ordering.counts, task.ordering.counts):
        raise InputError(
            f"{where}, trials would move to other runs, where run_column or partners in a later run would lose their "
            "meaning. List orders that keep each block in its run"
        )
    pins = [pin for rule in task.ordering.rules for pin in rule.pinned()]
    for run, pin in ((run, pin) for run in range(task.runs) for pin in pins):
        (offset_was, _), (offset, held) = (_block_around(each, run, pin.place) for each in (task, own))
        if not pin.allowed & held or (offset != offset_was and pin.place not in (0, -1)):
            raise InputError(
                f"{where}, {pin.key} would lose its meaning, since its place would be trial {offset + 1} of a block "
                f"that holds {own.ordering.named(held, quoted=True)}. Let the rule name a kind of every block, as a "
                "family can, or remove one of the two keys"
            )
    try:
        own.ordering.check()
        Shuffler(own.ordering).draw(np.random.default_rng(0))
    except InputError as error:
        raise InputError(f"{where}, the rules cannot be kept. {error}") from None


def _block_around(task: Task, run: int, place: int) -> tuple[int, frozenset[int]]:
    """A trial's index within its block, and the kinds that this block holds."""
    quotas = task.ordering.blocks(run)
    starts = np.cumsum([0, *(quota.size for quota in quotas)])
    block = starts.searchsorted(place % starts[-1], "right") - 1
    return int(place % starts[-1] - starts[block]), frozenset(np.flatnonzero(quotas[block].most).tolist())


def _is_sets_of_each_kind(task: Task) -> bool:
    """Whether every block holds each kind once, as where a trial stands for a block of the experiment."""
    quotas = [quota for run in range(task.runs) for quota in task.ordering.blocks(run)]
    return len(task.kinds) > 1 and all((quota.least == 1).all() and (quota.most == 1).all() for quota in quotas)


def _orders_of_kinds(task: Task, given: object) -> tuple[tuple[int, ...], ...]:
    """Each set of trials takes a row of a Williams square, and each participant begins one row further on."""
    if given != "balanced" or not _is_sets_of_each_kind(task):
        raise InputError(
            f"{BLOCKS}: this job's blocks have no names to put in order. List them by name in experiment.blocks, each "
            'with its [blocks.NAME]; or, if each trial stands for a block, write "balanced" and set experiment.blocks '
            "so that every set of trials holds each kind once"
        )
    square, sets = williams_square(len(task.kinds)), range(len(task.all_blocks))
    orders = [[kind for at in sets for kind in square[(first + at) % len(square)]] for first in range(len(square))]
    for order in orders:
        if broken := task.ordering.broken_by([order[span] for span in task.spans]):
            raise InputError(
                f"{BLOCKS}: a Latin square fixes the whole order of these trials, and breaks {listing(broken)}. "
                "Remove one or the other"
            )
    return tuple(map(tuple, orders))


def _must_precede(task: Task, earlier: int, later: int) -> bool:
    """Whether two runs must keep their order, as one holds trials whose partners are of the other's kinds."""
    counts = task.ordering.counts
    return any(
        counts[one, list(rule.first)].any() and counts[other, list(rule.then)].any()
        for rule in task.later_partners
        for one, other in ((earlier, later), (later, earlier))
    )


def _exchangeable_runs(task: Task) -> list[list[tuple[int, ...]]]:
    """Classes whose members may take each other's places. A member is one run, or all of a stage's that are alike."""
    stages: list[list[int]] = []  # stretches of a visit in which no run depends on another
    for run, visit in enumerate(task.session_of):
        goes_on = run and visit == task.session_of[run - 1]
        if not goes_on or any(_must_precede(task, earlier, run) for earlier in stages[-1]):
            stages.append([])
        stages[-1].append(run)
    classes: list[list[tuple[int, ...]]] = []
    for stage in stages:
        alike = defaultdict(list)
        for run in stage:
            has_own_rows = any(pool.run == run for pool in task.row_pools)
            alike[task.ordering.counts[run].tobytes(), _names(task)[run], has_own_rows and run + 1].append(run)
        if len(alike) > 1:
            keeps_pattern = len({len(runs) for runs in alike.values()}) == 1
            classes.append(list(map(tuple, alike.values())) if keeps_pattern else [(run,) for run in stage])
    return classes


def _balanced_runs(task: Task) -> tuple[tuple[int, ...], ...]:
    if not (classes := _exchangeable_runs(task)):
        raise InputError(
            f"{RUNS}: no two runs can change places. They must differ in their counts, blocks or rows, belong to one "
            "visit, and not be a study and its test. Remove it"
        )
    orders = []
    for exchange in _exchanges(classes):
        moved = {place: run for places, runs in exchange.items() for place, run in zip(places, runs, strict=True)}
        orders.append(tuple(moved.get(place, place) for place in range(task.runs)))
    return tuple(orders)


def _listed_runs(task: Task, given: list[int]) -> tuple[int, ...]:
    order = tuple(number - 1 for number in given)
    if sorted(order) != list(range(task.runs)):
        raise InputError(f"{RUNS}: {given} must hold each of the runs 1 to {task.runs} once")
    if moved := [run for place, run in enumerate(order) if task.session_of[run] != task.session_of[place]]:
        raise InputError(f"{RUNS}: {given} moves run {moved[0] + 1} to another visit. Keep each run in its own")
    for first, second in combinations(order, 2):
        if first > second and _must_precede(task, second, first):
            raise InputError(
                f"{RUNS}: {given} puts run {first + 1} before run {second + 1}, but constraints.partners makes one "
                "the test of what the other studies. Keep those two in their order"
            )
    return order
