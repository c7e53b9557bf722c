"""Locally optimal designs, and the rule by which two sets of them combine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


def round_points(points: ArrayLike) -> NDArray[np.float64]:
    """Points as the cache identifies them: to 9 decimals, and with no negative zero."""
    return np.asarray(points, dtype=np.float64).round(9) + np.float64(0.0)


@dataclass(frozen=True, eq=False)
class CachedCeilings:
    """Parallel arrays, with one row for each point at which the optimum has been bounded from above."""

    points: NDArray[np.float64]  # (n, 3 + Q)
    values: NDArray[np.float64]  # (n,): no design has a higher Phi at the point
    settled: NDArray[np.bool_]  # (n,): more work would not lower it
    bands: NDArray[np.int16]  # (n,)
    multipliers: NDArray[np.float64]  # (n, rows, Q): with the band, all that it takes to prove the value again

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", round_points(self.points))
        _check_rows(tuple(vars(self).values()), [2, 1, 1, 1, 3])

    def __len__(self) -> int:
        return len(self.values)


def _check_rows(arrays: Sequence[np.ndarray], dimensions: list[int]) -> None:
    if [np.ndim(array) for array in arrays] != dimensions or len({len(array) for array in arrays}) != 1:
        raise ValueError(f"the shapes {[np.shape(array) for array in arrays]} are not one row for each point")


@dataclass(frozen=True, eq=False)
class Optima:
    """Parallel arrays, with one row for each point. They are copies of those passed in."""

    points: NDArray[np.float64]  # (n, 3 + Q): rho, p1, p6, theta
    values: NDArray[np.float64]  # (n,): Phi of the design at its point
    designs: NDArray[np.int8 | np.int32]  # (n, L); wide only if they are given so
    stages: NDArray[np.int16]  # (n,): steps of searching and sharing that the entry has had
    ceilings: CachedCeilings | None = None  # at some of the points

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", round_points(self.points))
        object.__setattr__(self, "values", np.array(self.values, dtype=np.float64))
        genes = np.int32 if getattr(self.designs, "dtype", None) == np.int32 else np.int8
        for name, dtype in (("designs", genes), ("stages", np.int16)):
            given = np.asarray(getattr(self, name))
            object.__setattr__(self, name, given.astype(dtype))
            if not np.array_equal(given, getattr(self, name)):
                raise ValueError(f"{name} must be whole numbers that fit {dtype.__name__}")
        _check_rows((self.points, self.values, self.designs, self.stages), [2, 1, 2, 1])

    def __len__(self) -> int:
        return len(self.values)

    @property
    def widths(self) -> tuple[int, int]:
        """The lengths of a point and of a design."""
        return self.points.shape[1], self.designs.shape[1]


def best_of(parts: Sequence[Optima]) -> Optima:
    """For each point the highest value with its design, and the highest stage; sorted by point.

    Equal values are settled by the designs' labels, so the order of the parts does not matter.
    """
    points = np.concatenate([part.points for part in parts])
    values = np.concatenate([part.values for part in parts])
    designs = np.concatenate([part.designs for part in parts])
    stages = np.concatenate([part.stages for part in parts])
    if not len(values):
        return parts[0]
    labels = np.ascontiguousarray(designs).view(f"S{designs.shape[1] * designs.itemsize}").ravel()
    order, starts = _by_point(points, labels, -values)
    best, ceilings = order[starts], _lowest_of([part.ceilings for part in parts if part.ceilings])
    return Optima(points[best], values[best], designs[best], np.maximum.reduceat(stages[order], starts), ceilings)


def _lowest_of(parts: Sequence[CachedCeilings]) -> CachedCeilings | None:
    """For each point the lowest ceiling with its proof, which has settled if any has."""
    if not parts:
        return None
    points, values, settled, bands, multipliers = map(
        np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)
    )
    order, starts = _by_point(points, *multipliers.reshape(len(values), -1).T, bands, values)
    best, any_settled = order[starts], np.logical_or.reduceat(settled[order], starts)
    return CachedCeilings(points[best], values[best], any_settled, bands[best], multipliers[best])


def _by_point(points: np.ndarray, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of point and then of the keys, the last key first; and where each point starts in it."""
    order = np.lexsort((*keys, *points.T[::-1]))
    return order, np.flatnonzero(np.r_[True, (points[order[1:]] != points[order[:-1]]).any(axis=1)])
