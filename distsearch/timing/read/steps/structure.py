"""Group a run's events into trials, such as a cue, its target and its feedback."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.event_patterns import predictability_of_events
from distsearch.fmri.model.events import Events
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.conditions import RESPONSE, matching, matching_any
from distsearch.timing.read.steps.rules import has_word
from distsearch.wording import quoted, some

Trial = list[Event]
_MOST_EVENTS = 6  # in a trial that was not asked for; a longer cycle is a fixed order of blocks
_MOST_KINDS = 32
_MEASURED = f"{RESPONSE}|rts?|reaction|latency|acc|accuracy|correct|ratings?|confidence|choice"
_TOGETHER, _UNNOTICED, _SLOWEST_RESPONSE = 0.05, 0.07, 2.5  # seconds


def trials_of(runs: list[list[Event]], starts: Sequence[str]) -> list[list[Trial]]:
    """`starts` are the names that open a trial. Without any, they are found from the order of events.

    Where the files mark the rows of each trial, that comes before any guess.
    """
    if not starts and any(event.trial for run in runs for event in run):
        return [[list(trial) for _, trial in groupby(run, lambda event: event.trial or id(event))] for run in runs]
    names = list(dict.fromkeys(event.condition for run in runs for event in run))
    if unknown := [pattern for pattern in starts if not matching(pattern, names)]:
        raise InputError(f"--trial-start: no condition is named {quoted(unknown[0])}. They are {some(names, 32)}.")
    grouped = _grouped(runs, matching_any(starts, names) or _openers(runs) or set(names))
    if not starts and _are_conditions_in_turn([trial for run in grouped for trial in run]):
        return _grouped(runs, set(names))
    return grouped


def _are_conditions_in_turn(trials: list[Trial]) -> bool:
    """A long cycle, or one of events that are all alike in length, is a fixed order rather than one trial."""
    kinds = {tuple(event.condition for event in trial) for trial in trials}
    if len(kinds) != 1:
        return max(map(len, kinds), default=0) > _MOST_EVENTS
    times = np.median([[(event.onset - trial[0].onset, event.duration or 0) for event in trial] for trial in trials], 0)
    period = np.median([other[0].onset - one[0].onset for one, other in pairwise(trials)] or [0])
    gaps = np.diff(times[:, 0], append=period)
    jitter = np.diff([[event.onset for event in trial] for trial in trials]).std(axis=0).min(initial=np.inf)
    is_even = np.ptp(times[:, 1]) <= 0.1 * times[:, 1].max() and np.ptp(gaps) <= max(0.3 * gaps.max(), 1.5 * jitter)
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
    """Of the order of whole trials and the pauses between them, with any noticeable pattern in words."""
    kinds = list(dict.fromkeys(tuple(event.condition for event in trial) for run in runs for trial in run))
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
    return predictability_of_events(timed, [" + ".join(kind) for kind in kinds], modulators=_shown_values(runs))


def _shown_values(runs: list[list[Trial]]) -> dict[str, np.ndarray]:
    """Each modulator's value or NaN for every trial, but for what the participant gave and no design can plan."""
    rows = [{column: x for event in trial for column, x in event.values.items()} for run in runs for trial in run]
    columns = sorted({column for row in rows for column in row if not has_word(column, _MEASURED)})
    return {column: np.array([row.get(column, np.nan) for row in rows]) for column in columns}


def _with_signed_rows(run: list[Event], signed: set[str]) -> list[Event]:
    """A modulator may have rows of its own, as in FSL's files. They give their weights to what starts with them."""
    values: dict[float, dict[str, float]] = {}
    for event in run:
        if event.condition in signed:
            values.setdefault(event.onset, {})[event.condition] = event.weight
    return [replace(event, values=event.values | values.get(event.onset, {})) for event in run]


def _is_steady(runs: list[Events]) -> bool:
    """A log's times waver by a frame or two. Nobody notices, but a late trial makes a long pause and then a short."""
    gaps = np.concatenate([np.diff(run.onsets) for run in runs])
    lengths = np.concatenate([run.durations[:-1] for run in runs])
    return len(gaps) > 0 and min(gaps.std(), (gaps - lengths).std()) < _UNNOTICED


def responses(runs: list[list[Event]]) -> set[str]:
    """Rows that are named like a response, and nearly always come just after a row that is not.

    A stimulus may have such a name too, but it lasts a while and comes on time.
    """
    lags: dict[str, list[float]] = {}
    for run in runs:
        latest = -1e9
        for event in sorted(run, key=lambda event: (event.onset, has_word(event.condition, RESPONSE))):
            if has_word(event.condition, RESPONSE):
                lags.setdefault(event.condition, []).append(event.onset - latest)
            else:
                latest = event.onset
    lasting = {event.condition for run in runs for event in run if (event.duration or 0) > 0.5}
    stimuli = {name for name, own in lags.items() if name in lasting and np.std(own) < _UNNOTICED < np.mean(own)}
    return {name for name, own in lags.items() if np.mean(np.less_equal(own, _SLOWEST_RESPONSE)) >= 0.9} - stimuli


def predictability_metrics(runs: list[list[Event]], starts: Sequence[str] = ()) -> dict[str, Any]:
    """`predictability` and `notes`, and the `trials` of each run that they are for. `starts` is as for `trials_of`."""
    signed = {event.condition for run in runs for event in run if event.weight < 0}
    runs = [_with_signed_rows(run, signed) for run in runs]
    unseen = responses(runs) | signed
    unseen -= matching_any([pattern for pattern in starts if pattern != "*"], unseen)
    is_marked = not starts and any(event.trial for run in runs for event in run)
    shown = [[event for event in run if (event.trial if is_marked else event.condition not in unseen)] for run in runs]
    trials = trials_of(shown if any(shown) else runs, starts)
    value, pattern = predictability_of(trials)
    notes = []
    if pattern:
        notes.append(
            f"A participant could guess what comes next: {pattern}. Timing files do not show which of that the task "
            "demands; `distsearch evaluate` allows for a job's blocks and rules."
        )
    kinds = {tuple(event.condition for event in trial) for run in trials for trial in run}
    if not (starts or is_marked) and len(kinds) == 1 and len(events := min(kinds)) > 1:
        notes.append(
            f"{some(events)} always come in turn, and are taken as one kind of trial, so only its pauses are tested "
            "for patterns. If they are separate trials, give --trial-start '*'."
        )
    elif pattern and not (starts or is_marked) and all(len(kind) == 1 for kind in kinds) and _openers(shown):
        notes.append("These events come in turn. If they make up one trial, name its first with --trial-start.")
    return {"predictability": value, "notes": notes, "trials": trials}
