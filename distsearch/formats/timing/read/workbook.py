"""Excel workbooks, turned into tab-separated text so that one reader serves all tables."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.text import MAX_BYTES

_MOST_UNPACKED = 8 * MAX_BYTES


def is_workbook(path: Path) -> bool:
    """By its content, since people rename files."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def sheet_texts(path: Path, only: str | None = None) -> dict[str, str]:
    """Each visible sheet that is not empty, or the one named. Formulas give the values that were last saved."""
    from openpyxl import load_workbook  # slow to import, and few files need it

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(f"{path}: too large for a table of trials. Save the one sheet as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = load_workbook(file, read_only=True, data_only=True)
            texts = {}
            for sheet in book.worksheets:
                if sheet.title == only or (only is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some programs store wrong ones, which would cut the table short
                    texts[sheet.title] = _as_text(sheet.iter_rows(values_only=True))
    except Exception as error:  # a damaged archive raises whatever its zip and XML readers do
        raise InputError(f"{path}: this workbook cannot be opened ({error}). Save it again, or as CSV.") from None
    if only is not None and not texts:
        raise InputError(f"{path}: has no sheet {only!r}. Its sheets are {', '.join(map(repr, book.sheetnames))}.")
    if not (filled := {name: text for name, text in texts.items() if text.strip()}):
        raise InputError(f"{path}: the workbook is empty. Check that this is the right file.")
    return filled


def _as_text(rows: Iterable[tuple[object, ...]]) -> str:
    table = [["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows]
    width = max((index for row in table for index, cell in enumerate(row, 1) if cell), default=0)
    if width * len(table) > _MOST_UNPACKED:
        raise ValueError("it has too many cells")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        (row + [""] * width)[:width] if any(row) else [] for row in table
    )
    return text.getvalue()
