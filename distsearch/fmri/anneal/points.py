"""A few points of a grid, packed into lanes for an annealing kernel."""

import numpy as np

from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.soft_min import SoftMin
from distsearch.fmri.model.parameters import unit

LEAST_WEIGHT = 0.1  # of an even share, so that a point that has been slack still counts


def _pack(scenarios: list[int], shapes: int) -> tuple[list[list[int]], np.ndarray]:
    """Each block's scenarios, and each point's (block, row, lane).

    Spare lanes repeat the scenarios with most directions, so that the blocks need fewest rows.
    """
    members: dict[int, dict[int, list[int]]] = {}
    for point, scenario in enumerate(scenarios):
        members.setdefault(scenario // shapes, {}).setdefault(scenario, []).append(point)
    blocks: list[list[int]] = []
    indices = np.empty((len(scenarios), 3), dtype=np.int64)
    for by_scenario in members.values():
        room = -(-len(by_scenario) // LANES) * LANES
        rows = 1
        while sum(-(-len(points) // rows) for points in by_scenario.values()) > room:
            rows += 1
        lanes = [(s, points[at : at + rows]) for s, points in by_scenario.items() for at in range(0, len(points), rows)]
        lanes += [(lanes[0][0], [])] * (room - len(lanes))
        for index, (scenario, points) in enumerate(lanes):
            if index % LANES == 0:
                blocks.append([])
            blocks[-1].append(scenario)
            for row, point in enumerate(points):
                indices[point] = len(blocks) - 1, row, index % LANES
    return blocks, indices


class ActivePoints:
    """Scenarios of a scorer's grid, each with a theta, and their weights in a soft minimum.

    Each point's share in the objective is fed back as its weight, as in the method of multipliers. The binding points
    then level out while the minimum stays soft, and so easy to climb.
    """

    def __init__(self, scorer: GenomeScorer, scenarios: np.ndarray, thetas: np.ndarray) -> None:
        packed, indices = _pack(scenarios.tolist(), len(scorer.grid.shapes))
        self.index = self.block, self.row, self.lane = tuple(indices.T)  # within `SoftMin.scale` and its like
        noise, self._shape = np.divmod(np.array(packed), len(scorer.grid.shapes))
        self.noise = noise[:, 0].copy()
        self.scenarios, self.thetas = scenarios, unit(thetas)

    def pick(self, by_shape: np.ndarray) -> np.ndarray:
        """From a scorer's table (shape sets, ..., lanes), that of these points' blocks."""
        picked = lane_array(len(self._shape), *by_shape.shape[1:-1])
        picked[:] = np.moveaxis(by_shape[self._shape // LANES, ..., self._shape % LANES], 1, -1)
        return picked

    def aim(self, shares: np.ndarray, references: np.ndarray | None) -> None:
        """Climb the least Phi / `references`, which should be near 1; without them, the sum of `shares` * Phi."""
        size = len(self.noise), int(self.row.max()) + 1
        scale, weight, terms, summed = (lane_array(*size) for _ in range(4))
        thetas = lane_array(*size, self.thetas.shape[1])
        thetas[self.block, self.row, :, self.lane] = self.thetas
        scale[self.index] = shares if references is None else references
        self.soft_min = SoftMin(thetas, scale, weight, references is None, terms, summed)
        self.shares = shares

    def normalise_shares(self) -> None:
        self.shares = self.shares / self.shares.sum()

    def update_shares(self, rate: float) -> None:
        """Move the shares towards those that the kernel has recorded since the weights were set."""
        if (recorded := self.soft_min.shares[self.index]).any():
            self.shares = (1 - rate) * self.shares + rate * recorded / recorded.sum()

    def set_weights(self) -> None:
        self.soft_min.shares[:] = 0
        self.soft_min.weight[self.index] = self.shares + LEAST_WEIGHT / len(self.shares)
