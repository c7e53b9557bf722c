"""Read fMRI time series as (scans, series), from tables of text, NumPy arrays and images."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.time_series.images import is_image, read_image
from distsearch.timing.time_series.limits import check_scans, even_sample, reading
from distsearch.timing.time_series.tables import check_one_run, read_table, varies


def read_series(
    path: Path, tr: float, mask: Path | None, in_rows: bool, chosen: Sequence[str], notes: list[str]
) -> np.ndarray:
    """(scans, series), with NaN for a missing value.

    `in_rows` says that a table or array has a series in each row, and `chosen` names the columns of a table to use.
    """
    suffix = path.suffix.lower()
    if chosen and (in_rows or is_image(path) or suffix == ".npy"):
        raise InputError(f"--column: is for tables of text with a series in each column, and {path} is none.")
    if is_image(path):
        return read_image(path, tr, mask, notes)
    if suffix == ".npz":
        raise InputError(f"{path}: an archive of arrays cannot be read. Save each run as a .npy of (scans, series).")
    table = _array(path) if suffix == ".npy" else read_table(path, in_rows, chosen, notes)
    if in_rows:
        table = table.T
    check_scans(path, len(table), " If each row is a series, give --series-in rows." * (not in_rows))
    kept = even_sample(*table.shape)
    series = np.array(table[:, kept], dtype=float)
    if suffix == ".npy" and not in_rows:
        check_one_run(path, ((str(kept[at] + 1), series[:, at].tolist()) for at in np.flatnonzero(~varies(series))))
    return series


def _array(path: Path) -> np.ndarray:
    with reading(path, "a NumPy array"):
        array = np.lib.format.open_memmap(path, mode="r")  # never a pickle
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise InputError(f"{path}: holds {array.dtype} of shape {array.shape}. Save real numbers as (scans, series).")
    return array if array.ndim == 2 else array[:, None]
