"""The least gain over a random design, whichever shape the response has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame


class MaximinGain(Criterion):
    """Maximin efficiency, with the median Phi of random designs in place of each shape's optimum."""

    name = "maximin-gain"
    measure = "Least gain over a random design"
    is_worst_case = is_least_gain = True

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        super().__init__(frame, given)
        if not (frame.designs.model.analysis.is_glm and frame.glm_baseline):
            raise InputError(
                f'objective.criterion: "{self.name}" is for a GLM. In a trial job, name one with [analysis] '
                'model = "spm"; or use "maximin-efficient", its counterpart for the nonlinear fit'
            )
        self._baseline = frame.glm_baseline

    def aim(self, found: Findings) -> Aim:
        """Where most random designs show nothing, any Phi above 0 is a gain; the next poorest median stands in."""
        median = self._baseline.median_phi
        return Aim(self._baseline.grid, np.maximum(median, median[median > 0].min(initial=np.inf))[:, None])

    def fallback_objective(self) -> Objective:
        return Aim(self._baseline.grid).objective(self.designs)

    def phrase(self, value: str) -> str:
        return f"{value}, relative to the median of random designs,{self.over_unknowns()} (a maximin-gain design)"
