"""What the checkpoint of an fMRI run holds: all that the rest of the run depends on."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

from distsearch.fmri.bound import Bound, Ceilings, Certificate
from distsearch.fmri.optima import OptimaTable
from distsearch.runner.state import State


@dataclass(eq=False, kw_only=True)
class RunState(State):
    job: dict[str, Any]
    setting: str  # the design space's key, which also covers the HRF family's code
    table: OptimaTable | None = None
    bound_tried: bool = False
    bound: Bound | None = None
    scales: dict[str, float] = field(default_factory=dict)  # what the criterion's earlier searches found
    ceilings: Ceilings | None = None

    def to_tree(self) -> dict[str, Any]:
        bound = self.bound and vars(self.bound) | {"certificate": vars(self.bound.certificate)}
        return super().to_tree() | {
            "job": json.dumps(self.job),
            "table": self.table and vars(self.table),
            "bound": bound,
            "ceilings": self.ceilings and vars(self.ceilings),
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        state = super().from_tree(tree | {"job": json.loads(tree["job"])})
        if "table" in tree:
            state.table = OptimaTable(**tree["table"])
        if "bound" in tree:
            state.bound = Bound(**tree["bound"] | {"certificate": Certificate(**tree["bound"]["certificate"])})
        if "ceilings" in tree:
            state.ceilings = Ceilings(**tree["ceilings"])
        return state
