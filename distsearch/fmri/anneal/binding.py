"""The few points that decide a design's objective, which a search keeps from one check to the next."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Binding:
    """Points of an objective's grid, each a scenario with a direction."""

    scenarios: np.ndarray
    references: np.ndarray
    shares: np.ndarray  # of the objective, lately
    thetas: np.ndarray

    def flat(self) -> np.ndarray:
        return np.column_stack([self.scenarios, self.references, self.shares, self.thetas]).ravel()

    @classmethod
    def from_flat(cls, numbers: np.ndarray, regressors: int) -> "Binding":
        rows = np.reshape(numbers, (-1, 3 + regressors))
        return cls(rows[:, 0].astype(np.int64), rows[:, 1].copy(), rows[:, 2].copy(), rows[:, 3:].copy())
