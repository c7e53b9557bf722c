"""Apply the reading options to the rows that were found, and turn the rows into events."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import Events
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import folded, natural_order, quoted, some
from distsearch.formats.timing.read.cells import Event, as_number
from distsearch.formats.timing.read.options import Reading, for_each_run
from distsearch.formats.timing.read.tables import shifted
from distsearch.formats.timing.times import seconds_text

_LARGEST_WEIGHT = 1e9


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The name itself, or else those that fit with * for any text and in any letter case."""
    if pattern in names:
        return [pattern]
    wildcard = re.compile(".*".join(map(re.escape, re.split(r"\*+", folded(pattern)))), re.DOTALL)
    number = as_number(pattern)
    return [
        name for name in names if wildcard.fullmatch(folded(name)) or (number is not None and as_number(name) == number)
    ]


def renaming(names: Sequence[str], reading: Reading, strict: bool, notes: list[str]) -> dict[str, str | None]:
    """What each name becomes under --merge and --ignore: None if its rows are left out."""

    def chosen(option: str, pattern: str, among: Sequence[str]) -> list[str]:
        if not (found := matching(pattern, among)):
            known = some(sorted(set(among), key=natural_order), 32)
            problem = f"{option}: no row is named {quoted(pattern)}. The files name {known}."
            if strict:
                raise InputError(problem)
            notes.append(problem)
        return found

    renamed: dict[str, str | None] = {name: name for name in names}
    for rule in reading.merge:
        new, _, old = (part.strip() for part in rule.partition("="))
        patterns = [old] if old in names else [part.strip() for part in old.split(",")]
        members = [name for pattern in patterns for name in chosen("--merge", pattern, names) if renamed[name] == name]
        renamed |= dict.fromkeys(members, new)
        notes += [f"Read {some(dict.fromkeys(members))} as {quoted(new)}."] if members else []
    every = list(dict.fromkeys([*names, *filter(None, renamed.values())]))
    ignored = {name for pattern in reading.ignore for name in chosen("--ignore", pattern, every)}
    return {name: None if ignored & {name, new} else new for name, new in renamed.items()}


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
            rows.append((event.onset, event.duration, own, event.weight * (value - modulator.mean) / modulator.spread))
    onsets, durations, numbers, weights = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
    return Events(onsets, durations, numbers.astype(np.int64), weights, scans)


def brief(notes: list[str]) -> list[str]:
    """A remark that many files share is made once."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        groups.setdefault(re.sub(r"^.*?, line \d+: | \(\d+ in all\)", "", note), []).append(note)
    return [same[0] + f" Likewise in {len(same) - 1} more place(s)." * (len(set(same)) > 1) for same in groups.values()]
