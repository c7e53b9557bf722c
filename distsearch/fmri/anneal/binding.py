"""The few points that decide a design's objective, which a search keeps from one check to the next."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.parameters import Grid

NEAR = 1.06  # times the worst value: a direction or another rho that is better than that will not bind soon
NEIGHBOURHOOD = 0.55  # seconds of shape within which one scenario stands for the others
KEPT_SHARE = 0.03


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


def block_of_worst(grid: Grid, values: np.ndarray, before: Binding, size: int) -> list[int]:
    """Up to `size` scenarios: the worst by `values`, those that lately counted, and the worst that are unlike these."""
    rho, shape = np.divmod(np.arange(len(values)), len(grid.shapes))
    shares = np.bincount(before.scenarios, before.shares, len(values))
    lately = [at for at in np.argsort(-shares, kind="stable")[: size - 2].tolist() if shares[at] > KEPT_SHARE]
    chosen = list(dict.fromkeys([int(values.argmin()), *lately]))
    for spacing in (NEIGHBOURHOOD, 0.0):
        for at in np.argsort(values, kind="stable").tolist():
            if len(chosen) == size:
                return chosen
            apart = np.abs(grid.shapes[shape[chosen]] - grid.shapes[shape[at]]).max(axis=1)
            same_rho = rho[chosen] == rho[at]
            if (apart[same_rho] > spacing).all() and (same_rho.any() or values[at] < NEAR * values.min()):
                chosen.append(at)
    return chosen
