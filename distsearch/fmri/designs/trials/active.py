"""One trial design's exact sums at the few points that bind."""

import math
from typing import NamedTuple

import numpy as np

from distsearch.fmri.anneal.points import ActivePoints
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.kernels.trials.event_table import EventTable
from distsearch.fmri.kernels.trials.exact import ExactSums

SEARCH_POWERS = 3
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
        """The responses are whitened once, in their table, which errs only in a run's first few scans."""
        blocks = len(self.noise)
        areas = self.pick(scorer.hrf.areas[:, :SEARCH_POWERS])
        for block, noise in zip(areas, self.noise, strict=True):
            by_scan = block.reshape(-1, areas.shape[3], math.prod(areas.shape[4:]))
            by_scan[:] = scorer.stationary_filters[noise] @ by_scan
        hrf = scorer.hrf._replace(
            areas=areas,
            powers=SEARCH_POWERS,
            taps=np.ones((1 + self.noise.max(), 1, 1)),
            shape_set=np.arange(blocks),
            noise=self.noise,
        )
        self._packing = scorer.packing
        self._sums = sums = scorer.new_sums(blocks, held=blocks)
        scorer.load(genes, hrf, sums, table, 0, blocks)
        saved_thetas = lane_array(*self.soft_min.thetas.shape[:-1])
        return ExactSums(
            scorer.packing.workspace, hrf, self.soft_min, sums, scorer.segments, scorer.uncertain, saved_thetas
        )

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
        block, row, lane = (each[chosen] for each in self.index)
        grams = self._packing.unpack(self._sums.gram, block, lane)
        thetas = self.soft_min.thetas[block, row, :, lane]
        return TangentPoints(self.scenarios[chosen], grams, thetas, times / TANGENT_POINTS)
