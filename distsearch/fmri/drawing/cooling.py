"""Find the temperature at which a draw spends the budget, by cooling several chains from shuffles.

The divergence of the draws from shuffles is their mean log weight less the log of a shuffle's mean weight. The second
is gathered one temperature at a time, by bridge sampling (Meng and Wong 1996) with a geometric bridge. The limits'
share of it is gathered the same way, by tightening them step by step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsearch.fmri.drawing.balance import Balancer
from distsearch.fmri.drawing.estimates import MOST_DISAGREEMENT, disagreement, log_mean_exp, mean_of, memory
from distsearch.fmri.drawing.sampler import Samples, Tilt
from distsearch.fmri.drawing.state import BEYOND, COOLING, DONE, HOLDING, Cooling, Rung

# The lengths of steps are standard deviations of the change in a design's log weight.
STEP, STEP_BEYOND, LAST_STEP = 1.3, 2.2, 0.6
STEPS = 7  # to the budget, where that needs no longer ones than beyond it
MOST_GROWTH = 1.5  # of beta in one step, for where few designs are left to choose from
FACTORS = 301  # that a step chooses among
LEAST_BETA = 1e-9  # any beta above 0 rules out the designs that show nothing of a contrast
FLAT = 1e-7  # levels that differ by less are the same but for rounding
HOLDS, BALANCING_HOLDS, FURTHER_HOLDS = 1, 4, 3
LONGEST_MEMORY, SLOWING = 14.0, 4.0  # sweeps, and times the memory of shuffles
RETREAT, LEAST_SHARE = 0.7, 0.3  # of the budget
HOPELESS = 1.4  # an R-hat that neither another hold nor a colder round would mend
MOST_ROUNDS = 200
CAUTION = 2.0  # standard errors by which the estimate of the bits stays under the budget
FURTHEST, MOST_BEYOND = 4.0, 7  # times the budget; rounds
KEPT, ENOUGH_KEPT, MOST_TIGHTENINGS = 0.25, 0.12, 40  # shares of the samples that tighter limits leave


class ChainRound(NamedTuple):
    """One chain's part in a round, without the samples that it took to settle."""

    samples: Samples
    excess: np.ndarray  # over the limits, while those are being tightened
    proposals: int
    sweeps_apart: float  # between two samples
    exact_value: float  # the criterion on its whole grid, for the last sample; NaN if it was not taken


def after_tightening(cooling: Cooling, rounds: Sequence[ChainRound]) -> Cooling:
    """Tighten the limits as far as leaves a fair share of the samples, and go on from those."""
    excess = np.array([each.excess for each in rounds])
    lower = excess[excess < excess.max() - 1e-6]
    if np.mean(excess <= 0) >= ENOUGH_KEPT:
        slack = 0.0
    else:
        slack = max(min(np.sort(excess, axis=None)[int(KEPT * excess.size)], lower.max(initial=np.inf)), 0.0)
        slack += 1e-7 if slack else 0.0
    is_kept = excess <= slack
    kept = log_mean_exp(np.where(is_kept, 0.0, -np.inf))
    spare = [each.samples.genes[at] for each, own in zip(rounds, is_kept, strict=True) for at in np.flatnonzero(own)]
    chains = [
        each.samples.genes[own][-1] if own.any() else spare[chain * len(spare) // len(rounds)]
        for chain, (each, own) in enumerate(zip(rounds, is_kept, strict=True))
    ]
    valid_share = sum(each.samples.valid for each in rounds) / sum(each.proposals for each in rounds)
    cooling = replace(
        cooling,
        chains=np.array(chains),
        slack=slack,
        sweep=round(cooling.chains.shape[1] / max(valid_share, 0.01)),
        log_partition=cooling.log_partition + kept.value,
        variance=cooling.variance + kept.variance,
    )
    is_over = not slack or not len(lower) or cooling.stage_rounds >= MOST_TIGHTENINGS
    return _moved_on(cooling, COOLING if is_over else cooling.stage)


def _moved_on(cooling: Cooling, stage: str) -> Cooling:
    stage_rounds = cooling.stage_rounds + 1 if stage == cooling.stage else 0
    return replace(cooling, stage=stage, rounds=cooling.rounds + 1, stage_rounds=stage_rounds)


class _Seen:
    """A round's samples, as (chains, samples), and their log weight under any tilt."""

    def __init__(self, rounds: Sequence[ChainRound], balancer: Balancer | None) -> None:
        self.balancer = balancer
        self.genes = np.array([each.samples.genes for each in rounds])
        self.value = np.array([each.samples.value for each in rounds])
        level = np.array([each.samples.level for each in rounds])
        # A shuffle may show nothing of a contrast. No draw does, which spends bits as a limit would.
        self.is_usable = np.isfinite(level) | ~np.isfinite(level).any()
        self.level = np.where(np.isfinite(level), level, level[np.isfinite(level)].min(initial=0.0))
        self.cells = balancer.values(self.genes) if balancer else np.zeros((*level.shape, 0))

    def log_weight(self, tilt: Tilt) -> np.ndarray:
        weight = tilt.beta * self.level
        if self.balancer and len(tilt.multipliers):
            weight = weight + self.balancer.term(tilt.multipliers, self.genes, self.cells)
        return weight

    def corrected(self, tilt: Tilt, samples: slice) -> Tilt:
        """With the multipliers that these samples call for."""
        if not (self.balancer and tilt.beta):
            return tilt
        change = self.balancer.correction(self.genes[:, samples], self.cells[:, samples])
        return Tilt(tilt.beta, tilt.multipliers + change if len(tilt.multipliers) else change)


class _Step(NamedTuple):
    tilt: Tilt
    nats: float  # that it is expected to spend
    value: float  # likewise, at the fixed points
    length: float
    arrives: bool


def _step_towards(seen: _Seen, tilt: Tilt, base: Tilt, nats: float, aim: float, longest: float) -> _Step:
    """The multiple of `base` that comes nearest to spending `aim`.

    `tilt` spends `nats`, and its samples are weighed anew to tell what each multiple would spend.
    """
    direction = base if base.beta else Tilt(1.0)
    now, along = seen.log_weight(tilt)[seen.is_usable], seen.log_weight(direction)[seen.is_usable]
    reach = longest / max(along.std(), 1e-12)
    least, most = (1 - min(reach, 0.5), 1 + min(reach, MOST_GROWTH)) if base.beta else (0.0, reach)
    factors = np.linspace(least, most, FACTORS)
    changes = np.outer(factors, along) - now
    changes -= changes.max(axis=1, keepdims=True)
    weights = np.exp(changes) / np.exp(changes).mean(axis=1, keepdims=True)
    # The log weight less its normalising constant is the log of a design's chance over its chance as a shuffle.
    expected = nats + (weights * (np.log(weights + 1e-300) + now - now.mean())).mean(axis=1)
    best = int(abs(expected - aim).argmin())
    value = float(weights[best] @ seen.value[seen.is_usable] / len(now))
    arrives = expected[0] <= aim <= expected[-1]
    return _Step(direction.times(factors[best]), float(expected[best]), value, changes[best].std(), bool(arrives))


def after_cooling(
    cooling: Cooling, rounds: Sequence[ChainRound], budget: float, balancer: Balancer | None, goes_beyond: bool
) -> Cooling:
    """Measure the temperature that the chains have just been at, and choose the next. `budget` is in nats."""
    seen, tilt = _Seen(rounds, balancer), cooling.tilt
    # Multipliers fit the noise of the samples that set them, so while samples are few, others measure the bits.
    half = seen.level.shape[1] // 2 if balancer and cooling.stage != HOLDING else None
    steering, measuring = slice(None, half), slice(half, None)

    weight = seen.log_weight(tilt)
    back = log_mean_exp((seen.log_weight(cooling.previous) - weight)[:, measuring] / 2)
    log_partition, variance = cooling.log_partition - back.value, cooling.variance + back.variance
    mean = mean_of(weight)
    usable = log_mean_exp(np.where(seen.is_usable, 0.0, -np.inf))
    nats, error = mean.value - log_partition - usable.value, np.sqrt(variance + mean.variance + usable.variance)
    rung = _rung(seen, rounds, weight, nats, error)

    if balancer and _is_too_cold_to_balance(cooling, rung):
        cooling = replace(cooling, share=RETREAT * cooling.share, stage_rounds=min(cooling.stage_rounds, 1))
    aim = FURTHEST * budget if cooling.stage == BEYOND else budget
    if cooling.stage == HOLDING:
        aim = min(max(budget - CAUTION * rung.error, budget / 2), cooling.share * budget)
    # A normal log weight spends half the square of the distance cooled, so a long design takes longer steps.
    longest = STEP_BEYOND if cooling.stage == BEYOND else np.clip(np.sqrt(2 * budget) / STEPS, STEP, STEP_BEYOND)
    step = _step_towards(seen, tilt, seen.corrected(tilt, steering), rung.nats, aim, longest)
    change = np.where(seen.is_usable, seen.log_weight(step.tilt) - weight, -np.inf)
    is_stuck = np.ptp(seen.level) < FLAT or not step.tilt.beta or cooling.rounds >= MOST_ROUNDS

    stage, chosen, spent, curve = cooling.stage, cooling.chosen, cooling.spent, cooling.curve
    if stage != HOLDING:
        curve = [*curve, rung]
    if stage != BEYOND and (rung.nats <= budget or not tilt.beta):
        chosen, spent = tilt if tilt.beta else Tilt(LEAST_BETA), rung
    if is_stuck:
        stage = DONE
    elif stage == COOLING and (step.arrives or rung.nats > budget):
        stage = HOLDING
    elif stage == HOLDING and _has_held(cooling, rung, step, seen):
        if step.nats <= budget:
            value = rung.value * step.value / seen.value[seen.is_usable].mean()
            chosen, spent = step.tilt, rung._replace(nats=step.nats, value=float(value))
        stage = BEYOND if goes_beyond and rung.disagreement < HOPELESS else DONE
        step = _step_towards(seen, tilt, step.tilt, rung.nats, FURTHEST * budget, STEP_BEYOND)
        change = seen.log_weight(step.tilt) - weight
    elif stage == BEYOND and (rung.nats > 0.8 * aim or cooling.stage_rounds + 1 >= MOST_BEYOND):
        stage = DONE

    ahead = log_mean_exp(change[:, measuring] / 2) if stage != DONE else back._replace(value=0.0)
    work = sum(each.samples.work for each in rounds) / sum(each.proposals for each in rounds)
    cooling = replace(
        cooling,
        chains=seen.genes[:, -1],
        sweep_work=cooling.sweep_work or work * cooling.sweep,
        log_partition=log_partition + ahead.value,
        variance=variance + ahead.variance,
        previous=tilt,
        tilt=step.tilt,
        chosen=chosen,
        spent=spent,
        latest=rung,
        curve=curve,
    )
    return _moved_on(cooling, stage)


def _is_too_cold_to_balance(cooling: Cooling, rung: Rung) -> bool:
    """Chains that the cold has slowed show their means too poorly to mend them, and balance comes before gain."""
    is_slow = rung.memory > max(LONGEST_MEMORY, SLOWING * cooling.curve[0].memory) if cooling.curve else False
    return is_slow and cooling.stage == HOLDING and cooling.share > LEAST_SHARE


def _has_held(cooling: Cooling, rung: Rung, step: _Step, seen: _Seen) -> bool:
    further = cooling.stage_rounds + 1 - (BALANCING_HOLDS if seen.balancer else HOLDS)
    is_near = seen.balancer.is_near(seen.cells) if seen.balancer else step.length <= LAST_STEP
    is_settled = step.arrives and is_near and rung.disagreement <= MOST_DISAGREEMENT
    if further >= 1 and rung.disagreement >= HOPELESS and rung.nats <= step.nats + 3 * rung.error:
        return True
    return further >= FURTHER_HOLDS or (further >= 0 and is_settled)


def _rung(seen: _Seen, rounds: Sequence[ChainRound], weight: np.ndarray, nats: float, error: float) -> Rung:
    """The fixed points can miss a design's worst case, so the mean value is scaled to a few exact ones."""
    pairs = np.array([(each.exact_value, each.samples.value[-1]) for each in rounds if not np.isnan(each.exact_value)])
    exact, at_points = pairs.sum(axis=0)
    value = seen.value[seen.is_usable].mean() * (exact / at_points if at_points > 0 else 1.0)
    apart = rounds[0].sweeps_apart * max(memory(weight), memory(seen.level), memory(seen.cells))
    return Rung(float(nats), float(error), float(value), max(disagreement(weight), disagreement(seen.level)), apart)
