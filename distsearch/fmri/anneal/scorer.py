"""Phi of many designs over one grid, quickly enough for a search."""

from abc import ABC, abstractmethod

import numpy as np

from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.lanes import LANES
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, unit


class GenomeScorer(ABC):
    """Scores whole designs from nothing, in blocks of scenarios: eight shapes with one rho."""

    gram: np.ndarray  # (blocks, 3 regressors, 3 regressors, lanes), of the design last built

    def __init__(self, model: Model, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.shape_sets = -(-len(grid.shapes) // LANES)
        self.block_count = len(grid.rhos) * self.shape_sets
        self.noise, self.shape_set = np.divmod(np.arange(self.block_count), self.shape_sets)
        self.sweep = model.sweep()
        self._thetas = unit(grid.thetas)

    @abstractmethod
    def build(self, design: np.ndarray, start: int, stop: int) -> None:
        """Fill blocks start..stop of `gram`."""

    def block_phi(self, design: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(blocks, lanes, thetas) for some blocks; a rho's last block repeats shapes to fill its lanes."""
        self.build(design, start, stop)
        return self._sweep_blocks(start, stop, self._thetas)

    def phi(self, design: np.ndarray) -> np.ndarray:
        """(scenarios, thetas); 0 where the information matrix is singular."""
        return self.by_scenario(self.block_phi(design, 0, self.block_count))

    def grams(self, design: np.ndarray) -> np.ndarray:
        """(scenarios, 3 regressors, 3 regressors): each type's response and two derivatives, whitened, less drift."""
        self.build(design, 0, self.block_count)
        return self.latest_grams(np.arange(self.grid.shape[0]))

    def latest_grams(self, scenarios: np.ndarray) -> np.ndarray:
        """Some of `grams`, for the design last scored over the whole grid."""
        noise, shape = np.divmod(scenarios, len(self.grid.shapes))
        return self.gram[noise * self.shape_sets + shape // LANES, :, :, shape % LANES]

    def latest_phi(self, thetas: np.ndarray) -> np.ndarray:
        """`phi` at other directions, for the design last scored over the whole grid."""
        return self.by_scenario(self._sweep_blocks(0, self.block_count, unit(thetas)))

    def by_scenario(self, by_lane: np.ndarray) -> np.ndarray:
        """From (blocks, lanes, ...) to (scenarios, ...)."""
        rest = by_lane.shape[2:]
        return by_lane.reshape(len(self.grid.rhos), -1, *rest)[:, : len(self.grid.shapes)].reshape(-1, *rest)

    def _sweep_blocks(self, start: int, stop: int, thetas: np.ndarray) -> np.ndarray:
        out = np.empty((stop - start, LANES, len(thetas)))
        fill_phi(self.sweep, self.gram[start:stop], thetas, out)
        return out
