"""Simulated annealing against an active set of points, which checks on the whole grid keep up to date."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.anneal.points import ActivePoints

Active = TypeVar("Active", bound=ActivePoints)


@dataclass(frozen=True, eq=False)
class Annealed:
    """The best design that an anneal met, which may be its start."""

    design: np.ndarray
    value: float  # from the whole grid and the design alone, never from running sums
    memory: np.ndarray  # for the next anneal to begin with
    moves: np.ndarray  # how many were drawn, scored exactly and accepted


def squarings_for(sharpness: float, temperature: float) -> int:
    """How often the losses are squared: the colder, the harder the minimum."""
    return int(min(max(np.log2(sharpness / temperature), 3), 12))


class Checks:
    """The outer loop of an anneal: survey the design on the whole grid, renew the active set, and cool against it."""

    def __init__(self, objective: Objective, start: np.ndarray, memory: np.ndarray) -> None:
        self._objective = objective
        self.binding = Binding.from_flat(memory, objective.scorer.model.regressors)
        self.survey = objective.survey(start)

    def active_sets(self, count: int, make: Callable[[np.ndarray, np.ndarray], Active]) -> Iterator[Active]:
        """`count` sets in turn, each made from its scenarios and thetas. Call `check` before taking the next."""
        for _ in range(count):
            self.binding = binding = self._objective.binding(self.survey, self.binding)
            active = make(binding.scenarios, binding.thetas)
            # Losses near 1 can be raised to a high power without overflow.
            references = binding.references * (self.survey.value or 1e-6)
            active.aim(binding.shares, references if self._objective.weights is None else None)
            yield active

    def check(self, active: ActivePoints, design: np.ndarray) -> float:
        """The objective on the whole grid, for the design that cooling against `active` has reached."""
        self.binding = replace(self.binding, shares=active.shares)
        self.survey = self._objective.survey(design)
        return self.survey.value
