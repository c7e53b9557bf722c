"""Read fMRI time series as (scans, series), from tables of text, NumPy arrays and NIfTI images."""

import csv
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.text import read_text
from distsearch.timing.read.steps.cells import as_number, is_missing
from distsearch.wording import counted, quoted, some

KEPT_VALUES = 5_000_000  # of an image or array; beyond that, an even sample of its series is kept
PIECE_VALUES = 10_000_000  # of an image, read at once
TABLE_BYTES = 256 * 2**20
_BRAIN = 0.3  # of the 98th percentile of an image's signal


def is_image(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def read_series(path: Path, mask: Path | None, in_rows: bool, notes: list[str]) -> np.ndarray:
    """(scans, series), with NaN for a missing value. `in_rows` says that a table or array has a series in each row."""
    if is_image(path):
        return _image(path, mask, notes)
    if path.suffix.lower() == ".npz":
        raise InputError(f"{path}: an archive of arrays cannot be read. Save each run as a .npy of (scans, series).")
    table = _array(path) if path.suffix.lower() == ".npy" else _table(path, notes)
    if in_rows:
        table = table.T
    return np.array(table[:, _even_sample(*table.shape)], dtype=float)


def _even_sample(scans: int, series: int) -> np.ndarray:
    """Without a regular step, which could fall in with an image's rows."""
    most = max(KEPT_VALUES // max(scans, 1), 1)
    return np.arange(series) if series <= most else np.sort(np.random.default_rng(0).choice(series, most, False))


@contextmanager
def _reading(path: Path, kind: str, *faults: type[Exception]) -> Iterator[None]:
    faults += OSError, EOFError, ValueError, zlib.error
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the current folder.") from None
    except faults as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: cannot be read as {kind} ({cause}). Check that the file is whole.") from None


def _array(path: Path) -> np.ndarray:
    with _reading(path, "a NumPy array"):
        array = np.lib.format.open_memmap(path, mode="r")  # never a pickle
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise InputError(f"{path}: holds {array.dtype} of shape {array.shape}. Save real numbers as (scans, series).")
    return array if array.ndim == 2 else array[:, None]


def _table(path: Path, notes: list[str]) -> np.ndarray:
    lines = {
        number: line
        for number, line in enumerate(read_text(path, TABLE_BYTES).split("\n"), 1)
        if line.strip(',;"\t ') and not line.lstrip('" ').startswith("#")
    }
    if not lines:
        raise InputError(f"{path}: holds no numbers. Give a table with a row for each scan.")
    separator = _separator(list(lines.values())[len(lines) // 2])
    rows = {number: _numbers(_cells(line, separator)) for number, line in lines.items()}
    middle = list(rows.values())[len(rows) // 2]
    # A header has names where the scans have numbers; or, as pandas writes it, numbers after an empty corner.
    first = next(n for n, row in rows.items() if len(row) == len(middle) and np.isnan(middle[np.isnan(row)]).all())
    above = [_cells(line, separator) for number, line in lines.items() if number < first]
    if len(above) > 1:
        notes.append(f"{path}: skipped {len(above)} lines above line {first}, its first whole row of numbers.")
    header = next((cells for cells in above if len(cells) == len(middle)), [])
    rows = {number: row for number, row in rows.items() if number >= first}
    for number, row in rows.items():
        if len(row) != len(middle):
            raise InputError(
                f"{path}, line {number}: has {counted(len(row), 'cell')}, and other lines have {len(middle)}. "
                "Give every line a number for each series."
            )
    table = np.array(list(rows.values())).reshape(len(rows), len(middle))
    is_numeric = (~np.isnan(table)).sum(axis=0) > len(table) / 2
    if not is_numeric.any():
        raise InputError(f"{path}: has no column of numbers. Give a table with a row for each scan.")
    for number, row in rows.items():
        if len(gaps := np.flatnonzero(np.isnan(row) & is_numeric)):
            cells = _cells(lines[number], separator)
            if bad := [cells[at] for at in gaps if not is_missing(cells[at])]:
                raise InputError(f"{path}, line {number}: {quoted(bad[0])} is not a number. Mend or remove it.")
    if not is_numeric.all():
        names = header or [f"column {at + 1}" for at in range(len(middle))]
        if others := [name for name, numeric in zip(names, is_numeric, strict=True) if name and not numeric]:
            notes.append(f"{path}: left out what does not hold numbers: {some(others)}.")
    return table[:, is_numeric]


def _separator(line: str) -> str:
    """A comma separates cells only where nothing else does; otherwise it marks decimals."""
    bare = re.sub(r'"[^"]*"', "0", line.strip())
    for separator in "\t;|":
        if separator in bare:
            return separator
    return " " if "," not in bare or re.search(r"[0-9] +[-+0-9]", bare) else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _numbers(cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([as_number(cell) for cell in cells], dtype=float)


def _image(path: Path, mask: Path | None, notes: list[str]) -> np.ndarray:
    """A few volumes at a time, in the order in which the file holds them."""
    import nibabel  # slow to import

    faults = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError
    with _reading(path, "a NIfTI image", *faults):
        image: Any = nibabel.load(path, keep_file_open=True)
        if len(image.shape) != 4 or image.get_data_dtype().kind not in "iuf":
            raise InputError(
                f"{path}: holds {image.get_data_dtype()} of shape {image.shape}, and not a run of volumes. "
                "Give a 4D image; `fslmerge -t` or `3dTcat` joins single volumes."
            )
        scans = image.shape[3]
        if mask:
            with _reading(mask, "a NIfTI image", *faults):
                inside = _inside(nibabel.load(mask), mask, image, path, notes)
        else:
            inside = _brain(np.asarray(image.dataobj[..., scans // 2], dtype=float), path, notes)
        voxels = tuple(np.argwhere(inside)[_even_sample(scans, int(inside.sum()))].T)
        step = max(PIECE_VALUES // inside.size, 1)
        pieces = [image.dataobj[..., start : start + step][voxels] for start in range(0, scans, step)]
    return np.hstack(pieces).T.astype(float)


def _inside(mask: Any, mask_path: Path, image: Any, path: Path, notes: list[str]) -> np.ndarray:
    if mask.shape not in (image.shape[:3], (*image.shape[:3], 1)):
        raise InputError(
            f"{mask_path}: its shape is {mask.shape}, and the volumes of {path} are {image.shape[:3]}. "
            "Resample the mask to the image."
        )
    if not np.allclose(mask.affine, image.affine, atol=0.01):
        raise InputError(
            f"{mask_path}: its voxels do not lie where those of {path} do. Resample the mask to the image."
        )
    values = np.nan_to_num(mask.get_fdata().reshape(image.shape[:3]))
    inside = values != 0
    if 0.5 < values.max() <= 1.001 and ((values > 0) & (values < 0.5)).any():
        notes.append(f"{mask_path}: read as probabilities; the voxels above 0.5 are used.")
        inside = values > 0.5
    if not inside.any():
        raise InputError(f"{mask_path}: no voxel is inside the mask. Check the file.")
    return inside


def _brain(volume: np.ndarray, path: Path, notes: list[str]) -> np.ndarray:
    volume = np.nan_to_num(volume)
    filled = volume[volume != 0]
    if not len(filled):
        raise InputError(f"{path}: its middle volume is empty. Check the file, or give --mask.")
    is_demeaned = np.mean(filled < 0) > 0.25 and -filled.min() > 0.3 * filled.max()
    inside = volume != 0 if is_demeaned else volume > _BRAIN * np.percentile(filled, 98)
    notes.append(
        f"{path}: its {inside.sum():,} {'non-zero' if is_demeaned else 'bright'} voxels are taken for the brain. "
        "Noise differs between tissues, so give the region that you will test with --mask."
    )
    return inside
