"""The command that plans a study."""

from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import JobFile, Ranks, Walltime, on_all_ranks, show
from distsearch.errors import STOPPED_EARLY


def plan(
    context: typer.Context,
    job: JobFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The plan's folder. Finished candidates in it are reused.")],
    iti: Annotated[
        list[str] | None, typer.Option(metavar="S,S...", help="Mean pauses between trials, in seconds.")
    ] = None,
    minutes: Annotated[
        list[str] | None,
        typer.Option(metavar="M,M...", help="Scan times over all runs, to fit the counts to."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V,V...", help="Values of a numeric job key, such as experiment.tr=1,2. Repeatable."),
    ] = None,
    setup_minutes: Annotated[
        float, typer.Option(metavar="M", help="Scanner time for each person beside the task.")
    ] = 15.0,
    walltime: Walltime = None,
    ranks: Ranks = None,
) -> None:
    """Find the spacing, the scan time and the number of people, with a design for each combination of values.

    With no values, it tries a few ITIs and scan times round the job's own.
    """
    itis = _numbers("--iti", ",".join(iti)) if iti else None
    times = _numbers("--minutes", ",".join(minutes)) if minutes else None
    varied: dict[str, list[float]] = {}
    for text in vary or []:
        key, equals, values = text.partition("=")
        if not equals:
            raise typer.BadParameter(f"{text!r} has no values; write KEY=V,V...", param_hint="--vary")
        varied.setdefault(key.strip(), []).extend(_numbers("--vary", values))
    with on_all_ranks(context, walltime, ranks) as control:
        from distsearch.cli.progress import mention_idle_cores
        from distsearch.report.plan_text import plan_lines
        from distsearch.workflow.plan import plan_controlled

        if ranks is None:
            mention_idle_cores(control)
        found = plan_controlled(control, job, out, itis, times, varied, setup_minutes)
        stopped = control.comm.broadcast(found and found.stopped_by)
    if found:
        show(plan_lines(found, out))
    if stopped:
        raise typer.Exit(STOPPED_EARLY)


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not a list of numbers; write one such as 2,3.5,5, with no units", param_hint=option
        ) from None
