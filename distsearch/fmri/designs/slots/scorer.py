"""The HRF lookup table of a slot experiment, and the scorer that sums it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.kernels.gram import Blocks, build_sums, empty_sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.model.events import TIME_SLACK
from distsearch.fmri.model.hrf import HRF_SECONDS, HrfFamily, responses
from distsearch.fmri.model.parameters import Grid

# Lags times shapes in one table of responses, at 24 bytes each.
MOST_RESPONSE_SAMPLES = 6_000_000


def _first_sight(experiment: Experiment, onsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first scan at or after each onset, and its lag."""
    first_scan = np.clip(np.ceil((onsets - TIME_SLACK) / experiment.tr), 0, experiment.scans).astype(np.int64)
    return first_scan, np.maximum(first_scan * experiment.tr - onsets, 0).round(10)


def _window(tr: float, duration: float) -> int:
    return int((HRF_SECONDS + duration + TIME_SLACK) / tr) + 2


@dataclass(frozen=True, eq=False)
class Sampling:
    """At which lags the scans see a stimulus of each type in each slot.

    Stimuli with the same first lag and duration share a pattern, so there are few of those.
    """

    first_scan: np.ndarray  # (runs, slots)
    pattern: np.ndarray  # (runs, slots, types)
    lags: np.ndarray  # (patterns, window) in seconds; every window ends past the response
    durations: np.ndarray  # (patterns,)

    @classmethod
    def of(cls, experiment: Experiment, onsets: np.ndarray, durations: np.ndarray) -> "Sampling":
        """For `onsets` (runs, slots), and `durations` that broadcast to (runs, slots, types)."""
        tr = experiment.tr
        first_scan, first_lag = _first_sight(experiment, onsets)
        pairs = np.broadcast_to(first_lag[..., None] + 1j * durations, (*onsets.shape, experiment.types))
        kinds, pattern = np.unique(pairs, return_inverse=True)
        lags = kinds.real[:, None] + tr * np.arange(_window(tr, kinds.imag.max()))
        return cls(first_scan, pattern.reshape(pairs.shape), lags, kinds.imag)

    @property
    def visible(self) -> np.ndarray:
        """Which of `lags` fall within the response."""
        return self.lags < HRF_SECONDS + self.durations[:, None] + TIME_SLACK

    def responses(self, family: HrfFamily, shapes: np.ndarray) -> np.ndarray:
        """(shapes, patterns, window, 3), zero past the end of the response."""
        out = np.zeros((len(shapes), *self.lags.shape, 3))
        for duration in np.unique(self.durations):
            chosen = self.visible & (self.durations == duration)[:, None]
            out[:, chosen] = responses(family, shapes, self.lags[chosen], duration)
        return out


@lru_cache(maxsize=4)
def slot_sampling(experiment: Experiment) -> Sampling:
    return Sampling.of(experiment, experiment.slot_onsets(), np.array(experiment.durations))


def check_table_size(experiment: Experiment, shapes: int) -> None:
    """Refuse a table of responses that would not fit in memory, without building it."""
    phases, durations = np.unique(_first_sight(experiment, experiment.slot_onsets())[1]), set(experiment.durations)
    lags = len(phases) * len(durations) * _window(experiment.tr, max(durations))
    if lags * shapes > MOST_RESPONSE_SAMPLES:
        raise InputError(
            f"experiment.isi: the scans see the response at {lags:,} different lags, for each of "
            f"{shapes:,} shapes, and the limit is {MOST_RESPONSE_SAMPLES:,} in all. Give isi and tr fewer "
            "decimals, or narrow the ranges in [hrf]"
        )


class SlotScorer(GenomeScorer):
    """Phi of a slot design at every point of a grid."""

    model: SlotModel

    def __init__(self, model: SlotModel, grid: Grid) -> None:
        super().__init__(model, grid)
        sampling = slot_sampling(model.experiment)
        table = lane_array(self.shape_sets, *sampling.lags.shape, 3)
        for index in range(self.shape_sets):
            sampled = sampling.responses(model.family, grid.shapes[index * LANES :][:LANES])
            table[index] = np.moveaxis(sampled[np.arange(LANES) % len(sampled)], 0, -1)
        basis = np.array([model.drift_basis(model.experiment.scans, rho) for rho in grid.rhos])
        rhos = np.array(grid.rhos, dtype=float)
        self.blocks = Blocks(sampling.first_scan, sampling.pattern, table, rhos, basis, self.shape_set, self.noise)
        self._sums = empty_sums(self.blocks, held=1)
        self.gram = self._sums.gram

    def build(self, design: np.ndarray, start: int, stop: int) -> None:
        build_sums(self.blocks, self._sums, np.array(design, dtype=np.int8), start, stop)
