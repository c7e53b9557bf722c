"""The table of locally optimal designs: the denominators of relative efficiency."""

import copy
import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.parameters import COARSE_SHAPE_STEP, Orbits, ParameterSpace, hemisphere_with_corners
from distsearch.fmri.model.worst_case import describe_grid

# Stage 0 is an empty entry. Odd stages share designs between points, and even ones anneal points.
FINAL_STAGE = 7
MOST_DONORS = 1500
MOST_POINTS = 200_000
FEWEST_SHAPES_FOR_TURNS, MOST_TURNS = 64, 5
MANY_RELABELLINGS = 6  # with more, each new design serves so many points that half the anneals will do


@dataclass(eq=False)
class OptimaTable:
    """One entry for each point of a layout's grid, in its flat order."""

    values: np.ndarray
    designs: np.ndarray
    stages: np.ndarray

    def improve(self, entries: np.ndarray, values: np.ndarray, designs: np.ndarray) -> np.ndarray:
        """Take the offers that beat their entries by more than rounding, and return those entries."""
        better = values > self.values[entries] * (1 + 1e-12)
        better |= (self.stages[entries] == 0) & (self.values[entries] == 0)
        self.values[entries[better]], self.designs[entries[better]] = values[better], designs[better]
        return entries[better]


def _check_corners(space: ParameterSpace, regressors: int, shape_step: float, rho_step: float) -> None:
    """Refuse by arithmetic a table whose corners alone are too many to list."""
    scenarios = space.grid(shape_step, np.zeros((0, regressors)), rho_step).shape[0]
    if regressors > 12 and scenarios * 2 ** (regressors - 1) > MOST_POINTS:
        raise InputError(
            f"objective.criterion: with {regressors} regressors the table of local optima would have {scenarios:,} "
            f"shapes and rhos x more than {2 ** (regressors - 1):,} directions, and the limit is "
            f"{MOST_POINTS:,} points. Use a criterion that needs no table"
        )


class TableLayout:
    """The points that need an optimum of their own, and the whole grid that they stand for."""

    def __init__(
        self, designs: DesignSpace, space: ParameterSpace, shape_step: float, angle_step: float, rho_step: float
    ) -> None:
        regressors = designs.model.regressors
        if space.shape_known:
            orbits = Orbits.trivial(np.zeros((0, regressors)))
        elif designs.asymmetry():
            _check_corners(space, regressors, shape_step, rho_step)
            orbits = Orbits.trivial(hemisphere_with_corners(regressors, angle_step))
        else:
            orbits = Orbits.of_theta_0(regressors, angle_step)
        self.designs = designs
        self.orbits = orbits.with_zero()
        self.grid = space.grid(shape_step, self.orbits.base, rho_step)
        self.whole = self.grid.with_thetas(self.orbits.whole)
        self.words = describe_grid(shape_step, angle_step, self.whole)
        if not space.shape_known:
            self.words += ", and theta = 0"
        dense = shape_step <= COARSE_SHAPE_STEP and len(self.grid.shapes) >= FEWEST_SHAPES_FOR_TURNS
        turns = min(math.ceil(math.sqrt(len(self.grid.thetas))), MOST_TURNS)  # more directions, more neighbours
        self.turns = turns if dense and designs.neighbours_share_optima else 1
        self._thinning = 2 if len(self.whole.thetas) > MANY_RELABELLINGS * len(self.grid.thetas) else 1
        if self.grid.size > MOST_POINTS:
            scenarios, directions = self.grid.shape
            raise InputError(
                f"optima.angle_step: the table of local optima would have {scenarios:,} shapes and rhos x "
                f"{directions:,} directions = {self.grid.size:,} points, and the limit is {MOST_POINTS:,}. "
                "Raise angle_step or shape_step under [optima], or use a criterion that needs no table"
            )

    @cached_property
    def key(self) -> str:
        return self.designs.key()

    @cached_property
    def scorer(self) -> GenomeScorer:
        return self.designs.scorer(self.whole)

    @cached_property
    def starting_designs(self) -> np.ndarray:
        return self.designs.starting_designs()

    def at(self, shapes: np.ndarray) -> Self:
        """The layout of the same rhos and directions at other shapes."""
        other = copy.copy(self)
        vars(other).pop("scorer", None)
        other.grid, other.whole = (replace(grid, shapes=shapes) for grid in (self.grid, self.whole))
        return other

    def empty_table(self) -> OptimaTable:
        size, like = self.grid.size, self.designs.blank
        return OptimaTable(np.zeros(size), np.tile(like, (size, 1)), np.zeros(size, np.int16))

    def reference(self, table: OptimaTable) -> np.ndarray:
        """The optimum at each point of the whole grid."""
        return self.on_whole_grid(table.values)

    def on_whole_grid(self, by_entry: np.ndarray) -> np.ndarray:
        """Over the whole grid, the value of the entry that stands for each point."""
        return by_entry.reshape(self.grid.shape)[:, self.orbits.source]

    def least_by_entry(self, whole: np.ndarray) -> np.ndarray:
        """For each entry, the least of the values at the points that it stands for."""
        least = np.full(self.grid.shape, np.inf)
        np.minimum.at(least.T, self.orbits.source, whole.T)
        return least.ravel()

    def due(self, stage: int) -> np.ndarray:
        """Which entries an even stage anneals.

        On a dense grid a point gains more from its neighbours' new designs than from another anneal of its own, so
        neighbours take turns. Every point at the earliest and the latest peak has a turn: their optima are the most
        unusual, so min-RE binds there.
        """
        if self.turns == 1 or stage > FINAL_STAGE:
            return np.ones(self.grid.size, dtype=bool)
        peak, onset = (np.unique(axis, return_inverse=True)[1] for axis in self.grid.shapes.T)
        rho, shape, direction = np.indices((len(self.grid.rhos), len(peak), len(self.grid.thetas))).reshape(3, -1)
        turns = self._thinning * np.where(np.isin(peak, (0, peak.max())), 1, self.turns)
        return (rho + peak[shape] + onset[shape] + direction - stage // 2) % turns[shape] == 0

    def donors(self, designs: np.ndarray) -> np.ndarray:
        """The different designs among these, thinned evenly if scoring them all would take too long."""
        first = list({design.tobytes(): at for at, design in enumerate(designs)}.values())
        most = int(np.clip(MOST_DONORS * 40_000 // self.whole.size, 32, MOST_DONORS))
        if self.turns > 1:  # the points that sat out have nothing else
            most *= 2
        return designs[first[:: len(first) // most + 1]]

    def best_offers(self, numbered: Iterable[tuple[int, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """At each point of the whole grid, the highest Phi of these designs and the first to reach it."""
        best, winner = np.full(self.whole.shape, -1.0), np.zeros(self.whole.shape, dtype=np.int64)
        for number, design in numbered:
            phi = self.scorer.phi(design)
            winner[phi > best] = number
            np.maximum(best, phi, out=best)
        return best, winner

    def accept(self, table: OptimaTable, donors: np.ndarray, best: np.ndarray, winner: np.ndarray) -> np.ndarray:
        """Relabel the winning donors into the entries that they beat, and return those entries."""
        scenarios = np.arange(len(best))
        changed = []
        for base in range(len(self.orbits.base)):
            images = np.flatnonzero(self.orbits.source == base)
            image = images[best[:, images].argmax(axis=1)]
            designs = self.designs.relabel(donors[winner[scenarios, image]], self.orbits.order[image])
            changed.append(table.improve(scenarios * len(self.orbits.base) + base, best[scenarios, image], designs))
        return np.concatenate(changed)

    def offer(self, table: OptimaTable, designs: np.ndarray) -> np.ndarray:
        """Let valid designs improve the table, under every relabelling; return the entries that changed."""
        designs = designs[[not self.designs.shortfall(design) for design in designs]]
        return self.accept(table, designs, *self.best_offers(enumerate(designs))) if len(designs) else np.empty(0, int)

    def anneal(self, entry: int, start: np.ndarray, stage: int) -> tuple[float, np.ndarray]:
        return anneal_entry(self, entry, start, stage)


def anneal_entry(layout: TableLayout, entry: int, start: np.ndarray, stage: int) -> tuple[float, np.ndarray]:
    """Search one point. The random stream comes from the point, not from any job's seed."""
    point = layout.grid.points(entry)
    identity = hashlib.sha256(f"{layout.key} {(point.round(9) + 0.0).tolist()} {stage}".encode())
    rng = np.random.default_rng(int(identity.hexdigest(), 16))
    return layout.designs.anneal_at(point, start, stage == 2, rng)
