"""Phi of many designs over one grid, quickly enough for a search."""

from abc import ABC, abstractmethod

import numpy as np

from distsearch.fmri.anneal.packing import packing_of
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, unit


class GenomeScorer(ABC):
    """Scores whole designs from nothing, in blocks of scenarios: a few shapes with one rho."""

    gram: np.ndarray  # (blocks, *packing.gram, lanes), of the design last built

    def __init__(self, model: Model, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.packing = packing_of(model)
        self.shape_sets = -(-len(grid.shapes) // self.packing.shapes)
        self.block_count = len(grid.rhos) * self.shape_sets
        self.noise, self.shape_set = np.divmod(np.arange(self.block_count), self.shape_sets)
        self._thetas = unit(grid.thetas)

    @abstractmethod
    def build(self, design: np.ndarray, start: int, stop: int) -> None:
        """Fill blocks start..stop of `gram`."""

    def block_phi(self, design: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(blocks, shapes, thetas) for some blocks; a rho's last block repeats shapes to fill its lanes."""
        self.build(design, start, stop)
        return self.packing.phi(self.gram[start:stop], self._thetas)[:, : self.packing.shapes]

    def phi(self, design: np.ndarray) -> np.ndarray:
        """(scenarios, thetas); 0 where the information matrix is singular."""
        return self.by_scenario(self.block_phi(design, 0, self.block_count))

    def grams(self, design: np.ndarray) -> np.ndarray:
        """Each scenario's Gram matrix of whitened, drift-free columns, as `Analysis` takes it."""
        self.build(design, 0, self.block_count)
        return self.latest_grams(np.arange(self.grid.shape[0]))

    def latest_grams(self, scenarios: np.ndarray) -> np.ndarray:
        """Some of `grams`, for the design last scored over the whole grid."""
        noise, shape = np.divmod(scenarios, len(self.grid.shapes))
        shape_set, lane = np.divmod(shape, self.packing.shapes)
        return self.packing.unpack(self.gram, noise * self.shape_sets + shape_set, lane)

    def latest_phi(self, thetas: np.ndarray) -> np.ndarray:
        """`phi` at other directions, for the design last scored over the whole grid."""
        return self.by_scenario(self.packing.phi(self.gram, unit(thetas)))

    def by_scenario(self, by_lane: np.ndarray) -> np.ndarray:
        """From (blocks, lanes, ...) to (scenarios, ...)."""
        rest = by_lane.shape[2:]
        by_shape = by_lane[:, : self.packing.shapes].reshape(len(self.grid.rhos), -1, *rest)
        return by_shape[:, : len(self.grid.shapes)].reshape(-1, *rest)
