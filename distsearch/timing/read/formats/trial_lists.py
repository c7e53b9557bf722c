"""The trial lists that `export` writes for E-Prime and Presentation, turned back into the conditions table."""

import csv
import io
import re
from dataclasses import replace

from distsearch.errors import InputError
from distsearch.timing.list_columns import EPRIME_COLUMNS, conditions_header, is_time
from distsearch.timing.names import Spelling
from distsearch.timing.read.steps.cells import as_number
from distsearch.timing.read.steps.sources import Source
from distsearch.timing.times import seconds_text
from distsearch.wording import quoted

_ONSET = "onset_ms"
_TEMPLATE_CELL = r'"[^"]*"|[^\s";]+'


def as_conditions(source: Source) -> Source:
    """A trial list as comma-separated text in seconds, with the same lines. Any other source is returned itself."""
    lines = source.text.split("\n")
    first = next((line.strip() for line in lines if line.strip()), "")
    if _ONSET not in first.removesuffix(";").split():
        return source
    if tuple(first.split()[:3]) == EPRIME_COLUMNS:
        cells_of = _eprime_cells
    elif first.endswith(";"):
        cells_of = _template_cells
    else:
        return source
    header: list[str] = []
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    for number, line in enumerate(lines, 1):
        place = f"{source}, line {number}"
        if not line.strip():
            table.writerow([])
        elif not header:
            header = [conditions_header(cell) for cell in cells_of(line.strip(), place, None) if cell]
            table.writerow(header)
        else:
            pairs = zip(header, cells_of(line, place, len(header)), strict=True)
            table.writerow([_converted(column, cell, place) for column, cell in pairs])
    return replace(source, text=text.getvalue())


def _eprime_cells(line: str, place: str, count: int | None) -> list[str]:
    """`count` is the number of attributes, or None for the header."""
    cells = [cell.strip() for cell in line.split("\t")]
    if len(cells) <= len(EPRIME_COLUMNS):
        raise InputError(f"{place}: has no attributes. An E-Prime list has tabs between its cells.")
    (weight, nested, _), attributes = cells[:3], cells[3:]
    if count is None:
        return attributes
    if as_number(weight) != 1 or nested:
        raise InputError(
            f"{place}: has the Weight {quoted(weight)} and the Nested list {quoted(nested)}. Give it 1 and none, or "
            "E-Prime would repeat, skip or fill the row, and its onset would not be when it is shown."
        )
    if any(attributes[count:]):
        raise InputError(
            f"{place}: has {len(attributes)} attributes for {count} headers. Remove any tab within a cell."
        )
    return (attributes + [""] * count)[:count]  # an editor may have trimmed the last tabs


def _template_cells(line: str, place: str, count: int | None) -> list[str]:
    body, end, rest = line.rpartition(";")
    if not end or rest.strip() or re.sub(_TEMPLATE_CELL, "", body).strip():
        raise InputError(f"{place}: is not one row of a TEMPLATE table. Close every quotation, and end the row with ;")
    cells = [cell.strip('"') for cell in re.findall(_TEMPLATE_CELL, body)]
    if count not in (None, len(cells)):
        raise InputError(f'{place}: has {len(cells)} cells for {count} names. Put text in quotes, and "" for none.')
    return cells


def _converted(column: str, cell: str, place: str) -> str:
    if not (is_time(column) and cell):
        return Spelling.cell(cell)
    if not re.fullmatch(r"-?[0-9]{1,12}", cell):
        raise InputError(f"{place}: {column}_ms is {quoted(cell)}, and should be a whole number of milliseconds.")
    return seconds_text(int(cell) / 1000)
