"""Gather the results in any number of folders into one table."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.job.read import read_job
from distsearch.store import checkpoint
from distsearch.store.cohort import PARTICIPANTS, load_participant, stored_participants
from distsearch.store.csv_table import Row, write_csv
from distsearch.store.outdated import OUTDATED
from distsearch.store.result import RESULT, Result, load_result
from distsearch.summary.cohort import ParticipantResult

PathLike = str | os.PathLike[str]

COLUMNS = (
    *("folder", "participant", "seed", "criterion", "value", "min_phi", "refined_min_phi", "least_gain"),
    *("min_re", "refined_min_re", "min_re_proven", "upper_bound", "gap", "predictability"),
    *("generations", "ranks", "seconds"),
)
_OF_A_WHOLE_COHORT = ("seed", "criterion", "ranks", "seconds")
_OF_A_PARTICIPANT = ("participant", "value", "min_phi", "least_gain", "predictability")
_IDLE_KEYS = ("search.seed", "search.checkpoint_every", "optima.prove")
_UNFINISHED = "is unfinished. Run its command again to finish it"


@dataclass(frozen=True)
class Collection:
    """A table of results, which `pandas.DataFrame(collection.rows)` takes."""

    rows: list[Row]
    """A dictionary for each finished run or participant. All have the same keys."""
    left_out: list[str]
    """A sentence for each folder or file that is unfinished or cannot be read."""


def collect(folders: PathLike | Iterable[PathLike]) -> Collection:
    """Gather many results into one table, with a row for each finished run or participant of a cohort.

    Args:
        folders: The runs' folders, folders above them at any depth, or `result.h5` files.

    Returns:
        The rows, and what was left out. A row has the figures, with None for those that do not apply, and then the
            job keys in which the runs differ. See docs/analysis.md.
    """
    left_out: list[str] = []
    parts = []
    for file, result in readable_results([folders] if isinstance(folders, str | os.PathLike) else folders, left_out):
        if not result.finished:
            left_out.append(f"{file.parent} {_UNFINISHED}.")
        if rows := _rows(file, result, left_out):
            parts.append((rows, job_settings(result.job)))
    telling = telling_keys([settings for _, settings in parts])
    table = [row | {key: settings.get(key) for key in telling} for rows, settings in parts for row in rows]
    return Collection(table, left_out)


def readable_results(paths: Iterable[PathLike], left_out: list[str]) -> Iterator[tuple[Path, Result]]:
    """Each result file once, one at a time. For whatever has none that opens, a sentence joins `left_out`."""
    seen = set()
    for path in map(Path, paths):
        for file in _result_files(path, left_out):
            if (real := os.path.realpath(file)) in seen:
                continue
            seen.add(real)
            try:
                if not os.path.lexists(file) and os.path.lexists(file.with_name(checkpoint.CURRENT)):
                    raise InputError(f"{file.parent} {_UNFINISHED}.")
                result = load_result(file)
                job_settings(result.job)
            except InputError as error:
                left_out.append(str(error) if str(file.parent) in str(error) else f"{file}: {error}")
            else:
                yield file, result


def _result_files(path: Path, left_out: list[str]) -> list[Path]:
    """Where each run under the path has its result, or will have."""
    if not os.path.isdir(path):  # noqa: PTH112 (which, unlike pathlib's, raises nothing)
        return [path]
    files, visited, complaints = [], set(), len(left_out)

    def complain(error: OSError) -> None:
        left_out.append(f"{error.filename} cannot be read ({error.strerror}).")

    for folder, inner, names in os.walk(path, onerror=complain, followlinks=True):
        is_new = os.path.realpath(folder) not in visited
        visited.add(os.path.realpath(folder))
        is_run = bool({RESULT, checkpoint.CURRENT} & set(names))
        inner[:] = sorted(set(inner) - ({OUTDATED, PARTICIPANTS} if is_run else set())) if is_new else []
        if is_new and is_run:
            files.append(Path(folder, RESULT))
    if not files and len(left_out) == complaints:
        left_out.append(f"{path} holds no {RESULT}. Name a run's folder, or a folder above several.")
    return files


def _rows(file: Path, result: Result, left_out: list[str]) -> list[Row]:
    summary = result.metrics
    figures = summary.to_json() | {"folder": str(file.parent), "least_gain": summary.glm and summary.glm.least_gain}
    if summary.participants is None:
        return [{name: figures.get(name) for name in COLUMNS}] if result.finished else []
    shared = dict.fromkeys(COLUMNS) | {name: figures.get(name) for name in ("folder", *_OF_A_WHOLE_COHORT)}
    return [
        shared | {name: getattr(each, name) for name in _OF_A_PARTICIPANT}
        for each in _participants(file.parent, summary.participants, left_out)
    ]


def _participants(folder: Path, listed: list[ParticipantResult], left_out: list[str]) -> list[ParticipantResult]:
    """Those of a cohort's result, and any who were done after it was written."""
    found = {each.participant: each for each in listed}
    for number in set(stored_participants(folder)) - found.keys():
        try:
            found[number] = load_participant(folder, number).summary
        except InputError as error:
            left_out.append(str(error))
    return [found[number] for number in sorted(found)]


def job_settings(job: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that bear on the outcome, apart from the seed, as `section.key`. Lists and tables are JSON."""
    whole = read_job(job).model_dump(exclude={"power", "report"})  # with the defaults of keys that it is older than
    sections = {name: each if isinstance(each, dict) else dict(enumerate(each, 1)) for name, each in whole.items()}
    return {
        f"{name}.{key}": json.dumps(value) if isinstance(value, list | tuple | dict) else value
        for name, section in sections.items()
        for key, value in section.items()
        if f"{name}.{key}" not in _IDLE_KEYS
    }


def telling_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys that tell some of these jobs apart."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if len({each.get(key) for each in settings}) > 1]


def write_table(path: Path, rows: list[Row], force: bool = False) -> None:
    """An earlier table of `collect` is replaced, and any other file only with `force`."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"--out: the table is CSV; give a name that ends in .csv, and not {path.name}")
    if not force and os.path.lexists(path) and not _is_collected(path):
        raise InputError(f"{path} exists, and `collect` did not write it. Choose another --out, or pass --force")
    write_csv(path, rows)


def _is_collected(path: Path) -> bool:
    start = ",".join(f'"{name}"' for name in COLUMNS[:4]).encode()
    try:
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError:
        return False
