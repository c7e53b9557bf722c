"""What the scripts share: CSV and Markdown tables, and an exit with one message."""

import csv
import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distsearch.errors import InputError, StorageError
from distsearch.store.atomic import write_text

Row = dict[str, Any]


def _cell(value: Any) -> Any:
    """A spreadsheet evaluates text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Columns in order of first appearance. None, and a key that a row lacks, give an empty cell."""
    text = io.StringIO()
    columns = list({key: None for row in rows for key in row})
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)  # quoted, so that a semicolon starts no cell
    writer.writerows([columns, *([_cell(row.get(key)) for key in columns] for row in rows)])
    return text.getvalue()


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_text(path, csv_text(rows))


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


@contextmanager
def one_message() -> Iterator[None]:
    try:
        yield
    except (InputError, StorageError) as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
