"""The running sums of a slot design at a few points, and the surrogate that they give."""

import numpy as np

from distsearch.fmri.anneal.points import ActivePoints
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.gram import Blocks, Sums, build_sums, empty_sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.slots.quadratic import Quadratic, fill_quadratic


class ActiveSet(ActivePoints):
    """The running sums of one design at the points."""

    def __init__(self, scorer: SlotScorer, scenarios: np.ndarray, thetas: np.ndarray) -> None:
        super().__init__(scorer, scenarios, thetas)
        whole = scorer.blocks
        count = len(self.noise)
        self.blocks = whole._replace(responses=self.pick(whole.responses), shape_set=np.arange(count), noise=self.noise)
        self.sums = empty_sums(self.blocks, held=count)

    def load(self, design: np.ndarray) -> None:
        build_sums(self.blocks, self.sums, design, 0, len(self.sums.gram))

    def for_moves(self) -> tuple[Blocks, Sums]:
        """What the annealing kernel reads and keeps up to date."""
        return self.blocks, self.sums

    def grams(self) -> np.ndarray:
        """The loaded design's Gram matrix at each point: (points, 3 types, 3 types)."""
        return self.sums.gram[self.block, :, :, self.lane]

    def drifts(self) -> np.ndarray:
        """Its columns' drift coefficients at each point: (points, runs * terms, 3 types)."""
        by_type = self.sums.drift[self.block, ..., self.lane]
        return by_type.swapaxes(1, 2).reshape(len(self.thetas), by_type.shape[2], -1)

    def expand(self, weights: np.ndarray, pulls: np.ndarray, out: Quadratic) -> None:
        """Write the sum over points of trace(W Y'Y - 2 pull' U) as a quadratic in the labels.

        `weights` W is shaped like `grams()`, and `pulls` like `drifts()`.
        """
        by_lane = np.zeros((len(self.sums.gram) * LANES, len(self.thetas)))
        by_lane[self.block * LANES + self.lane, np.arange(len(self.thetas))] = 1
        pulls = pulls.reshape(*pulls.shape[:2], -1, 3).swapaxes(1, 2)

        def in_lanes(by_point: np.ndarray) -> np.ndarray:
            summed = by_lane.dot(by_point.reshape(len(by_point), -1)).reshape(len(self.sums.gram), LANES, -1)
            return summed.mT.copy().reshape(-1, *by_point.shape[1:], LANES)

        fill_quadratic(self.blocks, in_lanes(weights), in_lanes(pulls), out)


class OneScenarioSet(ActiveSet):
    """For a scorer with a single scenario. Its moves update sums that are a third of the size: see one_scenario.py."""

    def load(self, design: np.ndarray) -> None:
        super().load(design)
        names = "columns", "drift", "pulse", "pulse_drift", "saved_drift"
        sums = self.sums._replace(**{name: _packed(getattr(self.sums, name)) for name in names})
        self._packed = self.blocks._replace(responses=_packed(self.blocks.responses)), sums

    def for_moves(self) -> tuple[Blocks, Sums]:
        return self._packed

    def drifts(self) -> np.ndarray:
        self.sums.drift[:] = self._packed[1].drift[..., :3, None]
        return super().drifts()


def _packed(triples: np.ndarray) -> np.ndarray:
    """From (..., 3, lanes) with equal lanes, to (..., lanes) with the three in the first lanes."""
    packed = lane_array(*triples.shape[:-2])
    packed[..., :3] = triples[..., 0]
    return packed
