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
    """A figure, such as the precision, at every point of a grid of noises, response shapes and amplitudes."""

    values: np.ndarray
    """The figure, with the axes that `dims` names."""
    rho: np.ndarray
    """The noise's correlations along the first axis."""
    time_to_peak: np.ndarray
    """The values of p1 along the second axis."""
    time_to_onset: np.ndarray
    """The values of p6 along the third axis."""
    theta: np.ndarray
    """The amplitudes along the last axis, `direction`, with a row for each direction and a column for each
    condition.
    """
    undershoot: np.ndarray | None = None
    """Under a GLM, the undershoots along one more axis before the direction."""

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes: `rho`, `time_to_peak`, `time_to_onset`, any `undershoot`, and `direction`."""
        return tuple(self.coords)

    @classmethod
    def over(cls, grid: Grid, values: np.ndarray) -> "Surface":
        peaks, onsets, *undershoots = axes = [np.unique(each) for each in grid.shapes.T]
        values = values.reshape(len(grid.rhos), *map(len, axes), -1)
        return cls(values, grid.rhos, peaks, onsets, grid.thetas, *undershoots)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along each axis. `xarray.DataArray` takes `values`, these and `dims`."""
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
    """What a run found, as `result.h5` stores it. What does not apply to the job is None or empty."""

    job: dict[str, Any]
    """The job as nested dictionaries, with every default filled in."""
    summary: dict[str, Any]
    """The contents of `summary.json`. See docs/reference/summary.md."""
    versions: dict[str, str]
    """The versions of the libraries and methods that made the result."""
    designs: np.ndarray
    """A row of genes for each design that was asked for. Draws stand in the order in which they were drawn. A
    search's stand best first, and a few runners-up follow them.
    """
    fitness: np.ndarray
    """Each design's value on the search's own grid."""
    history: np.ndarray
    """Each island's best fitness after each generation, with NaN where it was stopped sooner."""
    phi: Surface
    """The first design's precision over the fine grid."""
    efficiency: Surface | None = None
    """The first design's relative efficiency."""
    denominators: Surface | None = None
    """The optima by which `efficiency` was divided, on the same grid."""
    optima: Surface | None = None
    """The table of local optima, of which the denominators are relabellings."""
    optimal_designs: np.ndarray | None = None
    """The table's designs, in the flat order of its values."""
    certificate: dict[str, np.ndarray] | None = None
    """The multipliers that prove the bound. See docs/bound.md#the-certificate."""
    ceilings: dict[str, np.ndarray] = field(default_factory=dict)
    """The proven ceilings on `optima`, with the multipliers that prove them."""
    refinement: dict[str, np.ndarray] = field(default_factory=dict)
    """The optima that were added between the shapes of `optima`."""
    job_file: str | None = None
    """The path of the job's file, from the result's folder."""

    @property
    def design(self) -> np.ndarray:
        """The first design. For a slot job it has a label for each slot, where 0 is rest."""
        return self.designs[0]

    @property
    def metrics(self) -> Summary:
        """The summary with attributes in place of keys, as in `metrics.worst_case.min_phi`, whichever release stored
        it.
        """
        return upgraded(self.summary, self.job)

    @property
    def min_phi(self) -> float:
        """The design's worst-case precision."""
        return float(self.summary["min_phi"])

    @property
    def finished(self) -> bool:
        """Whether the run came to its end, and was not stopped by a time limit or a signal."""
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
    """Read what a run found. This needs no MPI, and opens the results of every earlier release.

    Args:
        path: A `result.h5`, or the run's folder that holds one.

    Returns:
        The designs, the summary and the arrays that the file holds.
    """
    tree = read_tree(Path(path) / RESULT if Path(path).is_dir() else Path(path), _KIND)
    tree |= {name: json.loads(tree[name]) for name in _TEXTS}
    tree |= {name: Surface(**tree[name]) for name in _SURFACES if name in tree}
    if "job_file" in tree:
        tree["job_file"] = os.fsdecode(unquote_to_bytes(tree["job_file"]))
    return Result(**{name: tree[name] for name in Result.__dataclass_fields__ if name in tree})
