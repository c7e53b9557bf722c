"""Score a lab's timing files with no job."""

import json
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Format, Json, Options, is_root, show
from distsearch.cli.power_options import with_power_options
from distsearch.cli.reading_options import read_lines, with_reading_options

_NEXT = "To see what a better order would gain: `distsearch init --from` with the same files, then `distsearch run`."

Tr = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The seconds between scans. By default it is taken from the files."),
]
Contrasts = Annotated[
    list[str] | None,
    typer.Option(
        metavar="'A - B'", help="A contrast to test. May be repeated. By default each condition is tested against rest."
    ),
]
ModelName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The GLM that you fit, such as spm, 'fsl-gamma + derivative' or fir.")
]
Window = Annotated[
    str | None,
    typer.Option(
        metavar="FIRST,LAST", help="The first and last lag of the models fir and tent. By default they are 0,20."
    ),
]
Step = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The seconds between those lags. By default it is the TR.")
]
Runs = Annotated[
    str | None,
    typer.Option(metavar="HOW", help="Whether power is for runs that are fitted apart, as by default, or together."),
]
SlowShare = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE", help="The share of the noise's variance that is slow. For a GLM it is 0.65 by default."
    ),
]
SlowSeconds = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The time constant of that slow part. For a GLM it is 5 by default."),
]
Rho = Annotated[
    str | None,
    typer.Option(metavar="R[,R]", help="Assume AR(1) noise instead, with this autocorrelation or this range of it."),
]
Saturation = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE", help="The share that a response loses just after another, for power. It is 0.4 by default."
    ),
]
Recovery = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The time constant with which that loss fades. It is 3 by default."),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also say where the worst case lies.")]


def _numbers(text: str | None, option: str, wanted: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"give {wanted}", param_hint=option) from None


@with_reading_options
@with_power_options
def score(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Timing files of one person or several, or a folder.")
    ],
    tr: Tr = None,
    contrast: Contrasts = None,
    model: ModelName = None,
    window: Window = None,
    step: Step = None,
    runs: Runs = None,
    slow_share: SlowShare = None,
    slow_seconds: SlowSeconds = None,
    rho: Rho = None,
    drift_order: Annotated[int, typer.Option(metavar="N", help="The order of the polynomial drift.")] = 2,
    high_pass: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The period of your analysis's high-pass filter, or 0 for none."),
    ] = None,
    known_shape: Annotated[
        bool, typer.Option("--known-shape", help="Take the response's shape as known in the nonlinear fit.")
    ] = False,
    saturation: Saturation = None,
    recovery: Recovery = None,
    as_json: Json = False,
    verbose: Verbose = False,
    format: Format = None,
    *,
    power: Options,
    reading: Options,
) -> None:
    """Score the design that you run now, from its timing files alone."""
    rhos = _numbers(rho, "--rho", "a number, or two such as 0,0.5")
    lags = _numbers(window, "--window", "two numbers of seconds, such as 0,20")
    if not is_root():
        return
    from distsearch.cli.progress import showing_progress
    from distsearch.report.terminal import summary_lines
    from distsearch.summary.whole import Summary
    from distsearch.workflow.score import score as score_files

    with showing_progress() as observer:
        metrics = score_files(
            files, tr, contrasts=contrast, rho=rhos, drift_order=drift_order, high_pass=high_pass,
            known_shape=known_shape, format=format, reading=reading, observer=observer, model=model,
            slow_share=slow_share, slow_seconds=slow_seconds, saturation=saturation, recovery=recovery,
            window=lags, step=step, runs=runs, **power,
        )  # fmt: skip
    summary = Summary.from_json(metrics)
    lines = [*read_lines(summary.read), *summary_lines(summary, verbose), "", _NEXT]
    show([json.dumps(metrics, indent=2)] if as_json else lines)
