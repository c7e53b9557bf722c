"""How each analysis lays its curves out in lanes for the kernels, and gets Phi and Gram matrices back out of them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.glm import fill_glm_phi, new_normal_equations
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.model.glm import unit_effects
from distsearch.fmri.model.model import Model


class Packing(ABC):
    """The kernels tell packings apart by their arrays' dimensions, and are compiled once for each that is used."""

    shapes: int  # in a block; they have its first lanes
    columns: tuple[int, ...]  # the axes that a regressor has at each scan, before the lanes
    gram: tuple[int, ...]  # the axes of a block's Gram matrix, before the lanes
    spans_shapes = False  # whether an annealer can hold every shape in one block
    workspace: Any  # the criterion's, for the kernels

    @abstractmethod
    def pack(self, curves: np.ndarray) -> np.ndarray:
        """From (self.shapes, ..., the analysis's curves) to (..., *self.columns, lanes)."""

    @abstractmethod
    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """Phi for blocks of Gram matrices: (blocks, lanes, thetas)."""

    @abstractmethod
    def unpack(self, grams: np.ndarray, block: np.ndarray, lane: np.ndarray) -> np.ndarray:
        """The Gram matrices of some lanes, as `Analysis` takes them."""

    @abstractmethod
    def work(self, drift_terms: int, directions: int) -> tuple[int, int]:
        """About how many vector operations a trial's move takes for each scan that it changes, and to be scored."""


class NonlinearPacking(Packing):
    """A shape in each lane, with three columns: its response and that response's two derivatives."""

    shapes = LANES
    columns = (3,)

    def __init__(self, model: Model) -> None:
        self._regressors = model.regressors
        self.gram = 3 * model.regressors, 3 * model.regressors
        self.workspace = model.sweep()

    def pack(self, curves: np.ndarray) -> np.ndarray:
        return np.moveaxis(curves, 0, -1)

    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        out = np.empty((len(grams), LANES, len(thetas)))
        fill_phi(self.workspace, grams, thetas, out)
        return out

    def unpack(self, grams: np.ndarray, block: np.ndarray, lane: np.ndarray) -> np.ndarray:
        return grams[block, :, :, lane]

    def work(self, drift_terms: int, directions: int) -> tuple[int, int]:
        size = self._regressors
        return 80 + 12 * size + 4 * drift_terms, 1200 + 60 * size**2 + 8 * size**3 + directions * (120 + 12 * size**2)


class GlmPacking(Packing):
    """One column, with true shapes in its first lanes and the fitted curves in its last two."""

    shapes = LANES - 2
    columns = ()
    spans_shapes = True

    def __init__(self, model: Model) -> None:
        self.fitted = self.shapes + np.arange(model.analysis.readout.shape[1])  # their lanes
        self.gram = model.regressors, model.regressors, 2
        read = model.analysis.contrast_rows(model.contrast_matrix).T
        self.workspace = new_normal_equations(read, unit_effects(model.contrast_matrix), model.optimality == "D")

    def pack(self, curves: np.ndarray) -> np.ndarray:
        out = np.zeros((*curves.shape[1:-1], LANES))
        out[..., : self.shapes] = np.moveaxis(curves[..., -1], 0, -1)
        out[..., self.fitted] = curves[0, ..., :-1]
        return out

    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        out = lane_array(len(grams))
        fill_glm_phi(self.workspace, grams, np.eye(LANES), out)
        return out[..., None].repeat(len(thetas), axis=2)

    def unpack(self, grams: np.ndarray, block: np.ndarray, lane: np.ndarray) -> np.ndarray:
        return self.unpack_mixtures(grams[block], np.eye(LANES)[lane])

    def unpack_mixtures(self, grams: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
        """As `unpack`, for one true shape in each block: a mixture (blocks, lanes) of its curves."""
        fitted, regressors = len(self.fitted), self.gram[0]
        out = np.zeros((len(grams), regressors, fitted + 1, regressors, fitted + 1))
        out[:, :, :-1, :, :-1] = grams[..., :fitted, self.fitted].swapaxes(2, 3)
        out[:, :, :-1, :, -1] = crossed = np.einsum("nqrfl,nl->nqfr", grams[..., :fitted, :], mixtures)
        out[:, :, -1, :, :-1] = crossed.transpose(0, 3, 1, 2)
        return out.reshape(len(grams), regressors * (fitted + 1), -1)

    def work(self, drift_terms: int, directions: int) -> tuple[int, int]:
        (size, count), regressors = self.workspace.read.shape, self.gram[0]
        width, shapes = -(-(size + count) // LANES), directions * (20 + 15 * count)
        return 20 + 5 * regressors + 2 * drift_terms, 400 + 10 * regressors**2 + 2 * size**2 * width + shapes


def packing_of(model: Model) -> Packing:
    return GlmPacking(model) if model.analysis.is_glm else NonlinearPacking(model)
