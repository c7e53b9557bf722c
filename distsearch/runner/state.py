"""What every checkpoint holds."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from distsearch.search import Island

FINISHED = "finished"
_RAGGED = ("genomes", "fitness", "memory", "history")


@dataclass(eq=False, kw_only=True)
class State:
    """A search's phase, time and islands. Subclasses add what their own phases must keep."""

    island_count: int
    phase: str = "start"
    seconds: float = 0.0
    islands: list[Island] = field(default_factory=list)

    def to_tree(self) -> dict[str, Any]:
        return vars(self) | {"islands": pack(self.islands)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        own: dict[str, Any] = {each.name: tree[each.name] for each in fields(cls) if each.name in tree}
        own["islands"] = unpack(tree["islands"])
        return cls(**own)

    @property
    def generation(self) -> int:
        """The latest generation that every island has reached."""
        return min((island.generation for island in self.islands), default=0)

    def history(self) -> np.ndarray:
        """(islands, generations + 1): best fitness; NaN where an island was stopped sooner."""
        history = np.full((len(self.islands), max(len(island.history) for island in self.islands)), np.nan)
        for row, island in zip(history, self.islands, strict=True):
            row[: len(island.history)] = island.history
        return history


def pack(islands: list[Island]) -> dict[str, np.ndarray]:
    """All islands' arrays end to end: a thousand HDF5 groups would take seconds to write."""
    if not islands:
        return {}
    sizes = np.array([[len(getattr(island, name)) for name in _RAGGED] for island in islands])
    joined = {name: np.concatenate([getattr(island, name) for island in islands]) for name in _RAGGED}
    return {"index": np.array([island.index for island in islands]), "sizes": sizes} | joined


def unpack(tree: dict[str, np.ndarray]) -> list[Island]:
    if not tree:
        return []
    cuts = np.cumsum(tree["sizes"], axis=0)[:-1].T
    parts = [np.split(tree[name], at) for name, at in zip(_RAGGED, cuts, strict=True)]
    return [Island(*arrays) for arrays in zip(tree["index"].tolist(), *parts, strict=True)]
