"""Metropolis steps for a trial design, with delayed acceptance and an adaptive penalty for being predictable."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.orders.patterns import Patterns
from distsearch.fmri.kernels.orders.rules import Order, OrderRules
from distsearch.fmri.kernels.rng import below, uniform
from distsearch.fmri.kernels.trials.changes import changes_genes, keep_move, keeps_rules, take_back
from distsearch.fmri.kernels.trials.event_table import NEW, NOW, EventTable, Templates, lay_out_stretches
from distsearch.fmri.kernels.trials.exact import ExactSums, TrialStage, score_exactly
from distsearch.fmri.kernels.trials.moves import MOVED, SPENT, TrialMoves, propose_trials
from distsearch.fmri.kernels.trials.penalty import Penalty, adapt_weights, penalty_after, penalty_of
from distsearch.fmri.kernels.trials.surrogate import Surrogate, estimate, finish_estimate, load_surrogate

# Work is counted in vector operations, not seconds, so that a seed gives the same design every time.
PROPOSAL_WORK, LAYOUT_WORK, LOOKUP_WORK, TALLY_WORK = 200, 300, 3, 1200
HOPELESS = 6.0  # temperatures: a move that raises the penalty by more is not scored
REVIEW = 64  # proposals between two changes of the penalty's weights
MISSES = 0.1  # the share of the scored moves that may beat the surrogate by more than its margin
LEAST_EXACT = 0.4  # the share of the work below which the margin widens, since what it turns down is never checked
END_THINNING = 4  # one in so many of the moves that the surrogate cannot estimate is scored


class Chain(NamedTuple):
    """The design that the Markov chain is at, in each of the forms that a move updates."""

    table: EventTable
    order: Order
    patterns: Patterns
    best: np.ndarray  # genes
    margin: np.ndarray  # one number: how many temperatures below the threshold the surrogate still lets a move through


@step
def _hope(gain: float, margin: float, temperature: float, stream: np.ndarray) -> float:
    """The most that a move is likely to gain, given the surrogate's estimate, which is NaN near a run's end."""
    if not np.isnan(gain):
        return gain + margin * temperature
    return -np.inf if below(stream, END_THINNING) else HOPELESS * temperature


@step
def _keep_if_best(genes: np.ndarray, best: np.ndarray, rank: tuple, best_rank: tuple) -> tuple:
    if not rank < best_rank:
        return best_rank
    for trial in range(len(best)):
        for field in range(best.shape[1]):
            best[trial, field] = genes[trial, field]
    return rank


@kernel
def run_trial_stage(
    templates: Templates,
    rules: OrderRules,
    exact: ExactSums,
    surrogate: Surrogate,
    penalty: Penalty,
    moves: TrialMoves,
    stage: TrialStage,
    stream: np.ndarray,
    chain: Chain,
) -> tuple[int, int, int]:
    """Run the chain on at one temperature, and count the moves drawn, scored exactly and accepted.

    A move must pass four checks, the cheapest first. `chain.best` gets the best design met that keeps every limit, or
    else the least predictable.
    """
    table, order, patterns, best, margin = chain
    genes, temperature = table.genes, stage.temperature
    drawn = scored = accepted = work = exact_work = recorded_work = kind = 0
    level = -np.inf  # the log of the objective
    cost = excess = 0.0  # the penalty, and the most by which a test is over its limit
    best_rank = np.inf, np.inf
    load_surrogate(templates, surrogate, table)
    while work < stage.work:
        moves.record[kind, SPENT] += work - recorded_work
        recorded_work = work
        work += PROPOSAL_WORK
        drawn += 1
        kind = moves.kinds[below(stream, len(moves.kinds))]

        if drawn % REVIEW == 1:  # no move: the weights, the margin and the worst directions catch up
            adapt_weights(penalty, temperature, stage.tolerance, stage.rate)
            cost, excess = penalty_of(penalty, NOW)
            if exact_work < LEAST_EXACT * work:
                margin[0] *= 1.02
            margin[0] = min(margin[0], 1e4)
            level, loss, spent = score_exactly(templates, exact, table, moves.stretches[:0], stage, -np.inf)
            work += spent
            exact_work += spent
            best_rank = _keep_if_best(genes[NOW], best, (excess, loss), best_rank)
            continue

        stretches = moves.stretches[: propose_trials(templates, rules, order, moves, genes, stream, kind)]
        if not changes_genes(genes, stretches):
            continue

        # 1. The rules on the order and on the items.
        passed = keeps_rules(rules, moves.items, order, genes, stretches)

        # 2. The surrogate, against the Metropolis threshold as if the whole penalty could go.
        gain = hope = allowance = 0.0
        if passed:
            lay_out_stretches(templates, table, stretches)
            gain, lookups = estimate(templates, surrogate, table, stretches)
            work += LAYOUT_WORK + LOOKUP_WORK * lookups
            hope = _hope(gain, margin[0], temperature, stream)
            allowance = cost - temperature * np.log(uniform(stream))
            passed = hope + allowance >= 0

        # 3. The same with the penalty that the move would leave.
        tallied = passed and len(penalty.weight) > 0
        if tallied:
            allowance -= penalty_after(templates, penalty, patterns, genes[NEW], stretches)
            work += TALLY_WORK
            passed = hope + allowance >= 0

        # 4. The exact score, from which the margin learns how far the surrogate errs.
        if passed:
            reached, loss, spent = score_exactly(templates, exact, table, stretches, stage, level - allowance)
            scored += 1
            work += spent
            exact_work += spent
            surprise = (reached - level - gain) / temperature
            if abs(surprise) < np.inf:
                margin[0] = max(margin[0] * (1 + 0.03 * ((surprise > margin[0]) - MISSES)), 0.5)
            passed = reached >= level - allowance

        finish_estimate(surrogate, passed)
        if not passed:
            take_back(templates, rules, table, order, penalty, patterns, stretches, tallied)
            continue

        accepted += 1
        level = reached
        if abs(gain) < np.inf:
            moves.record[kind, MOVED] += min(abs(gain) / temperature, HOPELESS)
        keep_move(table, penalty, patterns, stretches, tallied)
        if tallied:
            cost, excess = penalty_of(penalty, NOW)
        best_rank = _keep_if_best(genes[NOW], best, (excess, loss), best_rank)
    return drawn, scored, accepted
