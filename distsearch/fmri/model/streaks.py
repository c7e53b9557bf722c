"""What the response to one event comes to when such events follow each other, as in a block."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_run import LAGS, fitted_table, peak_heights
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.stimuli import Saturation

LONGEST_GAP = 10.0  # seconds. After a longer pause the last response has all but gone
_TIME_STEP = 0.1


class Streak(NamedTuple):
    events: int
    height: float  # the peak of their summed responses, over that of one alone


def longest_streak(name: str, runs: Sequence[Events], row: np.ndarray, saturation: Saturation) -> Streak:
    """The mean of the longest among a contrast's regressors, under the GLM `name`. Outcomes make no streaks."""
    labels = (np.flatnonzero(row) + 1).tolist()
    streaks = [(run, each) for run in runs for label in labels for each in _streaks(run, label)]
    longest = max((len(events) for _, events in streaks), default=0)
    if longest < 2:
        return Streak(1, 1.0)
    heights = [_height(name, run, events, saturation) for run, events in streaks if len(events) == longest]
    return Streak(longest, float(np.mean(heights)))


def _height(name: str, run: Events, events: np.ndarray, saturation: Saturation) -> float:
    onsets, durations = run.onsets[events] - run.onsets[events[0]], run.durations[events]
    kept = np.append(1.0, saturation.kept(run)[events[1:]])
    times = np.arange(0, onsets[-1] + durations[-1] + HRF_SECONDS / 2, _TIME_STEP)
    heights, areas = np.split(fitted_table(name)[:, 0], 2)
    total = np.zeros(len(times))
    for onset, seconds, share in zip(onsets, durations, kept, strict=True):
        lasting = np.interp(times - onset, LAGS, areas) - np.interp(times - onset - seconds, LAGS, areas)
        total += share * (lasting if seconds else np.interp(times - onset, LAGS, heights))
    return float(total.max() / peak_heights(name, durations.mean(keepdims=True))[0])


def _streaks(run: Events, label: int) -> Iterator[np.ndarray]:
    """The events of each unbroken series of one regressor's stimuli."""
    own = np.flatnonzero((run.labels == label) & (run.weights == 1) & (run.probabilities > 1 - 1e-9))
    own = own[np.argsort(run.onsets[own], kind="stable")]
    places = np.searchsorted(np.unique(run.onsets), run.onsets[own])
    gaps = run.onsets[own[1:]] - (run.onsets + run.durations)[own[:-1]]
    yield from np.split(own, 1 + np.flatnonzero((np.diff(places) != 1) | (gaps > LONGEST_GAP)))
