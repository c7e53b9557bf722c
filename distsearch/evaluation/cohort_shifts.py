"""The order effects that a cohort's designs share, each held against the shuffles of its own order of blocks."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsearch.evaluation.shifts import missed_limits, shifts_of, transitions_of, what_is_shared
from distsearch.fmri.designs.order_effects import Chance, Orders
from distsearch.fmri.designs.trials.arrangements import arrangement_of, run_order, with_block_order
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.order_effects import TaskEffects
from distsearch.summary.whole import Summary
from distsearch.wording import runs_of_names


def with_shifts(summary: Summary, genomes: Genomes, designs: Mapping[int, np.ndarray]) -> Summary:
    """A cohort's summary with what its designs share. `genomes` are the job's, and `designs` are by participant."""
    assert summary.cohort and summary.participants
    chance, orders = cohort_orders(genomes, designs)
    shifts, information = shifts_of(chance, orders), summary.information
    searched = {each.participant: designs[each.participant] for each in summary.participants if not each.is_drawn}
    if information and searched:
        names = runs_of_names([f"sub-{each.label}" for each in summary.participants if not each.is_drawn])
        shared = what_is_shared(shifts_of(*cohort_orders(genomes, searched)))
        notes = [f"The order effects of {names} are not balanced, as an earlier release searched them. {shared}"]
        notes.append(
            f"The budget of information does not hold for {names}, whose orders may hold rules that can be learnt."
        )
    elif not (information or searched):  # the run was stopped while it cooled again
        notes = []
    elif information and information.is_balanced:
        notes = missed_limits(shifts)
    else:
        why = "cohort.balance is false" if information else "its designs were searched and not drawn"
        notes = [f"This cohort's order effects are not balanced, as {why}. {what_is_shared(shifts)}"] if shifts else []
    summary = replace(
        summary, cohort=replace(summary.cohort, shifts=shifts), transitions=transitions_of(chance, orders)
    )
    return summary.noting("order-effects", notes)


def cohort_orders(genomes: Genomes, designs: Mapping[int, np.ndarray]) -> tuple[Chance, Orders]:
    """The designs and their shuffles, with the runs put back into the job's order, on which no cell depends."""
    task = genomes.task
    by_blocks = defaultdict(list)
    for number, genes in designs.items():
        arrangement = arrangement_of(task, number)
        runs = np.array(run_order(task, arrangement))
        as_written = np.argsort(np.repeat(runs, task.ordering.counts[runs].sum(axis=1)), kind="stable")
        by_blocks[arrangement.blocks if task.orders.blocks else 0].append(genes[as_written])
    own, shuffles = [], []
    for blocks, members in by_blocks.items():
        arranged = Genomes(with_block_order(task, blocks)) if task.orders.blocks else genomes
        effects = TaskEffects(arranged, members[0], for_cohort=True)
        own.append(effects.orders(np.array(members)))
        shuffles.append(effects.shuffled(len(members) / len(designs)))
    strata = np.repeat(np.arange(len(shuffles)), [len(each.kinds) for each in shuffles])
    return Chance(effects.effects, _joined(shuffles), strata), _joined(own)


def _joined(parts: list[Orders]) -> Orders:
    return Orders(*map(np.concatenate, zip(*parts, strict=True)))
