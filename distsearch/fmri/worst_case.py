"""A design's worst case over the whole space: on the fine grid, and refined off it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from distsearch.fmri.model import Model, Sampling, Scorer, unit
from distsearch.fmri.space import MOST_TYPES_ON_ANGLE_GRID, Grid, Space, corners

STARTS = 6
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Worst:
    phi: float
    point: np.ndarray  # rho, p1, p6, theta


def least(grid: Grid, values: np.ndarray) -> Worst:
    return Worst(float(values.min()), grid.points(int(values.argmin())))


class Examiner:
    """Scores designs on one model's fine grid. `sampling` is for trials that do not lie on its slots."""

    def __init__(self, model: Model, space: Space, sampling: Sampling | None = None) -> None:
        self.model, self.space, self.sampling = model, space, sampling
        self.grid = space.fine_grid(model.experiment.types)
        with_corners = self.grid.with_thetas(self.grid.thetas, corners(model.experiment.types))
        self._scorer = Scorer(model, with_corners, sampling)

    def phi(self, design: np.ndarray) -> np.ndarray:
        """Phi over `grid`."""
        return self._scorer.phi(design)[:, : len(self.grid.thetas)]

    def worst(self, design: np.ndarray) -> tuple[Worst, Worst]:
        """The least Phi on the grid, and the least found from there and the corners by descent.

        With many types the grid is only a sample of directions, so the second stands for both.
        """
        grid, values = self._scorer.grid, self._scorer.phi(design)
        on_grid, refined = least(self.grid, values[:, : len(self.grid.thetas)]), least(grid, values)
        if refined.phi > 0:
            descents = [self._descend(design, start) for start in _unlike_minima(grid, values)]
            refined = min([refined, *descents], key=lambda worst: worst.phi)
        return (refined if self.model.experiment.types > MOST_TYPES_ON_ANGLE_GRID else on_grid), refined

    def _descend(self, design: np.ndarray, start: np.ndarray) -> Worst:
        scale = Scorer(self.model, Grid.at(start), self.sampling).phi(design).item()
        varies = self.space.rho[0] < self.space.rho[1]

        def value_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
            # One small grid holds the point and its neighbour along every axis.
            rhos = point[0] + NUDGE * np.arange(1 + varies)
            shapes, thetas = (x + NUDGE * np.eye(len(x) + 1, len(x), k=-1) for x in (point[1:3], point[3:]))
            phi = Scorer(self.model, Grid(rhos, shapes, thetas), self.sampling).phi(design) / scale
            nudged = np.concatenate([[phi[3 * varies, 0]], phi[1:3, 0], phi[0, 1:]])
            return phi[0, 0], (nudged - phi[0, 0]) / NUDGE

        box = [self.space.rho, self.space.time_to_peak, self.space.time_to_onset] + [(-2, 2)] * (len(start) - 3)
        options = {"maxfun": 60, "ftol": 1e-11, "gtol": 1e-6}
        point = minimize(value_and_slope, start, jac=True, bounds=box, method="L-BFGS-B", options=options).x
        point[3:] = unit(point[3:]) * (-1 if point[3] < 0 else 1)
        return Worst(Scorer(self.model, Grid.at(point), self.sampling).phi(design).item(), point)


def _unlike_minima(grid: Grid, values: np.ndarray) -> list[np.ndarray]:
    """The worst few points, no two of which are close in both scenario and direction."""
    values = values.copy()
    starts: list[np.ndarray] = []
    scenarios = grid.points(np.arange(len(values)) * len(grid.thetas))[:, :3] * [4, 1, 1]
    while len(starts) < STARTS and values.min() < np.inf:
        starts.append(least(grid, values).point)
        near = np.abs(scenarios - starts[-1][:3] * [4, 1, 1]).max(axis=1) < 0.75
        values[np.ix_(near, np.abs(grid.thetas @ starts[-1][3:]) > 0.85)] = np.inf
    return starts
