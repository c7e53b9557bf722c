"""The path from rows to checked events, which every format takes, with a job or without."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import Events
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import quoted, some
from distsearch.formats.timing.read.cells import Event, shifted
from distsearch.formats.timing.read.options import Reading, for_each_run
from distsearch.formats.timing.times import seconds_text

_LARGEST_WEIGHT = 1e9


def selected(
    runs: list[list[Event]], renamed: Mapping[str, str | None], reading: Reading, notes: list[str]
) -> list[list[Event]]:
    """The rows that are not ignored, under their new names and on the scanner's clock."""
    if left_out := Counter(event.condition for run in runs for event in run if renamed[event.condition] is None):
        notes.append(f"Ignored {left_out.total()} row(s): {some(left_out)}.")
    starts = for_each_run(reading.start or (0.0,), len(runs), "--start")
    return [
        [
            replace(event, condition=name, duration=reading.duration if event.duration is None else event.duration)
            for event in shifted(run, start)
            if (name := renamed[event.condition]) is not None
        ]
        for run, start in zip(runs, starts, strict=True)
    ]


def in_order(run: list[Event], labels: Mapping[str, int], notes: list[str]) -> list[Event]:
    """A run's trials by time, each once. Rows whose label is 0 are rest."""
    trials = [event for event in run if labels[event.condition]]
    latest: dict[str, float] = {}
    for event in trials:
        if event.onset < latest.get(event.condition, -np.inf):
            notes.append(f"{event.place}: time goes backwards. These rows were sorted and read as one run.")
            break
        latest[event.condition] = event.onset
    first: dict[tuple[float, int, float | None, float], Event] = {}
    repeats = []
    for event in trials:
        if abs(event.weight) > _LARGEST_WEIGHT:
            raise InputError(f"{event.place}: the weight {event.weight:g} is too large. Scale the weights to about 1.")
        earlier = first.setdefault((event.onset, labels[event.condition], event.duration, event.weight), event)
        if earlier is not event:
            repeats.append((event, earlier))
    if repeats:
        event, earlier = repeats[0]
        what = f"{event.place}: repeats the trial at {seconds_text(event.onset)} s ({earlier.place})"
        if len(repeats) > 3 * len(first):
            raise InputError(f"{what}, as most rows do. Onsets must count from the run's first scan.")
        notes.append(f"{what}. Such rows count once ({len(repeats)} in all).")
    return sorted(first.values(), key=lambda event: (event.onset, labels[event.condition]))


def with_durations(runs: list[list[Event]], usual: Mapping[str, float]) -> list[list[Event]]:
    """Trials that have no duration take the `usual` one of their condition, which is NaN where a job has several."""
    for event in chain(*runs):
        if event.duration is None and np.isnan(usual[event.condition]):
            raise InputError(f"{event.place}: {quoted(event.condition)} needs a duration, as the job has several.")
    return [[replace(e, duration=usual[e.condition]) if e.duration is None else e for e in run] for run in runs]


def modulator_values(runs: list[list[Event]]) -> dict[tuple[str, str], list[float]]:
    """The trials' values, by condition and column."""
    values: dict[tuple[str, str], list[float]] = {}
    for event in chain(*runs):
        for column, value in event.values.items():
            values.setdefault((event.condition, column), []).append(value)
    return values


def weighted_conditions(runs: list[list[Event]]) -> list[str]:
    return list(dict.fromkeys(event.condition for event in chain(*runs) if event.weight != 1))


def as_events(
    run: list[Event], labels: Mapping[str, int], modulators: Mapping[int, list[tuple[Modulator, int]]], scans: int
) -> Events:
    """`modulators` has, for a condition's label, its modulators and their labels."""
    rows = []
    for event in run:
        label = labels[event.condition]
        rows.append((event.onset, event.duration, label, event.weight))
        for modulator, own in modulators.get(label, []):
            value = event.values.get(modulator.column, modulator.mean)
            rows.append((event.onset, event.duration, own, event.weight * (value - modulator.mean) / modulator.sd))
    onsets, durations, numbers, weights = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
    return Events(onsets, durations, numbers.astype(np.int64), weights, scans)


def brief(notes: list[str]) -> list[str]:
    """A remark that many files share is made once."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        groups.setdefault(re.sub(r"^.*?, line \d+: | \(\d+ in all\)", "", note), []).append(note)
    return [
        f"{same[0]} Likewise in {len(same) - 1} more place(s)." if len(set(same)) > 1 else same[0]
        for same in groups.values()
    ]
