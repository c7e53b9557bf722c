"""The commands that begin a job, and score designs made elsewhere."""

import json
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Cache, Force, Format, JobFile, Json, Options, RunFolder, is_root, on_all_ranks, show
from distsearch.cli.power_options import with_power_options
from distsearch.cli.reading_options import read_lines, with_reading_options
from distsearch.cli.score_command import Contrasts, Tr, Verbose


@with_reading_options
def init(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[JOB]", help="The job file to write. By default it is job.toml.")
    ] = None,
    force: Force = False,
    like: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Start from a well-known task, such as stroop. An unknown name lists them."),
    ] = None,
    slots: Annotated[bool, typer.Option("--slots", help="Write a slot job, the paper's kind.")] = False,
    sources: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Keep the trials, pauses and runs of these timing files."),
    ] = None,
    tr: Tr = None,
    contrast: Contrasts = None,
    outcomes: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="With --from: alternatives that the participant decides between."),
    ] = None,
    response_time: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="With --from: an event that lasts until the answer.")
    ] = None,
    planned: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With --from: an event whose occurrence and length you set."),
    ] = None,
    blocks: Annotated[
        int | None, typer.Option(metavar="N", help="With --from: the blocks in a run; 1 for none.")
    ] = None,
    format: Format = None,
    *,
    reading: Options,
) -> None:
    """Write a commented job file to start from. The options below --from say how its files are read."""
    from distsearch.workflow.init import init_job, task_text, template_text

    # An option takes one word, so the other files of `--from a b c` arrive as arguments.
    jobs = [path for path in paths or [] if not sources or path.suffix.lower() == ".toml"]
    if len(jobs) > 1:
        raise typer.BadParameter("name one job file; timing files go after --from", param_hint="JOB")
    if sum([slots, like is not None, bool(sources)]) > 1:
        raise typer.BadParameter("give only one of them", param_hint="--like, --slots and --from")
    for_files = (tr, contrast, outcomes, response_time, planned, blocks, format, *reading.values())
    if not sources and any(value not in (None, []) for value in for_files):
        raise typer.BadParameter("the options for timing files need it", param_hint="--from")
    if not is_root():
        return
    job = jobs[0] if jobs else Path("job.toml")
    notes: list[str] = []
    if sources:
        from distsearch.workflow.init_from import job_from_files

        files = [*sources, *(path for path in paths or [] if path not in jobs)]
        text, notes = job_from_files(
            files,
            tr,
            contrast or (),
            format,
            reading,
            outcomes=outcomes or (),
            planned=planned or (),
            response_times=response_time or (),
            blocks=blocks,
        )
    else:
        text = template_text(slots=slots) if like is None else task_text(like)
    init_job(job, text, force=force)
    show([*notes, f"Wrote {job}. Edit it, then: distsearch run {job} --out results/first"])


@with_reading_options
@with_power_options
def evaluate(
    context: typer.Context,
    job: JobFile,
    design: Annotated[
        list[Path], typer.Argument(metavar="DESIGN_FILE...", help="A design file, timing files, or a folder of them.")
    ],
    as_json: Json = False,
    format: Format = None,
    cache: Cache = None,
    bound: Annotated[bool, typer.Option("--bound", help="Also prove how far it is from the best.")] = False,
    verbose: Verbose = False,
    *,
    power: Options,
    reading: Options,
) -> None:
    """Score an existing design under a job's model."""
    with on_all_ranks(context) as control:
        from distsearch.report.terminal import summary_lines
        from distsearch.timing import Reading
        from distsearch.workflow.evaluate import evaluate_controlled

        summary = evaluate_controlled(control, job, design, format, cache, bound, Reading.of(reading), power)
    lines = [*read_lines(summary.read), *summary_lines(summary, verbose)]
    show([json.dumps(summary.to_json(), indent=2)] if as_json else lines)


@with_reading_options
def compare(
    context: typer.Context,
    folder: RunFolder,
    designs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DESIGN]...", help="Further designs, each a timing file, a folder of them, or another result."
        ),
    ] = None,
    format: Format = None,
    random: Annotated[int, typer.Option(metavar="N", help="Take the best of this many random designs.")] = 100,
    cache: Cache = None,
    efficiency: Annotated[bool | None, typer.Option(help="Also compare by RE, which needs a table of optima.")] = None,
    *,
    reading: Options,
) -> None:
    """Set a result against the traditional designs, your own, and other results."""
    with on_all_ranks(context) as control:
        from distsearch.report.comparison import comparison_lines
        from distsearch.timing import Reading
        from distsearch.workflow.compare import compare_controlled

        comparison = compare_controlled(
            control, folder, designs or [], format, random, cache, efficiency, Reading.of(reading)
        )
    show(comparison_lines(comparison))
