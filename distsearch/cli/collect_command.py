"""The command that gathers many results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Force, is_root, show
from distsearch.errors import InputError


def collect(
    folders: Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="Runs' folders, or folders above them.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the table here, and not to the screen.")
    ] = None,
    force: Force = False,
) -> None:
    """Gather many results into one table, with a row for each run or participant."""
    from distsearch.store.csv_table import csv_text
    from distsearch.workflow.collect import collect, write_table

    if not is_root():
        return
    found = collect(folders)
    sys.stderr.writelines(f"Left out: {line}\n" for line in found.left_out)
    if not found.rows:
        raise InputError("There is no finished run to collect, so no table was written.")
    if out:
        write_table(out, found.rows, force)
        show([f"Wrote {out}: {len(found.rows):,} row(s), with {len(found.left_out):,} left out."])
    else:
        sys.stdout.write(csv_text(found.rows))
