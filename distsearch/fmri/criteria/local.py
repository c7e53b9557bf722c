"""The precision at one shape and one set of amplitudes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame, Measure
from distsearch.fmri.model.parameters import RHO_STEP, Grid, ticks
from distsearch.wording import listing


class Local(Criterion):
    """By default at the earliest shape, with equal amplitudes and a middling undershoot."""

    name = "local"
    keys = ("theta", "p")
    measure = "Precision at the chosen shape and amplitudes"
    bounded = "precision at the chosen point"

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        super().__init__(frame, given)
        space, model = frame.space, self.designs.model
        self.shape = list(given["p"] or [space.time_to_peak[0], space.time_to_onset[0]])
        for parameter, value in zip(("time_to_peak", "time_to_onset"), self.shape, strict=False):
            model.family.check_range("objective.p", parameter, [value])
        if space.undershoot and len(self.shape) == 2:
            self.shape.append(sum(space.undershoot) / 2)
        if len(self.shape) > len(space.shape_ranges) or not all(0 <= each <= 1 for each in self.shape[2:]):
            raise InputError("objective.p: write [p1, p6]; a GLM's double gammas may add an undershoot from 0 to 1")
        if space.shape_known and any(given["theta"] or []):
            why = "under a GLM" if model.analysis.is_glm else "with hrf.estimate = false"
            raise InputError(f"objective.theta: {why} the amplitudes do not matter; remove it")
        usual = frame.space.equal_amplitudes(1)[0].tolist()
        self.theta = frame.one_each("objective.theta", usual if given["theta"] is None else given["theta"])

    @property
    def estimates_shape(self) -> bool:
        return any(self.theta)

    def aim(self, found: Findings) -> Aim:
        return Aim(Grid(ticks(self.frame.space.rho, RHO_STEP), np.array([self.shape]), np.array([self.theta])))

    def measures(self) -> dict[str, Measure]:
        return {"Precision at the chosen point": self.objective(Findings()).value}

    def phrase(self, value: str) -> str:
        peak, onset, *undershoot = self.shape
        point = [f"a time-to-peak parameter of {peak:g} s", f"a time to onset of {onset:g} s"]
        point += [f"an undershoot of {each:g}" for each in undershoot]
        if not self.designs.model.analysis.is_glm:
            point.append(f"amplitudes ({', '.join(f'{x:g}' for x in self.theta)})")
        worst = ", in the worst case over autocorrelations" if self.frame.space.rho_varies else ""
        return f"{value} at {listing(point)}{worst} (a locally optimal design)"
