"""Metropolis steps for a slot design at one temperature, with delayed acceptance (Christen and Fox 2005)."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.criterion import Sweep, sweep_amplitudes
from distsearch.fmri.kernels.gram import Blocks, Sums, add_stimulus, add_to_columns, copy_block
from distsearch.fmri.kernels.rng import uniform
from distsearch.fmri.kernels.slots.moves import Moves, copy_design, keeps_rules, propose_next, write_labels
from distsearch.fmri.kernels.slots.one_scenario import add_packed_stimulus, add_to_packed_columns, copy_first_lane
from distsearch.fmri.kernels.slots.quadratic import Quadratic, quadratic_gain, update_local_fields
from distsearch.fmri.kernels.slots.rules import Rules
from distsearch.fmri.kernels.soft_min import SoftMin, add_shares, score_block

# Work is counted in vector operations, not seconds, so that a seed gives the same design every time.
PROPOSAL_WORK, CHANGE_WORK = 70, 30


class Stage(NamedTuple):
    """One temperature, and the work to spend at it."""

    temperature: float
    squarings: int  # the soft minimum is the weighted 2^squarings norm of the losses
    margin: float  # how far below the threshold the surrogate still lets a move through
    work: int
    stimulus_work: int
    criterion_work: int


@step
def _apply(blocks: Blocks, sums: Sums, pulse: np.ndarray, moves: Moves, count: int, block: int) -> None:
    """`pulse` is that of the sums. numba drops the branch that an argument's `ndim` rules out."""
    copy_block(sums.gram, sums.saved_gram, block)
    copy_block(sums.drift, sums.saved_drift, block)
    for half in range(2 * count):
        label = moves.labels[half // 2] if half % 2 else moves.previous[half // 2]
        if label:
            slot, sign = moves.slots[half // 2], 1.0 if half % 2 else -1.0
            if pulse.ndim == 2:
                add_packed_stimulus(blocks, sums, block, slot, label - 1, sign)
            else:
                add_stimulus(blocks, sums, block, slot, label - 1, sign)
    if pulse.ndim == 2:
        copy_first_lane(sums.gram[block])


@step
def _undo(blocks: Blocks, sums: Sums, pulse: np.ndarray, moves: Moves, count: int, block: int) -> None:
    copy_block(sums.saved_gram, sums.gram, block)
    copy_block(sums.saved_drift, sums.drift, block)
    for half in range(2 * count):
        label = moves.labels[half // 2] if half % 2 else moves.previous[half // 2]
        if label:
            slot, sign = moves.slots[half // 2], -1.0 if half % 2 else 1.0
            if pulse.ndim == 2:
                add_to_packed_columns(blocks, sums, block, slot, label - 1, sign)
            else:
                add_to_columns(blocks, sums, block, block, slot, label - 1, sign)


@kernel
def run_stage(
    blocks: Blocks,
    sums: Sums,
    sweep: Sweep,
    soft_min: SoftMin,
    surrogate: Quadratic,
    moves: Moves,
    rules: Rules,
    stage: Stage,
    stream: np.ndarray,
    design: np.ndarray,
    best: np.ndarray,
) -> tuple[int, int, int]:
    """Walk `design` on, keep the best one met in `best`, and count moves drawn, scored and accepted.

    The threshold is drawn first. Most moves fall short of it on the surrogate, at the cost of a few
    look-ups; the others are scored exactly, a block at a time, until one block rules them out.
    """
    sharpness = 2.0**stage.squarings
    floor = np.exp(-600 / sharpness)
    for slot in range(len(design)):
        update_local_fields(surrogate, slot, 0, design[slot])
    current = 0.0 if soft_min.average else np.inf
    least_loss = np.inf
    drawn = scored = accepted = work = slot = 0
    while work < stage.work:
        count, allowance = 0, 0.0  # the first pass scores the design as it stands
        if scored:
            slot, count = propose_next(moves, design, stream, slot)
            work += PROPOSAL_WORK + CHANGE_WORK * count
            if count == 0:
                continue
            drawn += 1
            shortfall = -quadratic_gain(surrogate, moves, count) - stage.margin
            if shortfall > 12 * stage.temperature:
                continue
            allowance = -stage.temperature * np.log(uniform(stream))
            if shortfall > allowance or not keeps_rules(moves, rules, design, count):
                continue
        ceiling = np.inf if soft_min.average else current * np.exp(sharpness * allowance)
        total, loss, touched = 0.0, 0.0, 0
        while touched < len(sums.gram) and total <= ceiling:
            _apply(blocks, sums, sums.pulse, moves, count, touched)
            swept = sweep_amplitudes(sweep, sums.gram[touched])
            part, worst = score_block(sweep, swept, soft_min, stage.squarings, touched, floor)
            total += part
            loss = max(loss, worst)
            touched += 1
        scored += 1
        work += touched * (stage.criterion_work + count * stage.stimulus_work)
        if total < current * np.exp(-allowance) if soft_min.average else total > ceiling:
            for block in range(touched):
                _undo(blocks, sums, sums.pulse, moves, count, block)
            continue
        current = total
        accepted += 1
        write_labels(moves, design, count, moves.labels)
        for index in range(count):
            update_local_fields(surrogate, moves.slots[index], moves.previous[index], moves.labels[index])
        add_shares(soft_min, total)
        loss = -total if soft_min.average else loss
        if loss < least_loss:
            least_loss = loss
            copy_design(design, best)
    return drawn, scored, accepted
