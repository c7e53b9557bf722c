"""A result set against other designs, and its file `comparison.h5`. docs/results.md has the layout."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from distsearch.store.axes import Axes, gene_axis
from distsearch.store.hdf5 import read_tree, write_tree
from distsearch.store.result import Surface, surface_axes

COMPARISON = "comparison.h5"
_KIND = "comparison"

Measure = Literal["phi", "efficiency", "gain"]
# These stand apart from their entries, since the first release refuses an entry with a key that it does not know.
_APART = ("predictability", "minutes", "gain")


@dataclass(frozen=True, eq=False)
class Entry:
    """One design of a comparison. Each measure is kept as its 101 percentiles over the grid, the worst case first."""

    name: str
    """What the comparison's tables call the design."""
    kind: str
    """Whether it is the result, your own, or one of the baselines. See docs/results.md#comparisonh5."""
    notes: list[str]
    """The caveats about it, such as a rule that it breaks."""
    counts: np.ndarray
    """Its trials of each condition in the first run."""
    phi: np.ndarray
    """The percentiles of its precision."""
    efficiency: np.ndarray | None = None
    """The percentiles of its relative efficiency, if the comparison has a table of optima."""
    design: np.ndarray | None = None
    """Its genes, or None for trials that were given as times."""
    predictability: float | None = None
    """The z-score of its strongest simple pattern."""
    minutes: float | None = None
    """The minutes for which it scans."""
    gain: np.ndarray | None = None
    """The percentiles of its gain in a GLM, over the median of a trial job's random designs."""

    @property
    def min_phi(self) -> float:
        """Its worst-case precision."""
        return float(self.phi[0])

    @property
    def least_gain(self) -> float | None:
        """Its gain for the least favourable shape of response."""
        return None if self.gain is None else float(self.gain[0])

    @property
    def min_re(self) -> float | None:
        """Its least relative efficiency."""
        return None if self.efficiency is None else float(self.efficiency[0])


@dataclass(frozen=True, eq=False)
class Comparison:
    """A result's design beside other designs, all scored under the same job."""

    job: dict[str, Any]
    """That job, as nested dictionaries."""
    entries: list[Entry]
    """The designs, with the result's first."""
    notes: list[str]
    """The caveats about the comparison as a whole."""
    denominators: Surface | None = None
    """The optima by which every entry's relative efficiency was divided."""

    def ranked(self, measure: Measure) -> list[Entry]:
        """The entries that have this measure, which is "phi", "efficiency" or "gain", with the best worst case
        first.
        """
        measured = [entry for entry in self.entries if getattr(entry, measure) is not None]
        return sorted(measured, key=lambda entry: -getattr(entry, measure)[0])


def save_comparison(path: Path, comparison: Comparison) -> None:
    entries = {
        str(number): vars(entry) | {"notes": json.dumps(entry.notes)} | dict.fromkeys(_APART)
        for number, entry in enumerate(comparison.entries)
    }
    texts = {"job": json.dumps(comparison.job), "notes": json.dumps(comparison.notes)}
    for key in _APART:
        texts[key] = json.dumps([getattr(entry, key) for entry in comparison.entries], default=np.ndarray.tolist)
    denominators = comparison.denominators and vars(comparison.denominators)
    write_tree(path, _KIND, texts | {"entries": entries, "denominators": denominators}, axes=_axes(comparison))


def _axes(comparison: Comparison) -> Axes:
    measures = {"counts": ("condition",), "phi": ("percentile",), "efficiency": ("percentile",)}
    entries = {
        str(number): Axes(measures | ({} if entry.design is None else {"design": (gene_axis(entry.design),)}))
        for number, entry in enumerate(comparison.entries)
    }
    surfaces = {"denominators": surface_axes(comparison.denominators)} if comparison.denominators else {}
    return Axes(groups={"entries": Axes(groups=entries)} | surfaces)


def load_comparison(path: str | os.PathLike[str]) -> Comparison:
    """Read what `compare` stored.

    Args:
        path: A `comparison.h5`, or the run's folder that holds one.

    Returns:
        The comparison, as `compare` returned it.
    """
    tree = read_tree(Path(path) / COMPARISON if Path(path).is_dir() else Path(path), _KIND)
    groups = [tree["entries"][number] for number in sorted(tree["entries"], key=int)]
    for key in _APART:
        for group, value in zip(groups, json.loads(tree.get(key, "[]")), strict=False):
            group[key] = np.array(value) if isinstance(value, list) else value
    return Comparison(
        job=json.loads(tree["job"]),
        entries=[Entry(**group | {"notes": json.loads(group["notes"])}) for group in groups],
        notes=json.loads(tree["notes"]),
        denominators=Surface(**tree["denominators"]) if "denominators" in tree else None,
    )
