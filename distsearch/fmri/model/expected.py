"""How many events each regressor has, and how long they last, on average over what the participant does."""

from collections.abc import Sequence

import numpy as np

from distsearch.fmri.model.events import Events


def chances_of(run: Events) -> np.ndarray:
    return run.uncertainty.chances if run.uncertainty else np.ones(len(run.onsets))


def counts_and_seconds(runs: Sequence[Events], regressors: int) -> tuple[np.ndarray, np.ndarray]:
    """Each regressor's events over all runs, and their mean duration."""
    counts, seconds = np.zeros((2, regressors))
    for run in runs:
        counts += np.bincount(run.labels - 1, run.share * chances_of(run), regressors)
        seconds += np.bincount(run.labels - 1, run.share * chances_of(run) * run.durations, regressors)
    return counts, (seconds / np.where(counts > 0, counts, 1.0)).round(6)
