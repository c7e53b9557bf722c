"""How far a cooling has come, which is all that a checkpoint must hold; and in the end, what a draw needs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from distsearch.fmri.drawing.sampler import Tilt

LIMITS, COOLING, HOLDING, BEYOND, DONE = "limits", "cooling", "holding", "beyond", "done"


class Rung(NamedTuple):
    """What was measured at one temperature."""

    nats: float  # the divergence from shuffles, for a whole design
    error: float  # its standard error
    value: float  # the mean of the criterion
    disagreement: float  # R-hat
    memory: float  # sweeps between two independent samples


UNMEASURED = Rung(0.0, 0.0, 0.0, 1.0, 1.0)


@dataclass(eq=False, kw_only=True)
class Cooling:
    """A cooling first brings its chains within the limits, then lowers the temperature until the budget is spent.

    It holds that temperature to measure it well, and at last goes beyond, to show what a larger budget would buy.
    """

    effort: float
    like: np.ndarray  # genes with the chosen pools of pauses
    points: np.ndarray  # a flat `Binding`
    usual: float  # the criterion's value for a typical random design
    weights: np.ndarray  # of each kind, in the choice of trials to swap
    chains: np.ndarray  # (chains, trials, fields)
    stage: str = LIMITS
    rounds: int = 0
    stage_rounds: int = 0
    sweep: int = 0  # proposals in which about one move for each trial keeps the rules
    sweep_work: float = 0.0
    share: float = 1.0  # of the budget that is to be spent
    slack: float = np.inf  # by which the limits are still wider than they should be
    log_partition: float = 0.0  # the log of the mean weight of a shuffle, as far as it has been measured
    variance: float = 0.0  # of that
    previous: Tilt = field(default_factory=Tilt)
    tilt: Tilt = field(default_factory=Tilt)  # of the next round
    chosen: Tilt = field(default_factory=Tilt)  # the coldest so far that is within the budget
    spent: Rung = UNMEASURED  # by `chosen`
    latest: Rung = UNMEASURED
    curve: list[Rung] = field(default_factory=list)

    def to_tree(self) -> dict[str, Any]:
        tilts = {name: vars(getattr(self, name)) for name in ("previous", "tilt", "chosen")}
        rungs = {name: np.array(getattr(self, name)) for name in ("spent", "latest")}
        return vars(self) | tilts | rungs | {"curve": np.array(self.curve).reshape(-1, len(Rung._fields))}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        own: dict[str, Any] = {name: Tilt(**tree[name]) for name in ("previous", "tilt", "chosen")}
        own |= {name: Rung(*tree[name].tolist()) for name in ("spent", "latest")}
        own["curve"] = [Rung(*row) for row in tree["curve"].tolist()]
        return cls(**tree | own)
