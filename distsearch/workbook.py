"""The cells of Excel workbooks, as text."""

import warnings
import zipfile
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from distsearch.errors import InputError
from distsearch.text import MAX_BYTES

UNSAVED = "#UNSAVED!"  # stands for a formula that was never computed
_MOST_UNPACKED = 2 * MAX_BYTES
_MOST_CELLS = 5_000_000


def is_workbook(path: Path) -> bool:
    """By its content, since people rename files."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def sheet_cells(path: Path, only: str | None = None) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet that is not empty, or the one named. Formulas give their last saved values."""
    from openpyxl import load_workbook  # slow to import, and few files need it

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file, zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise InputError(f"{path}: unpacks to over {_MOST_UNPACKED >> 20} MiB. Save the one sheet as CSV.")
            book = load_workbook(file, read_only=True, data_only=True)
            sheets = {
                sheet.title: _cells(sheet, archive.open(sheet._worksheet_path), path)
                for sheet in book.worksheets
                if sheet.title == only or (only is None and sheet.sheet_state == "visible")
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive raises whatever its zip and XML readers do
        raise InputError(f"{path}: this workbook cannot be opened ({error}). Save it again, or as CSV.") from None
    if only is not None and not sheets:
        raise InputError(f"{path}: has no sheet {only!r}. Its sheets are {', '.join(map(repr, book.sheetnames))}.")
    if not (filled := {name: rows for name, rows in sheets.items() if any(map(any, rows))}):
        raise InputError(f"{path}: the workbook is empty. Check that this is the right file.")
    return filled


def _cells(sheet: Any, xml: IO[bytes], path: Path) -> list[list[str]]:
    height, width, merged, unsaved = _layout(xml)
    if height * width > _MOST_CELLS:
        raise InputError(f"{path}: spans more than {_MOST_CELLS:,} cells. Save only the table of trials.")
    rows = sheet.iter_rows(1, height, 1, width, values_only=True) if height else []
    table = [["" if cell is None else str(cell).strip() for cell in row] for row in rows]
    for row, column in unsaved:
        table[row - 1][column - 1] = UNSAVED
    for column, top, _, bottom in merged:  # a merged cell holds its value in its first row alone
        for cells in table[top:bottom]:
            cells[column - 1 : column] = table[top - 1][column - 1 : column]
    return table


def _layout(xml: IO[bytes]) -> tuple[int, int, list[Any], list[tuple[int, int]]]:
    """What openpyxl's quick reader does not tell: the rows and columns in use, merged ranges, and unsaved formulas."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    height = width = row = column = 0
    merged = []
    formulas = {}
    for _, element in iterparse(xml):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(range_boundaries(element.attrib["ref"]))
        elif tag == "row":
            row = int(element.get("r", row + 1))
            column = 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if len(cell):  # an empty cell may be stored for its colour alone
                    height, width = max(height, row), max(width, column)
                if cell.find("{*}f") is not None and cell.get("t") != "str":
                    formulas[row, column] = cell.findtext("{*}v")
            element.clear()
    all_zero = len(formulas) > 2 and set(formulas.values()) == {"0"}  # what some libraries write for every formula
    return height, width, merged, [cell for cell, value in formulas.items() if all_zero or not value]
