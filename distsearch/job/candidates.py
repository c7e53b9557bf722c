"""The candidates of a plan: every combination of the values asked for, each as a job or as the reason against it."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from numbers import Real

from distsearch.errors import InputError, without_source
from distsearch.job.earlier import as_released
from distsearch.job.read import read_job
from distsearch.job.scan_time import fitted, scan_seconds
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import TrialJob
from distsearch.job.variants import Fields, iti_with_mean, mean_iti, uses_iti, usual_itis, with_key

Values = float | Iterable[float]

ITI, MINUTES = "iti", "minutes"
USUAL_SHARES_OF_TIME = (0.75, 1.5)
MOST_CANDIDATES = 2000


@dataclass(frozen=True)
class Candidate:
    values: dict[str, float]  # as asked for, by ITI, MINUTES or a job key
    fields: Fields | None = None  # the job's keys; None if it cannot be built
    reason: str | None = None


def searched_job(fields: Fields, later_seed: int = 0) -> Job:
    """The job of one search for one design, whatever the cohort."""
    fields = {name: section for name, section in deepcopy(fields).items() if name != "cohort"}
    search = fields.setdefault("search", {})
    search.pop("designs", None)
    if later_seed:
        search["seed"] = (read_job(fields).search.seed + later_seed) % 2**63
    return read_job(fields)


def digest(job: Job) -> str:
    return hashlib.sha256(json.dumps(as_released(job.model_dump())).encode()).hexdigest()[:8]


def folder_name(job: Job) -> str:
    """It depends on the job alone, so a finished candidate is found again, and a changed job is never taken for it."""
    iti = f"iti-{mean_iti(job):.3g}_" if isinstance(job, TrialJob) and uses_iti(job) else ""
    return f"{iti}minutes-{scan_seconds(job) / 60:.1f}_{digest(job)}"


def candidates_of(
    job: Job, iti: Values | None, minutes: Values | None, vary: Mapping[str, Values] | None
) -> list[Candidate]:
    """With no values at all, a few ITIs and scan times round the job's own."""
    axes = {key: _numbers(f"--vary {key}", values) for key, values in (vary or {}).items()}
    if clash := {ITI, MINUTES} & set(axes):
        raise InputError(f"--vary {min(clash)}: has an option of its own; use --{min(clash)}")
    if iti is not None:
        _check_iti(job, axes)
        axes[ITI] = _numbers("--iti", iti, least=0.0)
    if minutes is not None:
        axes[MINUTES] = _numbers("--minutes", minutes, least=0.0)
    if (count := math.prod(map(len, axes.values()))) > MOST_CANDIDATES:
        sizes = " x ".join(str(len(values)) for values in axes.values())
        raise InputError(f"{sizes} values make {count:,} candidates, and the limit is {MOST_CANDIDATES:,}")
    return _combinations(job, axes) if axes else _usual_candidates(job)


def _numbers(option: str, given: Values, least: float = -math.inf) -> list[float]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{option}: has no values; give at least one")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{option}: {value!r} is not a finite number")
        if value < least:
            raise InputError(f"{option}: {value:g} is negative")
    return list(dict.fromkeys(map(float, values)))


def _check_iti(job: Job, axes: Mapping[str, object]) -> None:
    if not isinstance(job, TrialJob):
        raise InputError("--iti: a slot job has no pause between trials. Use --vary experiment.isi=S,S...")
    if not uses_iti(job):
        raise InputError(
            "--iti: would change nothing, as every trial's last event has a pause of its own. Remove those pauses, "
            "or vary them, as in --vary trials[1].events[2].pause=S,S..."
        )
    if clash := {"experiment.iti", "experiment.iti.mean"} & set(axes):
        raise InputError(f"--iti and --vary {min(clash)}: both set the mean ITI; give one of them")


def _combinations(job: Job, axes: Mapping[str, list[float]]) -> list[Candidate]:
    fields = job.model_dump(exclude_unset=True, exclude_none=True)
    return [_candidate(fields, dict(zip(axes, values, strict=True))) for values in product(*axes.values())]


def _candidate(fields: Fields, values: dict[str, float]) -> Candidate:
    """The scan time comes last, since all else may change how many trials fit into it."""
    try:
        for key, value in values.items():
            if key not in (ITI, MINUTES):
                fields = with_key(fields, key, value)
        if ITI in values and isinstance(job := read_job(fields), TrialJob):
            fields = fields | {"experiment": fields["experiment"] | {"iti": iti_with_mean(job, values[ITI])}}
        if MINUTES in values:
            fields = fitted(fields, values[MINUTES])
        scan_seconds(read_job(fields))
    except InputError as error:
        return Candidate(values, reason=without_source(error))
    return Candidate(values, fields)


def _usual_candidates(job: Job) -> list[Candidate]:
    """Nobody asked for these values, so those that cannot be built, or that repeat another's job, are left out."""
    own = math.ceil(scan_seconds(job) / 60 * 100 - 1e-6) / 100
    axes = {MINUTES: sorted({own, *(round(share * own, 1) for share in USUAL_SHARES_OF_TIME)})}
    if isinstance(job, TrialJob) and uses_iti(job) and len(itis := usual_itis(job)) > 1:
        axes = {ITI: itis} | axes
    distinct: dict[str, Candidate] = {}
    for candidate in _combinations(job, axes):
        if candidate.fields:
            distinct.setdefault(digest(read_job(candidate.fields)), candidate)
    return list(distinct.values())
