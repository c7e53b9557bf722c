"""Group studies in which a contrast has no effect, but the responses depend on the order in a way that the GLM omits.

The responses, the noise and the fit are plain dense NumPy, and share no code with the search.
"""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special, stats

from analysis.benchmark.common import finished_run, job_fields, kept_json, merged
from analysis.benchmark.entrants import trials_of
from analysis.output import markdown_table
from distsearch import Job, load_job
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.job.study.study import study_of
from distsearch.timing.read.own_designs import read_design_table

# After the AX-CPT of OpenNeuro ds003465, with each cue and its probe as one event.
AX_CPT: dict[str, Any] = {
    "experiment": {
        "tr": 1.2,
        "runs": 2,
        "lead_in": 30,
        "lead_out": 36,
        "blocks": 3,
        "rest": 30,
        "iti": [1.9, 3.1, 4.3],
    },
    "trials": [{"names": ["AX", "BY", "AY", "BX", "Ang", "Bng"], "count": [24, 24, 6, 6, 6, 6], "duration": 5.3}],
    "analysis": {"model": "spm"},
    "noise": {"high_pass": 128.0},
    "objective": {"contrasts": ["BX - BY"]},
}
TASKS = ("ax-cpt", "go-nogo", "flanker")
COHORTS: dict[str, dict[str, dict[str, Any]]] = {
    "balanced": {"cohort": {"participants": 96}},
    "`balance = false`": {"cohort": {"participants": 96, "balance": False}},
    '`max_bits = "none"`': {
        "cohort": {"participants": 48},
        "constraints": {"max_bits": "none"},
        "search": {"generations": 1},
    },
}
RANDOM, RANDOM_ORDERS = "random orders", 1000
GROUPS, STUDIES, ALPHA = (12, 48), 20_000, 0.05

# In percent of the signal: the peak of a lone trial's response, and the noise's standard deviation.
RESPONSE, NOISE = 1.0, 1.0
SLOW_SHARE, SLOW_SECONDS = 0.65, 5.0
CARRY_OVER, HABITUATION = 0.5, 0.5  # shares of a response
OMITTED = ("nothing", "carry-over", "carry-over from two back", "habituation")
_LAGS = np.arange(0, 100, 0.01)
_RISE = special.gammainc(6, _LAGS) - special.gammainc(16, _LAGS) / 6  # the integral of SPM's response


class Fit(NamedTuple):
    """One person's estimate of the contrast."""

    biases: list[float]  # its mean, for each of `OMITTED`
    error: float  # its standard deviation, from the noise


def _boxcar(lags: np.ndarray, duration: float) -> np.ndarray:
    return np.interp(lags, _LAGS, _RISE) - np.interp(lags - duration, _LAGS, _RISE)


@cache
def _whitener(scans: int, tr: float) -> np.ndarray:
    covariance = SLOW_SHARE * linalg.toeplitz(np.exp(-tr * np.arange(scans) / SLOW_SECONDS))
    return np.linalg.inv(np.linalg.cholesky(covariance + (1 - SLOW_SHARE) * np.eye(scans))) / NOISE


def amplitudes(is_plus: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """(omitted, trials). No trial's own kind matters. The carry-over is from the kinds on the contrast's plus side."""
    carried = [1 + CARRY_OVER * np.concatenate([np.zeros(lag), is_plus[:-lag]]) for lag in (1, 2)]
    habituated = 1 - HABITUATION * (onsets - onsets[0]) / np.ptp(onsets)
    return RESPONSE * np.array([np.ones(len(onsets)), *carried, habituated])


def fitted(runs: Sequence[PlannedRun], contrast: dict[str, float], tr: float, high_pass: float) -> Fit:
    """Prewhitened least squares on each run, whose estimates are then averaged. Every trial has one event."""
    biases, variances = [], []
    for each in runs:
        events = [event for trial in each.trials for event in trial.events]
        onsets, scan = np.array([event.onset for event in events]), np.arange(each.scans)
        peaks = {seconds: _boxcar(_LAGS, seconds).max() for seconds in {event.duration for event in events}}
        responses = np.array([_boxcar(tr * scan - e.onset, e.duration) / peaks[e.duration] for e in events]).T
        labels = np.array([[event.name == name for name in contrast] for event in events])
        cosines = np.arange(int(2 * each.scans * tr / high_pass) + 1)
        drift = np.cos(np.pi * np.outer(scan + 0.5, cosines) / each.scans)
        whitener, weights = _whitener(each.scans, tr), np.array(list(contrast.values()))
        estimator = weights @ np.linalg.pinv(whitener @ np.hstack([responses @ labels, drift]))[: len(weights)]
        biases.append(amplitudes(labels @ weights > 0, onsets) @ (estimator @ whitener @ responses))
        variances.append(estimator @ estimator)
    return Fit(np.mean(biases, axis=0).tolist(), float(np.sqrt(sum(variances)) / len(runs)))


def false_findings(pool: Sequence[Fit], people: int) -> np.ndarray:
    """For each of `OMITTED`, the share of studies whose t test finds an effect. No design comes twice in a study."""
    rng = np.random.default_rng(0)
    biases, errors = np.array([fit.biases for fit in pool]), np.array([fit.error for fit in pool])
    chosen = np.array([rng.choice(len(pool), people, replace=False) for _ in range(STUDIES)])
    estimates = biases[chosen] + (errors[chosen] * rng.standard_normal(chosen.shape))[..., None]
    return (stats.ttest_1samp(estimates, 0, axis=1).pvalue < ALPHA).mean(axis=0)


def job_for(name: str, sections: dict[str, dict[str, Any]]) -> Job:
    return load_job(merged(AX_CPT if name == "ax-cpt" else job_fields(f"tasks/{name}"), sections))


def _fits(name: str, source: str, out: Path) -> list[Fit]:
    job = job_for(name, COHORTS.get(source, {}))
    trials = trials_of(study_of(job))
    if source == RANDOM:
        rng = np.random.default_rng(0)
        designs = [trials.random(rng) for _ in range(RANDOM_ORDERS)]
    else:
        files = [each["file"] for each in finished_run(job, out).summary["participants"]]
        designs = [read_design_table(out / file, trials.task) for file in files]
    contrast = dict(zip(trials.task.conditions, trials.model.contrast_matrix[0], strict=True))
    assert job.noise.high_pass
    return [fitted(trials.planned(design), contrast, trials.task.tr, job.noise.high_pass) for design in designs]


def pool_of(name: str, source: str, folder: Path) -> list[Fit]:
    stem = f"{name}-{[RANDOM, *COHORTS].index(source)}"
    return [Fit(*each) for each in kept_json(folder / f"{stem}.json", partial(_fits, name, source, folder / stem))]


def cells_of(pool: Sequence[Fit]) -> list[str]:
    rates = np.transpose([false_findings(pool, people) for people in GROUPS])
    cells = [", ".join(f"{rate:.0%}" for rate in own) for own in rates]
    biases = np.array([fit.biases for fit in pool]) / RESPONSE
    means, errors = 100 * biases.mean(axis=0), 100 * stats.sem(biases)
    return [cells[0], *(f"{c} ({m:+z.1f} ± {e:.1f})" for c, m, e in zip(cells[1:], means[1:], errors[1:], strict=True))]


def measure(folder: Path, names: Sequence[str]) -> str:
    rows = [
        [f"`{name}`" if source == RANDOM else "", source, *cells_of(pool_of(name, source, folder))]
        for name in names
        for source in (RANDOM, *COHORTS)
    ]
    return (
        f"False findings among groups of {GROUPS[0]} and of {GROUPS[1]}, by what the GLM omits. In brackets is the "
        f"contrast's mean bias with its standard error, in percent of a response.\n\n"
        f"{markdown_table(['task', 'designs', *OMITTED], rows)}"
    )
