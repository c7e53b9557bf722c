"""What every reader returns, and how files' names sort their events into runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from distsearch.errors import InputError
from distsearch.formats.timing.names import natural_order, some
from distsearch.formats.timing.read.bids import entities
from distsearch.formats.timing.read.cells import Event, Row, bare_rows
from distsearch.formats.timing.read.columns import kind_columns
from distsearch.formats.timing.read.conditions import label_by_name
from distsearch.formats.timing.read.headers import Table
from distsearch.formats.timing.read.options import Expected
from distsearch.formats.timing.read.sources import Source, run_number, without_run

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
    runs: list[list[Event]]
    sources: list[Source]
    files: list[Path] = field(default_factory=list)  # of each run, where a run is not spread over several
    parts: list[FilePart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)

    def other_columns(self) -> str:
        """A sentence on the columns that could name the conditions, if there are any."""
        titles = [table.header.cells[index] for table in self.tables[:1] for index in kind_columns(table)]
        return f" --condition-column could take {some(titles)}." if titles else ""


def rows_of(source: Source, notes: list[str]) -> list[Row]:
    rows, titles = bare_rows(source, source.text)
    if titles and not rows:
        raise InputError(f"{source}: holds text but no times. Leave it out, or give the right --format.")
    notes += titles
    return rows


def in_run_order(sources: list[Source]) -> list[Source]:
    numbers = [run_number(source.path.stem) for source in sources]
    if None in numbers or len(set(numbers)) < len(sources):
        return sources
    return sorted(sources, key=lambda source: run_number(source.path.stem) or 0)


def joined(format: str, sources: list[Source], parts: list[FilePart], events: list[list[Event]]) -> Found:
    runs: dict[RunKey, list[Event]] = {}
    for (path, _, key), own in zip(parts, events, strict=True):
        if key[1] is None and any(other[1] is not None for _, _, other in parts):
            raise InputError(f"{path}: its name gives no run, where others do. Add run-1, run-2, ... to it.")
        runs.setdefault(key, []).extend(own)
    order = sorted(runs, key=lambda key: (natural_order(key[0]), key[1] or 0))
    return Found(format, [runs[key] for key in order], sources, parts=parts)


def conditions_and_runs(paths: Sequence[Path], job: Expected | None) -> list[FilePart]:
    """What each file's name says. A run may also be told by its folder, or by the session or person."""
    varying = [key for key in ("sub", "ses") if len({entities(path).get(key) for path in paths}) > 1]
    parts = []
    for path in paths:
        name, number = without_run(path.stem), run_number(path.stem)
        is_whole = job and label_by_name(path.stem, job.conditions) and not label_by_name(name, job.conditions)
        if is_whole or number is None:
            name, number = path.stem, run_number(path.absolute().parent.name)
        group = [f"{key}-{entities(path).get(key)}" for key in varying]
        for tag in group:
            name = name.replace(f"{tag}_", "")
        parts.append(FilePart(path, name or "trial", (" ".join(group), number)))
    if max(Counter((name, key) for _, name, key in parts).values()) > 1:
        return [FilePart(path, name, (f"{path.parent} {key[0]}", key[1])) for path, name, key in parts]
    return parts
