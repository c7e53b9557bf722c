"""A design's worst case over the whole space: on the fine grid, and refined off it."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from distsearch.fmri.model.directions import unlike_worst, worst_directions
from distsearch.fmri.model.parameters import (
    FINE_ANGLE_STEP,
    FINE_SHAPE_STEP,
    MOST_TYPES_ON_ANGLE_GRID,
    Grid,
    ParameterSpace,
    corners,
    unit,
)
from distsearch.fmri.model.scorer import EventScorer, phi_at

STARTS = 6
KEPT_DIRECTIONS = 16
ZOOMS = 7
NUDGE = 1e-6  # the step of finite differences


@dataclass(frozen=True, eq=False)
class Worst:
    """The least value over a space, and where it lies."""

    phi: float
    point: np.ndarray  # rho, shape, theta
    regressors: int

    def place(self) -> dict[str, Any]:
        values = (self.point.round(9) + 0.0).tolist()
        keys = ("rho", "time_to_peak", "time_to_onset", "undershoot")
        return dict(zip(keys, values[: -self.regressors], strict=False)) | {"theta": values[-self.regressors :]}


def least(grid: Grid, values: np.ndarray) -> Worst:
    return Worst(float(values.min()), grid.points(int(values.argmin())), grid.thetas.shape[1])


@dataclass(frozen=True, eq=False)
class Examination:
    grid: Grid
    values: np.ndarray  # Phi over it
    worst: Worst
    refined: Worst  # the least found between the grid's points
    words: str  # what the worst case was taken over


def examine(scorer: EventScorer, space: ParameterSpace) -> Examination:
    """The least Phi on the fine grid, and the least found from there and the corners by descent.

    With many regressors the grid is only a sample of directions, so the second stands for both.
    """
    regressors = scorer.model.regressors
    if space.shape_known:
        return examine_all(scorer, space)
    grid = space.fine_grid(regressors)
    wider = grid.with_thetas(grid.thetas, corners(regressors))
    values = scorer.phi(wider)
    on_grid = values[:, : len(grid.thetas)]
    refined = _refine(scorer, space, wider, values)
    words = describe_grid(FINE_SHAPE_STEP, FINE_ANGLE_STEP, grid)
    if regressors > MOST_TYPES_ON_ANGLE_GRID:
        return Examination(grid, on_grid, refined, refined, f"{words}, then refined between them")
    return Examination(grid, on_grid, least(grid, on_grid), refined, words)


def examine_all(scorer: EventScorer, space: ParameterSpace) -> Examination:
    """The least Phi over the fine grid's shapes and all directions. The grid holds the worst directions found."""
    grid = space.grid(FINE_SHAPE_STEP, space.equal_amplitudes(scorer.model.regressors))
    grid, values = _at_worst_directions(scorer, grid)
    words = f"{grid.shape[0]:,} points: shapes every {FINE_SHAPE_STEP:g} s"
    if not scorer.model.analysis.has_shapes:
        words = "no shapes, since a time course assumes none"
    elif scorer.model.analysis.is_glm:
        words += _undershoots(grid)
    elif space.shape_known:
        words += ", each taken as known"
    elif scorer.model.regressors > 1:
        words += ", each at its worst direction"
    worst = least(grid, values)
    starts = _unlike_minima(grid, values, 2) if worst.phi > 0 else []
    refined = min([worst, *(_zoom(scorer, space, start) for start in starts)], key=lambda each: each.phi)
    return Examination(grid, values, worst, refined, words)


def _at_worst_directions(scorer: EventScorer, grid: Grid) -> tuple[Grid, np.ndarray]:
    """The grid with its worst few directions, unless they do not matter; and Phi over it."""
    model = scorer.model
    if model.regressors == 1 or not grid.thetas.any():
        return grid, scorer.phi(grid)
    by_rho = np.split(scorer.grams(grid.rhos, grid.shapes), len(grid.rhos))
    minima, thetas = map(np.concatenate, zip(*(worst_directions(model, grams) for grams in by_rho), strict=True))
    grid = grid.with_thetas(thetas[unlike_worst(minima, thetas, KEPT_DIRECTIONS)])
    return grid, np.vstack([phi_at(model, grams, grid.thetas) for grams in by_rho])


def describe_grid(shape_step: float, angle_step: float, grid: Grid) -> str:
    regressors = grid.thetas.shape[1]
    shapes = f"{grid.size:,} points: shapes every {shape_step:g} s"
    if grid.shapes.shape[1] > 2:
        return shapes + _undershoots(grid)
    if not grid.thetas.any():
        return f"{shapes}, each taken as known"
    if regressors > MOST_TYPES_ON_ANGLE_GRID:
        return f"{shapes}, directions at the corners and a quasi-random sample of the whole hemisphere"
    return f"{shapes}, directions every {angle_step:g} pi over the whole hemisphere" if regressors > 1 else shapes


def _undershoots(grid: Grid) -> str:
    return f", with {count} undershoots" if (count := len(np.unique(grid.shapes[:, 2:]))) > 1 else ""


def _zoom(scorer: EventScorer, space: ParameterSpace, point: np.ndarray) -> Worst:
    """The least Phi on ever finer grids of rho and shape, each round the last one's worst point."""
    low, high = np.transpose(space.shape_ranges)
    offsets = np.array(list(product((0, -1, 1), repeat=len(low))))
    for step in FINE_SHAPE_STEP / 2 ** np.arange(1, ZOOMS + 1):
        at = Grid.at(point, scorer.model.regressors)
        rhos = np.unique(np.clip(at.rhos + step * np.arange(-1, 2), *space.rho))
        shapes = np.unique(np.clip(at.shapes + step * offsets, low, high), axis=0)
        worst = least(*_at_worst_directions(scorer, Grid(rhos, shapes, at.thetas)))
        point = worst.point
    return worst


def _refine(scorer: EventScorer, space: ParameterSpace, grid: Grid, values: np.ndarray) -> Worst:
    found = least(grid, values)
    if not found.phi > 0:
        return found
    descents = [_descend(scorer, space, start) for start in _unlike_minima(grid, values, STARTS)]
    return min([found, *descents], key=lambda worst: worst.phi)


def _descend(scorer: EventScorer, space: ParameterSpace, start: np.ndarray) -> Worst:
    from scipy.optimize import minimize  # slow to import, and only slot designs need it

    scale = scorer.phi(Grid.at(start)).item()

    def value_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        # One small grid holds the point and its neighbour along every axis.
        rhos = point[0] + np.array([0, NUDGE] if space.rho_varies else [0])
        shapes, thetas = (x + NUDGE * np.eye(len(x) + 1, len(x), k=-1) for x in (point[1:3], point[3:]))
        phi = scorer.phi(Grid(rhos, shapes, thetas)) / scale
        nudged = np.concatenate([[phi[-len(shapes), 0]], phi[1:3, 0], phi[0, 1:]])
        return phi[0, 0], (nudged - phi[0, 0]) / NUDGE

    box = [space.rho, space.time_to_peak, space.time_to_onset] + [(-2, 2)] * (len(start) - 3)
    options = {"maxfun": 60, "ftol": 1e-11, "gtol": 1e-6}
    point = minimize(value_and_slope, start, jac=True, bounds=box, method="L-BFGS-B", options=options).x
    point[3:] = unit(point[3:]) * (-1 if point[3] < 0 else 1)
    return Worst(scorer.phi(Grid.at(point)).item(), point, len(point) - 3)


def _unlike_minima(grid: Grid, values: np.ndarray, count: int) -> list[np.ndarray]:
    """The worst few points, no two of which are close in both scenario and direction."""
    values = values.copy()
    starts: list[np.ndarray] = []
    scenarios = grid.points(np.arange(len(values)) * len(grid.thetas))[:, :3] * [4, 1, 1]
    while len(starts) < count and values.min() < np.inf:
        starts.append(least(grid, values).point)
        near = np.abs(scenarios - starts[-1][:3] * [4, 1, 1]).max(axis=1) < 0.75
        alike = np.abs(grid.thetas @ starts[-1][-grid.thetas.shape[1] :]) > 0.85
        values[np.ix_(near, alike | ~grid.thetas.any(axis=1))] = np.inf
    return starts
