"""The precision at one shape and one set of amplitudes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame, Measure
from distsearch.fmri.model.parameters import RHO_STEP, Grid, ticks


class Local(Criterion):
    """By default at the earliest shape, with equal amplitudes."""

    name = "local"
    title = "Locally optimal"
    keys = ("theta", "p")
    measure = "Precision at the chosen shape and amplitudes"
    aims_at = "the precision at one chosen shape and set of amplitudes"
    bounded = "precision at the chosen point"

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        super().__init__(frame, given)
        self.shape = given["p"] or [frame.space.time_to_peak[0], frame.space.time_to_onset[0]]
        for parameter, value in zip(("time_to_peak", "time_to_onset"), self.shape, strict=True):
            self.designs.model.family.check_range("objective.p", parameter, [value])
        if frame.space.shape_known and any(given["theta"] or []):
            raise InputError("objective.theta: with hrf.estimate = false the amplitudes do not matter; remove it")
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
        peak, onset = self.shape
        amplitudes = ", ".join(f"{x:g}" for x in self.theta)
        worst = ", in the worst case over autocorrelations" if self.frame.space.rho_varies else ""
        return (
            f"{value} at a time-to-peak parameter of {peak:g} s, a time to onset of {onset:g} s and amplitudes "
            f"({amplitudes}){worst} (a locally optimal design)"
        )
