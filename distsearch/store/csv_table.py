"""Rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from distsearch.store.atomic import write_text

Row = dict[str, Any]


def _cell(value: Any) -> Any:
    """A spreadsheet evaluates text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = value.encode(errors="backslashreplace").decode()  # a path need not be valid text
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Columns in order of first appearance. None, and a key that a row lacks, give an empty cell."""
    text = io.StringIO()
    columns = list({key: None for row in rows for key in row})
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)  # quoted, so that a semicolon starts no cell
    writer.writerows([map(_cell, columns), *([_cell(row.get(key)) for key in columns] for row in rows)])
    return text.getvalue()


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_text(path, csv_text(rows))
