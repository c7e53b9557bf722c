"""The few points that decide a design's objective, which a search keeps from one check to the next."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.anneal.objective import Objective, Survey
from distsearch.fmri.model.directions import unlike_worst

MOST_POINTS = 128
LEAST_SHARE = 1e-4
LEAST_WEIGHT = 0.1  # of an even share, so that a point that has been slack still counts


def weights_of(shares: np.ndarray) -> np.ndarray:
    return shares + LEAST_WEIGHT / len(shares)


@dataclass(frozen=True, eq=False)
class Binding:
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

    def updated(self, objective: Objective, survey: Survey) -> "Binding":
        """Drop the points that have gone slack, and add those that the design just surveyed is worse at.

        In an average every point counts.
        """
        values, regressors = survey.values, self.thetas.shape[1]
        if objective.weights is not None:
            scenarios, directions = np.indices(values.shape).reshape(2, -1)
            return Binding(scenarios, survey.reference.ravel(), objective.weights.ravel(), survey.thetas[directions])
        kept = np.argsort(-self.shares, kind="stable")[: min((self.shares > LEAST_SHARE).sum(), MOST_POINTS)]
        level, scorer = np.inf, objective.scorer
        if len(kept):
            phi = scorer.model.phi(scorer.latest_grams(self.scenarios[kept]), self.thetas[kept])
            level = (phi / self.references[kept]).min() * (1 - 1e-9)
        directions = np.array(unlike_worst(values.min(axis=0), survey.thetas, max(regressors, 3), level), dtype=int)
        scenarios = values[:, directions].argmin(axis=0)
        return Binding(
            np.append(self.scenarios[kept], scenarios),
            np.append(self.references[kept], survey.reference[scenarios, directions]),
            np.append(self.shares[kept], np.full(len(directions), 1 / (len(kept) + 4))),
            np.vstack([self.thetas[kept], survey.thetas[directions]]),
        )
