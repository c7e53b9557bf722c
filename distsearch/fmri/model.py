"""The statistical model, and Phi over a grid of its parameters."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.experiment import TIME_SLACK, Experiment, Trials
from distsearch.fmri.hrf import DOUBLE_GAMMA, HRF_SECONDS, HrfFamily, responses
from distsearch.fmri.kernels.criterion import Sweep, fill_phi, new_sweep
from distsearch.fmri.kernels.gram import Blocks, build_sums, empty_sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.noise import Drift
from distsearch.fmri.space import Grid

# Lags times shapes in one table of responses, at 24 bytes each.
MOST_RESPONSE_SAMPLES = 6_000_000


@dataclass(frozen=True)
class Model:
    """Everything that Phi depends on, apart from the design and the unknown parameters."""

    experiment: Experiment
    drift: Drift = field(default_factory=Drift)
    family: HrfFamily = DOUBLE_GAMMA
    contrasts: tuple[tuple[float, ...], ...] | None = None
    optimality: str = "A"

    @property
    def contrast_matrix(self) -> np.ndarray:
        return np.eye(self.experiment.types) if self.contrasts is None else np.array(self.contrasts, float)

    def sweep(self) -> Sweep:
        return new_sweep(self.contrast_matrix, self.optimality == "D")

    def drift_basis(self, rho: float) -> np.ndarray:
        return _drift_basis(self.drift, self.experiment.scans, self.experiment.tr, float(rho))


_drift_basis = lru_cache(maxsize=16)(Drift.basis)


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
        first_scan = np.clip(np.ceil((onsets - TIME_SLACK) / tr), 0, experiment.scans).astype(np.int64)
        first_lag = np.maximum(first_scan * tr - onsets, 0).round(10)
        pairs = np.broadcast_to(first_lag[..., None] + 1j * durations, (*onsets.shape, experiment.types))
        kinds, pattern = np.unique(pairs, return_inverse=True)
        window = int((HRF_SECONDS + kinds.imag.max() + TIME_SLACK) / tr) + 2
        lags = kinds.real[:, None] + tr * np.arange(window)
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


def check_table_size(sampling: Sampling, shapes: int, culprit: str, times: str) -> None:
    if sampling.lags.size * shapes > MOST_RESPONSE_SAMPLES:
        raise InputError(
            f"{culprit}: the scans see the response at {sampling.lags.size:,} different lags, for each of "
            f"{shapes:,} shapes, and the limit is {MOST_RESPONSE_SAMPLES:,} in all. Give {times} fewer "
            "decimals, or narrow the ranges in [hrf]"
        )


class Scorer:
    """Phi of any design over one grid. Every value is computed afresh from the design."""

    def __init__(self, model: Model, grid: Grid, sampling: Sampling | None = None) -> None:
        self.model, self.grid = model, grid
        sampling = sampling or slot_sampling(model.experiment)
        sets = -(-len(grid.shapes) // LANES)
        table = lane_array(sets, *sampling.lags.shape, 3)
        for index in range(sets):
            sampled = sampling.responses(model.family, grid.shapes[index * LANES :][:LANES])
            table[index] = np.moveaxis(sampled[np.arange(LANES) % len(sampled)], 0, -1)
        basis = np.array([model.drift_basis(rho) for rho in grid.rhos])
        noise, shape_set = np.divmod(np.arange(len(grid.rhos) * sets), sets)
        rhos = np.array(grid.rhos, dtype=float)
        self.blocks = Blocks(sampling.first_scan, sampling.pattern, table, rhos, basis, shape_set, noise)
        self._sums, self._sweep = empty_sums(self.blocks, held=1), model.sweep()
        self._thetas = unit(grid.thetas)

    @property
    def block_count(self) -> int:
        return len(self.blocks.noise)

    def block_phi(self, design: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(blocks, lanes, thetas) for some blocks; a rho's last block repeats shapes to fill its lanes."""
        build_sums(self.blocks, self._sums, np.array(design, dtype=np.int8), start, stop)
        return self._sweep_blocks(start, stop, self._thetas)

    def phi(self, design: np.ndarray) -> np.ndarray:
        """(scenarios, thetas); 0 where the information matrix is singular."""
        return self._by_scenario(self.block_phi(design, 0, self.block_count))

    def grams(self, design: np.ndarray) -> np.ndarray:
        """(scenarios, 3 types, 3 types): each type's response and two derivatives, whitened, less drift."""
        build_sums(self.blocks, self._sums, np.array(design, dtype=np.int8), 0, self.block_count)
        return self.latest_grams(np.arange(self.grid.shape[0]))

    def latest_grams(self, scenarios: np.ndarray) -> np.ndarray:
        """Some of `grams`, for the design last scored over the whole grid."""
        noise, shape = np.divmod(scenarios, len(self.grid.shapes))
        return self._sums.gram[noise * len(self.blocks.responses) + shape // LANES, :, :, shape % LANES]

    def latest_phi(self, thetas: np.ndarray) -> np.ndarray:
        """`phi` at other directions, for the design last scored over the whole grid."""
        return self._by_scenario(self._sweep_blocks(0, self.block_count, unit(thetas)))

    def _sweep_blocks(self, start: int, stop: int, thetas: np.ndarray) -> np.ndarray:
        out = np.empty((stop - start, LANES, len(thetas)))
        fill_phi(self._sweep, self._sums.gram[start:stop], thetas, out)
        return out

    def _by_scenario(self, by_lane: np.ndarray) -> np.ndarray:
        rest = by_lane.shape[2:]
        return by_lane.reshape(len(self.grid.rhos), -1, *rest)[:, : len(self.grid.shapes)].reshape(-1, *rest)


def unit(thetas: np.ndarray) -> np.ndarray:
    """Scale directions to length 1, which leaves Phi as it is; zero stays zero."""
    lengths = np.linalg.norm(thetas, axis=-1, keepdims=True)
    return np.ascontiguousarray(thetas / np.where(lengths > 0, lengths, 1.0))


def as_slots(experiment: Experiment, runs: list[Trials]) -> tuple[Sampling, np.ndarray]:
    """A sampling and a design for trials at any times: each trial gets a slot, unseen by the other runs."""
    owner = np.concatenate([np.full(len(run.labels), index) for index, run in enumerate(runs)])
    own = owner == np.arange(len(runs))[:, None]
    never = experiment.scans * experiment.tr
    onsets = np.where(own, np.concatenate([run.onsets for run in runs]), never)
    durations = np.where(own, np.concatenate([run.durations for run in runs]), 0.0)
    labels = np.concatenate([run.labels for run in runs]).astype(np.int8)
    return Sampling.of(experiment, onsets, durations[..., None]), labels
