"""A few points of a grid, packed into lanes for an annealing kernel."""

import numpy as np

from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.kernels.gram import Sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.slots.anneal import Targets
from distsearch.fmri.model.parameters import unit


def _pack(scenarios: list[int], shapes: int) -> tuple[list[list[int]], np.ndarray]:
    """Each block's scenarios, and each point's (block, row, lane).

    Spare lanes repeat the scenarios with most directions, so that the blocks need fewest rows.
    """
    members: dict[int, dict[int, list[int]]] = {}
    for point, scenario in enumerate(scenarios):
        members.setdefault(scenario // shapes, {}).setdefault(scenario, []).append(point)
    blocks: list[list[int]] = []
    places = np.empty((len(scenarios), 3), dtype=np.int64)
    for by_scenario in members.values():
        room, rows = -(-len(by_scenario) // LANES) * LANES, 1
        while sum(-(-len(points) // rows) for points in by_scenario.values()) > room:
            rows += 1
        lanes = [(s, points[at : at + rows]) for s, points in by_scenario.items() for at in range(0, len(points), rows)]
        lanes += [(lanes[0][0], [])] * (room - len(lanes))
        for index, (scenario, points) in enumerate(lanes):
            if index % LANES == 0:
                blocks.append([])
            blocks[-1].append(scenario)
            for row, point in enumerate(points):
                places[point] = len(blocks) - 1, row, index % LANES
    return blocks, places


class ActivePoints:
    """Scenarios of a scorer's grid, each with a theta."""

    def __init__(self, scorer: GenomeScorer, scenarios: np.ndarray, thetas: np.ndarray) -> None:
        packed, places = _pack(scenarios.tolist(), len(scorer.grid.shapes))
        self.block, self.row, self.lane = places.T
        noise, self._shape = np.divmod(np.array(packed), len(scorer.grid.shapes))
        self.noise, self.thetas = noise[:, 0].copy(), unit(thetas)

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Indexes the points within `Targets.scale` and its like."""
        return self.block, self.row, self.lane

    def pick(self, by_shape: np.ndarray) -> np.ndarray:
        """From a scorer's table (shape sets, ..., lanes), that of these points' blocks."""
        picked = lane_array(len(self._shape), *by_shape.shape[1:-1])
        picked[:] = np.moveaxis(by_shape[self._shape // LANES, ..., self._shape % LANES], 1, -1)
        return picked

    def new_targets(self, average: bool, sums: Sums) -> Targets:
        size = len(self.noise), int(self.row.max()) + 1
        targets = Targets(
            lane_array(*size, self.thetas.shape[1]),
            lane_array(*size),
            lane_array(*size),
            average,
            lane_array(*size),
            lane_array(*size),
            lane_array(*sums.gram.shape[:-1]),
            lane_array(*sums.drift.shape[:-1]),
        )
        targets.thetas[self.block, self.row, :, self.lane] = self.thetas
        return targets
