"""The path from rows to checked events, which every format takes, with a job or without."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import MOST_SCANS, Events
from distsearch.timing.modulator import Modulator
from distsearch.timing.read.steps import plausibility
from distsearch.timing.read.steps.cells import Event, Run, all_events, durations_by_condition, is_missing
from distsearch.timing.read.steps.options import for_each_run
from distsearch.timing.read.steps.plausibility import LONG_WAIT
from distsearch.timing.read.steps.rules import Context, undecided
from distsearch.timing.read.steps.runs import scans_in
from distsearch.timing.times import boundary_notes, seconds_text
from distsearch.wording import quoted, some

ASSUMED = "assumed"
_ASSUMED_TAIL = 8.0  # seconds from the last trial's end to the run's: enough to see the last response's peak
_LARGEST_WEIGHT = 1e9


def selected(runs: list[Run], renamed: Mapping[str, str | None], context: Context) -> list[Run]:
    """The rows that are not ignored, under their new names, and with the durations and weights that the options say."""
    reading = context.reading

    def kept(event: Event) -> Event:
        is_given = event.duration is not None and reading.duration_column != "none"
        weight = 1.0 if reading.weight_column == "none" else event.weight
        duration = event.duration if is_given else None
        return replace(event, condition=renamed[event.condition] or "", duration=duration, weight=weight)

    if names := Counter(event.condition for event in all_events(runs) if renamed[event.condition] is None):
        context.notes.append(f"Ignored {names.total()} row(s): {some(names)}.")
    rows = [context.without(run.events, lambda event: math.isnan(event.onset), "no onset") for run in runs]
    rows = [context.without(own, lambda event: renamed[event.condition] is None, "ignored") for own in rows]
    return [replace(run, events=list(map(kept, own))) for run, own in zip(runs, rows, strict=True)]


def checked_runs(runs: list[Run], conditions: Mapping[str, str], order: Sequence[str], context: Context) -> list[Run]:
    """Each run's trials by time, in seconds from its first scan, with their durations and the run's length.

    `conditions` has the condition of each name in the files that is not rest, and `order` sorts trials that coincide.
    """
    runs = plausibility.without_placeholders([_apart_from_rest(run, conditions, context) for run in runs], context)
    if context.reading.unit is None:
        runs = plausibility.from_milliseconds(runs, context.notes)
    runs = [replace(run, events=_in_order(run.events, order, context)) for run in _from_first_scans(runs, context)]
    runs = plausibility.without_overlong(runs, context)
    job, given = context.job, context.reading.scans
    scans = job.scans if job else for_each_run(given or (None,), len(runs), "--scans")
    lengths = job.seconds if job else [count and count * context.tr for count in scans]
    for run, seconds in zip(runs, lengths, strict=False):
        if run.events:
            plausibility.check_times(run.events, seconds, context)
    runs = _with_durations(runs, context)
    if job or given:
        source = "--scans" if given else "the job"
        runs = [replace(run, scans=count, scans_from=source) for run, count in zip(runs, scans, strict=False)]
    runs = _with_lengths(runs, context)
    for number, (run, seconds) in enumerate(zip(runs, lengths, strict=False), 1):
        stated = 0 if run.scans_from == ASSUMED else (run.scans or 0) * context.tr
        if run.events:
            context.notes += plausibility.doubts(number, run.events, seconds or stated, context)
    return runs


def _apart_from_rest(run: Run, conditions: Mapping[str, str], context: Context) -> Run:
    rest = [event for event in run.events if event.condition not in conditions]
    for event in rest:
        reason = "no condition" if is_missing(event.condition) else "rest" if event.weight else "weight 0"
        context.leave_out([event.place], reason)
    trials = [replace(e, condition=conditions[e.condition]) for e in run.events if e.condition in conditions]
    return replace(run, events=trials, rest=run.rest + rest)


def _from_first_scans(runs: list[Run], context: Context) -> list[Run]:
    given = context.reading.start
    starts = for_each_run(given or (None,), len(runs), "--start")
    settled = []
    lead = None  # seconds before the first run's first trial
    last = math.inf  # the last onset of the run before, on the files' clock
    for number, (run, start) in enumerate(zip(runs, starts, strict=True), 1):
        if start is not None:
            run = replace(run, start=start, start_from="--start")
        if onsets := [event.onset for event in run.events]:
            first = min(onsets)
            lead = first - (run.start or 0) if lead is None else lead
            goes_on = first > max(last, (run.start or 0) + LONG_WAIT)
            if goes_on and len(given) == 1:
                doubt = f"run {number}'s times go on from the run before, so one --start cannot serve both"
                raise undecided(run.events[0].place, doubt, "--start for each run, or --run-column none")
            if goes_on and run.start is None:
                run = replace(run, start=first - lead, start_from=ASSUMED)
                context.notes.append(
                    f"Run {number}: its times go on from the run before, so it is taken to start at {run.start:g} s, "
                    "as long before its first trial as run 1 does. --start sets it."
                )
            last = max(onsets)
        settled.append(run.moved(run.start or 0.0))
    return settled


def _in_order(trials: list[Event], order: Sequence[str], context: Context) -> list[Event]:
    """A run's trials by time, each once."""
    latest: dict[str, float] = {}
    for event in trials:
        if event.onset < latest.get(event.condition, -np.inf):
            context.notes.append(f"{event.place}: time goes backwards. These rows were sorted and read as one run.")
            break
        latest[event.condition] = event.onset
    first: dict[tuple[float, str, float | None, float], Event] = {}
    repeats = []
    for event in trials:
        if abs(event.weight) > _LARGEST_WEIGHT:
            raise InputError(f"{event.place}: the weight {event.weight:g} is too large. Scale the weights to about 1.")
        earlier = first.setdefault((event.onset, event.condition, event.duration, event.weight), event)
        if earlier is not event:
            repeats.append((event, earlier))
    if repeats:
        event, earlier = repeats[0]
        what = f"repeats the trial at {seconds_text(event.onset)} s ({earlier.place})"
        if len(repeats) > 3 * len(first):
            raise InputError(f"{event.place}: {what}, as most rows do. Onsets must count from the run's first scan.")
        context.leave_out([event.place for event, _ in repeats], "repeated", f"{what}. Such rows count once")
    return sorted(first.values(), key=lambda event: (event.onset, order.index(event.condition)))


def _with_durations(runs: list[Run], context: Context) -> list[Run]:
    """A missing duration is --duration, or else the job's, or else the median of its condition's others, or else 0."""
    lacking = [event for event in all_events(runs) if event.duration is None]
    usual = {name: float(np.median(own)) for name, own in durations_by_condition(runs).items()}
    if context.reading.duration is not None:
        usual = {event.condition: context.reading.duration for event in lacking}
        if not lacking:
            context.notes.append("--duration is not used, as all trials have one. --duration-column none drops those.")
    elif job := context.job:
        usual = dict(zip(job.conditions, job.durations, strict=True))
        for event in (event for event in lacking if np.isnan(usual[event.condition])):
            raise InputError(f"{event.place}: {quoted(event.condition)} needs a duration, as the job has several.")
        if lacking and context.columns:  # other formats often have none
            context.notes.append(f"{len(lacking)} trial(s) have no duration in the files and take the job's.")
    else:
        if never := dict.fromkeys(event.condition for event in lacking if event.condition not in usual):
            context.notes.append(
                f"No durations are given for {some(never)}: scored as impulses. --duration gives them one."
            )
        if partly := sum(event.condition in usual for event in lacking):
            context.notes.append(f"{partly} trial(s) have no duration, and take the median of their condition's.")

    def settled(event: Event) -> Event:
        return replace(event, duration=usual.get(event.condition, 0.0)) if event.duration is None else event

    return [replace(run, events=list(map(settled, run.events))) for run in runs]


def _with_lengths(runs: list[Run], context: Context) -> list[Run]:
    settled = []
    for number, run in enumerate(runs, 1):
        if run.scans is None and run.end is not None:
            run = replace(run, scans=scans_in(run.end, context.tr))
        elif run.scans is None:
            if not run.events:
                raise InputError(
                    f"Run {number} has no trials, so its length is unknown. Leave it out, or give --scans."
                )
            end = max(event.end for event in run.events)
            rested = max((event.end for event in run.rest if event.end < end + LONG_WAIT), default=end)
            run = replace(run, scans=scans_in(max(end + _ASSUMED_TAIL, rested), context.tr), scans_from=ASSUMED)
        if not 2 <= (run.scans or 0) <= MOST_SCANS and not context.job:
            raise InputError(
                f"Run {number} has {run.scans:,} scans of {context.tr:g} s, not 2 to {MOST_SCANS:,}. Check --tr."
            )
        settled.append(run)
    if assumed := [str(run.scans) for run in settled if run.scans_from == ASSUMED]:
        context.notes.append(
            f"Each run is assumed to end {_ASSUMED_TAIL:g} s after its last trial, or with its last row of rest: "
            f"{', '.join(assumed)} scans. Rest at the end changes the score, so give the true number with --scans."
        )
    return settled


def final_notes(runs: Sequence[Events], conditions: Sequence[str], context: Context) -> list[str]:
    """All notes on the reading, with those on what the runs lack or their scans do not cover."""
    job, notes = context.job, list(context.notes)
    for number, run in enumerate(runs, 1):
        absent = [name for label, name in enumerate(conditions, 1) if label not in run.labels]
        if absent := [name for name in absent if not job or name in job.shown]:
            notes.append(f"Run {number} has no trials of {some(absent)}.")
    seconds = job.seconds[: len(runs)] if job else [run.scans * context.tr for run in runs]
    return _brief(notes + boundary_notes(runs, context.tr, seconds, in_job=bool(job)))


def modulator_values(runs: list[list[Event]]) -> dict[tuple[str, str], list[float]]:
    """The trials' values, by condition and column."""
    values: dict[tuple[str, str], list[float]] = {}
    for event in chain(*runs):
        for column, value in event.values.items():
            values.setdefault((event.condition, column), []).append(value)
    return values


def weighted_conditions(runs: list[list[Event]]) -> list[str]:
    return list(dict.fromkeys(event.condition for event in chain(*runs) if event.weight != 1))


def as_events(run: list[Event], regressors: Sequence[str], modulators: Sequence[Modulator], scans: int) -> Events:
    """Each trial, followed by a weighted event for each modulator of its condition."""
    labels = {name: label for label, name in enumerate(regressors, 1)}
    rows = []
    for event in run:
        rows.append((event.onset, event.duration, labels[event.condition], event.weight))
        for modulator in (each for each in modulators if each.condition == event.condition):
            value = (event.values.get(modulator.column, modulator.mean) - modulator.mean) / modulator.sd
            rows.append((event.onset, event.duration, labels[modulator.name], event.weight * value))
    onsets, durations, numbers, weights = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
    return Events(onsets, durations, numbers.astype(np.int64), weights, scans)


def _brief(notes: list[str]) -> list[str]:
    """A remark that many files share is made once, with the sum of its counts."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        groups.setdefault(re.sub(r"^.*?, line \d+: | \(\d+ in all\)", "", note), []).append(note)
    remarks = []
    for same in groups.values():
        if total := sum(int(count) for note in same for count in re.findall(r"\((\d+) in all\)\.$", note)):
            remarks.append(re.sub(r"\d+(?= in all\)\.$)", str(total), same[0]))
        else:
            remarks.append(f"{same[0]} Likewise in {len(same) - 1} more place(s)." if len(set(same)) > 1 else same[0])
    return remarks
