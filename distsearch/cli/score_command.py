"""Score a lab's timing files with no job."""

import json
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import Format, Json, Options, is_root, show
from distsearch.cli.power_options import with_power_options
from distsearch.cli.reading_options import read_lines, with_reading_options

_NEXT = "To see what a better order would gain: `distsearch init --from` with the same files, then `distsearch run`."

Tr = Annotated[float | None, typer.Option(metavar="SECONDS", help="Between scans; by default the files' own.")]
Contrasts = Annotated[
    list[str] | None, typer.Option(metavar="'A - B'", help="May be repeated; by default each condition against rest.")
]
ModelName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The GLM that you fit, such as spm, 'fsl-gamma + derivative' or fir.")
]
Window = Annotated[
    str | None, typer.Option(metavar="FIRST,LAST", help="For fir and tent: their lags; 0,20 by default.")
]
Step = Annotated[float | None, typer.Option(metavar="SECONDS", help="Between those lags; by default the TR.")]
Runs = Annotated[str | None, typer.Option(metavar="HOW", help="For power: fitted apart, as by default, or together.")]
SlowShare = Annotated[float | None, typer.Option(metavar="SHARE", help="The noise's slow part; 0.65 for a GLM.")]
SlowSeconds = Annotated[float | None, typer.Option(metavar="SECONDS", help="Its time constant; 5 for a GLM.")]
Rho = Annotated[str | None, typer.Option(metavar="R[,R]", help="Or AR(1) noise: its autocorrelation, or the range.")]
Saturation = Annotated[
    float | None, typer.Option(metavar="SHARE", help="For power: a response's loss just after another; 0.4 by default.")
]
Recovery = Annotated[float | None, typer.Option(metavar="SECONDS", help="That loss's time constant; 3 by default.")]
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
    drift_order: Annotated[int, typer.Option(metavar="N", help="Of the polynomial drift.")] = 2,
    high_pass: Annotated[float | None, typer.Option(metavar="SECONDS", help="The filter's period; 0 for none.")] = None,
    known_shape: Annotated[bool, typer.Option("--known-shape", help="The analysis will not fit the HRF.")] = False,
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
