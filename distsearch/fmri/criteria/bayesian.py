"""The expected precision under a prior."""

from collections.abc import Mapping
from typing import Any

from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame, Measure
from distsearch.fmri.model.prior import Prior
from distsearch.wording import listing


class Bayesian(Criterion):
    name = "bayesian"
    keys = ("prior",)
    measure = "Expected precision under the prior"

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        super().__init__(frame, given)
        self.prior = Prior()
        if prior := given["prior"]:
            (a, b), (c, d) = prior["time_to_peak"], prior["time_to_onset"]
            self.prior = Prior((a, b), (c, d), prior["directions"] == "positive")

    def aim(self, found: Findings) -> Aim:
        grid, weights = self.prior.quadrature(self.frame.space, self.designs.model.regressors)
        return Aim(grid, weights=weights)

    def measures(self) -> dict[str, Measure]:
        return {"Expected precision": self.objective(Findings()).value}

    def phrase(self, value: str) -> str:
        peak, onset = (f"Beta({a:g}, {b:g})" for a, b in (self.prior.time_to_peak, self.prior.time_to_onset))
        directions = "directions with no negative amplitude" if self.prior.positive else "amplitude directions"
        uniform = [] if self.designs.model.analysis.is_glm else [directions]
        if self.frame.space.undershoot:
            uniform.append("undershoots")
        if self.frame.space.rho_varies:
            uniform.append("autocorrelations")
        rest = f", and uniform over {listing(uniform)}" if uniform else ""
        return (
            f"the expectation of {value} under a prior that was {peak} over the range of time to peak, {onset} over "
            f"that of time to onset{rest} (a Bayesian design)"
        )
