"""Rows of values as stimuli: which trials may show which, and the trials that show their partners'."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.designs.ordering import Kinds


@dataclass(frozen=True)
class RowPool:
    """Rows of values, and the trials that show each of them equally often. Showings as a partner do not count."""

    kinds: tuple[int, ...]  # of one group, or of several that have the same table
    rows: tuple[int, ...]  # from 1
    tied_by: tuple[str, ...] = ()  # the columns that say so
    run: int | None = None  # the one run that the rows stay in, from 0
    spread: bool = False  # whether each run and block shows them equally often too, to within one
    gap: int = 0  # the fewest other trials between two showings in a run

    def cells(self, counts: np.ndarray) -> np.ndarray:
        """(runs, its kinds): its trials, out of the task's `counts`."""
        cells = counts[:, list(self.kinds)]
        return cells if self.run is None else cells * (np.arange(len(cells)) == self.run)[:, None]


@dataclass(frozen=True)
class Pairing:
    """Each trial of `then` has a trial of `first` to itself, within `lags` before it or else in any earlier run."""

    first: Kinds
    then: Kinds
    lags: tuple[int, int] | None
    same_row: bool  # whether it shows that partner's item


@dataclass(frozen=True)
class RowDuration:
    """The length of an event that lasts as long as its row says, as a sound or a film does."""

    column: str
    seconds: tuple[float, ...]  # of each row
