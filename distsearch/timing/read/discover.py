"""Read a design without a job: its conditions, runs and lengths come from the files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import TIME_SLACK, Events
from distsearch.timing.modulator import Modulator
from distsearch.timing.names import folded, natural_order
from distsearch.timing.read.formats.registry import read_runs
from distsearch.timing.read.steps.analysis import StatedAnalysis
from distsearch.timing.read.steps.cells import Event, all_events, durations_by_condition, is_missing
from distsearch.timing.read.steps.conditions import matching_any, means_rest, renaming
from distsearch.timing.read.steps.events import (
    ASSUMED,
    as_events,
    checked_runs,
    final_notes,
    modulator_values,
    selected,
    weighted_conditions,
)
from distsearch.timing.read.steps.headers import MOST_CONDITIONS
from distsearch.timing.read.steps.options import Reading
from distsearch.timing.read.steps.rules import Context
from distsearch.timing.read.steps.runs import Found, check_parts
from distsearch.timing.read.steps.sources import Source
from distsearch.timing.read.steps.summary import Summary, summarise
from distsearch.timing.times import seconds_text
from distsearch.wording import quoted, some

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
    summary: Summary  # what was read
    reading: Reading
    analyses: list[StatedAnalysis]

    @property
    def conditions(self) -> tuple[str, ...]:
        """Every regressor."""
        return (*self.shown, *(modulator.name for modulator in self.modulators))

    def counts(self) -> list[int]:
        counts = Counter(event.condition for run in self.trials for event in run)
        return [counts[name] for name in self.shown]

    def events(self, modulated: bool = True) -> list[Events]:
        modulators = self.modulators if modulated else ()
        runs = [as_events(own, self.conditions, modulators, n) for own, n in zip(self.trials, self.scans, strict=True)]
        for name in _orthogonalised(self.trials):
            _orthogonalise(
                runs, [self.conditions.index(each.name) + 1 for each in modulators if each.condition == name]
            )
        return runs


def discover_design(
    paths: Sequence[Path | Source], tr: float | None, format: str | None, reading: Reading
) -> Discovered:
    context = Context(reading, given_tr=tr)
    notes = context.notes
    found = read_runs(paths, format, context)
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
    if len(set((files := Counter(part.path for part in found.parts)).values())) > 1:
        (most, rows), *_, (fewest, fewer) = files.most_common()
        raise InputError(f"{fewest}: {fewer} run(s), where {most} has {rows}. Give it a row for each run, * if empty.")
    check_parts(found, {part.name: part.name for part in found.parts})
    spelt = _spellings(found, reading, notes)
    renamed = renaming(list(dict.fromkeys(spelt.values())), reading, True, notes)
    runs = selected(found.runs, {name: renamed[spelt[name]] for name in spelt}, context)
    shown = _conditions(all_events(runs), found, reading, source, notes)
    runs = checked_runs(runs, {name: name for name in shown}, shown, context)
    trials = [run.events for run in runs]
    durations = durations_by_condition(runs)
    if not (shown := tuple(name for name in shown if name in durations)):
        raise InputError(f"{source}: there are no trials, only placeholders. Check the file.")
    for name, own in durations.items():
        if TIME_SLACK < (duration := float(np.median(own))) <= 0.1:
            notes.append(
                f"{quoted(name)} lasts {seconds_text(duration)} s. A response grows with the duration, so it scores "
                "far below an impulse, which counts as about 1 s. If impulses are meant, write 0."
            )
    modulators = _modulators(trials, shown, found.format, reading, notes)
    if len(shown) + len(modulators) > MOST_CONDITIONS:
        raise InputError(
            f"{source}: with modulators there are {len(shown) + len(modulators)} regressors; the limit is "
            f"{MOST_CONDITIONS}. Join conditions with --merge, or leave some out with --ignore."
        )
    scans = [run.scans or 0 for run in runs]
    known = all(run.scans_from != ASSUMED for run in runs)
    summary = summarise(found.format, runs, shown, context)
    design = Discovered(shown, modulators, context.tr, trials, scans, known, notes, summary, reading, context.analyses)
    return replace(design, notes=final_notes(design.events(modulated=False), shown, context))


def _orthogonalised(runs: list[list[Event]]) -> set[str]:
    return {event.condition for run in runs for event in run if event.orthogonalised and event.values}


def _orthogonalise(runs: list[Events], labels: list[int]) -> None:
    """As SPM does in each run, a modulator loses its mean and what those before it explain. Its SD is then 1 again."""
    for index, label in enumerate(labels):
        for run in runs:
            own = run.weights[run.labels == label]
            earlier = np.column_stack(
                [np.ones(len(own)), *(run.weights[run.labels == each] for each in labels[:index])]
            )
            run.weights[run.labels == label] = own - earlier @ np.linalg.lstsq(earlier, own)[0]
        sd = np.concatenate([run.weights[run.labels == label] for run in runs]).std()
        for run in runs:
            run.weights[run.labels == label] *= 1 / sd if sd > 1e-9 else 0


def _spellings(found: Found, reading: Reading, notes: list[str]) -> dict[str, str]:
    """One spelling for each name: 1.0 is 1, a rare Go is go, and rows under no condition column are all alike."""

    def spelling(name: str) -> str:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name) or UNNAMED

    present = dict.fromkeys(event.condition for event in all_events(found.runs))
    if "" in present:
        notes.append(f"No column names the conditions, so all rows are one, {UNNAMED!r}.{found.other_columns()}")
    if empty := list(dict.fromkeys(name for _, name, _ in found.parts if name not in present)):
        notes.append(f"Left out, as they have no trials: {some(empty)}.")
    counts = Counter(spelling(event.condition) for event in all_events(found.runs))
    merged = {part.strip() for rule in reading.merge for part in rule.partition("=")[2].split(",")}
    named = {*matching_any(reading.keep, counts), *reading.ignore, *merged}
    usual: dict[str, str] = {}
    slips = {}
    for name, count in counts.most_common():
        first = usual.setdefault(folded(name).rstrip("."), name)
        if first != name and len(name) > 1 and 4 * count <= counts[first] and name not in named:
            slips[name] = first
            notes.append(
                f"{count} row(s) named {quoted(name)} are read as {quoted(first)}. --keep NAME keeps them apart."
            )
    return {name: slips.get(spelling(name), spelling(name)) for name in present}


def _conditions(rows: list[Event], found: Found, reading: Reading, source: str, notes: list[str]) -> tuple[str, ...]:
    counts = Counter(event.condition for event in rows)
    rests = [name for name in counts if means_rest(name) and name not in matching_any(reading.keep, counts)]
    weighted = {event.condition for event in rows if event.weight}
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


def _modulators(
    runs: list[list[Event]], shown: Sequence[str], format: str, reading: Reading, notes: list[str]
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
    if modulators and format == "spm":
        if names := _orthogonalised(runs):
            notes.append(f"As orth is not 0, the modulators of {some(sorted(names))} are orthogonalised as SPM does.")
        if raw := [m.name for m in modulators if m.condition not in names and abs(m.mean) > m.sd / 2]:
            notes.append(f"With orth 0, SPM does not centre {some(raw)}. Centre the values, or its model will differ.")
    if weighted := sorted(weighted_conditions(runs), key=shown.index):
        notes.append(f"Scored with the files' weights, so precision is for one unit of weight: {some(weighted)}.")
    return tuple(modulators)
