"""One trial design's exact sums at the few points that bind."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from distsearch.fmri.anneal.packing import GlmPacking
from distsearch.fmri.anneal.points import ActivePoints
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.trials.event_table import EventTable
from distsearch.fmri.kernels.trials.exact import ExactSums
from distsearch.fmri.kernels.trials.gram import HrfTable

SEARCH_POWERS = 3
SEARCH_TAP = 1e-3  # smaller weights of a time course's whitening filter are dropped
TANGENT_POINTS = 16


class TangentPoints(NamedTuple):
    """Where the surrogate takes its tangent, and how much each point counts."""

    scenarios: np.ndarray
    grams: np.ndarray
    thetas: np.ndarray
    shares: np.ndarray


class ActiveSums(ActivePoints):
    """The running sums of one trial design at the points."""

    def load(self, scorer: TrialScorer, genes: np.ndarray, table: EventTable) -> ExactSums:
        blocks, hrf = len(self.noise), self._table(scorer)
        self._sums = sums = scorer.new_sums(blocks, held=blocks)
        scorer.load(genes, hrf, sums, table, 0, blocks)
        saved_thetas = lane_array(*self.soft_min.thetas.shape[:-1])
        workspace = scorer.packing.workspace
        return ExactSums(workspace, hrf, self.soft_min, sums, scorer.segments, scorer.uncertain, saved_thetas)

    def _table(self, scorer: TrialScorer) -> HrfTable:
        """The responses are whitened once, in their table, which errs only in a run's first few scans."""
        areas = self.pick(scorer.hrf.areas[:, :SEARCH_POWERS])
        for block, noise in zip(areas, self.noise, strict=True):
            by_scan = block.reshape(-1, areas.shape[3], math.prod(areas.shape[4:]))
            by_scan[:] = scorer.stationary_filters[noise] @ by_scan
        one_tap = np.ones((len(scorer.grid.rhos), 1, 1))
        return scorer.hrf._replace(
            areas=areas, powers=SEARCH_POWERS, taps=one_tap, shape_set=np.arange(len(areas)), noise=self.noise
        )

    def grams(self, points: np.ndarray) -> np.ndarray:
        return self._sums.gram[self.block[points], :, :, self.lane[points]]

    def level_out(self) -> None:
        self.normalise_shares()
        self.update_shares(0.3)
        self.set_weights()

    def tangent_points(self) -> TangentPoints:
        """A systematic sample of the points, in proportion to their recent shares."""
        recorded = self.soft_min.shares[self.index]
        parts = np.cumsum(recorded if recorded.any() else self.shares)
        drawn = np.searchsorted(parts, parts[-1] * (np.arange(TANGENT_POINTS) + 0.5) / TANGENT_POINTS)
        chosen, times = np.unique(drawn, return_counts=True)
        thetas = self.soft_min.thetas[self.block[chosen], self.row[chosen], :, self.lane[chosen]]
        return TangentPoints(self.scenarios[chosen], self.grams(chosen), thetas, times / TANGENT_POINTS)


class ActiveShapes(ActiveSums):
    """Under a GLM, all the shapes in one block for each rho: each is a mixture of their principal components."""

    def __init__(self, scorer: TrialScorer, scenarios: np.ndarray, thetas: np.ndarray) -> None:
        assert isinstance(scorer.packing, GlmPacking)
        self._packing = scorer.packing
        areas, mixtures = map(np.array, zip(*_principal_components(scorer, self._packing), strict=True))
        rho, shape = np.divmod(scenarios, len(scorer.grid.shapes))
        self.noise, block = np.unique(rho, return_inverse=True)
        self.index = self.block, self.row, self.lane = block, shape // LANES, shape % LANES
        self.scenarios, self.thetas = scenarios, mixtures[scorer.grid.fits[rho], shape]
        self._areas = areas[scorer.grid.fits[self.noise]]

    def pick(self, by_shape: np.ndarray) -> np.ndarray:
        picked = lane_array(*self._areas.shape[:-1])
        picked[:] = self._areas
        return picked

    def grams(self, points: np.ndarray) -> np.ndarray:
        return self._packing.unpack_mixtures(self._sums.gram[self.block[points]], self.thetas[points])


class ActiveLags(ActiveSums):
    """Under a time course, one block for each rho."""

    def __init__(self, scorer: TrialScorer, scenarios: np.ndarray, thetas: np.ndarray) -> None:
        super().__init__(scorer, scenarios, thetas)
        self._packing = scorer.packing

    def _table(self, scorer: TrialScorer) -> HrfTable:
        taps = np.array([scorer.model.noise(rho).taps(SEARCH_TAP) for rho in scorer.grid.rhos])
        return scorer.hrf._replace(taps=taps, noise=self.noise)

    def grams(self, points: np.ndarray) -> np.ndarray:
        return self._packing.unpack(self._sums.gram, self.block[points], self.lane[points])


def active_sums(scorer: TrialScorer, scenarios: np.ndarray, thetas: np.ndarray) -> ActiveSums:
    """Of the kind that suits the scorer's analysis."""
    analysis = scorer.model.analysis
    if not analysis.has_shapes:
        return ActiveLags(scorer, scenarios, thetas)
    return (ActiveShapes if analysis.is_glm else ActiveSums)(scorer, scenarios, thetas)


@lru_cache(maxsize=1)
def _principal_components(scorer: TrialScorer, packing: GlmPacking) -> list[tuple[np.ndarray, np.ndarray]]:
    """`_components` under each of the grid's analyses."""
    tables = np.split(scorer.hrf.areas[:, :SEARCH_POWERS], scorer.grid.analyses)
    return [_components(scorer, packing, table) for table in tables]


def _components(scorer: TrialScorer, packing: GlmPacking, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One block of a GLM's table whose curves nearly span all the shapes, and each shape's mixture (shapes, lanes).

    The fitted curves keep their lanes. The others get the main components of what those leave, once whitened.
    """
    is_fitted = np.isin(np.arange(LANES), packing.fitted)
    true = np.concatenate(table[..., : packing.shapes], axis=-1)[..., : len(scorer.grid.shapes)]
    fitted = table[0][..., is_fitted]
    white = scorer.stationary_filters[len(scorer.grid.rhos) // scorer.grid.analyses // 2]
    true_heights, fitted_heights = (np.vstack(white @ each[1]) for each in (true, fitted))
    slopes = np.linalg.lstsq(fitted_heights, true_heights)[0]
    components = np.linalg.svd(true_heights - fitted_heights @ slopes, full_matrices=False)[2]
    mixtures = np.zeros((LANES, true.shape[-1]))
    free = np.flatnonzero(~is_fitted)[: len(components)]
    mixtures[free] = components[: len(free)]
    areas = (true - fitted @ slopes) @ mixtures.T
    areas[..., is_fitted] = fitted
    mixtures[is_fitted] = slopes
    return areas, mixtures.T
