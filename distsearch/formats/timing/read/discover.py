"""Read a design without a job: its conditions, runs and lengths come from the files."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import TIME_SLACK, Events
from distsearch.formats.timing.modulator import Modulator
from distsearch.formats.timing.names import folded, natural_order, quoted, some
from distsearch.formats.timing.read import bids, clocks
from distsearch.formats.timing.read.cells import Event, is_missing
from distsearch.formats.timing.read.columns import MOST_CONDITIONS
from distsearch.formats.timing.read.conditions import matching, means_rest, renaming
from distsearch.formats.timing.read.events import (
    as_events,
    brief,
    in_order,
    modulator_values,
    selected,
    weighted_conditions,
    with_durations,
)
from distsearch.formats.timing.read.options import Context, Reading
from distsearch.formats.timing.read.registry import list_files, read_runs
from distsearch.formats.timing.read.runs import Found
from distsearch.formats.timing.times import absence_notes, boundary_notes, seconds_text

UNNAMED = "trial"


@dataclass(frozen=True, eq=False)
class Discovered:
    """A design as its files have it. It also serves a `Model` as the experiment."""

    shown: tuple[str, ...]  # the conditions that the files name
    modulators: tuple[Modulator, ...]
    tr: float
    trials: list[list[Event]]  # each run's, by time
    scans: list[int]
    scans_known: bool  # and not assumed
    notes: list[str]

    @property
    def conditions(self) -> tuple[str, ...]:
        """Every regressor."""
        return (*self.shown, *(modulator.name for modulator in self.modulators))

    def counts(self) -> list[int]:
        counts = Counter(event.condition for run in self.trials for event in run)
        return [counts[name] for name in self.shown]

    def events(self, modulated: bool = True) -> list[Events]:
        labels = {name: label for label, name in enumerate(self.conditions, 1)}
        by_label: dict[int, list[tuple[Modulator, int]]] = {}
        for modulator in self.modulators if modulated else ():
            by_label.setdefault(labels[modulator.condition], []).append((modulator, labels[modulator.name]))
        return [as_events(run, labels, by_label, scans) for run, scans in zip(self.trials, self.scans, strict=True)]


def discover_design(paths: Sequence[Path], tr: float | None, format: str | None, reading: Reading) -> Discovered:
    notes: list[str] = []
    files = list_files(paths, format, notes)
    tr = _tr(files, tr, notes)
    found = read_runs(files, format, Context(reading, tr, None, notes))
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
    if found.format == "labels":
        raise InputError(
            f"{source}: holds whole numbers that are no times. A table needs a header such as onset, duration, "
            "trial_type; a label for each slot needs a job and `distsearch evaluate`."
        )
    _check_parts(found)
    rows = _named(found, reading, notes)
    names = list(dict.fromkeys(event.condition for run in rows for event in run))
    rows = selected(rows, renaming(names, reading, True, notes), reading, notes)
    shown = _conditions(rows, found, reading, source, notes)
    labels = dict.fromkeys((event.condition for run in rows for event in run), 0)
    labels |= {name: label for label, name in enumerate(shown, 1)}
    rows = clocks.in_seconds_from_first_scan(rows, shown, reading, notes)
    trials = [in_order(run, labels, notes) for run in rows]
    trials = with_durations(trials, _median_durations(trials, notes))
    scans, known = clocks.run_lengths(rows, trials, found.files, tr, reading, notes)
    design = Discovered(shown, _modulators(trials, shown, reading, notes), tr, trials, scans, known, notes)
    if len(design.conditions) > MOST_CONDITIONS:
        raise InputError(
            f"{source}: with modulators there are {len(design.conditions)} regressors; the limit is "
            f"{MOST_CONDITIONS}. Join conditions with --merge, or leave some out with --ignore."
        )
    runs = design.events(modulated=False)
    notes += absence_notes(runs, shown) + boundary_notes(runs, tr, [n * tr for n in scans], in_job=False)
    return replace(design, notes=brief(notes))


def _tr(files: list[Path], given: float | None, notes: list[str]) -> float:
    try:
        stated = dict(filter(None, map(bids.sidecar_tr, files)))
    except (InputError, OSError) as error:
        if given is None:
            raise InputError(str(error)) from None
        stated = {}
    if given is None and not stated:
        raise InputError("Give the seconds between scans with --tr. No BIDS sidecar of these files has RepetitionTime.")
    tr = next(iter(stated)) if given is None else given
    source = "--tr" if given is not None else f"{stated[tr]}: RepetitionTime"
    if not 0.05 <= tr <= 60:
        raise InputError(f"{source}: {tr:g} is not from 0.05 to 60. Give --tr in seconds, not milliseconds.")
    for other, sidecar in stated.items():
        if not math.isclose(other, tr, rel_tol=1e-3):
            if given is None:
                raise InputError(f"{source} is {tr:g} s, but {other:g} s in {sidecar}. Score these runs apart.")
            notes.append(f"Scored at --tr {tr:g}, though {sidecar} gives {other:g} s.")
    if given is None:
        notes.append(f"The TR of {tr:g} s is from {stated[tr]}.")
    return float(tr)


def _check_parts(found: Found) -> None:
    if len(counts := Counter(path for path, _, _ in found.parts)) and len(set(counts.values())) > 1:
        (most, rows), (fewest, fewer) = counts.most_common()[0], counts.most_common()[-1]
        raise InputError(f"{fewest}: {fewer} run(s), where {most} has {rows}. Give it a row for each run, * if empty.")
    first: dict[object, Path] = {}
    for path, name, run in found.parts:
        if (other := first.setdefault((name, run), path)) != path:
            raise InputError(f"{other} and {path} both give {quoted(name)} for the same run. Keep one.")


def _named(found: Found, reading: Reading, notes: list[str]) -> list[list[Event]]:
    """One spelling for each name: 1.0 is 1, a rare Go is go, and rows under no condition column are all alike."""

    def spelling(name: str) -> str:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name) or UNNAMED

    present = {event.condition for run in found.runs for event in run}
    if "" in present:
        notes.append(f"No column names the conditions, so all rows are one, {UNNAMED!r}.{found.other_columns()}")
    if empty := list(dict.fromkeys(name for _, name, _ in found.parts if name not in present)):
        notes.append(f"Left out, as they have no trials: {some(empty)}.")
    counts = Counter(spelling(event.condition) for run in found.runs for event in run)
    usual: dict[str, str] = {}
    slips = {}
    for name, count in counts.most_common():
        first = usual.setdefault(folded(name).rstrip("."), name)
        if first != name and len(name) > 1 and 4 * count <= counts[first] and name not in reading.keep:
            slips[name] = first
            notes.append(
                f"{count} row(s) named {quoted(name)} are read as {quoted(first)}. --keep NAME keeps them apart."
            )
    names = {name: slips.get(spelling(name), spelling(name)) for name in present}
    return [[replace(event, condition=names[event.condition]) for event in run] for run in found.runs]


def _conditions(
    rows: list[list[Event]], found: Found, reading: Reading, source: str, notes: list[str]
) -> tuple[str, ...]:
    counts = Counter(event.condition for run in rows for event in run)
    kept = {name for pattern in reading.keep for name in matching(pattern, list(counts))}
    rests = [name for name in counts if means_rest(name) and name not in kept]
    weighted = {event.condition for run in rows for event in run if event.weight}
    for name in rests:
        what = "have no condition" if is_missing(name) else "are rest"
        notes.append(f"{counts[name]} row(s) named {quoted(name)} {what}, and are not scored. --keep NAME scores them.")
    if silent := [name for name in counts if name not in weighted and name not in rests]:
        notes.append(f"Left out, as all their weights are 0: {some(silent)}.")
    shown = sorted(weighted - set(rests), key=lambda name: (natural_order(name), name))
    if not shown:
        cause = f" All rows are {some(counts)}; --keep NAME scores them." if rests else " Check the file and --ignore."
        raise InputError(f"{source}: there are no trials.{cause}")
    if len(shown) > MOST_CONDITIONS:
        stem = Counter(re.split(r"(?<=.)[\W_\d]", name)[0] for name in shown).most_common(1)[0][0]
        raise InputError(
            f"{source}: {len(shown)} conditions; the limit is {MOST_CONDITIONS}. They are {some(shown, 6)}. Join some, "
            f"as with --merge {quoted(f'{stem}={stem}*')}, or leave some out with --ignore.{found.other_columns()}"
        )
    spellings = Counter(map(folded, shown))
    if alike := [name for name in shown if spellings[folded(name)] > 1]:
        notes.append(f"{some(alike)} differ only in letter case, and are scored apart. --merge joins them.")
    if "0" in shown:
        notes.append("'0' is scored as a condition. If it stands for rest, give --ignore 0.")
    return tuple(shown)


def _median_durations(runs: list[list[Event]], notes: list[str]) -> dict[str, float]:
    given: dict[str, list[float]] = {}
    for event in (event for run in runs for event in run if event.duration is not None):
        given.setdefault(event.condition, []).append(event.duration or 0.0)
    usual = {name: float(np.median(durations)) for name, durations in given.items()}
    lacking = Counter(event.condition for run in runs for event in run if event.duration is None)
    if never := [name for name in lacking if name not in usual]:
        notes.append(f"No durations are given for {some(never)}: scored as impulses. --duration gives them one.")
    if partly := sum(count for name, count in lacking.items() if name in usual):
        notes.append(f"{partly} trial(s) have no duration, and take the median of their condition's.")
    for name, duration in usual.items():
        if TIME_SLACK < duration <= 0.1:
            notes.append(
                f"{quoted(name)} lasts {seconds_text(duration)} s. A response grows with the duration, so it scores "
                "far below an impulse, which counts as about 1 s. If impulses are meant, write 0."
            )
    return dict.fromkeys(never, 0.0) | usual


def _modulators(
    runs: list[list[Event]], shown: Sequence[str], reading: Reading, notes: list[str]
) -> tuple[Modulator, ...]:
    given = modulator_values(runs)
    modulators = []
    for name, column in sorted(given, key=lambda key: shown.index(key[0])):
        values = np.array(given[name, column])
        if np.abs(values).max() < 1e100 and values.std() > 1e-9 * np.abs(values).max():
            modulators.append(Modulator(f"{name}_by_{column}", name, column, values.mean(), values.std()))
    if clash := [modulator.name for modulator in modulators if modulator.name in shown]:
        raise InputError(f"{quoted(clash[0])} names both a condition and a modulator. Rename it with --merge.")
    used = {modulator.column for modulator in modulators}
    for column in reading.modulator:
        if given and column not in used:
            raise InputError(f"--modulator: {quoted(column)} does not vary within any condition. Leave it out.")
    if modulators:
        notes.append(f"Modulators, each centred and divided by its spread: {some((m.name for m in modulators), 32)}.")
    if weighted := sorted(weighted_conditions(runs), key=shown.index):
        notes.append(f"Scored with the files' weights, so precision is for one unit of weight: {some(weighted)}.")
    return tuple(modulators)
