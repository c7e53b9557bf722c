"""Ceilings: for single points, a Phi that no design can exceed there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound.certificate import Certificate, as_quadratic, highest, narrowest_band, recheck
from distsearch.fmri.bound.limits import QUICK_STEPS, steps, whole_band, why_no_ceilings
from distsearch.fmri.bound.mixture import MasterProblem
from distsearch.fmri.bound.pool import MOST_DESIGNS, DesignPool
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.model.parameters import Grid

TOLERANCE = 3e-4  # a ceiling has settled once no multipliers could lower it by more than this share
FIRST_GAP = 0.02
PERIODIC_POINTS = 32


class Ceiling(NamedTuple):
    value: float
    settled: bool  # more rounds would not lower it
    band: int  # of the dynamic program that gave the value
    multipliers: np.ndarray  # (types + 2 + runs * terms, types): N, B and G, one below the other


@dataclass(eq=False)
class Ceilings:
    """A `Ceiling` for each point of a table. A point that has none yet holds infinity."""

    values: np.ndarray
    settled: np.ndarray
    bands: np.ndarray
    multipliers: np.ndarray

    def put(self, entry: int, ceiling: Ceiling) -> None:
        """Keep the lower of the two."""
        self.settled[entry] |= ceiling.settled
        if ceiling.value < self.values[entry]:
            self.values[entry], _, self.bands[entry], self.multipliers[entry] = ceiling


class Prover:
    """Finds and rechecks the ceiling at one point, by column generation.

    Jobs that share a table may differ in the order of runs and the spelling of contrasts, and the multipliers
    must suit them all. So it sorts the runs, and takes the symmetric root of C'C for the contrasts. A determinant needs
    no such care: there, N keeps its r columns, and is stored with zeros beside them.
    """

    def __init__(self, model: SlotModel) -> None:
        _, sizes, axes = np.linalg.svd(model.contrast_matrix, full_matrices=False)
        experiment = replace(model.experiment, run_offsets=tuple(sorted(model.experiment.run_offsets)))
        self.model = replace(model, experiment=experiment)
        if model.optimality == "A" or len(sizes) == 1:  # one contrast has the same Phi, and table, under both
            self.model = replace(self.model, contrasts=tuple(map(tuple, axes.T * sizes @ axes)), optimality="A")
        terms = experiment.runs * model.drift.terms(experiment.scans, experiment.tr)
        self._shape = model.regressors + 2 + terms, model.regressors

    def no_ceilings(self, count: int) -> Ceilings:
        return Ceilings(
            np.full(count, np.inf), np.zeros(count, bool), np.zeros(count, np.int16), np.zeros((count, *self._shape))
        )

    def descend(self, point: np.ndarray, start: np.ndarray) -> Iterator[Ceiling]:
        """The lowest ceiling so far after each round of column generation from a good design. The last is settled."""
        return self._rounds(point, self._pool(point, start))

    def designs_met(self, point: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The designs that the dynamic program finds on the way to a settled ceiling."""
        pool = self._pool(point, start)
        list(self._rounds(point, pool))
        return pool.designs[1 : pool.count]

    def _pool(self, point: np.ndarray, start: np.ndarray) -> DesignPool:
        pool = DesignPool(SlotScorer(self.model, Grid.at(point)))
        pool.put(0, start)
        return pool

    def _rounds(self, point: np.ndarray, pool: DesignPool) -> Iterator[Ceiling]:
        shares = np.ones(1)
        gap = FIRST_GAP
        best = Ceiling(np.inf, False, 0, np.zeros(self._shape))
        while gap > TOLERANCE and pool.count < MOST_DESIGNS:
            try:
                master = MasterProblem(pool, np.zeros(1, int), np.ones(1))
                mixture = master.solve(shares, min(gap, FIRST_GAP) / 5)
                multipliers = self._packed(master.certificate(mixture))
            except np.linalg.LinAlgError:  # the best mixture is all but singular; what is proven stands
                break
            form, constant = as_quadratic(self.model, self._certificate(point, multipliers))
            band = narrowest_band(form, mixture.level * min(gap, FIRST_GAP) / 3)
            value, design = highest(form, constant, band)
            if value < best.value:
                best = Ceiling(value, False, band, multipliers)
            yield best
            gap = best.value / mixture.level - 1
            shares = np.append(mixture.shares, 0.0)
            pool.put(pool.count, design)
        yield best._replace(settled=True)

    def recheck(self, point: np.ndarray, band: int, multipliers: np.ndarray) -> float:
        """The ceiling that these multipliers prove, however they were found."""
        if multipliers.shape != self._shape or band < 1:
            raise InputError(
                f"a ceiling proves nothing: it needs a band of at least 1 and multipliers of shape {self._shape}; "
                "run the job again with a new cache"
            )
        return recheck(self.model, replace(self._certificate(point, multipliers), band=band))

    def _packed(self, certificate: Certificate) -> np.ndarray:
        by_drift = _drift_frame(self.model, certificate.points[0, 0]).T @ certificate.drift_series[0]
        packed = np.vstack([certificate.amplitude_multipliers[0], certificate.shape_multipliers[0], *by_drift])
        return np.pad(packed, ((0, 0), (0, self._shape[1] - packed.shape[1])))

    def _certificate(self, point: np.ndarray, multipliers: np.ndarray) -> Certificate:
        (rows, types), runs = self.model.contrast_matrix.shape, self.model.experiment.runs
        by_amplitude, by_shape, by_drift = np.split(multipliers[:, :rows], [types, types + 2])
        series = _drift_frame(self.model, point[0]) @ by_drift.reshape(runs, -1, rows)
        return Certificate(point[None], np.ones(1), np.ones(1), by_amplitude[None], by_shape[None], series[None])


def periodic_designs(designs: DesignSpace, grid: Grid, start: np.ndarray) -> list[np.ndarray]:
    """Seeds for a table of optima. With one type many optima are periodic, which annealing finds only by luck and
    the dynamic program at once. With more, its designs leave some types out, so none are returned.
    """
    model, experiment = designs.model, designs.model.experiment
    if (
        model.regressors > 1
        or model.optimality != "A"
        or why_no_ceilings(model)
        or steps(experiment, whole_band(experiment)) > QUICK_STEPS
    ):
        return []
    prover = Prover(model)
    points = grid.points(np.unique(np.linspace(0, grid.size - 1, PERIODIC_POINTS).astype(int)))
    met = np.unique(np.vstack([prover.designs_met(point, start) for point in points]), axis=0)
    return [design for design in met if not designs.broken_by(design)]


@lru_cache(maxsize=16)
def _drift_frame(model: SlotModel, rho: float) -> np.ndarray:
    """The orthonormal basis of the drift that is nearest to the slowest cosines.

    The model's own has whatever signs the linear algebra library gave it, so G could not be stored in that.
    """
    basis = model.drift_basis(model.experiment.scans, rho)
    scans, terms = basis.shape
    left, _, right = np.linalg.svd(basis.T @ np.cos(np.pi / scans * np.outer(np.arange(scans) + 0.5, range(terms))))
    return basis @ left @ right
