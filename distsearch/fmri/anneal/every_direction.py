"""The worst case over all directions, which a search climbs to in each scenario and needs no grid of."""

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.objective import Objective, Survey
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.kernels.lanes import LANES
from distsearch.fmri.model.directions import climbed, starting_directions, unlike_worst

RANDOM_STARTS, ROUNDS, TOLERANCE = 10, 30, 2e-5
MOST_DIRECTIONS = 3  # that bind in one scenario
NEAR = 1.06  # times the worst value: a direction or another rho that is better than that will not bind soon
NEIGHBOURHOOD = 0.55  # seconds of shape within which one scenario stands for the others
KEPT_SHARE = 0.03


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
        """A block of scenarios: the worst, those that lately counted, and then the worst that are unlike these."""
        grid = self.scorer.grid
        worst = survey.values.min(axis=1)
        level = NEAR * worst.min()
        coordinates = grid.points(np.arange(len(worst)) * len(grid.thetas))[:, :3]
        shares = np.bincount(before.scenarios, before.shares, len(worst))
        lately = [at for at in np.argsort(-shares, kind="stable")[: LANES - 2].tolist() if shares[at] > KEPT_SHARE]
        chosen = list(dict.fromkeys([int(worst.argmin()), *lately]))
        for spacing in (NEIGHBOURHOOD, 0.0):
            for at in np.argsort(worst, kind="stable").tolist():
                if len(chosen) == LANES:
                    break
                apart = np.abs(coordinates[chosen] - coordinates[at]) * [100, 1, 1]
                if apart.max(axis=1).min() > spacing and (apart[:, 0].min() == 0 or worst[at] < level):
                    chosen.append(at)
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
