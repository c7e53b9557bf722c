"""Events: the one form in which any design is scored, reported and exported."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distsearch.fmri.model.hrf import HRF_SECONDS

# Seconds. Keeps decimal times, such as a TR of 0.68, on the right side of a boundary.
TIME_SLACK = 1e-9
MOST_SCANS = 50_000  # in one run


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Which of a run's events depend on the participant. Those of different trials are independent."""

    chances: np.ndarray  # (events,): the probability that each happens
    trials: np.ndarray  # (events,): the trial that each belongs to
    pairs: np.ndarray  # (n, 2): events of one trial, in both orders, an event with itself included
    covariances: np.ndarray  # (n,): of their happening


@dataclass(frozen=True, eq=False)
class Events:
    """One run. Times are seconds from its first scan, and a duration of 0 is an impulse."""

    onsets: np.ndarray
    durations: np.ndarray
    labels: np.ndarray  # the regressor that each adds to, from 1
    weights: np.ndarray
    scans: int
    uncertainty: Uncertainty | None = None
    share: float = 1.0  # below 1 where this is one of several draws of the same run

    @property
    def probabilities(self) -> np.ndarray:
        """That each event happens."""
        return self.uncertainty.chances if self.uncertainty else np.ones(len(self.onsets))

    @classmethod
    def plain(cls, onsets: np.ndarray, durations: np.ndarray, labels: np.ndarray, scans: int) -> "Events":
        """Events that are certain, and all of weight 1."""
        return cls(onsets, durations, labels, np.ones(len(onsets)), scans)


def sightings(run: Events, tr: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time that a scan sees an event's response: the event, the scan, and the lag between them."""
    event, scan, lags = sightings_between(run, tr, 0.0, run.durations + HRF_SECONDS)
    return event, scan, np.maximum(lags, 0)


def sightings_between(
    run: Events, tr: float, earliest: float, latest: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for the scans that lie between two lags after each onset."""
    first = np.clip(np.ceil((run.onsets + earliest - TIME_SLACK) / tr), 0, run.scans).astype(np.int64)
    counts = np.clip(np.ceil((run.onsets + latest + TIME_SLACK) / tr), first, run.scans).astype(np.int64) - first
    event = np.repeat(np.arange(len(first)), counts)
    scan = np.arange(len(event)) + np.repeat(first + counts - np.cumsum(counts), counts)
    return event, scan, scan * tr - np.repeat(run.onsets, counts)


def counts_and_seconds(runs: Sequence[Events], regressors: int) -> tuple[np.ndarray, np.ndarray]:
    """Each regressor's expected number of events over all runs, and their mean duration."""
    counts, seconds = np.zeros((2, regressors))
    for run in runs:
        counts += np.bincount(run.labels - 1, run.share * run.probabilities, regressors)
        seconds += np.bincount(run.labels - 1, run.share * run.probabilities * run.durations, regressors)
    return counts, (seconds / np.where(counts > 0, counts, 1.0)).round(6)
