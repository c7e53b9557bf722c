"""The order effects of people whose job is unknown. Each is held against shuffles of their own trials and pauses.

People may differ in their trials and runs. A shift is then the mean of their departures from their own shuffles, over
the root mean square of those shuffles' standard deviations. For people who are alike, that is a cohort's shift.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsearch.fmri.designs.order_effects import (
    SHUFFLED_COHORTS,
    Expected,
    LargestShift,
    OrderEffects,
    Orders,
    median_shifts,
    precision_of,
)

SHUFFLES, FEWEST_SHUFFLES = 12_000, 100  # of all the people together, and of each


class ShownRun(NamedTuple):
    kinds: np.ndarray
    pauses: np.ndarray  # (pools, trials): seconds, and NaN where a trial has none or it is unknown
    cuts: list[int]  # the trials that open a block, the first aside


class ShownCohort(NamedTuple):
    names: list[str]  # of the kinds
    pools: dict[str, bool]  # each in words; and whether it is within trials, so that their kind decides who has one
    people: list[list[ShownRun]]


def largest_and_typical(cohort: ShownCohort) -> tuple[dict[str, LargestShift], dict[str, float]]:
    """Each family's largest shift, and what that typically is for as many shuffles."""
    rng, people = np.random.default_rng(0), len(cohort.people)
    runs = [run for person in cohort.people for run in person]
    means = np.nanmean(np.hstack([run.pauses for run in runs]), axis=1)
    effects = OrderEffects(cohort.names, _run_start(runs), list(cohort.pools), means.tolist())

    # Sums over the people: of their own designs, of some shuffled cohorts, and last of their shuffles' means.
    values = np.zeros((SHUFFLED_COHORTS + 2, effects.size))
    places = np.zeros((len(values), len(effects.runs_at), len(cohort.names)))
    variance = np.zeros(effects.size)
    for person in cohort.people:
        own = replace(effects, run_start=_run_start(person))
        orders = _with_shuffles(person, list(cohort.pools.values()), max(SHUFFLES // people, FEWEST_SHUFFLES), rng)
        cells = own.values(orders)
        values += np.vstack([cells[: len(values) - 1], cells[1:].mean(axis=0)])
        variance += cells[1:].var(axis=0)
        for total, kinds in zip(places, [*orders.kinds[: len(values) - 1, None], orders.kinds[1:]], strict=True):
            total[: len(own.runs_at)] += own.place_shares(kinds) * own.runs_at

    values, places = values / people, places / effects.runs_at
    expected = Expected(
        effects, people, values[-1], precision_of(np.sqrt(variance / people)), places[-1], effects.runs_at
    )
    largest, *shuffled = map(expected.largest, values[:-1], places[:-1])
    return largest, median_shifts(shuffled)


def _run_start(runs: Sequence[ShownRun]) -> np.ndarray:
    return np.cumsum([0, *(len(run.kinds) for run in runs)])


def _with_shuffles(runs: list[ShownRun], are_within: list[bool], count: int, rng: np.random.Generator) -> Orders:
    """A person's design, and then so many shuffles of it."""
    seconds = np.hstack([run.pauses for run in runs])
    centres = np.nansum(seconds, axis=1) / np.isfinite(seconds).sum(axis=1).clip(1)
    kinds, pauses = [], []
    for run in runs:
        trials = np.vstack([np.arange(len(run.kinds)), _shuffled_trials(run, count, rng)])
        dealt = np.full((len(trials), *run.pauses.shape), np.nan)
        for pool, (own, is_within) in enumerate(zip(run.pauses, are_within, strict=True)):
            is_known = np.isfinite(own)
            has_one = is_known[trials] if is_within else np.tile(is_known, (len(trials), 1))
            decks = np.vstack([own[is_known], rng.permuted(np.tile(own[is_known], (count, 1)), axis=1)])
            dealt[:, pool][has_one] = decks.ravel() - centres[pool]
        kinds.append(run.kinds[trials])
        pauses.append(dealt)
    return Orders(np.hstack(kinds), np.concatenate(pauses, axis=2))


def _shuffled_trials(run: ShownRun, count: int, rng: np.random.Generator) -> np.ndarray:
    """Trials stay with their block, and blocks of one size change places, so that a fixed order of them shows."""
    blocks = np.split(np.arange(len(run.kinds)), run.cuts)
    trials = np.empty((count, len(run.kinds)), int)
    for size in sorted({len(block) for block in blocks}):
        alike = np.array([block for block in blocks if len(block) == size])
        order = rng.permuted(np.tile(np.arange(len(alike)), (count, 1)), axis=1)
        trials[:, alike] = rng.permuted(alike[order], axis=2)
    return trials
