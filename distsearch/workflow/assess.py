"""The figures that are reported of a design. Each is computed from the design alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.fmri.experiment import Trials
from distsearch.fmri.linear import linear_scores
from distsearch.fmri.model import Sampling, Scorer
from distsearch.fmri.optima import Table, TableLayout
from distsearch.fmri.space import FINE_ANGLE_STEP, FINE_SHAPE_STEP, MOST_TYPES_ON_ANGLE_GRID
from distsearch.fmri.worst_case import Examiner, Worst, least
from distsearch.formats.job import Job
from distsearch.formats.job_values import linear_goal_of, setting_of, space_of, stated_objective
from distsearch.store.result import Surface
from distsearch.workflow.objectives import maximin_orbits


@dataclass(frozen=True, eq=False)
class Assessment:
    figures: dict[str, Any]
    phi: Surface
    efficiency: Surface | None


def _place(worst: Worst) -> dict[str, Any]:
    rho, peak, onset, *theta = (worst.point.round(9) + 0.0).tolist()
    return {"rho": rho, "time_to_peak": peak, "time_to_onset": onset, "theta": theta}


def _describe_grid(shape_step: float, angle_step: float, types: int, points: int) -> str:
    directions = f"every {angle_step:g} pi over the whole hemisphere"
    if types > MOST_TYPES_ON_ANGLE_GRID:
        directions = "at the corners and a quasi-random sample of the whole hemisphere"
    return f"{points:,} points: shapes every {shape_step:g} s" + (f", directions {directions}" if types > 1 else "")


class Assessor:
    """For designs on the job's slots or, given their `sampling`, for trials at any times."""

    def __init__(self, job: Job, optima: tuple[TableLayout, Table] | None, sampling: Sampling | None = None) -> None:
        self._job, self._optima, self._sampling = job, optima, sampling
        self._setting = setting_of(job)
        self._examiner = Examiner(self._setting.model, space_of(job), sampling)

    def assess(self, design: np.ndarray, runs: list[Trials]) -> Assessment:
        job, model, grid = self._job, self._setting.model, self._examiner.grid
        types, criterion = model.experiment.types, job.objective.criterion
        on_grid, refined = self._examiner.worst(design)
        figures: dict[str, Any] = {
            "criterion": criterion,
            "optimality": model.optimality,
            "value": on_grid.phi if criterion == "maximin" else None,
            "min_phi": on_grid.phi,
            "worst": _place(on_grid),
            "grid": _describe_grid(FINE_SHAPE_STEP, FINE_ANGLE_STEP, types, grid.size)
            + (", then refined between them" if types > MOST_TYPES_ON_ANGLE_GRID else ""),
            "refined_min_phi": refined.phi,
            "refined_worst": _place(refined),
            "counts": {name: int((runs[0].labels == q).sum()) for q, name in enumerate(job.experiment.conditions, 1)},
        }
        if criterion in ("local", "bayesian"):
            figures["value"] = stated_objective(job, self._sampling).value(design)
        if criterion == "linear":
            goal = linear_goal_of(job)
            scores = figures["linear"] = linear_scores(model, goal, runs)
            if not goal.needs_scaling():
                figures["value"] = sum(weight * scores[name] for name, weight in goal.weights().items())
        efficiency = self._efficiency(design, figures)
        if job.search.strategy != "full" and criterion == "maximin":
            figures["min_rg"] = self._maximin_ratio(design, on_grid.phi)
        return Assessment(figures, Surface.over(grid, self._examiner.phi(design)), efficiency)

    def _efficiency(self, design: np.ndarray, figures: dict[str, Any]) -> Surface | None:
        if not self._optima:
            return None
        (layout, table), steps = self._optima, self._job.optima
        scorer = Scorer(self._setting.model, layout.whole, self._sampling) if self._sampling else layout.scorer
        values = scorer.phi(design) / layout.reference(table)
        worst, types = least(layout.whole, values), layout.whole.thetas.shape[1]
        grid = _describe_grid(steps.shape_step, steps.angle_step, types, layout.whole.size)
        figures |= {
            "value": worst.phi,
            "min_re": worst.phi,
            "min_re_at": _place(worst),
            "re_grid": f"{grid}, and theta = 0",
        }
        if self._job.search.strategy != "full":
            reduced = Scorer(self._setting.model, layout.grid, self._sampling).phi(design).ravel() / table.values
            figures["min_rg"] = _ratio(worst.phi, reduced.min())
        return Surface.over(layout.whole, values)

    def _maximin_ratio(self, design: np.ndarray, whole_least: float) -> float:
        """min R_g: the worst case over every relabelling of Theta_0, over that on Theta_0 itself."""
        orbits = maximin_orbits(self._job)
        grid = self._examiner.grid.with_thetas(orbits.base, orbits.whole)
        by_direction = Scorer(self._setting.model, grid, self._sampling).phi(design).min(axis=0)
        return _ratio(min(by_direction.min(), whole_least), by_direction[: len(orbits.base)].min())


def _ratio(whole: float, reduced: float) -> float:
    return min(float(whole / reduced), 1.0) if reduced else 0.0
