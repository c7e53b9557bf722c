"""What every reader returns, and how files' names sort their events into runs."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.model.events import TIME_SLACK
from distsearch.timing.names import natural_order
from distsearch.timing.read.steps.bids import entities
from distsearch.timing.read.steps.cells import Event, Row, Run, bare_rows, is_missing
from distsearch.timing.read.steps.conditions import label_by_name
from distsearch.timing.read.steps.headers import Table, kind_columns
from distsearch.timing.read.steps.options import Expected
from distsearch.timing.read.steps.rules import Context, check_limit, undecided
from distsearch.timing.read.steps.sources import Source, run_number, without_run
from distsearch.wording import quoted, some

FEWEST_IN_RUN = 4
MANY_COLLISIONS = 0.1
_RUN_TAG = re.compile(r"(?i)(run|sess|session|scan|block|(?<![a-z])r)[-_]?\d+(?![a-z])")
RunKey = tuple[str, int | None]  # what sets a run's files apart, and its number


class FilePart(NamedTuple):
    """One condition in one run, where each file is a condition."""

    path: Path
    name: str
    run: RunKey


@dataclass(frozen=True)
class Found:
    """Events in seconds, under the names that the files give them."""

    format: str
    runs: list[Run]
    parts: list[FilePart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    standardised: bool = False  # whether the files say that their modulators are
    labels: np.ndarray | None = None  # in place of runs, where the file has a label for each of a job's slots

    def other_columns(self) -> str:
        """A sentence on the columns that could name the conditions, if there are any."""
        titles = [table.header.cells[index] for table in self.tables[:1] for index in kind_columns(table)]
        return f" --condition-column could take {some(titles)}." if titles else ""


def rows_of(source: Source, notes: list[str]) -> list[Row]:
    rows, titles = bare_rows(source, source.text)
    check_limit(source, sum(len(row.cells) for row in rows) // 5, "events")  # AFNI has a whole run in a row
    if titles and not rows:
        raise InputError(f"{source}: holds text but no times. Leave it out, or give the right --format.")
    notes += titles
    return rows


def scans_in(seconds: float, tr: float) -> int:
    return math.ceil((seconds - TIME_SLACK) / tr)


def in_run_order(sources: list[Source]) -> list[Source]:
    numbers = [run_number(source.path.stem) for source in sources]
    if None in numbers or len(set(numbers)) < len(sources):
        return sources
    return sorted(sources, key=lambda source: run_number(source.path.stem) or 0)


def collisions(parts: list[list[Event]]) -> float:
    """The share of trials that start during one of another part, or too soon after it for one run's pace."""
    gaps = np.concatenate([np.diff(np.unique([event.onset for event in part])) for part in parts])
    soonest = 0.99 * gaps.min() / len(parts) if len(gaps) else 0
    merged = sorted((event.onset, event.duration or 0, index) for index, part in enumerate(parts) for event in part)
    return sum(
        part != other and later - onset < max(soonest, duration - 0.1)
        for (onset, duration, part), (later, _, other) in pairwise(merged)
    ) / len(merged)


def look_like_runs(groups: Sequence[str], events: list[Event]) -> bool:
    """Whether these groups of one run's events, one for each, collide as several runs on one clock would."""
    parts: dict[str, list[Event]] = {}
    for group, event in zip(groups, events, strict=True):
        parts.setdefault(group, []).append(event)
    is_whole = len(parts) > 1 and min(map(len, parts.values())) >= FEWEST_IN_RUN
    return is_whole and not any(map(is_missing, parts)) and collisions(list(parts.values())) >= MANY_COLLISIONS


def joined(format: str, parts: list[FilePart], files: list[Run], context: Context) -> Found:
    """The runs of files that each hold one condition."""
    runs: dict[RunKey, list[Event]] = {}
    for part, own in zip(parts, files, strict=True):
        runs.setdefault(part.run, []).extend(own.events)
    scans = {part.run: own.scans for part, own in zip(parts, files, strict=True) if own.scans}
    if (lacking := [part.path for part in parts if part.run[1] is None]) and len(lacking) < len(parts):
        raise InputError(f"{lacking[0]}: its name gives no run, where others do. Add run-1, run-2, ... to it.")
    tags = {part.name: match[0] for part in parts if (match := _RUN_TAG.search(part.name))}
    for run in runs.values():
        if context.reading.run_column is None and look_like_runs([tags.get(e.condition, "") for e in run], run):
            doubt = f"the trials of {some(dict.fromkeys(tags.values()))} overlap, as those of different runs would"
            raise undecided(parts[0].path, doubt, "the files names such as go_run-1, or --run-column none")
    order = sorted(runs, key=lambda key: (natural_order(key[0]), key[1] or 0))
    return Found(format, [Run(runs[key], scans=scans.get(key), scans_from="a row for each") for key in order], parts)


def check_parts(found: Found, conditions: Mapping[str, str]) -> None:
    """No two files give one condition in one run. `conditions` has that of each name to check."""
    first: dict[tuple[str, RunKey], Path] = {}
    for path, name, run in found.parts:
        if name in conditions and (other := first.setdefault((conditions[name], run), path)) != path:
            raise InputError(
                f"{other} and {path} both give {quoted(conditions[name])} for the same run. "
                "Keep one; FSL files of different runs need run-1, run-2, ... in their names."
            )


def condition_stems(paths: Sequence[Path]) -> list[str]:
    """The files' stems, without a start such as sub-01_task-faces_ that they all share, their sessions aside."""
    stems = [re.sub(r"^(sub-[^_]+_)?(ses-[^_]+_)?task-[^_]+_", "", path.stem) for path in paths]
    starts = {re.sub("ses-[^_]+_", "", path.stem.removesuffix(stem)) for path, stem in zip(paths, stems, strict=True)}
    return stems if len(starts) == 1 else [path.stem for path in paths]


def conditions_and_runs(paths: Sequence[Path], job: Expected | None) -> list[FilePart]:
    """What each file's name says. A run may also be told by its folder, or by the session or person."""
    stems = condition_stems(paths)
    varying = [key for key in ("sub", "ses") if len({entities(path).get(key) for path in paths}) > 1]
    parts = []
    for path, stem in zip(paths, stems, strict=True):
        name, number = without_run(stem), run_number(path.stem)
        is_whole = job and label_by_name(stem, job.conditions) and not label_by_name(name, job.conditions)
        if is_whole or number is None:
            name, number = stem, run_number(path.absolute().parent.name)
        group = [f"{key}-{entities(path).get(key)}" for key in varying]
        for tag in group:
            name = name.replace(f"{tag}_", "")
        parts.append(FilePart(path, name or "trial", (" ".join(group), number)))
    if max(Counter((name, key) for _, name, key in parts).values()) > 1:
        return [FilePart(path, name, (f"{path.parent} {key[0]}", key[1])) for path, name, key in parts]
    return parts
