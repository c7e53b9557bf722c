"""A run's result, and its file `result.h5`. docs/results.md has the layout."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from distsearch.fmri.model.parameters import Grid
from distsearch.store.axes import Axes, ceiling_axes, gene_axis, parameter_labels
from distsearch.store.hdf5 import read_tree, write_tree
from distsearch.summary.upgrade import upgraded
from distsearch.summary.whole import Summary

RESULT = "result.h5"
_KIND = "result"
_TEXTS = ("job", "summary", "versions")
_SURFACES = ("phi", "efficiency", "denominators", "optima")
_CERTIFICATE_AXES = {
    "points": ("point", "parameter"),
    **dict.fromkeys(("weights", "references", "averaged"), ("point",)),
    "amplitude_multipliers": ("point", "condition", "contrast"),
    "shape_multipliers": ("point", "shape_parameter", "contrast"),
    "drift_series": ("point", "run", "scan", "contrast"),
    **dict.fromkeys(("counts", "count_multipliers", "shortest_gaps"), ("condition",)),
    "tail_scores": ("tail_part", "label"),
    "tail_weights": ("tail_part", "lag"),
}


@dataclass(frozen=True, eq=False)
class Surface:
    """Values over a grid, with axes (rho, time_to_peak, time_to_onset, direction) and their labels."""

    values: np.ndarray
    rho: np.ndarray
    time_to_peak: np.ndarray
    time_to_onset: np.ndarray
    theta: np.ndarray  # (directions, conditions)
    undershoot: np.ndarray | None = None  # under a GLM, one more axis before the direction

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @classmethod
    def over(cls, grid: Grid, values: np.ndarray) -> "Surface":
        peaks, onsets, *undershoots = axes = [np.unique(each) for each in grid.shapes.T]
        values = values.reshape(len(grid.rhos), *map(len, axes), -1)
        return cls(values, grid.rhos, peaks, onsets, grid.thetas, *undershoots)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """With `values` and `dims`, what `xarray.DataArray` takes."""
        axes = {name: getattr(self, name) for name in ("rho", "time_to_peak", "time_to_onset", "undershoot")}
        return {name: axis for name, axis in axes.items() if axis is not None} | {
            "direction": np.arange(len(self.theta))
        }

    @property
    def grid(self) -> Grid:
        _, *axes, _ = self.coords.values()
        return Grid(self.rho, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)), self.theta)


@dataclass(frozen=True, eq=False)
class Result:
    """What a run found. The fields from `efficiency` on are None or empty where they do not apply."""

    job: dict[str, Any]  # with every default filled in
    summary: dict[str, Any]  # as in summary.json. `metrics` has the same as attributes
    versions: dict[str, str]
    designs: np.ndarray  # (n, genes): those asked for, best first, then a few runners-up
    fitness: np.ndarray  # (n,): their objective on the search's own grid
    history: np.ndarray  # (islands, generations + 1): best fitness; NaN where an island was stopped sooner
    phi: Surface  # of the best design, on the fine grid
    efficiency: Surface | None = None  # its RE
    denominators: Surface | None = None  # on the same grid as `efficiency`
    optima: Surface | None = None  # the table that the denominators are relabellings of
    optimal_designs: np.ndarray | None = None  # (optima.values.size, slots)
    certificate: dict[str, np.ndarray] | None = None  # the multipliers that prove the bound
    ceilings: dict[str, np.ndarray] = field(default_factory=dict)  # on `optima`, with the multipliers that prove them
    refinement: dict[str, np.ndarray] = field(default_factory=dict)  # optima between the shapes of `optima`
    job_file: str | None = None  # its path from the result's folder

    @property
    def design(self) -> np.ndarray:
        """The best design: a label for each slot, 0 being rest."""
        return self.designs[0]

    @property
    def metrics(self) -> Summary:
        """The summary as named and documented attributes, whichever release stored it."""
        return upgraded(self.summary, self.job)

    @property
    def min_phi(self) -> float:
        return float(self.summary["min_phi"])

    @property
    def finished(self) -> bool:
        return bool(self.summary["finished"])


def save_result(path: Path, result: Result) -> None:
    tree = vars(result) | {"ceilings": result.ceilings or None, "refinement": result.refinement or None}
    tree["job_file"] = result.job_file and quote(os.fsencode(result.job_file))  # a path need not be valid text
    tree |= {name: json.dumps(tree[name]) for name in _TEXTS}
    tree |= {name: vars(tree[name]) for name in _SURFACES if tree[name]}
    at_a_glance = {"design": result.design, "finished": result.finished, "seed": result.job["search"]["seed"]}
    write_tree(path, _KIND, at_a_glance | tree, axes=_axes(result))


def surface_axes(surface: Surface, conditions: Sequence[str] = ()) -> Axes:
    own = {name: (name,) for name in surface.dims}
    return Axes(own | {"values": surface.dims, "theta": ("direction", "condition")}, {"condition": conditions})


def _axes(result: Result) -> Axes:
    conditions = result.summary.get("regressors") or list(result.summary.get("counts", ()))
    gene, shape = gene_axis(result.design), parameter_labels(4, ())[1:]
    groups = {name: surface_axes(surface, conditions) for name in _SURFACES if (surface := getattr(result, name))}
    groups["certificate"] = Axes(
        _CERTIFICATE_AXES,
        {
            "condition": conditions,
            "label": ["rest", *conditions],
            "parameter": parameter_labels(3 + len(conditions), conditions),
            "shape_parameter": shape[:2],
        },
    )
    if "multipliers" in result.ceilings:
        groups["ceilings"] = ceiling_axes("entry", result.ceilings["multipliers"].shape[1], conditions)
    if result.refinement:
        names = {"shapes": ("shape", "shape_parameter"), "values": ("refined",), "designs": ("refined", gene)}
        groups["refinement"] = Axes(names, {"shape_parameter": shape[: result.refinement["shapes"].shape[1]]})
    own = {
        "design": (gene,),
        "designs": ("rank", gene),
        "fitness": ("rank",),
        "history": ("island", "generation"),
        "optimal_designs": ("entry", gene),
    }
    return Axes(own, {"rank": range(1, len(result.designs) + 1)}, groups)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read what a run found. `path` is a `result.h5`, or the run's folder that holds one."""
    tree = read_tree(Path(path) / RESULT if Path(path).is_dir() else Path(path), _KIND)
    tree |= {name: json.loads(tree[name]) for name in _TEXTS}
    tree |= {name: Surface(**tree[name]) for name in _SURFACES if name in tree}
    if "job_file" in tree:
        tree["job_file"] = os.fsdecode(unquote_to_bytes(tree["job_file"]))
    return Result(**{name: tree[name] for name in Result.__dataclass_fields__ if name in tree})
