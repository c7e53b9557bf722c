"""Time series from images: volumes as NIfTI, Analyze, MGH or AFNI files, and surfaces as CIFTI or GIFTI."""

import math
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.time_series.limits import check_scans, even_sample, reading

PIECE_VALUES = 10_000_000  # read at once
_BRAIN = 0.3  # of the 98th percentile of an image's signal
_ENDINGS = (".nii", ".img", ".hdr", ".mgz", ".mgh", ".head", ".brik", ".gii")


def is_image(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_ENDINGS)


def read_image(path: Path, tr: float, mask: Path | None, notes: list[str]) -> np.ndarray:
    """(scans, series). A few scans are read at a time, in the order in which the file holds them."""
    image, values = _opened(path)
    is_surface = not hasattr(image, "affine")
    if len(values.shape) != (2 if is_surface else 4) or values.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: holds {values.dtype} of shape {values.shape}, and not a run of volumes. "
            "Give a 4D image; `fslmerge -t` or `3dTcat` joins single volumes."
        )
    scans = values.shape[-1]
    check_scans(path, scans)
    if (stated := _stated_tr(image)) and not math.isclose(stated, tr, rel_tol=0.01):
        notes.append(
            f"{path}: its header gives a TR of {stated:.4g} s, and --tr {tr:g} s. The fit uses --tr, and its "
            "slow_seconds is wrong by that ratio if the header is right."
        )
    with reading(path, "an image"):
        if mask:
            inside = _inside(mask, image, values.shape[:-1], path, notes)
        elif is_surface:
            inside = np.ones(values.shape[0], dtype=bool)
        else:
            inside = _brain(np.asarray(values[..., scans // 2], dtype=float), path, notes)
        voxels = tuple(np.argwhere(inside)[even_sample(scans, int(inside.sum()))].T)
        step = max(PIECE_VALUES // inside.size, 1)
        pieces = [values[..., start : start + step][voxels] for start in range(0, scans, step)]
    return np.hstack(pieces).T.astype(float)


def _opened(path: Path) -> tuple[Any, Any]:
    """The image, and its values with time last. Those of a volume are read only when they are sliced."""
    import nibabel  # slow to import

    faults = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError, ExpatError
    with reading(path, "an image", *faults):
        if ".gii" in path.name.lower():
            image: Any = nibabel.load(path)
            return image, np.column_stack([array.data for array in image.darrays])
        image = nibabel.load(path, keep_file_open=True)
        return image, np.asarray(image.dataobj).T if isinstance(image, nibabel.Cifti2Image) else image.dataobj


def _stated_tr(image: Any) -> float | None:
    """In seconds, where the header has a TR with its unit."""
    header = image.header
    if hasattr(header, "get_axis"):  # CIFTI
        return getattr(header.get_axis(0), "step", None)
    if hasattr(header, "get_xyzt_units"):  # NIfTI
        return float(header.get_zooms()[3]) * {"sec": 1, "msec": 1e-3}.get(header.get_xyzt_units()[1], 0)
    return float(header["tr"]) / 1000 if hasattr(header, "get_vox2ras") else None  # MGH has milliseconds


def _inside(mask_path: Path, image: Any, shape: tuple[int, ...], path: Path, notes: list[str]) -> np.ndarray:
    mask, stored = _opened(mask_path)
    if stored.shape not in (shape, (*shape, 1)):
        raise InputError(
            f"{mask_path}: its shape is {stored.shape}, and a scan of {path} is {shape}. "
            "Resample the mask to the image."
        )
    if len(shape) == 3 and not np.allclose(mask.affine, image.affine, atol=0.01):
        raise InputError(
            f"{mask_path}: its voxels do not lie where those of {path} do. Resample the mask to the image."
        )
    with reading(mask_path, "an image"):
        values = np.nan_to_num(np.asarray(stored, dtype=float).reshape(shape))
    inside = values != 0
    if not inside.any():
        raise InputError(f"{mask_path}: no voxel is inside the mask. Check the file.")
    low, high = values[inside].min(), values.max()
    if low < 0.5 < high <= 1.001:
        notes.append(f"{mask_path}: read as probabilities; the voxels above 0.5 are used.")
        return values > 0.5
    if low < 50 < high <= 100:
        raise InputError(
            f"{mask_path}: its values run from {low:g} to {high:g}, which may be probabilities in percent or the "
            "labels of regions. Give a mask of 0 and 1, as `fslmaths MASK -thr 50 -bin NEW` makes of probabilities."
        )
    if low < high:
        notes.append(f"{mask_path}: its values run from {low:g} to {high:g}, and all voxels that are not 0 are used.")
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
