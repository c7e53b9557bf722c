"""Metropolis steps at one temperature, on the log of a soft worst case over a few active points."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.criterion import Sweep, sweep_amplitudes, variance
from distsearch.fmri.kernels.gram import Blocks, Sums, add_stimulus, add_to_columns
from distsearch.fmri.kernels.lanes import Lanes, get, if_above, lane_max, lane_sum, put, splat
from distsearch.fmri.kernels.rng import uniform
from distsearch.fmri.kernels.slots.moves import Moves, copy_design, keeps_rules, propose_next, write_labels
from distsearch.fmri.kernels.slots.quadratic import Quadratic, quadratic_gain, update_local_fields
from distsearch.fmri.kernels.slots.rules import Rules

# Work is counted in vector operations, not seconds, so that a seed gives the same design every time.
PROPOSAL_WORK, CHANGE_WORK = 70, 30


class Targets(NamedTuple):
    """The active points. Each lane of each block has its own directions."""

    thetas: np.ndarray  # (blocks, rows, types, lanes)
    scale: np.ndarray  # (blocks, rows, lanes): a point's loss is scale / Phi; 0 marks no point
    weight: np.ndarray  # like scale: each point's weight in the soft worst case
    average: bool  # maximise the sum of scale * Phi instead of the worst case
    terms: np.ndarray  # like scale: each point's part in the objective of the design last scored
    pressure: np.ndarray  # like scale: those parts as shares, summed over the accepted designs
    saved_gram: np.ndarray
    saved_drift: np.ndarray


class Stage(NamedTuple):
    temperature: float
    squarings: int  # the soft worst case is the weighted 2^squarings norm of the losses
    margin: float  # how far below the threshold the screen still lets a move through
    work: int
    stimulus_work: int
    criterion_work: int


@step
def copy_block(source: np.ndarray, target: np.ndarray, block: int) -> None:
    a, b = source[block].flat, target[block].flat
    for index in range(source[block].size):
        b[index] = a[index]


@step
def score_block(sweep: Sweep, swept: Lanes, targets: Targets, squarings: int, block: int, floor: float) -> Lanes:
    """A block's part in the objective, and its largest loss, from what `sweep_amplitudes` returned."""
    base, level = swept
    total, worst = splat(0.0), splat(0.0)
    for row in range(targets.scale.shape[1]):
        scale, spread = get(targets.scale, (block, row)), variance(sweep, base, level, targets.thetas[block, row])
        if targets.average:
            term = scale / spread
        else:
            term = if_above(scale, 0.0, scale * spread, 0.0)
            worst = if_above(term, worst, term, worst)
            term = if_above(term, floor, term, floor)  # denormal numbers are slow
            for _ in range(squarings):
                term *= term
            term *= get(targets.weight, (block, row))
        put(targets.terms, (block, row), term)
        total += term
    return lane_sum(total), lane_max(worst)


@step
def _apply(blocks: Blocks, sums: Sums, targets: Targets, moves: Moves, count: int, block: int) -> None:
    copy_block(sums.gram, targets.saved_gram, block)
    copy_block(sums.drift, targets.saved_drift, block)
    for half in range(2 * count):
        label = moves.labels[half // 2] if half % 2 else moves.previous[half // 2]
        if label:
            add_stimulus(blocks, sums, block, moves.slots[half // 2], label - 1, 1.0 if half % 2 else -1.0)


@step
def _undo(blocks: Blocks, sums: Sums, targets: Targets, moves: Moves, count: int, block: int) -> None:
    copy_block(targets.saved_gram, sums.gram, block)
    copy_block(targets.saved_drift, sums.drift, block)
    for half in range(2 * count):
        label = moves.labels[half // 2] if half % 2 else moves.previous[half // 2]
        if label:
            add_to_columns(blocks, sums, block, block, moves.slots[half // 2], label - 1, -1.0 if half % 2 else 1.0)


@step
def add_pressure(targets: Targets, total: float) -> None:
    if 0 < total < np.inf:
        for block in range(len(targets.terms)):
            for row in range(targets.terms.shape[1]):
                share = get(targets.terms, (block, row)) * (1 / total)
                put(targets.pressure, (block, row), get(targets.pressure, (block, row)) + share)


@kernel
def run_stage(
    blocks: Blocks,
    sums: Sums,
    sweep: Sweep,
    targets: Targets,
    screen: Quadratic,
    moves: Moves,
    rules: Rules,
    stage: Stage,
    stream: np.ndarray,
    design: np.ndarray,
    best: np.ndarray,
) -> tuple[int, int, int]:
    """Walk `design` on, keep the best one met in `best`, and count moves drawn, scored and accepted.

    The threshold is drawn first. Most moves fall short of it on the screen, at the cost of a few
    look-ups; the others are scored exactly, a block at a time, until one block rules them out.
    """
    sharpness = 2.0**stage.squarings
    floor = np.exp(-600 / sharpness)
    for slot in range(len(design)):
        update_local_fields(screen, slot, 0, design[slot])
    current, least_loss = 0.0 if targets.average else np.inf, np.inf
    drawn = scored = accepted = work = slot = 0
    while work < stage.work:
        count, allowance = 0, 0.0  # the first pass scores the design as it stands
        if scored:
            slot, count = propose_next(moves, design, stream, slot)
            drawn, work = drawn + (count > 0), work + PROPOSAL_WORK + CHANGE_WORK * count
            if count == 0:
                continue
            shortfall = -quadratic_gain(screen, moves, count) - stage.margin
            if shortfall > 12 * stage.temperature:
                continue
            allowance = -stage.temperature * np.log(uniform(stream))
            if shortfall > allowance or not keeps_rules(moves, rules, design, count):
                continue
        ceiling = np.inf if targets.average else current * np.exp(sharpness * allowance)
        total, loss, touched = 0.0, 0.0, 0
        while touched < len(sums.gram) and total <= ceiling:
            _apply(blocks, sums, targets, moves, count, touched)
            swept = sweep_amplitudes(sweep, sums.gram[touched])
            part, worst = score_block(sweep, swept, targets, stage.squarings, touched, floor)
            total, loss, touched = total + part, max(loss, worst), touched + 1
        scored, work = scored + 1, work + touched * (stage.criterion_work + count * stage.stimulus_work)
        if total < current * np.exp(-allowance) if targets.average else total > ceiling:
            for block in range(touched):
                _undo(blocks, sums, targets, moves, count, block)
            continue
        current, accepted = total, accepted + 1
        write_labels(moves, design, count, moves.labels)
        for index in range(count):
            update_local_fields(screen, moves.slots[index], moves.previous[index], moves.labels[index])
        add_pressure(targets, total)
        loss = -total if targets.average else loss
        if loss < least_loss:
            least_loss = loss
            copy_design(design, best)
    return drawn, scored, accepted
