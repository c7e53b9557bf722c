"""One check of what any reader found: placeholders, units, and times that no experiment would have."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.timing.read.steps.cells import Event, Run, all_events, durations_by_condition
from distsearch.timing.read.steps.conditions import matching_any
from distsearch.timing.read.steps.rules import Context
from distsearch.wording import quoted

LONG_WAIT = 90.0  # seconds without a trial that few runs have
_LONGEST_RUN = 2 * 3600.0
_STAND_INS = {-1, -9, -99, -999, -9999, 999, 9999, 99999}  # what people write for "no such trial"


def without_placeholders(runs: list[Run], context: Context) -> list[Run]:
    """Many programs refuse an empty condition, so labs pad it; and a log may have 0 for a trial that never came."""
    real = durations_by_condition([Run([event for event in all_events(runs) if event.onset > 0])])
    every = [duration for own in real.values() for duration in own]
    planned = dict(zip(context.job.conditions, context.job.durations, strict=True)) if context.job else {}
    earliest = min(0, *context.job.offsets) if context.job else 0
    start = earliest + min(context.reading.start, default=0)

    def placeholders(events: list[Event]) -> Iterator[Event]:
        counts = Counter(condition for condition, _ in {(event.condition, event.onset) for event in events})
        onsets = [event.onset for event in events if event.onset > 0 and event.onset not in _STAND_INS]
        last = max(onsets, default=math.inf)
        is_log = len(onsets) > 3 and all(one <= other for one, other in pairwise(onsets))
        at_zero = Counter(event.condition for event in events if event.onset == 0)
        seen = {name for name, count in at_zero.items() if count > 2}  # these cannot be a run's first trial
        for event in events:
            is_alone = counts[event.condition] == 1
            if event.onset in _STAND_INS and (event.onset > last + LONG_WAIT or (is_alone and event.onset < earliest)):
                yield event
            elif event.onset > 0:
                seen.add(event.condition)
            elif event.onset == 0 or event.onset in _STAND_INS:
                lasts = min(real.get(event.condition) or every, default=0) > 0 and planned.get(event.condition, 1) > 0
                is_empty = (event.duration == 0 and lasts) or (event.weight == 0 and is_alone and not context.job)
                if is_empty or (is_log and event.condition in seen) or event.onset < start - HRF_SECONDS:
                    yield event

    note = "looks like a placeholder for a trial that did not happen, and is left out"
    return _without(runs, placeholders, "placeholder", note, context)


def without_overlong(runs: list[Run], context: Context) -> list[Run]:
    """A missed trial is often logged with a code for its duration, or with the time at which the run ended."""
    durations = durations_by_condition(runs)
    in_time = durations_by_condition(map(_before_their_next, runs))
    durations |= {name: own for name, own in in_time.items() if 2 * len(own) >= len(durations[name])}
    usual = {name: np.quantile(own, 0.75, method="lower") for name, own in durations.items()}
    if job := context.job:  # its own durations are no slips, and NaN stands for any
        usual |= {n: np.max([d, usual[n]]) for n, d in zip(job.conditions, job.durations, strict=True) if n in usual}

    def overlong(events: list[Event]) -> Iterator[Event]:
        for event, after in zip(events, [*events[1:], None], strict=False):
            like = usual.get(event.condition, math.nan)
            covers = after.onset < event.end - 1 if after else (event.duration or 0) > HRF_SECONDS
            if covers and (event.duration or 0) > np.max([5 * like, like + 10]):
                yield event

    return _without(runs, overlong, "far too long", "lasts far longer than its like, and is left out", context)


def _before_their_next(run: Run) -> Run:
    """Only the trials that end before the next of their condition starts: these were not missed."""
    events = sorted(run.events, key=lambda event: (event.condition, event.onset))
    return Run([one for one, other in pairwise(events) if one.condition == other.condition and one.end <= other.onset])


def _without(
    runs: list[Run], find: Callable[[list[Event]], Iterator[Event]], reason: str, note: str, context: Context
) -> list[Run]:
    """Without the events that `find` gives for each run, unless --keep names their condition."""
    kept = matching_any(context.reading.keep, {event.condition for event in all_events(runs)})
    dropped = {id(event): event for run in runs for event in find(run.events) if event.condition not in kept}
    if first := next(iter(dropped.values()), None):
        lasting = "" if first.duration is None else f" for {first.duration:g}"
        note = f"{quoted(first.condition)} at {first.onset:g}{lasting} {note}. --keep NAME scores such rows"
    context.leave_out([event.place for event in dropped.values()], reason, note)
    return [replace(run, events=[event for event in run.events if id(event) not in dropped]) for run in runs]


def from_milliseconds(runs: list[Run], notes: list[str]) -> list[Run]:
    """Only where seconds are out of the question: hours of scanning, with minutes between trials."""
    onsets = [np.unique([event.onset for event in run.events]) for run in runs]
    gaps = np.concatenate([np.diff(own) for own in onsets])
    events = all_events(runs)
    if len(gaps) < 3:
        return runs
    gap = np.median(gaps)
    duration = np.median([event.duration for event in events if event.duration] or [0])
    late = gap >= 100 and max(np.ptp(own) for own in onsets if len(own)) > _LONGEST_RUN
    long = duration >= np.clip(gap / 500, 10, 50) if late else duration >= max(100, 25 * gap)
    if not (late or long):
        return runs
    what = " and ".join(name for name, large in (("onsets", late), ("durations", long)) if large)
    notes.append(
        f"{events[0].place}: The {what} are too large for seconds, and are read as milliseconds. --unit s keeps them."
    )
    return [run.moved(0, 0.001 if late else 1, 0.001 if long else 1) for run in runs]


def check_times(events: list[Event], seconds: float | None, context: Context) -> None:
    """Of a run's trials, by time. `seconds` is the run's length, if the options or a job give it."""
    first, last = events[0], events[-1]
    span = last.onset - first.onset
    offsets = [0, *context.job.offsets] if context.job else [0]
    earliest = min(offsets) - (HRF_SECONDS if context.job else 4 * HRF_SECONDS)
    if first.onset < earliest or (seconds is None and first.onset > max(600, span)):
        raise InputError(
            f"{first.place}: the first trial is at {first.onset:g} s, so times do not count from the first scan. "
            "Give that scan's time in seconds with --start, or --unit ms."
        )
    if seconds is not None and last.onset > max(offsets) + seconds + HRF_SECONDS:
        late = next(event for event in events if event.onset > max(offsets) + seconds + HRF_SECONDS)
        raise InputError(
            f"{late.place}: the onset {late.onset:g} is far beyond {seconds / context.tr:.0f} scans of "
            f"{context.tr:g} s. For milliseconds give --unit ms, for another clock --start, for a longer run --scans."
        )
    if seconds is None and span > _LONGEST_RUN:
        raise InputError(f"{last.place}: the onset {last.onset:g} is hours into the run. Check it and --unit.")
    if seconds is None and len(events) >= 8 and last.onset - events[-2].onset > max(300, span / 2):
        raise InputError(
            f"{last.place}: the onset {last.onset:g} comes long after all others, which end at {events[-2].onset:g} s. "
            "Mend it, or give the run's length with --scans."
        )
    if not context.job and len(events) >= 8 and span < 12:
        raise InputError(
            f"{first.place}: all {len(events)} onsets lie within {span:g} s. Give seconds from the run's first scan, "
            "not minutes or times within a trial."
        )
    longest = _LONGEST_RUN if len(events) < 4 else 2 * span + 120
    if context.job and seconds is not None:
        longest = np.nanmax([max(offsets) + seconds + HRF_SECONDS, *context.job.durations])
    for event in events:
        if not 0 <= (event.duration or 0) <= longest:
            raise InputError(
                f"{event.place}: the duration {event.duration:g} is negative or far longer than the run. "
                "Give seconds and not milliseconds, or n/a; or leave such rows out with --ignore."
            )


def doubts(number: int, events: list[Event], seconds: float, context: Context) -> list[str]:
    """Notes on a run that is possible but unlikely. Its trials are by time, and it lasts `seconds`, or 0 if unknown."""
    first, last = events[0], events[-1]
    onsets = np.array([event.onset for event in events])
    ends = np.maximum.accumulate([event.end for event in events])
    waits = onsets[1:] - ends[:-1]
    notes = []
    # Scans long after the last trial pin the baseline down, and so flatter a run that was in fact shorter.
    tail = seconds - ends[-1]
    if ends[-1] > 0 and tail - (context.job.lead_out if context.job else 0) > min(HRF_SECONDS, seconds / 2):
        notes.append(
            f"Run {number}: the last {tail:.0f} s of its {seconds:g} s, after {last.place}, have no trial, and are "
            "scored as rest. If it was shorter, give each run's length with --scans. Check that times are seconds and "
            "not scans."
        )
    if context.job:  # its run's length has been checked, and it may plan long rests
        return notes
    if first.onset > HRF_SECONDS:
        notes.append(
            f"{first.place}: the first trial comes after {first.onset:g} s, which are scored as rest. If times do not "
            "count from the first scan, give --start."
        )
    if len(waits) and waits.max() > max(LONG_WAIT, 4 * np.median(waits)):
        notes.append(
            f"{events[waits.argmax() + 1].place}: {waits.max():.0f} s without a trial before this one are scored as "
            "rest. If the scanner stopped there, give each run its own file or a run column."
        )
    if len(waits) >= 7 and context.reading.unit is None:
        pace = np.median(np.diff(np.unique(onsets)))
        if np.median(waits) > 45 or last.onset - first.onset > 1800:
            notes.append(
                f"{last.place}: trials come {pace:.3g} s apart for {ends[-1] / 60:.0f} minutes. Check the unit."
            )
        if (usual := np.median([event.duration or 0 for event in events])) > 5 * pace:
            notes.append(
                f"{first.place}: trials last {usual:g} s, but come {pace:.3g} s apart. Check the durations' unit."
            )
    alike = [
        other
        for one, other in pairwise(events)
        if one.onset < other.onset < one.end - 0.1 and math.isclose(one.duration or 0, other.duration or 0, rel_tol=0.1)
    ]
    if len(alike) >= max(3, 0.1 * len(events)):
        notes.append(
            f"{alike[0].place}: {len(alike)} trials start before one of the same length has ended. If these are "
            "several runs, give each its own file or a run column."
        )
    longest = max(events, key=lambda event: event.end)
    if longest.end > max(event.end for event in events if event is not longest or len(events) == 1) + LONG_WAIT:
        notes.append(f"{longest.place}: this trial ends at {longest.end:g} s, long after all others. Check it.")
    return notes
