"""The layout of a banded quadratic in the slot labels, for the annealer's surrogate and the bound."""

from functools import lru_cache

import numpy as np

from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel
from distsearch.fmri.designs.slots.scorer import slot_sampling
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.kernels.slots.quadratic import Quadratic


@lru_cache(maxsize=4)
def band_layout(experiment: Experiment) -> tuple[np.ndarray, np.ndarray, int]:
    """Each slot's row of pair terms, each row's first slot, and how many slots apart two can interact."""
    sampling = slot_sampling(experiment)
    first, window = sampling.first_scan, sampling.lags.shape[1]
    look = np.vstack([sampling.pattern[..., 0], first == 0, np.minimum(experiment.scans - first, window)])
    _, examples, row = np.unique(look, axis=1, return_index=True, return_inverse=True)
    # Whitening carries a response one scan past its end.
    ends = np.minimum(first + sampling.visible.sum(axis=1)[sampling.pattern].max(axis=2) + 1, experiment.scans)
    reach = [np.searchsorted(starts, end) - 1 - np.arange(len(end)) for starts, end in zip(first, ends, strict=True)]
    return row.ravel(), examples, max(int(np.max(reach)), 0)


def empty_quadratic(model: SlotModel, band: int | None = None) -> Quadratic:
    """A zero quadratic, out to `band` slots apart; by default as far as slots interact."""
    experiment = model.experiment
    row, examples, whole_band = band_layout(experiment)
    labels, window = experiment.types + 1, slot_sampling(experiment).lags.shape[1]
    return Quadratic(
        row,
        examples,
        np.zeros((experiment.slots, labels)),
        np.zeros((len(examples), (whole_band if band is None else band) + 1, labels, labels)),
        lane_array(2, window, 3),
        lane_array(model.drift.terms(experiment.scans, experiment.tr), 3),
    )
