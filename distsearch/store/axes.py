"""Names and labels for the axes of stored arrays, as HDF5 dimension scales, which xarray and netCDF tools read.

They are written beside a file's own entries and are not among its checksums, so every release reads past them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import h5py
import numpy as np

LABELS_ONLY = "labels_only"  # the attribute of a dataset that is there only to label an axis


@dataclass(frozen=True)
class Axes:
    """For one group: each array's axes, and their labels. An axis with no labels is numbered from 0.

    An array that has the name of its own axis is that axis's labels.
    """

    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    labels: Mapping[str, Sequence[object]] = field(default_factory=dict)
    groups: Mapping[str, "Axes"] = field(default_factory=dict)


def label_axes(group: h5py.Group, axes: Axes) -> None:
    """An axis that `axes` does not know, or whose length is not that of its name, is named after its array."""
    for key, item in list(group.items()):
        if isinstance(item, h5py.Group):
            label_axes(item, axes.groups.get(key, Axes()))
            continue
        names = axes.names.get(key, ())
        if list(names) == [key] and item.ndim == 1:
            item.make_scale(key)
            continue
        for axis, size in enumerate(item.shape):
            name = names[axis] if len(names) == item.ndim else None
            if name is None or (name in group and group[name].shape != (size,)):
                name = f"{key}_axis_{axis}"
            item.dims[axis].attach_scale(_scale(group, name, size, axes.labels.get(name, ())))


def _scale(group: h5py.Group, name: str, size: int, labels: Sequence[object]) -> h5py.Dataset:
    if name not in group:
        array = np.asarray(labels) if size and len(labels) == size else np.arange(size, dtype=np.int32)
        group[name] = array.astype(object).astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
        group[name].attrs[LABELS_ONLY] = 1
    group[name].make_scale(name)
    return group[name]


def gene_axis(design: np.ndarray) -> str:
    """A trial design's genes are wider than a slot design's labels."""
    return "gene" if design.dtype == np.int32 else "slot"


def parameter_labels(width: int, conditions: Sequence[object]) -> list[str]:
    """For the columns of points: rho, the shape and each condition's amplitude."""
    scenario = ["rho", "time_to_peak", "time_to_onset", "undershoot"][: max(width - len(conditions), 0)]
    return scenario + [f"theta_{name}" for name in conditions]


def ceiling_axes(entry: str, rows: int, conditions: Sequence[object]) -> Axes:
    """Of a table's ceilings, which lie along the axis `entry`, and whose multipliers have so many rows."""
    by_entry = dict.fromkeys(("values", "settled", "bands"), (entry,))
    multipliers = [f"N_{name}" for name in conditions] + ["B_time_to_peak", "B_time_to_onset"]
    multipliers += [f"G_{term}" for term in range(rows - len(multipliers))]
    return Axes(
        by_entry | {"points": (entry, "parameter"), "multipliers": (entry, "multiplier", "column")},
        {"multiplier": multipliers, "parameter": parameter_labels(3 + len(conditions), conditions)},
    )
