"""A weighted sum of the criteria of the linear model, in which the response's shape is fixed or free."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, Frame, Measure
from distsearch.fmri.designs.slots.space import TINY
from distsearch.fmri.linear import LinearGoal, LinearProblem, check_linear, linear_scores
from distsearch.fmri.linear.goal import EFFICIENCIES
from distsearch.fmri.linear.scores import canonical_point, contrast_factor
from distsearch.fmri.model.scorer import EventScorer
from distsearch.search import Problem
from distsearch.summary.precision import Merit
from distsearch.summary.whole import Summary
from distsearch.wording import listing


def _goal_of(frame: Frame, given: Mapping[str, Any]) -> LinearGoal:
    counts = frame.slots.constraints.counts if frame.slots else None
    shares = counts if given["proportions"] is None else given["proportions"]
    each = None if shares is None else frame.one_each("objective.proportions", shares)
    return LinearGoal(
        **(given["weights"] or {"detection": 1.0}),
        proportions=each and tuple(share / sum(each) for share in each),
        lag_step=given["lag_step"],
        rho=sum(frame.space.rho) / 2,
    )


class Linear(Criterion):
    """Slots have all four terms and an annealer of their own. Other spaces have detection, which is Phi at a point."""

    name = "linear"
    keys = ("weights", "proportions", "lag_step")
    measure = "Linear-model criterion"

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        super().__init__(frame, given)
        if given["weights"] and not any(given["weights"].values()):
            raise InputError("objective.weights: all are zero; give one of them a positive weight")
        if frame.space.rho_varies:
            raise InputError(f'noise.rho: criterion = "{self.name}" takes one value, not a range')
        self.goal = _goal_of(frame, given)
        self._slots = frame.slots
        if self._slots:
            check_linear(self._slots.model, self.goal)
        elif list(self.goal.weights()) != ["detection"] or given["proportions"] or given["lag_step"]:
            raise InputError(
                "objective.weights: a trial job can weigh only detection. Its counts are fixed, max_predictability "
                "balances its order, and estimating lag by lag needs slots. Remove the other keys"
            )

    @property
    def estimates_shape(self) -> bool:
        return False

    def aim(self, found: Findings) -> Aim:
        model = self.designs.model
        return Aim(canonical_point(model, self.goal.rho), np.full((1, 1), 1 / contrast_factor(model)))

    def scalings(self) -> dict[str, Problem]:
        if not (slots := self._slots):
            return {}
        names = self.goal.needs_scaling()
        return {name: LinearProblem(slots.model, slots.members, self.goal.only(name), {}) for name in names}

    def problem(self, found: Findings) -> Problem:
        if slots := self._slots:
            return LinearProblem(slots.model, slots.members, self.goal, found.scales)
        return super().problem(found)

    def fallback_objective(self) -> Objective:
        return self.designs.worst_case(self.frame.space, coarse=False)

    def compile_kernels(self) -> None:
        super().compile_kernels()
        if self._slots:
            rng = np.random.default_rng(0)
            LinearProblem(TINY.model, TINY.members, LinearGoal(1.0), {}).improve(TINY.random(rng), np.empty(0), rng)

    def merit(self, scorer: EventScorer, known: Summary, found: Findings) -> Merit:
        scores = self._scores(scorer)
        value = None
        if all(name in found.scales for name in self.goal.needs_scaling()):
            weights = self.goal.weights().items()
            value = sum(weight * scores[name] / (found.scales.get(name) or 1.0) for name, weight in weights)
        return Merit(criterion=self.name, value=value, linear=scores, linear_scales=dict(found.scales) or None)

    def measures(self) -> dict[str, Measure]:
        def efficiency(name: str) -> Measure:
            return lambda design: self._scores(EventScorer(self.designs.model, self.designs.events(design)))[name]

        names = [name for name in EFFICIENCIES if name in self.goal.weights()]
        return {f"{name.capitalize()} efficiency": efficiency(name) for name in names}

    def baseline_goal(self) -> LinearGoal:
        return self.goal

    def phrase(self, value: str) -> str:
        weights = listing([f"{name} {weight:.3g}" for name, weight in self.goal.weights().items()])
        noise = "" if self.designs.model.slow_noise else f"; autocorrelation {self.goal.rho:g}"
        return f"a criterion of the linear model instead (weights: {weights}; {value.removeprefix('the ')}{noise})"

    def _scores(self, scorer: EventScorer) -> dict[str, float]:
        if self._slots:
            return linear_scores(self._slots.model, self.goal, list(scorer.runs))
        return {"detection": self.aim(Findings()).value(scorer)}
