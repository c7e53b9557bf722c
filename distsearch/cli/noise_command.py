"""Fit a job's noise to a lab's own data."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from distsearch.cli.common import Json, is_root, show
from distsearch.wording import counted

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A file for each run: an image, or a table with a row for each scan."),
]


def noise(
    files: Files,
    tr: Annotated[float, typer.Option(metavar="SECONDS", help="The seconds between scans.")],
    mask: Annotated[Path | None, typer.Option(metavar="FILE", help="An image of the voxels to use.")] = None,
    drift_order: Annotated[int, typer.Option(metavar="N", help="The order of the polynomial drift.")] = 2,
    high_pass: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The period of your analysis's high-pass filter.")
    ] = None,
    percent: Annotated[bool, typer.Option("--percent", help="The values are percent signal change.")] = False,
    series_in: Annotated[
        str | None,
        typer.Option(
            metavar="columns|rows", help="Whether a table's series are its columns, as is usual, or its rows."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A table's column of signal; * stands for any text. May be repeated."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit the noise and tSNR of your resting or pilot data, for a job."""
    if not is_root():
        return
    from distsearch.workflow.noise import fit_noise

    fit = fit_noise(
        files,
        tr,
        mask=mask,
        drift_order=drift_order,
        high_pass=high_pass,
        percent=percent,
        series_in=series_in,
        columns=column or (),
    )
    show([json.dumps(fit, indent=2)] if as_json else _lines(fit))


def _lines(fit: dict[str, Any]) -> list[str]:
    """Valid TOML as a whole, so that all of it can be pasted."""
    files = fit["files"]

    def line(key: str, form: str) -> str:
        values = [each[key] for each in files if each[key] is not None]
        limits = f"  # single runs: {min(values):{form}} to {max(values):{form}}" if len(values) > 1 else ""
        return f"{key} = {fit[key]:{form}}{limits}"

    scans, series = (sum(each[key] for each in files) for key in ("scans", "series"))
    lines = [f"# Fitted to {counted(len(files), 'run')}: {scans:,} scans at TR {fit['tr']:g} s, {series:,} series."]
    lines += [f"# {note if note.isprintable() else repr(note)}" for note in fit["notes"]]
    lines += ["", "[noise]  # in place of any rho", line("slow_share", ".2f"), line("slow_seconds", ".2f")]
    lines.append(f"drift_order = {fit['drift_order']}")
    if fit["high_pass"]:
        lines.append(f"high_pass = {fit['high_pass']:g}")
    if fit["tsnr"]:
        lines += ["", "[power]  # the median tSNR after that drift, for data as smooth as these", line("tsnr", ".1f")]
    return lines
