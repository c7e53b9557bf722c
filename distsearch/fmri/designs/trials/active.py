"""One trial design's exact sums at the few points that bind."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.anneal.binding import Binding, weights_of
from distsearch.fmri.anneal.points import ActivePoints
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.kernels.trials.anneal import Exact
from distsearch.fmri.kernels.trials.event_table import NOW, EventTable

SEARCH_POWERS = 3
TANGENT_POINTS = 16


class Pressing(NamedTuple):
    scenarios: np.ndarray
    grams: np.ndarray
    thetas: np.ndarray
    shares: np.ndarray


class ActiveSums:
    def __init__(self, scorer: TrialScorer, laid: EventTable, binding: Binding, average: bool, value: float) -> None:
        """`value` is about the objective, so that losses are near 1 and can be raised to a high power."""
        self._scenarios, self.shares = binding.scenarios, binding.shares
        self._points = points = ActivePoints(scorer, binding.scenarios, binding.thetas)
        blocks = len(points.noise)
        own = {"shape_set": np.arange(blocks), "noise": points.noise, "powers": SEARCH_POWERS}
        sampler = scorer.sampler._replace(areas=points.pick(scorer.sampler.areas[:, :SEARCH_POWERS]), **own)  # type: ignore[arg-type]
        sums = scorer.new_sums(blocks, held=blocks)
        targets = points.new_targets(average, sums)
        targets.scale[points.places] = binding.shares if average else binding.references * (value or 1e-6)
        saved_thetas = lane_array(*targets.thetas.shape[:-1])
        self.exact = Exact(scorer.sweep, sampler, targets, sums, scorer.segments, scorer.own, saved_thetas)
        scorer.load(laid.genes[NOW].copy(), sampler, sums, laid, 0, blocks)
        self.level_out()

    def level_out(self) -> None:
        """Feed each point's recent part in the objective back as its weight."""
        targets, places, shares = self.exact.targets, self._points.places, self.shares / self.shares.sum()
        if (pressure := targets.pressure[places]).any():
            shares = 0.7 * shares + 0.3 * pressure / pressure.sum()
        self.shares, targets.pressure[:] = shares, 0
        targets.weight[places] = weights_of(shares)

    def pressing(self) -> Pressing:
        """A sample of the points in proportion to their recent parts."""
        targets, points = self.exact.targets, self._points
        parts = np.cumsum(pressure if (pressure := targets.pressure[points.places]).any() else self.shares)
        drawn = np.searchsorted(parts, parts[-1] * (np.arange(TANGENT_POINTS) + 0.5) / TANGENT_POINTS)
        chosen, times = np.unique(drawn, return_counts=True)
        block, row, lane = (each[chosen] for each in points.places)
        grams, thetas = self.exact.sums.gram[block, :, :, lane], targets.thetas[block, row, :, lane]
        return Pressing(self._scenarios[chosen], grams, thetas, times / TANGENT_POINTS)
