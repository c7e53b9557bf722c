"""The table of values that a trial job names in place of writing its columns out."""

import re
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import as_number, check_decimal_marks
from distsearch.timing.read.steps.headers import Table, cells_of, split_table, word
from distsearch.timing.read.steps.sources import Source, open_sources
from distsearch.wording import quoted, some

_TITLE_ROWS = 30


def read_values(path: Path, modulators: set[str]) -> dict[str, list[Any]]:
    """Columns by their headers. Those that modulate are numbers; the others stay text, just as they are written.

    Of a workbook's sheets, the first that names a modulator is read, or else the longest.
    """
    sheets = open_sources(path, None)
    named = [sheet for sheet in sheets if set(map(word, modulators)) & set(map(word, re.split("[\t\n]", sheet.text)))]
    table = _table(named[0] if named else max(sheets, key=lambda sheet: sheet.text.count("\n")), modulators)
    names = list(table.header.cells)
    for modulator in modulators:
        if (index := table.find(modulator)) is not None and names[index] not in modulators:
            names[index] = modulator
    for row in table.rows:
        if any(row.cells[len(names) :]) or len(row.cells) <= max(at for at, name in enumerate(names) if name):
            raise InputError(f"{row.place}: has {len(row.cells)} cells for {len(names)} headers")
    counted = [[str(number + first) for number in range(len(table.rows))] for first in (0, 1)]
    columns: dict[str, list[Any]] = {}
    for index, name in enumerate(names):
        cells = table.column(index)
        if not name and (not any(cells) or cells in counted):  # a margin, or the row numbers that pandas and R add
            continue
        if not name or name in columns:
            raise InputError(
                f"{table.header.place}: every column needs a header of its own, and they are {some(names)}"
            )
        columns[name] = _numbers(table, name, cells) if name in modulators else cells
    return columns


def _table(source: Source, modulators: set[str]) -> Table:
    """The header is the first line that names a modulator, or else the first that is as wide as the table."""
    lines = [
        (index, line)
        for index, line in enumerate(source.text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS])
        if line.strip(" \t;,") and not line.startswith(("# ", "sep="))
    ]
    if len(lines) < 2:
        raise InputError(f"{source}: needs a row of headers, and a row of values below it for each stimulus")
    wanted = set(map(word, modulators))
    named = [at for at, line in lines if any(wanted & set(map(word, cells_of(line, each))) for each in "\t;,")]
    separator = max("\t;,", key=lambda each: len(cells_of(dict(lines)[named[0]] if named else lines[0][1], each)))
    if not named:
        separator = next((each for each in "\t;," if all(each in line for _, line in lines[1:])), separator)
        widths = {at: sum(map(bool, cells_of(line, separator))) for at, line in lines}
        named = [at for at, width in widths.items() if width >= min(max(widths.values()), 2)]
    table = split_table(source, named[0], separator, [])
    if not table.rows:
        raise InputError(f"{source}: needs a row of values below the headers for each stimulus")
    return table


def _numbers(table: Table, name: str, cells: list[str]) -> list[Any]:
    for row, cell in zip(table.rows, cells, strict=True):
        if as_number(cell) is None:
            raise InputError(f"{row.place}: {name} is a modulator, and {quoted(cell)} is not a number")
    check_decimal_marks(zip((row.place for row in table.rows), cells, strict=True))
    return [as_number(cell) for cell in cells]
