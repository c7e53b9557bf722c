"""What a bound is to hold for, and whether a certificate keeps within that."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distsearch.fmri.bound.certificate import Certificate
from distsearch.fmri.bound.limits import QUICK_STEPS, is_short, steps, whole_band, widest_band
from distsearch.fmri.bound.relabelling import is_symmetric, whole_orbits
from distsearch.fmri.designs.slots.constraints import Constraints
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.model.parameters import Grid, unit

UNCONSTRAINED = Constraints(allow_overlap=True)


@dataclass(frozen=True, eq=False)
class Scope:
    """The least of Phi / `reference` over a grid, for the designs that keep the constraints."""

    grid: Grid
    reference: np.ndarray
    constraints: Constraints = UNCONSTRAINED

    @classmethod
    def of(cls, grid: Grid, reference: np.ndarray | None = None, constraints: Constraints = UNCONSTRAINED) -> Self:
        reference = np.ones(grid.shape) if reference is None else np.asarray(reference, dtype=float)
        if reference.shape != grid.shape or not (np.isfinite(reference) & (reference > 0)).all():
            raise ValueError(f"the reference must hold positive numbers in the shape {grid.shape}")
        return cls(grid, reference, constraints)

    @property
    def counts(self) -> np.ndarray | None:
        return np.array(self.constraints.counts, np.int64) if self.constraints.counts else None

    def shortest_gaps(self, experiment: Experiment) -> np.ndarray | None:
        """In slots, from an onset of each condition to the next of any; None if neighbours are allowed."""
        gaps = self.constraints.rules(experiment).shortest_gap[1:].astype(np.int64)
        return gaps if gaps.max() > 1 else None

    def reduced(self, model: SlotModel) -> Self | None:
        """One direction for each whole orbit, with its least reference, for a proof that averages over relabellings.

        It is None where averaging would be wrong, or may be loose. Orbits that cover neither the grid nor equal
        amplitudes may well miss the worst case. And unequal counts or references, of which averaging heeds only the
        total or the least, are left to labels where those can be followed far enough.
        """
        if model.regressors == 1 or not is_symmetric(model):
            return None
        thetas, orbits = self.grid.thetas, whole_orbits(self.grid.thetas)
        kept = thetas[[members[0] for members in orbits]]
        has_equal_amplitudes = (kept.any(axis=1) & (np.ptp(kept, axis=1) < 1e-12)).any()
        if not has_equal_amplitudes and sum(map(len, orbits)) < len(thetas):
            return None
        by_orbit = [self.reference[:, members] for members in orbits]
        is_uneven = len(set(self.constraints.counts or ())) > 1
        is_uneven |= not all(np.allclose(each, each[:, :1], rtol=1e-6, atol=0) for each in by_orbit)
        if is_uneven and not is_short(model.experiment, widest_band(model.experiment)):
            return None
        least = np.column_stack([each.min(axis=1) for each in by_orbit])
        return replace(self, grid=self.grid.with_thetas(kept), reference=least)

    def with_equal_amplitudes(self, model: SlotModel) -> Self:
        """For a plain worst case: add that direction, if only its lack keeps a large problem from being `reduced`."""
        if steps(model.experiment, whole_band(model.experiment)) <= QUICK_STEPS or self.reduced(model):
            return self
        grid = self.grid.with_thetas(self.grid.thetas, unit(np.ones((1, model.regressors))))
        wider = self.of(grid, None, self.constraints)
        return wider if wider.reduced(model) else self

    def overreach(self, experiment: Experiment, certificate: Certificate) -> str | None:
        """What a certificate that has passed `recheck` takes for granted and this scope does not grant, if anything."""
        if certificate.counts is not None and certificate.counts.tolist() != list(self.constraints.counts or ()):
            return "the certificate's counts are not this job's"
        gaps = self.shortest_gaps(experiment)
        if certificate.shortest_gaps is not None and (certificate.shortest_gaps > (1 if gaps is None else gaps)).any():
            return "the certificate's gaps between trials are longer than this job's"
        at = _flat_indices(self.grid, certificate.points)
        if (at < 0).any():
            return "the certificate's points or references are not this job's"
        scenario, theta = np.divmod(at, len(self.grid.thetas))
        allowed = self.reference[scenario, theta]
        if certificate.averaged is not None:
            orbit_of = {index: members for members in whole_orbits(self.grid.thetas) for index in members}
            for row in np.flatnonzero(certificate.averaged):
                if theta[row] not in orbit_of:
                    return "the certificate averages over relabelled points that are not this job's"
                allowed[row] = self.reference[scenario[row], orbit_of[theta[row]]].min()
        # A smaller reference only raises the bound; the table may have improved after the proof.
        if (certificate.references > allowed).any():
            return "the certificate's points or references are not this job's"
        return None


def _flat_indices(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Where in the grid each point is; -1 for one that is not on it."""
    flat, found = np.zeros(len(points), dtype=np.int64), np.ones(len(points), dtype=bool)
    for axis, part in zip((grid.rhos[:, None], grid.shapes, grid.thetas), np.split(points, [1, 3], 1), strict=True):
        distances = np.abs(part[:, None] - axis).max(axis=2)
        flat, found = flat * len(axis) + distances.argmin(axis=1), found & (distances.min(axis=1) < 1e-12)
    return np.where(found, flat, -1)
