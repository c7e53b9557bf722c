"""The commands that read a result."""

from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Force, Options, RunFolder, is_root, show
from distsearch.cli.power_options import with_power_options
from distsearch.errors import FAILED_CHECK
from distsearch.export_formats import EXPORT_FORMATS


def export(
    folder: RunFolder,
    format: Annotated[str, typer.Option(help=f"One of {', '.join(EXPORT_FORMATS)}.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    design: Annotated[
        int | None,
        typer.Option(
            help="Which design or participant, from 1. By default it is the first design, or all participants."
        ),
    ] = None,
    force: Force = False,
    task: Annotated[str | None, typer.Option(metavar="NAME", help="The task, for the files' names.")] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="LABEL", help="One participant of a cohort, or whom a single design is for.")
    ] = None,
) -> None:
    """Write a result's design, or all of a cohort's, as timing files."""
    from distsearch.workflow.export import export

    if not is_root():
        return
    exported = export(folder, format, out, design=design, force=force, task=task, subject=subject)
    written: list[object] = [*exported.files]
    if (people := len(exported.subjects)) > 1:
        written = [f"{len(written):,} files for {people:,} participants, from {written[0]} to {written[-1]}"]
    show([*(f"Wrote {each}" for each in (*written, *exported.companions)), *exported.notes])


@with_power_options
def report(folder: RunFolder, *, power: Options) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from distsearch.report.page import EDITED_JOB, write_page
    from distsearch.report.sections.blocks import Shown
    from distsearch.report.sections.power import people_needed
    from distsearch.report.terminal import block_lines

    if is_root():
        page, summary = write_page(folder, power)
        if lines := block_lines(people_needed(summary).blocks, Shown.USUALLY):
            show([*lines, ""])
        show([*(note.text for note in summary.notes if note.code == EDITED_JOB), f"Wrote {page}"])


def verify(folder: RunFolder) -> None:
    """Compute a result's metrics and its bounds again, from result.h5 alone."""
    from distsearch.workflow.cohort import verify_participants
    from distsearch.workflow.phases.proof import verify

    checks = verify(folder) | verify_participants(folder)
    show(
        f"{name}: stored {each.stored:.9g}, computed {each.computed:.9g}: {'ok' if each.agrees() else 'WRONG'}"
        for name, each in checks.items()
    )
    if not all(each.agrees() for each in checks.values()):
        raise typer.Exit(FAILED_CHECK)
