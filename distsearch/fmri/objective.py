"""What a search maximises: the worst case or the average of Phi, or of Phi relative to a reference."""

import numpy as np

from distsearch.fmri.kernels.lanes import LANES
from distsearch.fmri.model import Scorer


class Objective:
    """The least of Phi / `reference` over the scorer's grid, or given `weights`, the sum of weights * Phi."""

    def __init__(
        self, scorer: Scorer, reference: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> None:
        self.scorer, self.weights = scorer, weights
        self.reference = np.broadcast_to(1.0 if reference is None else reference, scorer.grid.shape)
        self._suspects = list(range(scorer.block_count))

    def values(self, design: np.ndarray) -> np.ndarray:
        """Phi / reference: (scenarios, thetas)."""
        values = self.scorer.phi(design)
        values /= self.reference
        return values

    def summarise(self, values: np.ndarray) -> float:
        return float(values.min() if self.weights is None else (values * self.weights).sum())

    def value(self, design: np.ndarray, floor: float = -np.inf) -> float:
        """The objective; or some value below `floor`, as soon as one block of scenarios shows that it is."""
        if self.weights is not None or floor == -np.inf:
            return self.summarise(self.values(design))
        shapes, least = len(self.scorer.grid.shapes), np.inf
        for rank, block in enumerate(self._suspects):
            noise, start = self.scorer.blocks.noise[block], self.scorer.blocks.shape_set[block] * LANES
            reference = self.reference[noise * shapes :][start:shapes][:LANES]
            phi = self.scorer.block_phi(design, block, block + 1)[0, : len(reference)]
            least = min(least, float((phi / reference).min()))
            if least < floor:
                self._suspects.insert(0, self._suspects.pop(rank))  # it is likely to fell the next one too
                break
        return least
