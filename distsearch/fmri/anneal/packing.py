"""How each analysis lays its curves out in lanes for the kernels, and gets Phi and Gram matrices back out of them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.glm import NormalEquations, fill_glm_phi, new_normal_equations
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import unit_effects
from distsearch.fmri.model.model import Model


class Packing(ABC):
    """The kernels tell packings apart by their arrays' dimensions, and are compiled once for each that is used."""

    shapes: int  # in a block; they have its first lanes
    columns: tuple[int, ...]  # the axes that a regressor has at each scan, before the lanes
    gram: tuple[int, ...]  # the axes of a block's Gram matrix, before the lanes
    lanes = LANES  # of a column, and of a row of the Gram matrix
    spans_shapes = False  # whether an annealer can hold every shape in one block
    workspace: Any  # the criterion's, for the kernels

    def pack(self, curves: np.ndarray) -> np.ndarray:
        """From (self.shapes, ..., the analysis's curves) to (..., *self.columns, lanes)."""
        return np.moveaxis(curves, 0, -1)

    def zeros(self, *shape: int) -> np.ndarray:
        """(*shape, lanes)."""
        return lane_array(*shape, self.lanes // LANES).reshape(*shape, self.lanes)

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
    """One column, with true shapes in its first lanes and the fitted curves in its last two.

    In a list of GLMs, one that lacks a derivative which another has leaves that lane at 0.
    """

    shapes = LANES - 2
    columns = ()
    spans_shapes = True

    def __init__(self, model: Model) -> None:
        analysis = widest_analysis(model)
        self.fitted = self.shapes + np.arange(analysis.readout.shape[1])  # their lanes
        self.gram = model.regressors, model.regressors, 2
        read = analysis.contrast_rows(model.contrast_matrix).T
        self.workspace = new_normal_equations(read, unit_effects(model.contrast_matrix), model.optimality == "D")

    def pack(self, curves: np.ndarray) -> np.ndarray:
        out = np.zeros((*curves.shape[1:-1], LANES))
        out[..., : self.shapes] = np.moveaxis(curves[..., -1], 0, -1)
        out[..., self.fitted[: curves.shape[-1] - 1]] = curves[0, ..., :-1]
        return out

    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        return _glm_phi(self.workspace, grams, thetas)

    def unpack(self, grams: np.ndarray, block: np.ndarray, lane: np.ndarray) -> np.ndarray:
        return self.unpack_mixtures(grams[block], np.eye(LANES)[lane])

    def unpack_mixtures(self, grams: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
        """As `unpack`, for one true shape in each block: a mixture (blocks, lanes) of its curves."""
        fitted, regressors = len(self.fitted), self.gram[0]
        out = np.zeros((len(grams), regressors, fitted + 1, regressors, fitted + 1))
        out[:, :, :-1, :, :-1] = grams[..., :fitted, self.fitted].swapaxes(2, 3)
        out[:, :, :-1, :, -1] = crossed = np.einsum("nqrfl,nl->nqfr", grams[..., :fitted, :], mixtures)
        out[:, :, -1, :, :-1] = crossed.transpose(0, 3, 1, 2)
        derivatives = np.einsum("nqfqf->nqf", out)[..., 1:-1]
        derivatives[derivatives == 0] = 1  # as in the kernel
        return out.reshape(len(grams), regressors * (fitted + 1), -1)

    def work(self, drift_terms: int, directions: int) -> tuple[int, int]:
        (size, count), regressors = self.workspace.read.shape, self.gram[0]
        width, shapes = -(-(size + count) // LANES), directions * (20 + 15 * count)
        return 20 + 5 * regressors + 2 * drift_terms, 400 + 10 * regressors**2 + 2 * size**2 * width + shapes


class TimeCoursePacking(Packing):
    """One column of as many vectors as hold a time course's curves. It has one nominal shape, and no true response."""

    shapes = 1
    columns = ()
    spans_shapes = True

    def __init__(self, model: Model) -> None:
        curves = model.analysis.curve_count
        paired = curves + curves % 2
        self.lanes = -(-paired // LANES) * LANES
        self._fitted = self.lanes - paired + np.arange(curves)
        self.gram = model.regressors, model.regressors, paired
        # Phi depends on the contrasts only through C'C, so no more rows than regressors need be solved for.
        read = model.analysis.contrast_rows(np.linalg.qr(model.contrast_matrix).R).T
        self.workspace = new_normal_equations(read, np.zeros((0, model.regressors)), model.optimality == "D")

    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        return _glm_phi(self.workspace, grams, thetas)

    def unpack(self, grams: np.ndarray, block: np.ndarray, lane: np.ndarray) -> np.ndarray:
        size = len(self.workspace.read)
        return grams[block][..., : len(self._fitted), self._fitted].swapaxes(2, 3).reshape(-1, size, size)

    def work(self, drift_terms: int, directions: int) -> tuple[int, int]:
        (size, count), (regressors, _, paired) = self.workspace.read.shape, self.gram
        vectors = self.lanes // LANES
        scan = vectors * (20 + 5 * regressors * paired // 2 + 2 * drift_terms)
        return scan, 400 + size**2 * (4 + (size // 3 + count) // 4)


def _glm_phi(workspace: NormalEquations, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    out = lane_array(len(grams))
    fill_glm_phi(workspace, grams, np.eye(LANES), out)
    return out[..., None].repeat(len(thetas), axis=2)


def widest_analysis(model: Model) -> Analysis:
    """The one of the model's analyses with most curves. Its formulas serve the others, whose further curves are 0."""
    return max(model.analyses, key=lambda analysis: analysis.curve_count)


def packing_of(model: Model) -> Packing:
    if not model.analysis.has_shapes:
        return TimeCoursePacking(model)
    return GlmPacking(model) if model.analysis.is_glm else NonlinearPacking(model)
