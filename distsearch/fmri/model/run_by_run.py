"""A contrast's variance when each run is fitted by itself, as FEAT, SPM and nilearn do, and outcomes come as they may.

A person's estimate is the plain mean over those of their runs that can estimate the contrast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.contrast_variance import fixed_variances, ridged
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_outcomes import drawn_happenings
from distsearch.fmri.model.glm_run import GlmRun
from distsearch.fmri.model.glm_scorer import GlmScorer

SEED = 0
PEOPLE = 400  # whose outcomes are drawn, which fixes a mean variance to about 1%
FEWEST_PEOPLE = 64
MOST_WORK = 4e9  # multiplications for all Gram matrices, beyond which fewer people are drawn
NUMBERS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class RunByRun:
    """Each array has an entry for each contrast. Variances are means over the people who have an estimate."""

    noise_variances: np.ndarray
    trial_variances: np.ndarray  # if every stimulus's peak has an independent deviation of SD 1
    short_of_a_run: np.ndarray  # the share of people in one or more of whose runs it cannot be estimated
    without_any: np.ndarray  # the share in none of whose runs it can. If that is 1, the variances are NaN


def run_by_run(scorer: GlmScorer, with_trials: bool) -> RunByRun:
    """Without `with_trials`, the trial variances are left at 0."""
    runs = runs_of_a_person(scorer.events)
    paces = len(scorer.runs) // runs  # a self-paced design's runs are there once for each draw of the pace
    draws = 1
    if any(each.run.uncertainty for each in scorer.runs):
        work = sum(each.run.scans for each in scorer.runs) / paces * len(scorer.gram) ** 2
        draws = -(-int(np.clip(MOST_WORK / work, FEWEST_PEOPLE, PEOPLE)) // paces)
    rng = np.random.default_rng(SEED)
    fits = [np.hstack(list(_fits(each, scorer.main_contrasts, draws, rng, with_trials))) for each in scorer.runs]
    by_run = np.reshape(fits, (paces, runs, 2, draws, -1)).transpose(2, 1, 0, 3, 4)
    variances = by_run.reshape(2, runs, paces * draws, -1)
    holds = np.isfinite(variances[0])  # (runs, people, contrasts)
    held = holds.sum(axis=0)
    of_means = np.where(holds, variances, 0.0).sum(axis=1) / np.maximum(held, 1) ** 2
    with np.errstate(invalid="ignore"):
        noise, trials = of_means.sum(axis=1) / (held > 0).sum(axis=0)
    return RunByRun(noise, trials, (held < runs).mean(axis=0), (held == 0).mean(axis=0))


def runs_of_a_person(runs: Sequence[Events]) -> int:
    return round(sum(run.share for run in runs))


def _fits(
    run: GlmRun, rows: np.ndarray, draws: int, rng: np.random.Generator, with_trials: bool
) -> Iterator[np.ndarray]:
    """One run's variances from noise and from trials, (2, draws, contrasts), for a few draws at a time."""
    events = run.run
    happens = drawn_happenings(events.uncertainty, draws, rng) if events.uncertainty else events.probabilities[None]
    deviations = run.deviation_columns() if with_trials else np.zeros((events.scans, 0))
    step = max(NUMBERS_AT_ONCE // (events.scans * rows.shape[1]), 1)
    for start in range(0, len(happens), step):
        columns = run.drawn_columns(happens[start : start + step])
        grams = columns.mT @ columns
        scaled, lengths = ridged(grams)
        estimators = columns @ (np.linalg.solve(scaled, rows.T / lengths[..., None]) / lengths[..., None])
        from_trials = ((deviations.T @ estimators) ** 2).sum(axis=1)
        yield np.array([fixed_variances(grams, rows), from_trials]).repeat(draws // len(happens), axis=1)
