"""When stimuli are shown and when scans are taken."""

from dataclasses import dataclass

import numpy as np

# Seconds. Keeps decimal times, such as a TR of 0.68, on the right side of a boundary.
TIME_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Trials:
    """The stimuli of one run, in order of onset. Times are seconds from the run's first scan."""

    onsets: np.ndarray
    durations: np.ndarray
    labels: np.ndarray  # 1..Q


@dataclass(frozen=True)
class Experiment:
    """A grid of slots and a series of scans. A design labels each slot 0 (rest) or 1..Q."""

    conditions: tuple[str, ...]
    slots: int
    isi: float
    tr: float
    durations: tuple[float, ...]
    run_offsets: tuple[float, ...] = (0.0,)
    lead_in: float = 0.0
    lead_out: float = 0.0

    @property
    def types(self) -> int:
        return len(self.conditions)

    @property
    def runs(self) -> int:
        return len(self.run_offsets)

    @property
    def seconds(self) -> float:
        """The length of one run."""
        return self.lead_in + self.slots * self.isi + self.lead_out

    @property
    def scans(self) -> int:
        """Scans in one run, taken at 0, TR, 2 TR, ..."""
        return int((self.seconds + TIME_SLACK) / self.tr)

    def slot_onsets(self) -> np.ndarray:
        """Seconds from each run's first scan to each slot: (runs, slots)."""
        return np.add.outer(self.run_offsets, self.lead_in + self.isi * np.arange(self.slots))

    def trials(self, design: np.ndarray) -> list[Trials]:
        """The stimuli that `design` shows in each run."""
        shown = np.flatnonzero(design)
        labels = np.asarray(design, dtype=np.int64)[shown]
        durations = np.array(self.durations, dtype=float)[labels - 1]
        return [Trials(onsets[shown], durations, labels) for onsets in self.slot_onsets()]
