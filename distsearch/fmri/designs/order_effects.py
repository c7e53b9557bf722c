"""Order effects that people can share: counts and means that a reviewer could make from the trial lists.

Each such figure is a cell. Its shift is its mean over some designs less its mean over shuffles, in standard deviations
of one shuffle. The accidents of random orders differ between people, so their shifts fall as the group grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.trials.cells import LAGS

TRANSITION, TIME_ON_TASK, WAIT, PLACE = "transition", "time on task", "wait", "place"
QUARTERS = ("first", "second", "third", "last")
LEAST_EXPECTED = 0.5  # over all the designs: the count of a rarer transition is too skewed to be judged by its SD
MOST_SHIFT = 2.5  # of one design
SHUFFLED_COHORTS = 21
_TRIALS_AT_ONCE = 500_000


class Orders(NamedTuple):
    """Many designs of the same trials, as the cells see them."""

    kinds: np.ndarray  # (designs, trials)
    pauses: np.ndarray  # (designs, pools, trials): seconds less the pool's mean, and NaN where a trial has none

    def take(self, designs: np.ndarray | slice) -> "Orders":
        return Orders(self.kinds[designs], self.pauses[designs])


@dataclass(frozen=True, eq=False)
class OrderEffects:
    """The cells of designs with these kinds, runs and varying pools of pauses.

    Transitions, time on task and waits make one vector. Places, of which there are many more, make a table.
    """

    names: Sequence[str]
    run_start: np.ndarray
    pools: Sequence[str]  # in words
    pool_means: Sequence[float]  # in seconds

    @cached_property
    def families(self) -> dict[str, slice]:
        kinds = len(self.names)
        ends = np.cumsum([0, LAGS * kinds**2, len(QUARTERS) * kinds, 2 * len(self.pools) * kinds]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate((TRANSITION, TIME_ON_TASK, WAIT))}

    @property
    def size(self) -> int:
        return self.families[WAIT].stop

    @cached_property
    def place(self) -> np.ndarray:
        """Each trial's place in its run."""
        return np.concatenate([np.arange(trials) for trials in np.diff(self.run_start)])

    @cached_property
    def quarter(self) -> np.ndarray:
        return self.place * len(QUARTERS) // self._run_length

    @cached_property
    def runs_at(self) -> np.ndarray:
        """(places, 1): how many runs are long enough to have each place."""
        return np.bincount(self.place)[:, None]

    @cached_property
    def _run_length(self) -> np.ndarray:
        return np.repeat(np.diff(self.run_start), np.diff(self.run_start))

    def values(self, orders: Orders) -> np.ndarray:
        """(designs, cells). A wait that no trial of a design has counts as the pool's mean."""
        step = max(_TRIALS_AT_ONCE // len(self.place), 1)
        return np.vstack([self._values(orders.take(slice(at, at + step))) for at in range(0, len(orders.kinds), step)])

    def _values(self, orders: Orders) -> np.ndarray:
        kinds, count = orders.kinds.astype(np.int64), len(self.names)

        def summed(cell: np.ndarray, cells: int, weights: np.ndarray | None = None) -> np.ndarray:
            index = (cell + cells * np.arange(len(kinds))[:, None]).ravel()
            flat = np.bincount(index, None if weights is None else weights.ravel(), cells * len(kinds))
            return flat.reshape(len(kinds), cells)

        followed = [np.flatnonzero(self.place + lag < self._run_length) for lag in range(LAGS + 1)]
        parts = [summed(kinds[:, at] * count + kinds[:, at + lag], count**2) for lag, at in enumerate(followed) if lag]
        parts.append(summed(self.quarter * count + kinds, len(QUARTERS) * count))
        for pauses in orders.pauses.swapaxes(0, 1):
            for lag, at in enumerate(followed[:2]):
                kind, own = kinds[:, at + lag], pauses[:, at]
                parts.append(summed(kind, count, np.nan_to_num(own)) / summed(kind, count, ~np.isnan(own)).clip(1))
        return np.hstack(parts).astype(float)

    def place_shares(self, kinds: np.ndarray) -> np.ndarray:
        """(places, kinds): the share of these designs' runs that have each kind at each place."""
        count = len(self.names)
        counts = np.bincount((self.place * count + kinds).ravel(), minlength=len(self.runs_at) * count)
        return counts.reshape(-1, count) / (len(kinds) * self.runs_at)

    def words(self, cell: int) -> str:
        """What a cell of the vector counts."""
        family = next(name for name, cells in self.families.items() if cell < cells.stop)
        row, kind = divmod(cell - self.families[family].start, len(self.names))
        name = repr(self.names[kind])
        if family == TRANSITION:
            lag, first = divmod(row, len(self.names))
            return f"how often {name} comes {'two trials' if lag else 'straight'} after {self.names[first]!r}"
        if family == TIME_ON_TASK:
            return f"the number of {name} trials in the {QUARTERS[row]} quarter of a run"
        return f"the mean of {self.pools[row // 2]} in {'the trial before ' if row % 2 else ''}{name} trials"


class LargestShift(NamedTuple):
    shift: float
    cell: str  # in words
    observed: float  # a count, a wait in seconds, or a place's share of the runs
    expected: float


def median_shifts(groups: Sequence[dict[str, LargestShift]]) -> dict[str, float]:
    return {family: float(np.median([each[family].shift for each in groups])) for family in groups[0]}


def precision_of(sd: np.ndarray) -> np.ndarray:
    """1 / each cell's standard deviation, or 0 for one that cannot vary."""
    return np.where(sd > 1e-7, 1 / np.maximum(sd, 1e-7), 0.0)


class Expected(NamedTuple):
    """What shuffles give for a group of so many designs."""

    effects: OrderEffects
    designs: int
    mean: np.ndarray
    precision: np.ndarray
    place_shares: np.ndarray
    runs_at: np.ndarray  # (places, 1): how many of all their runs have each place

    @property
    def place_error(self) -> np.ndarray:
        """The standard error of a place's share. One run's worth of variance is added, as rare counts are skewed."""
        return np.sqrt((self.place_shares * (1 - self.place_shares) + 1 / self.runs_at) / self.runs_at)

    @property
    def is_judged(self) -> np.ndarray:
        """Which cells can vary, and are common enough among so many designs."""
        judged = self.precision > 0
        transitions = self.effects.families[TRANSITION]
        judged[transitions] &= self.mean[transitions] * self.designs >= LEAST_EXPECTED
        return judged

    def largest(self, observed: np.ndarray, shares: np.ndarray) -> dict[str, LargestShift]:
        """For a group whose cells have these means, and whose places have these shares."""
        effects = self.effects
        shifts = np.where(self.is_judged, abs(observed - self.mean) * self.precision, -1.0)
        found = {}
        for family, cells in effects.families.items():
            if shifts[cells].max(initial=-1.0) >= 0:
                at = cells.start + int(shifts[cells].argmax())
                centre = effects.pool_means[(at - cells.start) // (2 * len(effects.names))] if family == WAIT else 0.0
                found[family] = LargestShift(
                    shifts[at], effects.words(at), centre + observed[at], centre + self.mean[at]
                )
        # The first place is left out, since a cohort deals it by a rule of its own.
        if (self.place_shares[1:] % 1).any():
            excess = ((shares - self.place_shares) / self.place_error)[1:]
            place, kind = divmod(int(excess.argmax()) + len(effects.names), len(effects.names))
            words = f"how often trial {place + 1} of a run is {effects.names[kind]!r}"
            found[PLACE] = LargestShift(excess.max(), words, shares[place, kind], self.place_shares[place, kind])
        return found


@dataclass(frozen=True, eq=False)
class Chance:
    """What shuffles give for each cell."""

    effects: OrderEffects
    shuffles: Orders
    strata: np.ndarray | None = None  # if people's blocks come in several orders, the one that each shuffle has

    @cached_property
    def values(self) -> np.ndarray:
        """What tells the strata apart is taken out, since it is dealt and not left to chance."""
        values = self.effects.values(self.shuffles)
        mean = values.mean(axis=0)
        for own in () if self.strata is None else (self.strata == each for each in np.unique(self.strata)):
            values[own] += mean - values[own].mean(axis=0)
        return values

    @cached_property
    def mean(self) -> np.ndarray:
        return self.values.mean(axis=0)

    @cached_property
    def precision(self) -> np.ndarray:
        return precision_of(self.values.std(axis=0))

    @cached_property
    def place_shares(self) -> np.ndarray:
        return self.effects.place_shares(self.shuffles.kinds)

    def place_error(self, designs: int) -> np.ndarray:
        return self._expected(designs).place_error

    def shifts(self, orders: Orders) -> np.ndarray:
        """Each cell's shift, with its sign."""
        return (self.effects.values(orders).mean(axis=0) - self.mean) * self.precision

    def largest_shifts(self, orders: Orders) -> dict[str, LargestShift]:
        """For each family that can vary. A place's figure is its largest excess in standard errors."""
        return self._largest(self.effects.values(orders), orders.kinds)

    def typical_shifts(self, designs: int) -> dict[str, float]:
        """The median of each family's largest shift, over groups of so many shuffles."""
        rng = np.random.default_rng(0)
        cohorts = SHUFFLED_COHORTS if designs > 1 else 10 * SHUFFLED_COHORTS
        groups = rng.integers(len(self.values), size=(cohorts, designs))
        return median_shifts([self._largest(self.values[group], self.shuffles.kinds[group]) for group in groups])

    def is_judged(self, designs: int) -> np.ndarray:
        return self._expected(designs).is_judged

    def _expected(self, designs: int) -> Expected:
        runs = designs * self.effects.runs_at
        return Expected(self.effects, designs, self.mean, self.precision, self.place_shares, runs)

    def _largest(self, values: np.ndarray, kinds: np.ndarray) -> dict[str, LargestShift]:
        return self._expected(len(values)).largest(values.mean(axis=0), self.effects.place_shares(kinds))
