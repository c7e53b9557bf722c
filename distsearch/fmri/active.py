"""A few points of a grid, packed into lanes for the annealing kernel."""

import numpy as np

from distsearch.fmri.kernels.anneal import Targets
from distsearch.fmri.kernels.gram import build_sums, empty_sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.quadratic import Quadratic, fill_quadratic
from distsearch.fmri.model import Scorer, unit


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


class ActiveSet:
    """The running sums of one design at some points: scenarios of the scorer's grid, each with a theta."""

    def __init__(self, scorer: Scorer, scenarios: np.ndarray, thetas: np.ndarray, average: bool = False) -> None:
        grid, whole = scorer.grid, scorer.blocks
        packed, places = _pack(scenarios.tolist(), len(grid.shapes))
        self.block, self.row, self.lane = places.T
        noise, shape = np.divmod(np.array(packed), len(grid.shapes))
        responses = lane_array(len(packed), *whole.responses.shape[1:-1])
        responses[:] = np.moveaxis(whole.responses[shape // LANES, ..., shape % LANES], 1, -1)
        self.blocks = whole._replace(responses=responses, shape_set=np.arange(len(packed)), noise=noise[:, 0].copy())
        self.sums = empty_sums(self.blocks, held=len(packed))
        self.thetas = unit(thetas)
        size = len(packed), int(self.row.max()) + 1
        self.targets = Targets(
            lane_array(*size, grid.thetas.shape[1]),
            lane_array(*size),
            lane_array(*size),
            average,
            lane_array(*size),
            lane_array(*size),
            lane_array(*self.sums.gram.shape[:-1]),
            lane_array(*self.sums.drift.shape[:-1]),
        )
        self.targets.thetas[self.block, self.row, :, self.lane] = self.thetas

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Indexes the points within `targets.scale` and its like."""
        return self.block, self.row, self.lane

    def load(self, design: np.ndarray) -> None:
        build_sums(self.blocks, self.sums, design, 0, len(self.sums.gram))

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
        summed = [np.tensordot(by_lane, each, 1).reshape(-1, LANES, *each.shape[1:]) for each in (weights, pulls)]
        fill_quadratic(self.blocks, *(np.moveaxis(each, 1, -1).copy() for each in summed), out)
