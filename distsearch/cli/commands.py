"""The commands. Each imports what it needs when it runs, so that --help is quick and starts no MPI."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distsearch.cli.main import FAILED_CHECK, STOPPED_EARLY
from distsearch.cli.summary import figure_lines, run_lines
from distsearch.parallel.stop import parse_walltime

if TYPE_CHECKING:
    from distsearch.workflow.control import Control

app = typer.Typer(
    help="Find event-related fMRI designs that stay precise whatever the shape of the response.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
cache_app = typer.Typer(help="List, merge and verify caches of local optima.", no_args_is_help=True)
app.add_typer(cache_app, name="cache")

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file; `init` writes one.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's output folder.")]
CacheFile = Annotated[Path, typer.Argument(metavar="FILE")]
Cache = Annotated[Path | None, typer.Option(metavar="FILE", help="A cache of local optima to use and add to.")]
Walltime = Annotated[str | None, typer.Option(metavar="90s|20m|12:00:00", help="Save and stop by then.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
Format = Annotated[str | None, typer.Option(help="labels, bids, fsl, afni, optseq or csv; detected by default.")]


def _print(lines: Iterable[object]) -> None:
    print(*lines, sep="\n", flush=True)


def _is_root() -> bool:
    """For commands that have no use for more ranks."""
    from distsearch.parallel.launcher import launcher_rank

    return launcher_rank() == 0


@contextmanager
def _on_all_ranks(context: typer.Context, walltime: str | None = None) -> Iterator["Control"]:
    try:
        seconds = None if walltime is None else parse_walltime(walltime)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--walltime") from None
    stop = context.obj.__enter__()  # for good: a signal after the work is done must not spoil the exit
    from distsearch.cli.progress import showing_progress
    from distsearch.workflow.control import Stopped, controlled

    try:
        with showing_progress() as observer, controlled(seconds, observer, stop=stop) as control:
            yield control
    except Stopped as reason:
        _print([f"Stopped early by {reason}. What was found is in the cache, if any; the same command goes on."])
        raise typer.Exit(STOPPED_EARLY) from None


@app.command()
def init(job: Annotated[Path, typer.Argument(metavar="[JOB]")] = Path("job.toml"), force: Force = False) -> None:
    """Write a commented job file to start from."""
    from distsearch.workflow.files import init_job

    if _is_root():
        init_job(job, force=force)
        _print([f"Wrote {job}. Edit it, then: distsearch run {job} --out results/first"])


@app.command()
def run(
    context: typer.Context,
    job: JobFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")],
    seed: Annotated[int | None, typer.Option(help="Instead of the job's seed.")] = None,
    walltime: Walltime = None,
    cache: Cache = None,
    force: Force = False,
) -> None:
    """Search for a design, or go on from the checkpoint in DIR."""
    with _on_all_ranks(context, walltime) as control:
        from distsearch.workflow.run import run_controlled

        result = run_controlled(control, job, out, seed, cache, force)
        finished = control.comm.broadcast(result and result.finished)
    if result:
        _print(run_lines(result.summary, out))
    if not finished:
        raise typer.Exit(STOPPED_EARLY)


@app.command()
def evaluate(
    context: typer.Context,
    job: JobFile,
    design: Annotated[list[Path], typer.Argument(metavar="DESIGN_FILE...", help="Labels, timing files or a folder.")],
    as_json: Json = False,
    format: Format = None,
    cache: Cache = None,
    bound: Annotated[bool, typer.Option("--bound", help="Also prove how far it is from the best.")] = False,
) -> None:
    """Score an existing design under a job's model."""
    with _on_all_ranks(context) as control:
        from distsearch.workflow.evaluate import evaluate_controlled

        figures = evaluate_controlled(control, job, design, format, cache, bound)
    _print([json.dumps(figures, indent=2)] if as_json else figure_lines(figures))


@app.command()
def export(
    folder: RunFolder,
    format: Annotated[str, typer.Option(metavar="bids|fsl|afni|spm|optseq|psychopy")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    design: Annotated[int, typer.Option(help="Which of several designs.")] = 1,
    force: Force = False,
) -> None:
    """Write a result's design as timing files."""
    from distsearch.workflow.files import export

    if _is_root():
        exported = export(folder, format, out, design=design, force=force)
        _print([*(f"Wrote {file}" for file in exported.files), *exported.notes])


@app.command()
def report(folder: RunFolder) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from distsearch.report.page import write_report

    if _is_root():
        _print([f"Wrote {write_report(folder)}"])


@app.command()
def compare(
    context: typer.Context,
    folder: RunFolder,
    designs: Annotated[list[Path] | None, typer.Argument(metavar="[DESIGN]...", help="Your own designs.")] = None,
    format: Format = None,
    random: Annotated[int, typer.Option(metavar="N", help="Take the best of this many random designs.")] = 100,
    cache: Cache = None,
    efficiency: Annotated[bool | None, typer.Option(help="Also compare by RE, which needs a table of optima.")] = None,
) -> None:
    """Set a result against the traditional designs and your own."""
    with _on_all_ranks(context) as control:
        from distsearch.report.comparison import comparison_lines
        from distsearch.workflow.compare import compare_controlled

        comparison = compare_controlled(control, folder, designs or [], format, random, cache, efficiency)
    _print(comparison_lines(comparison))


@app.command()
def status(folder: RunFolder, as_json: Json = False) -> None:
    """Show a running, stopped or finished job, without disturbing it."""
    from distsearch.cli.progress import describe_update
    from distsearch.workflow.control import Update
    from distsearch.workflow.folder import status

    found = status(folder)
    if not as_json and (progress := found.get("progress")):
        del progress["format_version"]
        found["progress"] = f"{progress['phase']}: {describe_update(Update(**progress))}"
    _print([json.dumps(found, indent=2)] if as_json else (f"{key}: {value}" for key, value in found.items()))


@app.command()
def verify(folder: RunFolder) -> None:
    """Compute a result's figures and its bound again, from result.h5 alone."""
    from distsearch.workflow.proof import verify

    pairs = verify(folder)
    agree = {name: abs(stored - again) <= 1e-7 * abs(again) for name, (stored, again) in pairs.items()}
    _print(
        f"{name}: stored {a:.9g}, computed {b:.9g}: {'ok' if agree[name] else 'WRONG'}"
        for name, (a, b) in pairs.items()
    )
    if not all(agree.values()):
        raise typer.Exit(FAILED_CHECK)


@app.command()
def optima(
    context: typer.Context,
    job: JobFile,
    cache: Annotated[Path, typer.Option(metavar="FILE", help="The cache to fill.")],
    improve: Annotated[bool, typer.Option("--improve", help="Search every point once more.")] = False,
    walltime: Walltime = None,
) -> None:
    """Only fill or improve a job's table of local optima."""
    with _on_all_ranks(context, walltime) as control:
        from distsearch.workflow.caches import fill_cache

        table, searched = fill_cache(control, job, cache, improve)
    size, mean = len(table.values), table.values.mean()
    _print([f"{cache} has all {size:,} points ({searched:,} searched now); mean Phi {mean:.5f}."])


@app.command()
def doctor(context: typer.Context) -> None:
    """Report the MPI library, ranks, hosts and threads. Start it as you would start a run."""
    with _on_all_ranks(context) as control:
        from distsearch.fmri.kernels.compiler import kernel_folder
        from distsearch.parallel.launcher import describe

        found = describe(control.comm)
    _print(
        [
            f"MPI library: {found['library'] or 'none found; distsearch runs as one process'}",
            f"launcher: {found['launcher'] or 'none'}",
            f"ranks: {found['ranks']}",
            "hosts: " + ", ".join(f"{host} ({ranks})" for host, ranks in found["hosts"].items()),
            f"BLAS threads a rank: {max(found['blas_threads'])}",
            f"compiled kernels: {kernel_folder() or 'not kept, as no folder is writable; set NUMBA_CACHE_DIR'}",
        ]
    )


@cache_app.command("list")
def list_cache(file: CacheFile, as_json: Json = False) -> None:
    """Show the tables in a cache."""
    from distsearch.workflow.caches import list_cache

    tables = list_cache(file)
    lines = (
        f"table {number}: {table['points']:,} points ({table['unfinished']:,} unfinished), mean Phi "
        f"{table['mean_phi']:.5f}, rho {table['rhos']}\n  {json.dumps(table['setting'])}"
        for number, table in enumerate(tables, 1)
    )
    _print([json.dumps(tables, indent=2)] if as_json else lines)


@cache_app.command()
def merge(target: Path, sources: list[Path]) -> None:
    """Copy new and better entries into TARGET."""
    from distsearch.store.cache import OptimaCache

    for source in sources if _is_root() else []:
        OptimaCache(target).merge_from(OptimaCache(source))
        _print([f"Merged {source} into {target}."])


@cache_app.command("verify")
def verify_cache(file: CacheFile) -> None:
    """Score every design again, and name the wrong entries."""
    from distsearch.workflow.caches import verify_cache

    entries, problems = verify_cache(file)
    _print([*problems, f"{file}: {entries:,} entries, {len(problems):,} problem(s)."])
    if problems:
        raise typer.Exit(FAILED_CHECK)
