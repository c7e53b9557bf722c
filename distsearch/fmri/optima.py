"""The table of locally optimal designs: the denominators of relative efficiency."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsearch.fmri.annealing import Annealer, Schedule
from distsearch.fmri.designs import BLOCK_SIZES, DesignClass
from distsearch.fmri.model import Scorer
from distsearch.fmri.objective import Objective
from distsearch.fmri.setting import Setting
from distsearch.fmri.space import Grid, Orbits, Space, hemisphere_with_corners

# Stage 0 is an empty entry. Odd stages share designs between points, and even ones anneal each point.
FINAL_STAGE = 7
MOST_DONORS = 1500
EFFORT = 15


@dataclass(eq=False)
class Table:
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


class TableLayout:
    """The points that need an optimum of their own, and the whole grid that they stand for."""

    def __init__(self, setting: Setting, space: Space, shape_step: float, angle_step: float, rho_step: float) -> None:
        types = setting.model.experiment.types
        if setting.asymmetry():
            orbits = Orbits.trivial(hemisphere_with_corners(types, angle_step))
        else:
            orbits = Orbits.of_theta_0(types, angle_step)
        self.setting, self.orbits = setting, orbits.with_zero()
        self.grid = space.grid(shape_step, self.orbits.base, rho_step)
        self.whole = self.grid.with_thetas(self.orbits.whole)

    @cached_property
    def key(self) -> str:
        return self.setting.key()

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.setting.model, self.whole)

    @cached_property
    def designs(self) -> DesignClass:
        return DesignClass(self.setting.model.experiment, self.setting.constraints)

    def empty_table(self) -> Table:
        size, slots = self.grid.size, self.setting.model.experiment.slots
        return Table(np.zeros(size), np.zeros((size, slots), np.int8), np.zeros(size, np.int16))

    def reference(self, table: Table) -> np.ndarray:
        """The optimum at each point of the whole grid."""
        return table.values.reshape(self.grid.shape)[:, self.orbits.source]

    def starting_designs(self) -> np.ndarray:
        """Blocks of many sizes: at theta = 0 and late peaks, annealing alone misses the long ones."""
        rng = np.random.default_rng(0)
        blocks = [self.designs.block(size, rng) for size in (*BLOCK_SIZES, 7, 9, 14, 24)]
        return np.array(blocks + [self.designs.random(rng) for _ in range(16)])

    def donors(self, designs: np.ndarray) -> np.ndarray:
        """The different designs among these, thinned evenly if scoring them all would take too long."""
        first = list({design.tobytes(): at for at, design in enumerate(designs)}.values())
        most = int(np.clip(MOST_DONORS * 40_000 // self.whole.size, 32, MOST_DONORS))
        return designs[first[:: len(first) // most + 1]]

    def best_offers(self, numbered: Iterable[tuple[int, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """At each point of the whole grid, the highest Phi of these designs and the first to reach it."""
        best, winner = np.full(self.whole.shape, -1.0), np.zeros(self.whole.shape, dtype=np.int64)
        for number, design in numbered:
            phi = self.scorer.phi(design)
            winner[phi > best] = number
            np.maximum(best, phi, out=best)
        return best, winner

    def accept(self, table: Table, donors: np.ndarray, best: np.ndarray, winner: np.ndarray) -> np.ndarray:
        """Relabel the winning donors into the entries that they beat, and return those entries."""
        scenarios, changed = np.arange(len(best)), []
        for base in range(len(self.orbits.base)):
            images = np.flatnonzero(self.orbits.source == base)
            image = images[best[:, images].argmax(axis=1)]
            new_labels = np.pad(self.orbits.order[image] + 1, ((0, 0), (1, 0)))
            designs = np.take_along_axis(new_labels, donors[winner[scenarios, image]].astype(int), axis=1)
            changed.append(table.improve(scenarios * len(self.orbits.base) + base, best[scenarios, image], designs))
        return np.concatenate(changed)

    def offer(self, table: Table, designs: np.ndarray) -> np.ndarray:
        """Let valid designs improve the table, under every relabelling; return the entries that changed."""
        return self.accept(table, designs, *self.best_offers(enumerate(designs)))

    def anneal(self, entry: int, start: np.ndarray, stage: int) -> tuple[float, np.ndarray]:
        """Search one point. The random stream comes from the point, not from any job's seed."""
        point = self.grid.points(entry)
        identity = hashlib.sha256(f"{self.key} {(point.round(9) + 0.0).tolist()} {stage}".encode())
        rng = np.random.default_rng(int(identity.hexdigest(), 16))
        hot = np.exp(rng.uniform(*np.log((0.025, 0.12) if stage == 2 else (0.008, 0.05))))
        annealer = Annealer(Objective(Scorer(self.setting.model, Grid.at(point))), self.designs)
        # Short designs would get too few moves; and with one type, moves are cheap and there is little to share.
        effort = EFFORT * max(64 / self.designs.typical_trials, 3 if self.designs.types == 1 else 1)
        found = annealer.run(start, Schedule(hot, cold=0.003, effort=effort, checks=1), rng)
        return found.value, found.design
