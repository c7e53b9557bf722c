"""A job's noise keys and tSNR, from a lab's resting or pilot data."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.noise_fit import LONGEST_SECONDS, Residuals, fit_slow_noise
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.slow_noise import WhitePlusSlow
from distsearch.timing.time_series import read_series
from distsearch.timing.time_series.images import is_image
from distsearch.timing.time_series.tables import LEAST_TSNR, varies
from distsearch.wording import counted, span
from distsearch.workflow.given_designs import PathLike, paths_of

FEWEST_SCANS, FEWEST_SECONDS = 60, 120.0
FEW_VALUES = 3000  # with fewer, the share is uncertain by more than about 0.03
_MOST_DRIFT_TERMS = 500
_MOST_UNSTEADY = 10  # scans


class _Run(NamedTuple):
    path: Path
    residuals: Residuals
    noise: WhitePlusSlow  # fitted to this run alone
    tsnr: float | None
    filtered_at: float | None  # seconds: the period of a high-pass filter that the data show


def fit_noise(
    files: PathLike | Sequence[PathLike],
    tr: float,
    *,
    mask: PathLike | None = None,
    drift_order: int = 2,
    high_pass: float | None = None,
    percent: bool = False,
    series_in: str | None = None,
    columns: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Fit white-plus-slow noise, and measure the tSNR, in runs that hold no task or whose task has been removed.

    Args:
        files: A file for each run. It is a 4D or surface image, or a table of text or `.npy` array with a row for
            each scan.
        tr: The seconds between scans.
        mask: An image of the voxels to use. By default the bright ones are used.
        drift_order: The order of the polynomial drift that your analysis removes.
        high_pass: The period of your analysis's high-pass filter, in seconds.
        percent: Whether values that have no mean are in percent signal change, which gives their tSNR.
        series_in: Whether the series are the "columns" or the "rows" of a table or array. By default they are the
            columns, unless that looks wrong.
        columns: The columns of a table that hold signal, by header or number, where `*` stands for any text. By
            default all are used.

    Returns:
        What `noise --json` prints: `slow_share`, `slow_seconds` and `tsnr`, the drift terms, the same three figures
            for each of the `files`, and `notes`. The tSNR is None for data without a mean.
    """
    paths = paths_of(files)
    _check_options(paths, tr, mask, drift_order, high_pass, series_in)
    drift = Drift(drift_order, high_pass)
    chosen = [columns] if isinstance(columns, str) else list(map(str, columns))
    notes: list[str] = []
    runs = []
    for path in paths:
        series = read_series(path, tr, None if mask is None else Path(mask), series_in == "rows", chosen, notes)
        if not (series_in or is_image(path)):
            _check_orientation(path, series)
        runs.append(_fit_run(path, series, tr, drift, percent, notes))
    noise = fit_slow_noise([run.residuals for run in runs], tr) if len(runs) > 1 else runs[0].noise
    tsnrs = [run.tsnr for run in runs if run.tsnr]
    each = [
        {"file": str(run.path), "scans": len(run.residuals.values), "series": len(run.residuals.sd)}
        | _keys(run.noise, run.tsnr)
        for run in runs
    ]
    return _keys(noise, float(np.median(tsnrs)) if tsnrs else None) | {
        "tr": tr,
        "drift_order": drift_order,
        "high_pass": high_pass,
        "files": each,
        "notes": notes + _cautions(runs, noise),
    }


def _keys(noise: WhitePlusSlow, tsnr: float | None) -> dict[str, Any]:
    return {"slow_share": noise.share, "slow_seconds": noise.seconds, "tsnr": tsnr}


def _check_options(
    paths: list[Path], tr: float, mask: PathLike | None, order: int, high_pass: float | None, series_in: str | None
) -> None:
    if not paths:
        raise InputError("no file was given. Name a run's image or table")
    if not 0.05 <= tr <= 10:
        raise InputError(f"--tr: {tr:g} is out of range; give the seconds between scans, from 0.05 to 10")
    if not 0 <= order <= 20:
        raise InputError(f"--drift-order: {order} is out of range; give a number from 0 to 20")
    if high_pass is not None and not 20 <= high_pass < np.inf:
        raise InputError(
            f"--high-pass: {high_pass:g} is out of range; give a period of 20 seconds or more, such as 128"
        )
    if series_in not in (None, "columns", "rows"):
        raise InputError(f"--series-in: {series_in!r} is neither columns nor rows")
    if mask is not None and (tables := [path for path in paths if not is_image(path)]):
        raise InputError(f"--mask: is for images, and {tables[0]} is none. Leave the mask out")


def _check_orientation(path: Path, series: np.ndarray) -> None:
    """Read the wrong way round, a table would give plausible numbers that mean nothing."""
    table = series[:, np.isfinite(series).all(axis=0)]
    if table.shape[1] < FEWEST_SCANS or len(table) < 3:
        return
    of_rows, of_columns = table.mean(axis=1), table.mean(axis=0)
    rows_have_no_mean = np.abs(of_rows).max() < 0.02 * table.std() < np.abs(of_columns).max() / 5
    # Each series has a level of its own, whereas a shared signal changes smoothly from one scan to the next.
    rows_have_levels = np.diff(of_rows).var() > 10 * (table - of_rows[:, None]).var()
    if rows_have_no_mean or rows_have_levels:
        raise InputError(
            f"{path}: each of its {len(table):,} rows looks like a time series, and not like a scan. "
            "Say which it is with --series-in rows or --series-in columns."
        )


def _check_length(path: Path, series: np.ndarray, tr: float, drift: Drift) -> None:
    scans, terms = len(series), drift.terms(len(series), tr)
    if terms > _MOST_DRIFT_TERMS:
        raise InputError(
            f"{path}: filtering its {scans:,} scans takes {terms:,} drift terms, and the limit is {_MOST_DRIFT_TERMS}. "
            "Give each run apart, or a longer --high-pass."
        )
    needed = max(FEWEST_SCANS, 3 * terms)
    if scans < needed or scans * tr < FEWEST_SECONDS:
        turned = series.shape[1] >= needed and not is_image(path)
        raise InputError(
            f"{path}: {counted(scans, 'scan')} ({scans * tr:g} s) are too short to tell slow noise from drift. "
            f"A run needs {needed} scans and {FEWEST_SECONDS:g} s."
            + (" If each row is a series, give --series-in rows." if turned else "")
        )


def _usable(path: Path, series: np.ndarray, notes: list[str]) -> np.ndarray:
    """Without the series that are no signal, and the first and last scans if they stand far from the rest."""
    is_whole = np.isfinite(series).all(axis=0)
    is_signal = is_whole & varies(series[_MOST_UNSTEADY:-_MOST_UNSTEADY])
    left_out = {"with missing values": (~is_whole).sum(), "constant or only counting": (is_whole & ~is_signal).sum()}
    causes = " and ".join(f"{count:,} {cause}" for cause, count in left_out.items() if count)
    if not is_signal.any():
        raise InputError(f"{path}: none of its series can be used: {causes}. Give data from which no scan is cut.")
    if causes:
        notes.append(f"{path}: of {series.shape[1]:,} series, left out {causes}.")
    series = series[:, is_signal]
    if unsteady := int(np.cumprod(_starts_far(series)).sum()):
        notes.append(
            f"{path}: left out the first {counted(unsteady, 'scan')}, far from the rest, as before a steady state "
            "or in a header of numbers."
        )
    # A row of means is not far itself, and may stand below one that is.
    if foot := int(np.flatnonzero(_starts_far(series[::-1])).max(initial=-1)) + 1:
        notes.append(
            f"{path}: left out the last {counted(foot, 'scan')}, where the values fall far outside the rest, as in a "
            "row of SDs or sums. Remove every row that is no scan, since one of means would go unnoticed."
        )
    return series[unsteady : len(series) - foot]


def _starts_far(series: np.ndarray) -> np.ndarray:
    """Which of the first scans stand far from those that follow."""
    middle = series[_MOST_UNSTEADY:-_MOST_UNSTEADY]
    early = series[:_MOST_UNSTEADY] - np.median(middle[: 3 * _MOST_UNSTEADY], axis=0)
    return np.asarray(np.median(np.abs(early) / middle.std(axis=0), axis=1) > 4)


def _fit_run(path: Path, series: np.ndarray, tr: float, drift: Drift, percent: bool, notes: list[str]) -> _Run:
    _check_length(path, series, tr, drift)
    series = _usable(path, series, notes)
    residuals = Residuals.of(series, tr, drift)
    filtered = None
    if cosines := residuals.missing_cosines(tr):
        filtered = replace(drift, high_pass=2 * len(series) * tr / cosines)
        _check_length(path, series, tr, filtered)
        residuals = Residuals.of(series, tr, filtered)
    noise = fit_slow_noise([residuals], tr)
    if residuals.shows_low_pass(noise):
        raise InputError(
            f"{path}: has been low-pass filtered or smoothed in time: its fast frequencies have almost no power, as "
            "after a band-pass of 0.01 to 0.1 Hz. A task's GLM needs them, so give the data before that step."
        )
    sd = residuals.sd
    if filtered:  # A job takes its tSNR to be after its own drift terms, so what the filter took is put back.
        sd = sd * np.sqrt(drift.variance_left(len(series), tr, noise) / filtered.variance_left(len(series), tr, noise))
    return _Run(
        path, residuals, noise, _tsnr(path, series, sd, percent, notes), filtered.high_pass if filtered else None
    )


def _tsnr(path: Path, series: np.ndarray, sd: np.ndarray, percent: bool, notes: list[str]) -> float | None:
    if (tsnr := float(np.median(series.mean(axis=0) / sd))) >= LEAST_TSNR:
        return tsnr
    if percent and np.allclose(series.std(axis=0), 1, atol=0.01):
        notes.append(f"{path}: every series has an SD of 1, so these are z-scores and not percent. They have no tSNR.")
    elif percent:
        return float(np.median(100 / sd))
    return None


def _cautions(runs: list[_Run], noise: WhitePlusSlow) -> list[str]:
    notes = []
    if meanless := [run.path for run in runs if run.tsnr is None]:
        which = "The data have" if len(meanless) == len(runs) else f"{counted(len(meanless), 'file')} had"
        notes.append(
            f"{which} no mean signal, and so no tSNR. Give data with their mean, or --percent if they are in percent "
            "signal change."
        )
    if periods := [round(run.filtered_at) for run in runs if run.filtered_at]:
        notes.append(
            f"{counted(len(periods), 'file')} looked high-pass filtered or detrended, at about "
            f"{span([min(periods), max(periods)], ' s')}. The fit leaves out all that is slower."
        )
    if sum(run.residuals.values.size for run in runs) < FEW_VALUES:
        notes.append("So few values give only a rough fit. Add series or runs.")
    if noise.share < 0.1:
        notes.append("The noise is all but white, so slow_seconds hardly matters. Have the data been whitened?")
    elif noise.share > 0.98 and noise.seconds > 5 * noise.tr:
        notes.append(
            "The noise has no white part, which is unusual. If the data were smoothed in time, do not use this."
        )
    elif noise.seconds > LONGEST_SECONDS / 2:
        notes.append("The slow part is as slow as drift. Give the --high-pass that your analysis uses, such as 128.")
    return notes
