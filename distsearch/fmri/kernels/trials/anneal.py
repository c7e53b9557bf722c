"""Metropolis steps for a trial design, on the log of a soft worst case less a price for being predictable."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.criterion import Sweep, sweep_amplitudes
from distsearch.fmri.kernels.directions import climb
from distsearch.fmri.kernels.gram import Sums
from distsearch.fmri.kernels.orders.patterns import Patterns, finish_change
from distsearch.fmri.kernels.orders.rules import Order, OrderRules, lonely_trials, set_kind
from distsearch.fmri.kernels.rng import below, uniform
from distsearch.fmri.kernels.slots.anneal import Targets, add_pressure, copy_block, score_block
from distsearch.fmri.kernels.trials.event_table import (
    KIND,
    NEW,
    NOW,
    EventTable,
    Templates,
    adopt,
    copy_genes,
    lay_out,
    list_changes,
)
from distsearch.fmri.kernels.trials.gram import HrfTable, Segments, add_changes, add_segments, change_spread
from distsearch.fmri.kernels.trials.moves import MOVED, SPENT, TrialMoves, propose_trials
from distsearch.fmri.kernels.trials.penalty import Penalty, adapt_weights, penalty_after, penalty_of, write_patterns
from distsearch.fmri.kernels.trials.surrogate import Screen, estimate, load_screen, settle_screen

# Work is counted in vector operations, not seconds, so that a seed gives the same design every time.
PROPOSAL_WORK, LAYOUT_WORK, LOOKUP_WORK, TALLY_WORK = 200, 300, 3, 1200
HOPELESS = 6.0  # temperatures: a move that raises the price by more is not scored
REVIEW = 64  # proposals between two changes of the prices
MISSES = 0.1  # the share of the scored moves that may beat the screen by more than its margin
LEAST_EXACT = 0.4  # the share of the work below which the margin widens, since what it turns down is never checked
END_THINNING = 4  # one in so many of the moves that the screen cannot judge is scored


class TrialStage(NamedTuple):
    temperature: float
    squarings: int  # the soft worst case is the weighted 2^squarings norm of the losses
    climbs: int  # steps towards the worst direction for each move; 0 where the points' directions are given
    leniency: float  # the share of the time that a test may spend over its limit
    haste: float  # the most that one review changes a price, as a share of it
    work: int
    row_work: int
    criterion_work: int


class Exact(NamedTuple):
    """A design's running sums at the active points."""

    sweep: Sweep
    sampler: HrfTable
    targets: Targets
    sums: Sums
    segments: Segments
    own: Segments
    saved_thetas: np.ndarray


class Walker(NamedTuple):
    laid: EventTable
    order: Order
    patterns: Patterns
    best: np.ndarray  # genes
    margin: np.ndarray  # one number: how many temperatures below the threshold the screen still lets a move through


@step
def _changes_genes(genes: np.ndarray, stretches: np.ndarray) -> bool:
    for at in range(len(stretches)):
        for place in range(stretches[at, 0], stretches[at, 1]):
            for field in range(genes.shape[2]):
                if genes[NOW, place, field] != genes[NEW, place, field]:
                    return True
    return False


@step
def _reorder(rules: OrderRules, order: Order, genes: np.ndarray, stretches: np.ndarray) -> int:
    """Give the order these genes' kinds, and return the change in breaches, partners aside."""
    breaches = 0
    for at in range(len(stretches)):
        for place in range(stretches[at, 0], stretches[at, 1]):
            breaches += set_kind(rules, order, place, np.int64(genes[place, KIND]))
    return breaches


@kernel
def _score(sweep: Sweep, gram: np.ndarray, targets: Targets, stage: TrialStage, block: int, room: float) -> tuple:
    """A block's part in the objective and its largest loss, at worse directions unless the part exceeds `room`."""
    swept, floor = sweep_amplitudes(sweep, gram), np.exp(-600 / (1 << stage.squarings))
    part = worst = 0.0
    for turn in range(2 if stage.climbs else 1):
        for _ in range(turn * stage.climbs):
            for row in range(targets.thetas.shape[1]):
                climb(sweep, targets.thetas[block, row])
        part, worst = score_block(sweep, swept, targets, stage.squarings, block, floor)
        if part > room:
            break
    return part, worst


@kernel
def _try_exactly(
    templates: Templates, exact: Exact, laid: EventTable, stretches: np.ndarray, stage: TrialStage, least: float
) -> tuple[float, float, int]:
    """The log of the objective after a move, what ranks that design, and the work. The sums take the move if the
    first reaches `least`; if it does not, it may be too high."""
    sweep, sampler, targets, sums, segments, own, saved_thetas = exact
    # Typed in full, or numba would compile each callee once more for these very constants.
    yes, no, touched, changed, used = np.bool_(True), np.bool_(False), np.int64(0), np.int64(0), np.int64(-1)
    for at in range(len(stretches)):
        changed = list_changes(templates, laid, stretches[at, 0], stretches[at, 1], changed, no)
    sharpness, total, loss, work = 2.0**stage.squarings, 0.0, 0.0, 0
    ceiling = np.inf if targets.average else np.exp(-sharpness * least)
    while touched < len(sums.gram) and total <= ceiling:
        gram = sums.gram[touched]
        copy_block(sums.gram, targets.saved_gram, touched)
        copy_block(targets.thetas, saved_thetas, touched)
        rows, used = add_changes(sampler, sums, segments, laid.changes[:changed], touched, np.float64(1), yes)
        for at in range(len(stretches) if len(own.fields) else 0):
            change_spread(templates, sampler, own, laid, stretches[at, 0], stretches[at, 1], touched, gram, no)
        part, worst = _score(sweep, gram, targets, stage, touched, ceiling - total)
        total, loss, touched = total + part, max(loss, worst), touched + 1
        work += stage.criterion_work + rows * stage.row_work
    level = np.log(total) if targets.average else -np.log(total) / sharpness
    if total > ceiling or level < least:
        for block in range(touched - 1, -1, -1):
            copy_block(targets.saved_gram, sums.gram, block)
            copy_block(saved_thetas, targets.thetas, block)
            if block == touched - 1 and used >= 0:
                add_segments(sampler, sums, segments, used, block, np.float64(-1), np.int64(-1))
            else:
                add_changes(sampler, sums, segments, laid.changes[:changed], block, np.float64(-1), no)
        return min(level, least - 1e-12), np.inf, work
    add_pressure(targets, total)
    return float(level), -total if targets.average else loss, work


@kernel
def run_trial_stage(
    templates: Templates,
    rules: OrderRules,
    exact: Exact,
    screen: Screen,
    penalty: Penalty,
    moves: TrialMoves,
    stage: TrialStage,
    stream: np.ndarray,
    walker: Walker,
) -> tuple[int, int, int]:
    """Walk on, and count moves drawn, scored and accepted. `best` gets the best design met that keeps every limit,
    or else the least predictable.

    A move's threshold is drawn first. It must then pass the rules, the screen, the price and the exact score.
    """
    laid, order, patterns, best, margin = walker
    temperature, watched, least = stage.temperature, len(penalty.weight) > 0, (np.inf, np.inf)
    drawn = scored = accepted = work = exact_work = recorded = kind = 0
    level, price, excess = -np.inf, 0.0, 0.0
    load_screen(templates, screen, laid)
    while work < stage.work:
        moves.record[kind, SPENT], recorded = moves.record[kind, SPENT] + work - recorded, work
        count, is_move, drawn, work = 0, drawn % REVIEW != 0, drawn + 1, work + PROPOSAL_WORK
        kind = moves.menu[below(stream, len(moves.menu))]
        if is_move:
            count = propose_trials(templates, rules, order, moves, laid.genes, stream, kind)
        else:  # a move that changes nothing, so that the directions catch up
            adapt_weights(penalty, temperature, stage.leniency, stage.haste)
            price, excess = penalty_of(penalty, NOW)
            margin[0] = min(margin[0] * (1.02 if exact_work < LEAST_EXACT * work else 1.0), 1e4)
        stretches = moves.stretches[:count]
        if is_move and not _changes_genes(laid.genes, stretches):
            continue
        allowed, tallied, allowance, hope, gain, loss = True, False, np.inf, np.inf, np.nan, np.inf
        if is_move:
            allowed = _reorder(rules, order, laid.genes[NEW], stretches) <= 0
            allowed = allowed and not lonely_trials(rules, order.kinds, rules.run_of[stretches[0, 0]], 0.0)
        if is_move and allowed:
            for at in range(count):
                stop = templates.run_start[templates.run_of[stretches[at, 0]] + 1]
                stretches[at, 1] = min(stretches[at, 1] + templates.looks_back, stop)
                lay_out(templates, laid, stretches[at, 0], stretches[at, 1])
            gain, clear, lookups = estimate(templates, screen, laid, stretches)
            work += LAYOUT_WORK + LOOKUP_WORK * lookups
            if clear:
                hope = gain + margin[0] * temperature
            else:
                gain, hope = (
                    np.nan,
                    -np.inf if below(stream, END_THINNING) else HOPELESS * temperature,
                )
            allowance = price - temperature * np.log(uniform(stream))
            tallied = watched and hope + allowance >= 0
            if tallied:
                allowance -= penalty_after(templates, penalty, patterns, laid.genes[NEW], stretches)
                work += TALLY_WORK
            allowed = hope + allowance >= 0
        if allowed:
            floor = level - allowance
            reached, loss, spent = _try_exactly(templates, exact, laid, stretches, stage, floor)
            surprise = (reached - level - gain) / temperature
            if abs(surprise) < np.inf:
                margin[0] = max(margin[0] * (1 + 0.03 * ((surprise > margin[0]) - MISSES)), 0.5)
            allowed, scored, work = reached >= floor, scored + is_move, work + spent
            level, exact_work = reached if allowed else level, exact_work + spent
        settle_screen(screen, allowed)
        finish_change(patterns, allowed)
        if not allowed:
            _reorder(rules, order, laid.genes[NOW], stretches)
            for at in range(count):
                copy_genes(laid, NOW, stretches[at, 0], stretches[at, 1])
                if tallied:
                    write_patterns(templates, penalty, patterns, laid.genes[NOW], stretches[at, 0], stretches[at, 1])
            continue
        accepted += is_move
        if abs(gain) < np.inf:
            moves.record[kind, MOVED] += min(abs(gain) / temperature, HOPELESS)
        for at in range(count):
            adopt(laid, stretches[at, 0], stretches[at, 1])
        if tallied:
            for test in range(penalty.distance.shape[1]):
                penalty.distance[NOW, test] = penalty.distance[NEW, test]
            price, excess = penalty_of(penalty, NOW)
        if (excess, loss) < least:
            least = excess, loss
            for place in range(len(best)):
                for field in range(best.shape[1]):
                    best[place, field] = laid.genes[NOW, place, field]
    return drawn, scored, accepted
