"""What a search maximises: the worst case or the average of Phi, or of Phi relative to a reference."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.model.directions import unlike_worst, worsen
from distsearch.fmri.model.parameters import unit

DESCENTS_PER_REGRESSOR = 4
MOST_POINTS = 128  # that bind
LEAST_SHARE = 1e-4  # of the objective, below which a point has gone slack


class Survey(NamedTuple):
    """One design's Phi / reference in every scenario, at the grid's directions and perhaps some more."""

    values: np.ndarray  # (scenarios, directions)
    reference: np.ndarray  # likewise
    thetas: np.ndarray  # (directions, regressors), of length 1 or 0
    value: float  # the objective


class Objective:
    """The least of Phi / `reference` over the scorer's grid, or given `weights`, the sum of weights * Phi.

    With `between`, a plain worst case also takes in the worst directions found between the grid's.
    """

    climbs = False  # whether an annealer must keep turning the binding points' directions towards the worst

    def __init__(
        self,
        scorer: GenomeScorer,
        reference: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        between: bool = False,
    ) -> None:
        self.scorer, self.weights, self._between = scorer, weights, between
        self.reference = np.broadcast_to(1.0 if reference is None else reference, scorer.grid.shape)
        self._thetas = unit(scorer.grid.thetas)
        self._suspects = list(range(scorer.block_count))

    def survey(self, design: np.ndarray) -> Survey:
        thetas, reference = self._thetas, self.reference
        values = self.scorer.phi(design) / reference
        if self._between and values.min() > 0:
            starts = unlike_worst(values.min(axis=0), thetas, DESCENTS_PER_REGRESSOR * thetas.shape[1])
            with suppress(np.linalg.LinAlgError):
                grams = self.scorer.latest_grams(values[:, starts].argmin(axis=0))
                worse = worsen(self.scorer.model, grams, thetas[starts])
                values = np.hstack([values, self.scorer.latest_phi(worse)])
                thetas = np.vstack([thetas, worse])
                reference = np.broadcast_to(1.0, values.shape)
        value = values.min() if self.weights is None else (values * self.weights).sum()
        return Survey(values, reference, thetas, float(value))

    def value(self, design: np.ndarray, floor: float = -np.inf) -> float:
        """The objective; or some value below `floor`, as soon as one block of scenarios shows that it is."""
        if self.weights is not None or self._between or floor == -np.inf:
            return self.survey(design).value
        shapes, width = len(self.scorer.grid.shapes), self.scorer.packing.shapes

        def least_of(block: int) -> float:
            start = self.scorer.shape_set[block] * width
            reference = self.reference[self.scorer.noise[block] * shapes :][start:shapes][:width]
            return float((self.scorer.block_phi(design, block, block + 1)[0, : len(reference)] / reference).min())

        return self._least_by_block(floor, least_of)

    def binding(self, survey: Survey, before: Binding) -> Binding:
        """Drop the points that have gone slack, and add those that the design just surveyed is worse at.

        In an average every point counts, and so it does where that costs nothing.
        """
        values, scorer = survey.values, self.scorer
        if self.weights is not None:
            scenarios, directions = np.indices(values.shape).reshape(2, -1)
            return Binding(scenarios, survey.reference.ravel(), self.weights.ravel(), survey.thetas[directions])
        if scorer.packing.spans_shapes:
            count = len(values)
            shares = before.shares if len(before.shares) else np.full(count, 1 / count)
            return Binding(np.arange(count), survey.reference[:, 0], shares, survey.thetas.repeat(count, axis=0))
        kept = np.argsort(-before.shares, kind="stable")[: min((before.shares > LEAST_SHARE).sum(), MOST_POINTS)]
        level = np.inf
        if len(kept):
            phi = scorer.model.phi(scorer.latest_grams(before.scenarios[kept]), before.thetas[kept])
            level = (phi / before.references[kept]).min() * (1 - 1e-9)
        most = max(scorer.model.regressors, 3)
        directions = np.array(unlike_worst(values.min(axis=0), survey.thetas, most, level), dtype=int)
        scenarios = values[:, directions].argmin(axis=0)
        return Binding(
            np.append(before.scenarios[kept], scenarios),
            np.append(before.references[kept], survey.reference[scenarios, directions]),
            np.append(before.shares[kept], np.full(len(directions), 1 / (len(kept) + 4))),
            np.vstack([before.thetas[kept], survey.thetas[directions]]),
        )

    def _least_by_block(self, floor: float, least_of: Callable[[int], float]) -> float:
        least = np.inf
        for rank, block in enumerate(self._suspects):
            if (least := min(least, least_of(block))) < floor:
                self._suspects.insert(0, self._suspects.pop(rank))  # it is likely to fell the next one too
                break
        return least
