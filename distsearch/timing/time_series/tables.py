"""Time series from a table of text, and which of its columns are signals."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.text import read_text
from distsearch.timing.read.steps.cells import as_number, check_decimal_marks, is_missing
from distsearch.timing.read.steps.conditions import matching
from distsearch.timing.read.steps.headers import TOTALS
from distsearch.timing.time_series.limits import check_scans
from distsearch.wording import counted, quoted, some

TABLE_BYTES = 256 * 2**20
LEAST_TSNR = 3.0  # below it, the mean has been taken away
_DAMAGED = re.compile(r"#([A-Z/0]+[!?]|N/A|#+(?=$|[,;\t]))")  # a spreadsheet's cell such as #DIV/0!, and no comment
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[,.' \u00a0\u202f])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_MOTION_COLUMN = re.compile(r"(?i)(trans|rot)_?[xyz].*|framewise_?displacement|roll|pitch|yaw")
_MOTION_FILE = re.compile(r"(?i)rp_.*\.txt|.*\.par|(dfile|motion).*\.1d|movement_regressors.*")


def read_table(path: Path, in_rows: bool, chosen: Sequence[str], notes: list[str]) -> np.ndarray:
    """Its numbers as they stand, with NaN for a missing one. `chosen` is --column."""
    header, rows = _header_and_rows(path, in_rows, notes)
    width = len(next(iter(rows.values())))
    names = [header[at] if header and header[at] else str(at + 1) for at in range(width)]
    wanted = set() if chosen else set(names)
    for pattern in chosen:
        if not (found := matching(pattern, names)):
            raise InputError(f"--column: {path} has no column {quoted(pattern)}. It has {some(names, 40)}.")
        wanted.update(found)
    places = [f"{path}, line {number}" for number in rows]
    columns = list(zip(names, zip(*rows.values(), strict=True), strict=True))
    if not in_rows:
        check_one_run(path, columns)
    numbers = [(name, _numbers(cells, places)) for name, cells in columns if name in wanted and any(cells)]
    if not (numeric := [(name, values) for name, values in numbers if values is not None]):
        raise InputError(f"{path}: has no column of numbers. Give a table with a row for each scan.")
    if texts := [name for name, values in numbers if values is None]:
        notes.append(f"{path}: left out the columns that do not hold numbers: {some(texts)}.")
    names, table = [name for name, _ in numeric], np.column_stack([values for _, values in numeric])
    if not in_rows and (signals := np.flatnonzero(varies(table))).size:
        used = [names[at] for at in signals]
        if not chosen:
            _check_alike(path, used, table[:, signals])
        if width > 1:
            notes.append(f"{path}: the columns used are {some(used, 8)}. --column chooses others.")
    return table


def varies(series: np.ndarray) -> np.ndarray:
    """Which series are whole, and both rise and fall, unlike a constant or a count of the scans."""
    steps = np.diff(np.where(np.isfinite(series).all(axis=0), series, 0.0), axis=0)
    return np.logical_and((steps > 0).any(axis=0), (steps < 0).any(axis=0))


def check_one_run(path: Path, columns: Iterable[tuple[str, Sequence[object]]]) -> None:
    """The step from one run's mean to the next would be fitted as slow noise."""
    for name, cells in columns:
        stretches = [len(list(own)) for _, own in groupby(cells)]
        if len(stretches) == len(set(cells)) > 1 and min(stretches) > 1:
            raise InputError(
                f"{path}: the column {quoted(name)} is constant within {len(stretches)} stretches, as if it marked "
                f"runs, and first changes after {stretches[0]:,} scans. Give each run its own file; or remove the "
                "column if all are one run."
            )


def _check_alike(path: Path, names: list[str], table: np.ndarray) -> None:
    """A column of event codes or of head motion would be fitted like any other, and bend every figure."""
    mend = "Name each column of signal with --column, or give --column '*' if all are."
    if motion := [name for name in names if _MOTION_COLUMN.fullmatch(name) or _MOTION_FILE.fullmatch(path.name)]:
        raise InputError(f"{path}: the columns {some(motion, 6)} look like head motion, and not like signal. {mend}")
    levels = np.abs(table.mean(axis=0)) / table.std(axis=0)
    is_whole = (table == table.round()).all(axis=0)
    for is_odd, how in (
        (is_whole, "only whole numbers, as codes and counters do"),
        ((levels < LEAST_TSNR) & (levels.max() > 4 * LEAST_TSNR), "no mean signal"),
    ):
        if is_odd.any() and not is_odd.all():
            odd, others = (some([names[at] for at in np.flatnonzero(own)], 6) for own in (is_odd, ~is_odd))
            raise InputError(f"{path}: unlike {others}, the column(s) {odd} hold {how}. {mend}")


def _header_and_rows(path: Path, in_rows: bool, notes: list[str]) -> tuple[list[str], dict[int, list[str]]]:
    """The header, which is empty if there is none, and the cells below it by line."""
    every = dict(enumerate(read_text(path, TABLE_BYTES).split("\n"), 1))
    lines = {number: line for number, line in every.items() if line.strip(',;"\t ') and not _is_comment(line)}
    if not lines:
        raise InputError(f"{path}: holds no numbers. Give a table with a row for each scan.")
    if not in_rows:
        check_scans(path, len(lines) - 1, " If each row is a series, give --series-in rows.")
    separator = _separator(path, list(lines.values()))
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    middle = list(rows.values())[len(rows) // 2]
    first = next(number for number, cells in rows.items() if _is_like(cells, middle))
    above = [cells for number, cells in rows.items() if number < first]
    if len(above) > 1:
        notes.append(f"{path}: skipped {len(above)} lines above line {first}, its first whole row of numbers.")
    rows = {number: cells for number, cells in rows.items() if number >= first}
    for number, cells in rows.items():
        if len(cells) != len(middle):
            raise InputError(
                f"{path}, line {number}: has {counted(len(cells), 'cell')}, and other lines have {len(middle)}. "
                "Give every line a number for each series."
            )
    if TOTALS.fullmatch(rows[last := max(rows)][0]) and rows[last][0] != middle[0]:
        notes.append(f"{path}, line {last}: skipped the row of totals.")
        del rows[last]
    if not in_rows:
        _check_gaps(path, every, list(rows), len(middle), notes)
    return next((cells for cells in reversed(above) if len(cells) == len(middle)), []), rows


def _check_gaps(path: Path, lines: dict[int, str], scans: list[int], width: int, notes: list[str]) -> None:
    """`scans` are the lines that hold one. Closing up a row of empty cells would join scans that were apart."""
    if all(after - before > 1 for before, after in pairwise(scans)):  # an empty line after every row
        return
    gaps = [at for before, after in pairwise(scans) for at in range(before + 1, after) if not _is_comment(lines[at])]
    if empty := [at for at in gaps if width == 1 or lines[at].strip(" ")]:
        raise InputError(
            f"{path}, line {empty[0]}: is empty, so a scan may be missing or another run may start. Give each run "
            "its own file, with no scan cut out; or remove the line if it stands for nothing."
        )
    if gaps:
        notes.append(
            f"{path}, line {gaps[0]}: skipped a blank line. If another run starts there, give it its own file."
        )


def _is_comment(line: str) -> bool:
    bare = line.lstrip('" ')
    return bare.startswith(("#", "```")) and not _DAMAGED.match(bare)


def _is_like(cells: list[str], scan: list[str]) -> bool:
    """Whether a row is a scan too. A header has names for numbers or, as pandas writes it, an empty corner."""
    if len(cells) != len(scan) or (scan[0] and not cells[0] and cells[1:2] == ["0"]):
        return False
    facing = [own for own, cell in zip(cells, scan, strict=True) if _number(cell) is not None]
    return 2 * sum(_number(own) is not None or bool(_DAMAGED.match(own)) for own in facing) > len(facing) or not facing


def _separator(path: Path, lines: list[str]) -> str:
    """A comma separates cells only where nothing else does; otherwise it marks decimals or thousands."""
    middle = lines[len(lines) // 2].strip()
    bare = re.sub(r'"[^"]*"', "0", middle)
    for separator in "\t;|":
        if separator in bare:
            return separator
    if "," not in bare or re.search(r"[0-9] +[-+0-9]", bare):
        return "\t" if _GROUPED.fullmatch(middle) and "," in middle else " "
    numeric = [line.strip() for line in lines if not re.search(r"[^\W\deE]", line)]
    if not numeric or any(_number(line) is None for line in numeric):
        return ","
    titles = [line for line in lines[: len(lines) // 2] if re.search(r"[^\W\deE]", line)]
    if not titles and all("," in line for line in numeric):
        raise InputError(f"{path}: {middle} may be one number or two. Add a header that names each column.")
    return "," if titles and "," in titles[-1] else "\t"


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip(" ,;")
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _number(cell: str) -> float | None:
    """A number that has decimals shows which mark separates its thousands."""
    grouped = _GROUPED.fullmatch(cell)
    return as_number(cell.replace(grouped["mark"], "") if grouped else cell)


def _numbers(cells: Sequence[str], places: list[str]) -> np.ndarray | None:
    """Of one column; None if it is mostly text."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        values = np.array([_number(cell) for cell in cells], dtype=float)
    if np.isnan(values).mean() >= 0.5:
        return None
    for at in np.flatnonzero(np.isnan(values)).tolist():
        if not is_missing(cells[at]):
            raise InputError(f"{places[at]}: {quoted(cells[at])} is not a number. Mend it, or leave the column out.")
    check_decimal_marks(zip(places, cells, strict=True))
    return values
