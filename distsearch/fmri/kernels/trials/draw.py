"""Metropolis steps that draw trial designs in proportion to exp(beta * level + multipliers . cells), within limits.

Unlike an anneal, nothing here adapts to the chain's history, so that the weight is a function of the design alone.
"""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.gram import copy_block
from distsearch.fmri.kernels.orders.patterns import Patterns
from distsearch.fmri.kernels.orders.rules import Order, OrderRules
from distsearch.fmri.kernels.rng import uniform
from distsearch.fmri.kernels.trials.cells import Cells, finish_cells, load_cells, weigh_cells
from distsearch.fmri.kernels.trials.changes import changes_genes, keep_move, keeps_rules, take_back
from distsearch.fmri.kernels.trials.event_table import NEW, NOW, EventTable, Templates, lay_out_stretches
from distsearch.fmri.kernels.trials.exact import ExactSums, TrialStage, score_exactly
from distsearch.fmri.kernels.trials.moves import TrialMoves
from distsearch.fmri.kernels.trials.penalty import Penalty, penalty_after, penalty_of
from distsearch.fmri.kernels.trials.reversible import propose_reversibly

LEVEL, LOSS, DISTANCES = range(3)


class Walk(NamedTuple):
    """How a chain is run, and where its samples go."""

    beta: float
    is_scored: bool  # without that, beta counts as 0
    pressure: float  # on the excess over the limits, for a chain that is not yet within them
    steps: int  # proposals between two samples
    genes: np.ndarray  # (samples, trials, fields)
    figures: np.ndarray  # (samples, 2 + tests): LEVEL, LOSS, and each test of predictability's distance


class DrawnChain(NamedTuple):
    """The design that the chain is at, in each of the forms that a move updates."""

    table: EventTable
    order: Order
    patterns: Patterns
    cells: Cells


@step
def _restore_directions(exact: ExactSums, stage: TrialStage) -> None:
    """After `score_exactly` has taken a move, so that the directions always climb from the same start."""
    for block in range(len(exact.saved_thetas) if stage.climbs else 0):
        copy_block(exact.saved_thetas, exact.soft_min.thetas, block)


@step
def _record(walk: Walk, sample: int, genes: np.ndarray, penalty: Penalty, level: float, loss: float) -> None:
    for trial in range(len(genes)):
        for field in range(genes.shape[1]):
            walk.genes[sample, trial, field] = genes[trial, field]
    walk.figures[sample, LEVEL], walk.figures[sample, LOSS] = level, loss
    for test in range(len(penalty.weight)):
        walk.figures[sample, DISTANCES + test] = penalty.distance[NOW, test]


@kernel
def run_draws(
    templates: Templates,
    rules: OrderRules,
    exact: ExactSums,
    penalty: Penalty,
    moves: TrialMoves,
    stage: TrialStage,
    walk: Walk,
    stream: np.ndarray,
    chain: DrawnChain,
) -> tuple[int, int]:
    """Run the chain on, and return how many proposals kept the rules, and the work of scoring.

    A chain that is within the limits never leaves them. One that is not is pressed towards them.
    """
    table, order, patterns, cells = chain
    genes = table.genes
    valid = work = 0
    level = loss = 0.0
    if walk.is_scored:
        level, loss, _ = score_exactly(templates, exact, table, moves.stretches[:0], stage, -np.inf)
        _restore_directions(exact, stage)
    outliers = load_cells(templates, cells, genes[NOW])
    excess = penalty_of(penalty, NOW)[0]
    for proposal in range(len(walk.genes) * walk.steps + 1):
        if proposal and not proposal % walk.steps:
            _record(walk, proposal // walk.steps - 1, genes[NOW], penalty, level, loss)
        if proposal == len(walk.genes) * walk.steps:
            break
        stretches = moves.stretches[: propose_reversibly(templates, rules, order, moves, genes, stream)]
        if not changes_genes(genes, stretches):
            continue
        is_within = not outliers and not excess

        passed = keeps_rules(rules, moves.items, order, genes, stretches)

        # The move is accepted if beta times its loss in level is at most the allowance.
        allowance, more_outliers, new_excess = 0.0, 0, excess
        if passed:
            valid += 1
            weight, more_excess, more_outliers = weigh_cells(templates, cells, genes, stretches)
            allowance = weight - np.log(uniform(stream)) - walk.pressure * more_excess
            passed = not (is_within and more_outliers)

        tallied = passed and len(penalty.weight) > 0
        if tallied:
            new_excess = penalty_after(templates, penalty, patterns, genes[NEW], stretches)
            allowance -= walk.pressure * (new_excess - excess)
            passed = not (is_within and new_excess)

        if not (walk.is_scored and walk.beta):
            passed = passed and allowance >= 0
        if passed and walk.is_scored:
            least = level - allowance / walk.beta if walk.beta else -np.inf
            lay_out_stretches(templates, table, stretches)
            reached, reached_loss, spent = score_exactly(templates, exact, table, stretches, stage, least)
            work += spent
            passed = reached >= least
            if passed:
                level, loss = reached, reached_loss
                _restore_directions(exact, stage)

        finish_cells(cells, passed)
        if not passed:
            take_back(templates, rules, table, order, penalty, patterns, stretches, tallied)
            continue

        keep_move(table, penalty, patterns, stretches, tallied)
        outliers += more_outliers
        excess = new_excess
    return valid, work
