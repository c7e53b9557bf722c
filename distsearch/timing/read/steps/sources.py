"""Find the timing files among the given paths, and open them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from distsearch.errors import InputError
from distsearch.text import read_text
from distsearch.timing.names import natural_order
from distsearch.timing.read.steps.bids import entities
from distsearch.timing.read.steps.rules import check_limit
from distsearch.wording import quoted, some
from distsearch.workbook import is_workbook, sheet_cells

_ANY_FORMAT = [(".tsv", ".csv", ".txt", ".1d", ".par"), (".xlsx", ".mat"), (".fsf",), (".log",)]
_RUN = re.compile(r"(?:(?:^|[-_. ])(?i:run)|(?<=[a-z0-9])Run)[-_ ]?([0-9]{1,6})(?![a-z0-9])")
_HOLDS_RUNS = re.compile(r".*\.feat|(sub|ses)-.*|func")
_POINTER = re.compile(r"version https://git-lfs|[./]*(\.git/)?annex/objects/")


@dataclass(frozen=True)
class Source:
    """A text file; or as text, one sheet of a workbook or a DataFrame."""

    path: Path
    text: str
    sheet: str | None = None
    is_frame: bool = False

    def place(self, line: int) -> str:
        """For messages. A DataFrame's rows are numbered as its `iloc` has them."""
        if self.is_frame:
            return f"{self}, row {line - 2}" if line > 1 else str(self)
        return f"{self}, line {line}"

    def rows(self) -> int:
        return len(re.findall(r"(?m)^[\t ,;]*[^\s,;]", self.text))

    def __str__(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {quoted(self.sheet)}"


@runtime_checkable
class Frame(Protocol):
    """What is used of a pandas DataFrame, so that pandas need not be imported."""

    def to_csv(self, *arguments: Any, **options: Any) -> Any: ...


def run_number(name: str) -> int | None:
    found = _RUN.search(name)
    return int(found[1]) if found else None


def without_run(name: str) -> str:
    return re.sub("^[-_. ]", "", _RUN.sub("", name, count=1))


def open_sources(path: Path, sheet: str | None) -> list[Source]:
    if is_workbook(path):
        return [Source(path, _sheet_text(path, rows), name) for name, rows in sheet_cells(path, sheet).items()]
    text = read_text(path)
    if _POINTER.match(text):
        raise InputError(f"{path}: only points to the data. Fetch it first, with datalad get or git lfs pull.")
    return [Source(path, re.sub(r"(?m)^```\w*$", "", text))]  # pasted with its Markdown fence


def _sheet_text(path: Path, rows: list[list[str]]) -> str:
    """A sheet as tab-separated text, so that one reader serves all tables."""
    check_limit(path, len(rows), "rows")
    check_limit(path, len(rows[0]), "columns")
    text = io.StringIO()
    lines = ([" ".join(cell.split()) for cell in row] if any(row) else [] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    return text.getvalue()


def frames_among(given: object) -> list[Source]:
    """A source for each DataFrame, if that is what was given. A Series may hold the paths of files."""
    frames = given if isinstance(given, list | tuple) else [given]
    sources = []
    for number, frame in enumerate(frames, 1):
        if isinstance(frame, Frame) and hasattr(frame, "columns"):
            text = frame.to_csv(sep="\t", na_rep="n/a", index=False, lineterminator="\n")
            sources.append(Source(Path(f"DataFrame {number}" if frames[1:] else "DataFrame"), text, is_frame=True))
            check_limit(sources[-1], sum(source.rows() for source in sources), "rows")
    if 0 < len(sources) < len(frames):
        raise InputError("files: give only DataFrames, or only the paths of files.")
    return sources


def files_among(paths: Sequence[Path], format: str | None, endings: Sequence[str], notes: list[str]) -> list[Path]:
    """The files, and those in the folders that have the first of the format's `endings` that any has."""
    if not paths:
        raise InputError("No design was given. Name a timing file, or a folder of them.")
    files = []
    for path in paths:
        try:
            files += _folder_files(path, format, endings, notes) if path.is_dir() else [path]
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check path and access.") from None
        check_limit(path, len(files), "files")
    if twice := [file for file, count in Counter(files).items() if count > 1]:
        raise InputError(f"{twice[0]}: given twice. Name each file once.")
    for key, what in (("task", "tasks"), ("sub", "people")):
        if len(found := sorted({entities(file)[key] for file in files if key in entities(file)})) > 1:
            if key == "task" and files != list(paths):
                raise InputError(f"{paths[0]}: holds the files of several tasks, {some(found)}. Name one task's.")
            notes.append(f"The files are of several {what}, {some(found)}, and are scored as one person's runs.")
    return files


def _folder_files(folder: Path, format: str | None, endings: Sequence[str], notes: list[str]) -> list[Path]:
    entries = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    entries.sort(key=lambda path: natural_order(path.name))
    present = [path for path in entries if path.is_file()]
    model = folder / ("design.fsf" if folder.suffix == ".feat" else "SPM.mat")
    if model in present and model.name.lower().endswith(tuple(endings) or ""):
        return [model]
    marks = ("_bold.json", "_bold.nii.gz", "_bold.nii", "participants.tsv", "_scans.tsv", "_sessions.tsv")
    is_bids = any(path.name.endswith(marks) for path in entries)
    detected = [("events.tsv",)] if is_bids else _ANY_FORMAT
    for ending in endings or detected:
        if chosen := [path for path in present if path.name.lower().endswith(ending)]:
            break
    else:
        folders = [path for path in entries if path.is_dir()]
        if len(people := [path.name for path in folders if path.name.startswith("sub-")]) > 1:
            raise InputError(f"{folder}: holds several people's files, {some(people, 3)}. Name one person's folder.")
        if runs := [path for path in folders if run_number(path.name) is not None or _HOLDS_RUNS.fullmatch(path.name)]:
            return [file for run in runs for file in _folder_files(run, format, endings, notes)]
        raise InputError(
            f"{folder}: holds no {format or 'timing'} files. "
            "Name the files themselves, or the folder that they are directly in."
        )
    if len(suffixes := sorted({path.suffix.lower() for path in chosen})) > 1:
        raise InputError(
            f"{folder}: holds files of several kinds ({', '.join(suffixes)}). Choose with --format, or name the files."
        )
    others = [path for path in present if path.suffix not in (".json", ".py")]
    if not is_bids and (skipped := [path.name for path in others if not path.name.lower().endswith(ending)]):
        notes.append(f"{folder}: did not read {', '.join(skipped[:5])}{', ...' if skipped[5:] else ''}.")
    return chosen
