"""The worst case over all directions, which a search climbs to in each scenario and needs no grid of."""

import numpy as np

from distsearch.fmri.anneal.binding import NEAR, Binding, block_of_worst
from distsearch.fmri.anneal.objective import Objective, Survey
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.model.directions import climbed, starting_directions, unlike_worst

RANDOM_STARTS, ROUNDS, TOLERANCE = 10, 30, 2e-5
MOST_DIRECTIONS = 3  # that bind in one scenario


class EveryDirection(Objective):
    """The least Phi over all directions. A survey's `thetas` are (scenarios, directions, regressors)."""

    climbs = True

    def __init__(self, scorer: GenomeScorer) -> None:
        super().__init__(scorer)
        self._starts = starting_directions(scorer.model.regressors, RANDOM_STARTS, axes=False)

    def survey(self, design: np.ndarray) -> Survey:
        values, thetas = map(self.scorer.by_scenario, self._climb(design, 0, self.scorer.block_count))
        return Survey(values, np.ones(values.shape), thetas, float(values.min()))

    def value(self, design: np.ndarray, floor: float = -np.inf) -> float:
        return self._least_by_block(floor, lambda block: float(self._climb(design, block, block + 1)[0].min()))

    def binding(self, survey: Survey, before: Binding) -> Binding:
        """A block of scenarios, each with the few directions that come near the worst."""
        level = NEAR * survey.values.min()
        chosen = block_of_worst(self.scorer.grid, survey.values.min(axis=1), before, self.scorer.packing.shapes)
        rows = [unlike_worst(survey.values[at], survey.thetas[at], MOST_DIRECTIONS, level) for at in chosen]
        points = [
            (at, row) for at, own in zip(chosen, rows, strict=True) for row in own or [survey.values[at].argmin()]
        ]
        scenarios, directions = np.array(points).T
        weights = np.full(len(points), 1 / len(points))
        return Binding(scenarios, np.ones(len(points)), weights, survey.thetas[scenarios, directions])

    def _climb(self, design: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        self.scorer.build(design, start, stop)
        return climbed(self.scorer.packing.workspace, self.scorer.gram[start:stop], self._starts, ROUNDS, TOLERANCE)
