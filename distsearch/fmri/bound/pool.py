"""The designs found so far, with what it takes to score any mixture of them over a grid."""

import numpy as np

from distsearch.fmri.bound.relabelling import averaged_drifts, averaged_grams
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.criterion import fill_phi
from distsearch.fmri.kernels.gram import build_sums, empty_sums
from distsearch.fmri.kernels.lanes import LANES
from distsearch.fmri.model.parameters import Grid, unit

MOST_DESIGNS = 48
MOST_NUMBERS_A_DESIGN = 160_000  # so a full pool takes about 60 MB
MOST_POINTS = 3_000_000
BLOCKS_AT_ONCE = 4


def _stored_width(types: int, averaged: bool) -> int:
    """Two conditions' columns tell all of an averaged Gram matrix."""
    return 3 * (min(types, 2) if averaged else types)


def thinned(scorer: SlotScorer, reference: np.ndarray, averaged: bool = False) -> tuple[SlotScorer, np.ndarray]:
    """Drop every other rho, p1 or p6 until a pool fits. A bound over fewer points holds for them all."""
    grid, experiment = scorer.grid, scorer.model.experiment
    width, terms = _stored_width(experiment.types, averaged), experiment.runs * scorer.blocks.basis.shape[2]
    room = min(MOST_NUMBERS_A_DESIGN // (width * (width + terms)), MOST_POINTS // len(grid.thetas))
    rhos, shapes = np.arange(len(grid.rhos)), np.arange(len(grid.shapes))
    while len(rhos) * len(shapes) > room:
        axes = [grid.rhos[rhos], *grid.shapes[shapes].T]
        axis = int(np.argmax([len(np.unique(values)) for values in axes]))
        levels = np.unique(axes[axis])
        if len(levels) <= 2:
            break
        kept = np.isin(axes[axis], [*levels[::2], levels[-1]])
        rhos, shapes = (rhos[kept], shapes) if axis == 0 else (rhos, shapes[kept])
    scenarios = np.add.outer(rhos * len(grid.shapes), shapes).ravel()
    if len(scenarios) == len(reference):
        return scorer, reference
    return SlotScorer(scorer.model, Grid(grid.rhos[rhos], grid.shapes[shapes], grid.thetas)), reference[scenarios]


class DesignPool:
    """Up to MOST_DESIGNS designs. Gram matrices mix linearly only with the drift left in, so it is.

    If `averaged`, each design stands for the even mixture of its relabellings.
    """

    def __init__(self, scorer: SlotScorer, averaged: bool = False) -> None:
        self.scorer = scorer
        self.averaged = averaged
        self.count = 0
        self._sums = empty_sums(scorer.blocks, BLOCKS_AT_ONCE)
        self._sweep = scorer.model.sweep()
        self._thetas = unit(scorer.grid.thetas)
        experiment = scorer.model.experiment
        blocks, width = len(self._sums.gram), _stored_width(experiment.types, averaged)
        self.designs = np.zeros((MOST_DESIGNS, experiment.slots), dtype=np.int8)
        self._grams = np.zeros((MOST_DESIGNS, blocks, width, width, LANES))
        self._drifts = np.zeros((MOST_DESIGNS, blocks, self._sums.drift.shape[2], width, LANES))
        # Where each entry of a whole Gram matrix, and each column of a drift, is stored.
        condition, curve = np.divmod(np.arange(3 * experiment.types), 3)
        self._columns = curve if averaged else np.arange(width)
        self._entries = self._columns[:, None], self._columns + 3 * averaged * (condition[:, None] != condition)

    def holds(self, design: np.ndarray) -> bool:
        return bool((self.designs[: self.count] == design).all(axis=1).any())

    def put(self, index: int, design: np.ndarray) -> None:
        """Replace a design, or add one at `count`."""
        self.designs[index] = design
        self.count = max(self.count, index + 1)
        drifts = np.empty((*self._drifts.shape[1:3], len(self._columns), LANES))
        for start in range(0, len(drifts), BLOCKS_AT_ONCE):
            part = drifts[start : start + BLOCKS_AT_ONCE]
            build_sums(self.scorer.blocks, self._sums, self.designs[index], start, start + len(part))
            part[:] = self._sums.drift[: len(part)].swapaxes(1, 2).reshape(part.shape)
        grams = self._sums.gram + _squared(drifts)
        if self.averaged:
            grams = np.moveaxis(averaged_grams(np.moveaxis(grams, -1, 1)), 1, -1)
            drifts = averaged_drifts(drifts.mT).mT
        width = self._grams.shape[2]
        self._grams[index], self._drifts[index] = grams[:, :width, :width], drifts[:, :, :width]

    def excess_over(self, counts: np.ndarray) -> np.ndarray:
        """(designs, types): how many more trials each design has. Averaged, only their total can be told."""
        excess = (self.designs[: self.count, :, None] == np.arange(1, len(counts) + 1)).sum(axis=1) - counts
        return np.broadcast_to(excess.mean(axis=1, keepdims=True), excess.shape) if self.averaged else excess

    def at(self, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gram matrices (n, designs, 3 types, 3 types) and drifts (n, designs, runs * terms, 3 types)."""
        grid = self.scorer.grid
        rho, shape = np.divmod(scenarios, len(grid.shapes))
        block, lane = rho * (self.scorer.block_count // len(grid.rhos)) + shape // LANES, shape % LANES
        grams, drifts = self._grams[: self.count, block, :, :, lane], self._drifts[: self.count, block, :, :, lane]
        return np.ascontiguousarray(grams[..., *self._entries]), drifts.take(self._columns, axis=-1)

    def phi(self, shares: np.ndarray) -> np.ndarray:
        """(scenarios, thetas) for the mixture with these shares of the first designs."""
        grid = self.scorer.grid
        grams, drifts = (np.tensordot(shares, each[: len(shares)], 1) for each in (self._grams, self._drifts))
        out = np.empty((len(grams), LANES, len(self._thetas)))
        fill_phi(self._sweep, np.ascontiguousarray((grams - _squared(drifts))[:, *self._entries]), self._thetas, out)
        return out.reshape(len(grid.rhos), -1, len(self._thetas))[:, : len(grid.shapes)].reshape(grid.shape)


def _squared(drifts: np.ndarray) -> np.ndarray:
    return np.einsum("bkil,bkjl->bijl", drifts, drifts)
