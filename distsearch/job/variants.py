"""Variants of a job: one numeric key changed, or another mean ITI. Each works on the job's nested keys."""

import re
from copy import deepcopy
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.pauses import PER_SECOND, on_grid
from distsearch.job.schema.common import SLOW_NOISE, Job
from distsearch.job.schema.trials import JitterSection, TrialJob

Fields = dict[str, Any]

# The usual ITIs to try: shares of the job's own mean, or where it has a `min`, of the mean's excess over that.
SHARES_OF_MEAN = (0.5, 0.75, 1.5)
SHARES_OF_EXCESS = (0.25, 0.5, 1.5)
_MOST_LEVELS = 10  # of a key


def with_key(fields: Fields, key: str, value: float) -> Fields:
    """A copy with the key set. Lists are numbered from 1, as in trials[2].count; trials.count means every group."""
    if not re.fullmatch(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])+", key):
        raise InputError(f"{key}: is no job key; give its section too, as in experiment.tr or trials[1].count")
    if len(parts := re.findall(r"[^.\[\]]+", key)) > _MOST_LEVELS:
        raise InputError(f"{key[:40]}...: is no job key, as none has more than {_MOST_LEVELS} parts")
    changed = deepcopy(fields)
    if key == "noise.rho" or key.startswith("noise.slow_"):  # either kind of noise replaces the other
        for other in SLOW_NOISE if key == "noise.rho" else ["rho"]:
            changed.get("noise", {}).pop(other, None)
    _assign(changed, parts, int(value) if float(value).is_integer() else value, key)
    return changed


def _assign(holder: Any, path: list[str], value: float, key: str) -> None:
    part, *rest = path
    if isinstance(holder, dict):
        if rest:
            _assign(holder.setdefault(part, {}), rest, value, key)
        else:
            holder[part] = value
    elif isinstance(holder, list) and part.isdecimal():
        if not 1 <= int(part) <= len(holder):
            raise InputError(f"{key}: that list's entries are numbered from 1 to {len(holder)}")
        if rest:
            _assign(holder[int(part) - 1], rest, value, key)
        else:
            holder[int(part) - 1] = value
    elif isinstance(holder, list) and all(isinstance(each, dict) for each in holder):
        for each in holder:
            _assign(each, path, value, key)
    else:
        raise InputError(f"{key}: the job has {holder!r:.60} there, which has no {part!r}")


def uses_iti(job: TrialJob) -> bool:
    return any(not group.events or group.events[-1].pause is None for group in job.trials)


def mean_iti(job: TrialJob) -> float:
    iti = job.experiment.iti
    if isinstance(iti, JitterSection):
        return round((iti.min + iti.max) / 2 if iti.mean is None else iti.mean, 6)
    return round(float(np.mean(iti)), 6)


def iti_range(job: Job) -> list[float] | None:
    """The shortest and longest pause between trials that the job allows, if it has such a pause."""
    if not (isinstance(job, TrialJob) and uses_iti(job)):
        return None
    iti = job.experiment.iti
    return [iti.min, iti.max] if isinstance(iti, JitterSection) else [min(iti), max(iti)]


def usual_itis(job: TrialJob) -> list[float]:
    """The job's own mean ITI, and a few round it."""
    iti, own = job.experiment.iti, mean_iti(job)
    if isinstance(iti, JitterSection) and iti.law != "uniform":
        others = [iti.min + share * (own - iti.min) for share in SHARES_OF_EXCESS]
    else:
        others = [share * own for share in SHARES_OF_MEAN]
    return sorted({own, *(round(each, 1) for each in others)})


def iti_with_mean(job: TrialJob, mean: float) -> list[float] | Fields:
    """The job's `experiment.iti` with another mean.

    A law with a mean of its own keeps `min` and `max`. A list or a uniform law has none, and is scaled as a whole.
    """
    iti, step = job.experiment.iti, job.experiment.time_step
    if mean == mean_iti(job):
        return iti.model_dump(exclude_none=True) if isinstance(iti, JitterSection) else iti
    if isinstance(iti, JitterSection) and iti.law != "uniform":
        if not iti.min <= mean <= iti.max:
            raise InputError(
                f"experiment.iti: a mean of {mean:g} s is outside the job's min = {iti.min:g} to max = {iti.max:g}. "
                "Widen those to try it"
            )
        return iti.model_dump(exclude_none=True) | {"mean": mean}
    if not (own := mean_iti(job)):
        return [mean]
    if isinstance(iti, JitterSection):
        low = round(step * int(iti.min * mean / own / step + 1e-6), 6)
        return {"law": "uniform", "min": low, "max": round(2 * mean - low, 6)}
    scaled = np.array(iti) * mean / own
    rounded = on_grid(scaled, 0.0, scaled.max() + step, step) / PER_SECOND
    return (rounded if abs(rounded.mean() - mean) < 1e-3 else scaled.round(3)).tolist()
