"""Values that a job's author probably did not mean: hints for those that are refused, and notes on those that pass."""

from collections.abc import Iterator
from typing import Any

from distsearch.fmri.model.noise import SHORT_TR
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import JitterSection, TrialJob

_TIMES = {
    "tr", "isi", "iti", "pause", "duration", "durations", "rest", "lead_in", "lead_out", "time_step",
    "min", "mean", "max", "min_gap", "max_gap",
}  # fmt: skip
_SHARES = {"alpha", "rho", "slow_share", "saturation", "gap"}
_LONG_PAUSE = 100  # seconds
_LONG_LEAD = 300
_SHORT_FILTER = 20
_RANGE = "{{ min = {:g}, mean = {:g}, max = {:g} }}"


def hint(key: str, value: Any) -> str:
    """What was probably meant by a value that the schema refuses, as a sentence to append; or nothing."""
    name = key.rpartition(".")[2]
    if name in ("iti", "pause") and isinstance(value, str):
        return f". Write a number without quotes, or a range as {_RANGE.format(2, 4, 6)}"
    if name == "duration" and isinstance(value, list):
        return (
            ". Kinds that last differently each need a [[trials]] of their own, and a response time is written as "
            + _RANGE.format(0.3, 0.7, 2)
        )
    if type(value) not in (int, float) or not 0 < value < 1e7:
        return ""
    if name == "high_pass" and value < 1:
        return f". It is a period in seconds: if {value:g} Hz is meant, write {1 / value:.4g}"
    if ".outcomes." in key or name in _SHARES:
        return f". If {value:g}% is meant, write {value / 100:g}" if 1 < value <= 100 else ""
    if name in _TIMES and value > 60:
        return f". Times are in seconds: if {value:g} ms is meant, write {value / 1000:g}"
    return ""


def slip_notes(job: Job) -> list[str]:
    """Notes on values that are allowed, and are more often a slip than meant."""
    notes = list(_trial_notes(job)) if isinstance(job, TrialJob) else []
    for name in ("lead_in", "lead_out"):
        if (seconds := getattr(job.experiment, name)) >= _LONG_LEAD:
            notes.append(_in_seconds(f"experiment.{name}", seconds))
    if (period := job.noise.high_pass) and period < _SHORT_FILTER:
        notes.append(
            f"noise.high_pass is a period of {period:g} s, which filters out much of any response. "
            "SPM's usual period is 128 s, and FSL's about 100 s."
        )
    if job.noise.rho and "rho" not in job.noise.model_fields_set and job.experiment.tr < SHORT_TR:
        mend = "Give noise.slow_share, or name a GLM" if isinstance(job, TrialJob) else "Give your scanner's noise.rho"
        notes.append(
            f"The default AR(1) noise of 0.3 flatters at a TR of {job.experiment.tr:g} s: real noise is slower, and "
            f"standard errors may be half as large again. {mend}."
        )
    if job.power and job.power.effect and job.power.effect < 0.02:
        effect = job.power.effect
        notes.append(f"power.effect is in percent, and so {effect:g}%. For {100 * effect:g}%, write {100 * effect:g}.")
    return notes


def _trial_notes(job: TrialJob) -> Iterator[str]:
    uses_iti = any(not group.events or group.events[-1].pause is None for group in job.trials)
    if uses_iti and "iti" not in job.experiment.model_fields_set:
        yield (
            "The job has no experiment.iti, so each trial starts as the last one ends. Add a pause, such as "
            f"iti = {_RANGE.format(1, 2.5, 8)}; or write iti = 0 if none is meant."
        )
    yield from _pause_notes("experiment.iti", job.experiment.iti)
    for number, group in enumerate(job.trials, 1):
        durations = {f"trials[{number}].duration": group.duration}
        for at, event in enumerate(group.events or [], 1):
            durations[f"trials[{number}].events[{at}].duration"] = event.duration
            yield from _pause_notes(f"trials[{number}].events[{at}].pause", event.pause)
        for key, duration in durations.items():
            if isinstance(duration, float) and duration >= _LONG_PAUSE:
                yield _in_seconds(key, duration)


def _pause_notes(key: str, pause: list[float] | JitterSection | None) -> Iterator[str]:
    if pause is None:
        return
    if (longest := max(pause) if isinstance(pause, list) else pause.max) >= _LONG_PAUSE:
        yield _in_seconds(key, longest)
    if isinstance(pause, list) and len(pause) == 2 and pause[1] - pause[0] >= 1:
        low, high = pause
        yield (
            f"{key} is a list, so each pause is either {low:g} or {high:g} s. For any length between them, write "
            f"{_RANGE.format(low, (low + high) / 2, high)}. If just these two are meant, write [{high:g}, {low:g}]."
        )


def _in_seconds(key: str, value: float) -> str:
    return f"{key} has {value:g} s. If {value:g} ms is meant, write {value / 1000:g}."
