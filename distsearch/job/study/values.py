"""The table of values that a trial job names in place of writing its columns out.

A table of stimuli is not a log. Its first line is the header, and every other line that is not empty is a row, since
"mean", "####" and a sentence with a comma are all stimuli. What could be read in two ways is refused.
"""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from distsearch.errors import InputError
from distsearch.text import read_text
from distsearch.wording import counted, quoted, some
from distsearch.workbook import UNSAVED, is_workbook, sheet_cells

MOST_ROWS = 32_000  # as many as a job can have trials
_SEPARATORS = "\t;,"
_NO_SEPARATOR = "\x1f"  # `read_text` lets no such character through
_TITLE_LINES = 30
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_FILE_NAME = re.compile(
    r"(?i).+\.(png|jpe?g|gif|bmp|tiff?|svg|webp|wav|mp3|ogg|flac|aiff?|m4a|mp4|avi|mov|mkv|mpe?g|webm|wmv|txt|mat|npy)"
)


class _Line(NamedTuple):
    place: str
    cells: list[str]


def read_values(path: Path, numeric: set[str]) -> dict[str, list[Any]]:
    """Columns by their headers. The `numeric` ones, which the job names, are numbers; the others stay as written."""
    path, sheet = _split_sheet(path)
    lines = _sheet_lines(path, sheet, numeric) if is_workbook(path) else _text_lines(path, numeric)
    if len(lines) < 2:
        raise InputError(f"{path}: needs a row of headers, and a row of values below it for each stimulus")
    header, *rows = lines
    _check_shape(header, rows)
    spelt = {_word(name): name for name in numeric - set(header.cells)}
    counters = [[str(number) for number in range(first, first + len(rows))] for first in (0, 1)]
    columns: dict[str, list[Any]] = {}
    for index, title in enumerate(header.cells):
        name = spelt.get(_word(title), title)
        cells = [row.cells[index] if index < len(row.cells) else "" for row in rows]
        if not name and (not any(cells) or cells in counters):  # a margin, or the row numbers that pandas and R add
            continue
        if not name or name in columns:
            raise InputError(
                f"{header.place}: every column needs a header of its own, and they are {some(header.cells)}. "
                "The first line is the header, so remove any title above it"
            )
        _check_header(header.place, title, cells)
        _check_no_total(rows[-1], cells)
        columns[name] = _numbers(name, rows, cells) if name in numeric else cells
    return columns


def as_number(cell: object) -> float | None:
    """A cell's number, which may have a decimal comma; None for other text."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    text = cell.replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _word(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _has_columns(cells: list[str], names: set[str]) -> bool:
    return bool(names) and set(map(_word, names)) <= set(map(_word, cells))


def _split_sheet(path: Path) -> tuple[Path, str | None]:
    """A workbook's sheet is named after a #, as in "stimuli.xlsx#faces"."""
    found = re.fullmatch(r"(?i)(.+\.xls[xm])#(.+)", path.name)
    return (path.with_name(found[1]), found[2]) if found else (path, None)


def _sheet_lines(path: Path, only: str | None, numeric: set[str]) -> list[_Line]:
    tables = {}
    for sheet, rows in sheet_cells(path, only).items():
        start = next((at for at, row in enumerate(rows[:_TITLE_LINES]) if _has_columns(row, numeric)), 0)
        place = f"{path}, sheet {quoted(sheet)}, row"
        lines = [_Line(f"{place} {number}", row) for number, row in enumerate(rows[start:], start + 1) if any(row)]
        if len(lines) > 1:
            tables[sheet] = lines
    tables = {sheet: lines for sheet, lines in tables.items() if _has_columns(lines[0].cells, numeric)} or tables
    if len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {some(tables)} each hold a table. Name one, as in "
            f'values = "{path.name}#{next(iter(tables))}"'
        )
    return next(iter(tables.values()), [])


def _text_lines(path: Path, numeric: set[str]) -> list[_Line]:
    """The header alone says what separates the cells. Lines above it are a title only if the job names its columns."""
    texts = re.sub(r"(?m)^```\w*$", "", read_text(path)).split("\n")  # pasted with its Markdown fence
    filled = [at for at, text in enumerate(texts) if text.strip() and not (at == 0 and re.fullmatch("sep=.", text))]
    if not filled:
        return []
    _check_size(path, len(filled) // 2)  # a first, quick bound: a row may take several lines
    naming = (at for at in filled[:_TITLE_LINES] if _has_columns(_split(texts[at], _separator(texts[at])), numeric))
    start = next(naming, filled[0])
    separator = _separator(texts[start])
    if separator == _NO_SEPARATOR:
        _check_no_title(f"{path}, line {start + 1}", texts[start:])
        _check_one_column(f"{path}, line {start + 1}", texts[start], [texts[at] for at in filled if at > start])
    try:
        return _parsed(path, texts, start, separator, csv.QUOTE_MINIMAL)
    except InputError:
        if separator in ",;":
            raise
        return _parsed(path, texts, start, separator, csv.QUOTE_NONE)  # these cells need no quotes, so a mark is text


def _split(text: str, separator: str) -> list[str]:
    return next(csv.reader([text[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])


def _separator(header: str) -> str:
    widths = {separator: len(_split(header, separator)) for separator in _SEPARATORS}
    widest = "\t" if widths["\t"] > 1 else max(widths, key=widths.__getitem__)
    return widest if widths[widest] > 1 else _NO_SEPARATOR


def _check_no_title(place: str, texts: list[str]) -> None:
    """A title or a comment would pass for the header of a single column, and the true header for a stimulus."""
    is_empty = [not text.strip('" ') for text in texts[:4]]
    if texts[0].startswith("# ") or is_empty == [False, True, False, False]:
        raise InputError(
            f"{place}: {quoted(texts[0].strip())} looks like a title or a comment. Start the file with the header, "
            "and put the first stimulus right below it"
        )


def _check_one_column(place: str, header: str, texts: list[str]) -> None:
    """Refuse a single header above lines that are all cut alike. In prose, a space follows a comma or a semicolon."""
    for separator in _SEPARATORS:
        widths = {len(_split(text, separator)) for text in texts}
        is_prose = separator != "\t" and all(f"{separator} " in text for text in texts)
        if len(widths) == 1 and min(widths) > 1 and not is_prose and not all(map(_NUMBER.fullmatch, texts)):
            raise InputError(
                f"{place}: has the one header {quoted(header.strip())}, but every line below it has {min(widths)} "
                "cells. If it is a title, remove it. If each line is one stimulus, put each in double quotes"
            )


def _parsed(path: Path, texts: list[str], start: int, separator: str, quoting: Any) -> list[_Line]:
    body = io.StringIO("\n".join(text.strip(" ") for text in texts[start:]))
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True, quoting=quoting)
    lines: list[_Line] = []
    while True:
        place = f"{path}, line {start + reader.line_num + 1}"
        try:
            cells = next(reader, None)
        except csv.Error as error:
            raise InputError(f"{place}: {error}. Check the quotation marks") from None
        if cells is None:
            return lines
        if any("\n" in cell and separator == "\t" and "\t" in cell for cell in cells):
            raise InputError(f"{place}: a quotation takes in whole rows. Check the quotation marks")
        if any(cell.strip() for cell in cells):
            lines.append(_Line(place, [cell.strip() for cell in cells]))


def _check_size(place: object, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{place}: has more than {MOST_ROWS:,} rows, and no job has the trials to show them all")


def _check_shape(header: _Line, rows: list[_Line]) -> None:
    _check_size(rows[-1].place, len(rows))
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{row.place}: has {len(row.cells)} cells for {counted(len(header.cells), 'header')}, which are "
                f"{some(header.cells)}. Put a cell that holds the separator in double quotes, and remove any title"
            )
        if row.cells == header.cells and sum(map(bool, row.cells)) > 1:
            raise InputError(f"{row.place}: repeats the header. Remove it, as every line below the first is a stimulus")
        if UNSAVED in row.cells:
            raise InputError(f"{row.place}: has a formula that was never computed. Open the workbook, and save it")


def _check_header(place: str, title: str, cells: list[str]) -> None:
    if as_number(title) is not None:
        what = "a number"
    elif _FILE_NAME.fullmatch(title):
        what = "a file's name"
    elif cells.count(title) > 1:
        what = "also a value of its column"
    else:
        return
    raise InputError(
        f"{place}: the header {quoted(title)} is {what}, so this line seems to be a stimulus. "
        "Put a line above it that names each column"
    )


def _check_no_total(last: _Line, cells: list[str]) -> None:
    """A stimulus may be the word "total", but then its numbers are not the sums of those above it."""
    if not any(map(_TOTAL.fullmatch, last.cells)):
        return
    above, own = [as_number(cell) or 0.0 for cell in cells[:-1]], as_number(cells[-1])
    sums = [sum(above), sum(above) / len(above)] if len(set(above)) > 1 else []
    if own is not None and any(math.isclose(own, each, rel_tol=1e-3) for each in sums):
        raise InputError(f"{last.place}: sums up the rows above it. Remove it; if it is a stimulus, move it up")


def _numbers(name: str, rows: list[_Line], cells: list[str]) -> list[float]:
    numbers = []
    for row, cell in zip(rows, cells, strict=True):
        if (number := as_number(cell)) is None:
            raise InputError(f"{row.place}: {name} is a modulator or a duration, and {quoted(cell)} is not a number")
        numbers.append(number)
    commas = [cell for cell in cells if "," in cell]
    may_be_thousands = len(commas) < len(cells) and all(map(_THOUSANDS.fullmatch, commas))
    if commas and (may_be_thousands or any("." in cell for cell in cells)):
        raise InputError(
            f"{rows[cells.index(commas[0])].place}: the comma in {commas[0]} may mark decimals or thousands. "
            "Write all numbers with a decimal point and no other separator"
        )
    return numbers
