"""Metropolis steps on the weighted sum of detection, estimation, counterbalancing and frequency."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel, step
from distsearch.fmri.kernels.rng import uniform
from distsearch.fmri.kernels.slots.linear_gram import (
    Regression,
    add_products,
    add_to_weighted,
    copy_sums,
    efficiency,
)
from distsearch.fmri.kernels.slots.moves import Moves, copy_design, keeps_rules, propose_next, write_labels
from distsearch.fmri.kernels.slots.rules import Rules

DISTANCES = 3  # counterbalancing looks this many trials ahead
PROPOSAL_WORK = 100


class BalanceTally(NamedTuple):
    proportions: np.ndarray  # (types,)
    tally: np.ndarray  # (DISTANCES, types + 1, types + 1): scratch
    counts: np.ndarray  # (types + 1,): scratch


class WeightedSum(NamedTuple):
    """The fitness is `base`, plus the two efficiencies and less the two imbalances, each times its weight."""

    base: float
    efficiencies: tuple[float, float]
    imbalances: tuple[float, float]
    stimulus_work: int  # operations, not seconds, so that a seed fixes the result
    criterion_work: int


@step
def _deviation(count: int, expected: float) -> int:
    return int(abs(count - expected) + 1e-9)


@kernel
def imbalances(balance: BalanceTally, design: np.ndarray) -> tuple[int, int]:
    """How far the counts of pairs, and of single trials, are from the proportions. Rests are dropped."""
    proportions, tally, counts = balance
    tally.fill(0)
    counts.fill(0)
    last = second = third = 0
    for label in design:
        if label:
            counts[label] += 1
            tally[0, last, label] += 1
            tally[1, second, label] += 1
            tally[2, third, label] += 1
            last, second, third = label, last, second
    trials = counts.sum()
    pairs = singles = 0
    for i in range(len(proportions)):
        singles += _deviation(counts[i + 1], trials * proportions[i])
        for back in range(min(DISTANCES, trials)):
            for j in range(len(proportions)):
                expected = (trials - back - 1) * proportions[i] * proportions[j]
                pairs += _deviation(tally[back, i + 1, j + 1], expected)
    return pairs, singles


@kernel
def _shift_weighted(fit: Regression, moves: Moves, count: int, amount: float) -> None:
    for index in range(count):
        add_to_weighted(fit, moves.slots[index], moves.previous[index], -amount)
        add_to_weighted(fit, moves.slots[index], moves.labels[index], amount)


@step
def _try_move(fit: Regression, moves: Moves, count: int) -> float:
    """The efficiency after a move, which is left half made."""
    _shift_weighted(fit, moves, count, 0.5)
    copy_sums(fit, 0, 1)
    for index in range(count):
        add_products(fit, moves.slots[index], moves.previous[index], -1.0)
        add_products(fit, moves.slots[index], moves.labels[index], 1.0)
    return float(efficiency(fit))


@step
def _finish_move(fit: Regression, moves: Moves, count: int, accepted: bool) -> None:
    _shift_weighted(fit, moves, count, 0.5 if accepted else -0.5)
    if accepted:
        copy_sums(fit, 1, 0)


@kernel
def anneal(
    fits: tuple[Regression, Regression],
    balance: BalanceTally,
    objective: WeightedSum,
    moves: Moves,
    rules: Rules,
    temperatures: np.ndarray,
    stage_work: int,
    stream: np.ndarray,
    design: np.ndarray,
    best: np.ndarray,
) -> float:
    """Walk `design`, which the fits hold, through the temperatures, and keep the best one met in `best`.

    Returns its fitness by the running sums.
    """
    current = highest = -np.inf
    slot = 0
    for temperature in temperatures:
        work = 0
        while work < stage_work:
            count = 0  # the first pass scores the design as it stands
            if current > -np.inf:
                slot, count = propose_next(moves, design, stream, slot)
                work += PROPOSAL_WORK * (1 + count) if rules.any_apply else PROPOSAL_WORK
                if count == 0 or not keeps_rules(moves, rules, design, count):
                    continue
            work += objective.criterion_work + count * objective.stimulus_work
            write_labels(moves, design, count, moves.labels)
            value = objective.base
            if objective.imbalances[0] or objective.imbalances[1]:
                pairs, singles = imbalances(balance, design)
                value -= objective.imbalances[0] * pairs + objective.imbalances[1] * singles
            for index in range(2):
                if objective.efficiencies[index]:
                    value += objective.efficiencies[index] * _try_move(fits[index], moves, count)
            accepted = value >= current or value >= current * (1 + temperature * np.log(uniform(stream)))
            for index in range(2):
                if objective.efficiencies[index]:
                    _finish_move(fits[index], moves, count, accepted)
            if not accepted:
                write_labels(moves, design, count, moves.previous)
                continue
            current = value
            if value > highest:
                highest = value
                copy_design(design, best)
    return highest
