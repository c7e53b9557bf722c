"""What an anneal and a draw do alike with a proposed move: hold it against the rules, and keep it or take it back."""

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.orders.patterns import Patterns, finish_change
from distsearch.fmri.kernels.orders.rules import Order, OrderRules, lonely_trials, set_kind
from distsearch.fmri.kernels.trials.event_table import KIND, NEW, NOW, EventTable, Templates, adopt, copy_genes
from distsearch.fmri.kernels.trials.items import ItemRules, keeps_items
from distsearch.fmri.kernels.trials.penalty import Penalty, write_patterns


@step
def changes_genes(genes: np.ndarray, stretches: np.ndarray) -> bool:
    for at in range(len(stretches)):
        for trial in range(stretches[at, 0], stretches[at, 1]):
            for field in range(genes.shape[2]):
                if genes[NOW, trial, field] != genes[NEW, trial, field]:
                    return True
    return False


@step
def _reorder(rules: OrderRules, order: Order, genes: np.ndarray, stretches: np.ndarray) -> int:
    """Give the order these genes' kinds, and return the change in breaches, partners aside."""
    breaches = 0
    for at in range(len(stretches)):
        for trial in range(stretches[at, 0], stretches[at, 1]):
            breaches += set_kind(rules, order, trial, np.int64(genes[trial, KIND]))
    return breaches


@step
def keeps_rules(rules: OrderRules, items: ItemRules, order: Order, genes: np.ndarray, stretches: np.ndarray) -> bool:
    """Whether the new side keeps the rules on the order and on the items. `order` takes the move either way."""
    if _reorder(rules, order, genes[NEW], stretches) > 0:
        return False
    if lonely_trials(rules, order.kinds, rules.run_of[stretches[0, 0]], 0.0):
        return False
    return keeps_items(items, genes[NEW], stretches[0, 0])


@step
def keep_move(table: EventTable, penalty: Penalty, patterns: Patterns, stretches: np.ndarray, tallied: bool) -> None:
    """`tallied` says whether the tests of predictability have seen the move."""
    finish_change(patterns, np.bool_(True))
    for at in range(len(stretches)):
        adopt(table, stretches[at, 0], stretches[at, 1])
    for test in range(penalty.distance.shape[1] if tallied else 0):
        penalty.distance[NOW, test] = penalty.distance[NEW, test]


@step
def take_back(
    templates: Templates,
    rules: OrderRules,
    table: EventTable,
    order: Order,
    penalty: Penalty,
    patterns: Patterns,
    stretches: np.ndarray,
    tallied: bool,
) -> None:
    finish_change(patterns, np.bool_(False))
    _reorder(rules, order, table.genes[NOW], stretches)
    for at in range(len(stretches)):
        copy_genes(table, NOW, stretches[at, 0], stretches[at, 1])
        if tallied:
            write_patterns(templates, penalty, patterns, table.genes[NOW], stretches[at, 0], stretches[at, 1])
