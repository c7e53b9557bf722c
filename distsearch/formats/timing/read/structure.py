"""Group a run's events into trials, such as a cue, its target and its feedback."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.event_patterns import predictability_of_events
from distsearch.fmri.model.events import Events
from distsearch.formats.timing.names import quoted, some
from distsearch.formats.timing.read.cells import Event
from distsearch.formats.timing.read.conditions import matching

Trial = list[Event]
_MOST_EVENTS = 6  # in a trial that was not asked for; a longer cycle is a fixed order of blocks
_MOST_KINDS = 32
_TOGETHER, _UNNOTICED, _SLOWEST_RESPONSE = 0.05, 0.07, 2.5  # seconds
_RESPONSE = re.compile("(?i)resp|press|button|key")


def trials_of(runs: list[list[Event]], starts: Sequence[str], notes: list[str]) -> list[list[Trial]]:
    """`starts` are the names that open a trial. Without any, they are found from the order of events."""
    names = list(dict.fromkeys(event.condition for run in runs for event in run))
    if unknown := [pattern for pattern in starts if not matching(pattern, names)]:
        raise InputError(f"--trial-start: no condition is named {quoted(unknown[0])}. They are {some(names, 32)}.")
    openers = {name for pattern in starts for name in matching(pattern, names)} or _openers(runs) or set(names)
    grouped = _grouped(runs, openers)
    if not starts and _are_conditions_in_turn([trial for run in grouped for trial in run]):
        openers = set(names)
        grouped = _grouped(runs, openers)
    if len(openers) < len(names):
        notes.append(
            f"A trial starts with {some(name for name in names if name in openers)}, and keeps the events that follow "
            "it. --trial-start NAME says otherwise, and --trial-start '*' makes every row a trial."
        )
    elif len(names) > 1 and not starts:
        notes.append(
            "Every row is taken as a trial that may come anywhere. If some belong together, such as a cue and its "
            "target, name the first of them with --trial-start."
        )
    return grouped


def _are_conditions_in_turn(trials: list[Trial]) -> bool:
    """A long cycle, or one of events that are all alike in length, is a fixed order rather than one trial."""
    kinds = {tuple(event.condition for event in trial) for trial in trials}
    if len(kinds) != 1:
        return max(map(len, kinds), default=0) > _MOST_EVENTS
    times = np.median([[(event.onset - trial[0].onset, event.duration or 0) for event in trial] for trial in trials], 0)
    period = np.median([other[0].onset - one[0].onset for one, other in pairwise(trials)] or [0])
    gaps = np.diff(times[:, 0], append=period)
    is_even = np.ptp(times[:, 1]) <= 0.1 * times[:, 1].max() and np.ptp(gaps) <= 0.3 * gaps.max()
    return len(times) > _MOST_EVENTS or bool(is_even)


def _grouped(runs: list[list[Event]], openers: set[str]) -> list[list[Trial]]:
    grouped: list[list[Trial]] = []
    for run in runs:
        apart = np.diff([event.onset for event in run], prepend=-np.inf) > _TOGETHER
        cuts = [at for at, event in enumerate(run) if at == 0 or (event.condition in openers and apart[at])]
        grouped.append([run[start:stop] for start, stop in pairwise([*cuts, len(run)])])
    return grouped


def _openers(runs: list[list[Event]]) -> set[str]:
    """What opens a run opens a trial; so does all that follows an event which ever ends a trial."""
    steps = {(one.condition, other.condition) for run in runs for one, other in pairwise(run)}
    openers = {run[0].condition for run in runs if run}
    while True:
        enders = {one for one, other in steps if other in openers}
        if not (more := {other for one, other in steps if one in enders} - openers):
            break
        openers |= more
    trials = sum(event.condition in openers for run in runs for event in run)
    return openers if trials >= 4 * len(runs) and not enders & openers else set()


def predictability_of(runs: list[list[Trial]]) -> tuple[float, str | None]:
    """Of the order of whole trials and the pauses between them, with any noticeable pattern in words.

    That a target follows its cue is no pattern. But one sequence over and over may be two conditions in turn.
    """
    kinds = list(dict.fromkeys(tuple(event.condition for event in trial) for run in runs for trial in run))
    if len(kinds) == 1 and len(kinds[0]) > 1:
        split = _grouped([[event for trial in run for event in trial] for run in runs], set(kinds[0]))
        if sum(map(len, split)) > sum(map(len, runs)):
            return predictability_of(split)
    if len(kinds) > _MOST_KINDS:
        return predictability_of([[trial[:1] for trial in run] for run in runs])
    timed = [
        Events.plain(
            np.array([trial[0].onset for trial in run]),
            np.array([trial[-1].end - trial[0].onset for trial in run]),
            np.array([kinds.index(tuple(event.condition for event in trial)) + 1 for trial in run], dtype=np.int64),
            0,
        )
        for run in runs
    ]
    if _is_steady(timed):
        timed = [replace(run, onsets=np.arange(len(run.labels)) * 1.0, durations=0 * run.durations) for run in timed]
    return predictability_of_events(timed, [" + ".join(kind) for kind in kinds])


def _is_steady(runs: list[Events]) -> bool:
    """A log's times waver by a frame or two. Nobody notices, but a late trial makes a long pause and then a short."""
    gaps = np.concatenate([np.diff(run.onsets) for run in runs])
    lengths = np.concatenate([run.durations[:-1] for run in runs])
    return len(gaps) > 0 and min(gaps.std(), (gaps - lengths).std()) < _UNNOTICED


def _responses(runs: list[list[Event]]) -> set[str]:
    """Rows that are named like a response, and nearly always come just after a row that is not."""
    prompt: dict[str, list[bool]] = {}
    for run in runs:
        others = np.array([-np.inf] + [event.onset for event in run if not _RESPONSE.search(event.condition)])
        for event in (event for event in run if _RESPONSE.search(event.condition)):
            lag = event.onset - others[others <= event.onset].max()
            prompt.setdefault(event.condition, []).append(lag <= _SLOWEST_RESPONSE)
    return {name for name, flags in prompt.items() if np.mean(flags) >= 0.9}


def predictability_metrics(runs: list[list[Event]]) -> dict[str, Any]:
    """`predictability` and `notes`, for events whose trials are not marked."""
    signed = {event.condition for run in runs for event in run if event.weight < 0}  # such rows are modulators
    unseen = signed | _responses(runs)
    shown = [[event for event in run if event.condition not in unseen] for run in runs]
    trials = trials_of(shown if any(shown) else runs, (), [])
    value, pattern = predictability_of(trials)
    notes = [f"A participant could guess what comes next: {pattern}."] if pattern else []
    kinds = {tuple(event.condition for event in trial) for run in trials for trial in run}
    if pattern and len(kinds) == 1 and len(kinds.pop()) > 1:
        notes[0] += " If these events make up one trial, that is as it should be."
    return {"predictability": value, "notes": notes}
