"""The commands that start and watch runs."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Cache, Force, JobFile, Json, Ranks, RunFolder, Walltime, on_all_ranks, show
from distsearch.errors import STOPPED_EARLY
from distsearch.wording import runs_of_names


def run(
    context: typer.Context,
    job: JobFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")],
    seed: Annotated[int | None, typer.Option(help="A seed to use in place of the job's.")] = None,
    walltime: Walltime = None,
    cache: Cache = None,
    force: Force = False,
    ranks: Ranks = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print all figures, and not a short summary.")] = False,
) -> None:
    """Draw or search for the job's designs, or go on from the checkpoint in DIR."""
    with on_all_ranks(context, walltime, ranks) as control:
        from distsearch.cli.progress import mention_idle_cores
        from distsearch.report.terminal import run_lines, spilled_lines
        from distsearch.workflow.run import run_controlled

        if ranks is None:
            mention_idle_cores(control)
        result = run_controlled(control, job, out, seed, cache, force)
        finished = control.comm.broadcast(result and result.finished)
    if result and len(result.designs):
        for line in [] if verbose else spilled_lines(result.metrics):
            print(line, file=sys.stderr, flush=True)
        show(run_lines(result.metrics, out, verbose))
    elif result:
        show([f"Stopped early by {result.summary['stopped_by']}, with no participant done. The same command goes on."])
    if not finished:
        raise typer.Exit(STOPPED_EARLY)


def optima(
    context: typer.Context,
    job: JobFile,
    cache: Annotated[Path, typer.Option(metavar="FILE", help="The cache to fill.")],
    improve: Annotated[bool, typer.Option("--improve", help="Search every point once more.")] = False,
    walltime: Walltime = None,
    ranks: Ranks = None,
) -> None:
    """Only fill or improve a job's table of local optima, and with optima.prove bound them."""
    with on_all_ranks(context, walltime, ranks) as control:
        from distsearch.workflow.cache_tasks import fill_cache

        table, searched, ceilings = fill_cache(control, job, cache, improve)
    size, mean = len(table.values), table.values.mean()
    show([f"{cache} has all {size:,} points ({searched:,} searched now); mean Phi {mean:.5f}."])
    if ceilings is not None:
        from distsearch.report.sentences import rounded_down

        shares = 100 * table.values / ceilings
        least, average = rounded_down(shares.min(), 4), rounded_down(shares.mean(), 4)
        show([f"Each is proven to be at least {least}% of the true optimum, and on average {average}%."])


def status(folder: RunFolder, as_json: Json = False) -> None:
    """Show a running, stopped or finished job, without disturbing it."""
    from distsearch.cli.progress import describe_update
    from distsearch.runner.control import Update
    from distsearch.runner.folder import status

    found = status(folder)
    if not as_json and (progress := found.get("progress")):
        del progress["format_version"]
        found["progress"] = f"{progress['phase']}: {describe_update(Update(**progress))}"
    if not as_json and "done" in found:
        done = found["done"]
        found["done"] = f"{len(done):,} of {found.pop('total'):,} {found.pop('unit')}"
        if done:
            found["done"] += f" ({runs_of_names(done)})"
    show([json.dumps(found, indent=2)] if as_json else (f"{key}: {value}" for key, value in found.items()))


def doctor(context: typer.Context, ranks: Ranks = None) -> None:
    """Report the MPI library, ranks, hosts and threads. Start it as you would start a run."""
    with on_all_ranks(context, ranks=ranks) as control:
        from distsearch.fmri.kernels.compiler import kernel_folder
        from distsearch.parallel.launcher import describe

        found = describe(control.comm)
    show(
        [
            f"MPI library: {found['library'] or 'none found; distsearch runs as one process'}",
            f"launcher: {found['launcher'] or 'none'}",
            f"ranks: {found['ranks']}",
            "hosts: " + ", ".join(f"{host} ({count})" for host, count in found["hosts"].items()),
            f"BLAS threads a rank: {max(found['blas_threads'])}",
            f"compiled kernels: {kernel_folder() or 'not kept, as no folder is writable; set NUMBA_CACHE_DIR'}",
        ]
    )
