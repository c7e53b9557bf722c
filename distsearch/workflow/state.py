"""What a checkpoint holds: all that the rest of a run depends on."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsearch.fmri.bound import Bound, Certificate
from distsearch.fmri.optima import Table
from distsearch.search import Island

FINISHED = "finished"
_RAGGED = ("genomes", "fitness", "memory", "history")


@dataclass(eq=False)
class RunState:
    job: dict[str, Any]
    setting: str  # also covers the HRF family's code, which the job only names
    island_count: int
    phase: str = "start"
    seconds: float = 0.0
    table: Table | None = None
    bound_tried: bool = False
    bound: Bound | None = None
    scales: dict[str, float] = field(default_factory=dict)  # the linear criterion's best F_d and F_e
    islands: list[Island] = field(default_factory=list)

    def to_tree(self) -> dict[str, Any]:
        bound = self.bound and vars(self.bound) | {"certificate": vars(self.bound.certificate)}
        table = self.table and vars(self.table)
        return vars(self) | {
            "job": json.dumps(self.job),
            "table": table,
            "bound": bound,
            "islands": pack(self.islands),
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "RunState":
        fields: dict[str, Any] = tree | {"job": json.loads(tree["job"]), "islands": unpack(tree["islands"])}
        state = cls(**fields)
        if "table" in tree:
            state.table = Table(**tree["table"])
        if "bound" in tree:
            state.bound = Bound(**tree["bound"] | {"certificate": Certificate(**tree["bound"]["certificate"])})
        return state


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
