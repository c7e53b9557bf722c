"""Responses that go on after a run's last scan."""

import math
from collections.abc import Sequence

import numpy as np

from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, HRF_SECONDS, HrfFamily
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import ParameterSpace

NOTABLE = 0.025  # of one regressor's signal: a whole trial in forty
CAUGHT = 0.95  # of a response, by the scans that the note asks for
_STEP = 0.05
_LAGS = np.arange(0, HRF_SECONDS, _STEP)


def cut_off_notes(model: Model, runs: Sequence[Events], space: ParameterSpace) -> list[str]:
    """One sentence if some regressor loses a notable share of its signal, at the middle of the space's shapes."""
    to_come = _to_come(model.family, sum(space.time_to_peak) / 2, sum(space.time_to_onset) / 2)
    lost, whole = np.zeros((2, model.regressors))
    gap = np.inf
    for run in runs:
        left = (run.scans - 1) * model.experiment.tr - run.onsets
        sizes = run.share * run.probabilities * np.abs(run.weights) * np.where(run.durations > 0, run.durations, 1.0)
        lost += np.bincount(run.labels - 1, sizes * _unseen(to_come, left, run.durations), model.regressors)
        whole += np.bincount(run.labels - 1, sizes, model.regressors)
        gap = min(gap, (left - run.durations).min(initial=np.inf))
    shares = lost / np.where(whole > 0, whole, 1.0)
    if shares.max() < NOTABLE:
        return []
    when = f"{abs(gap):.1f} s {'before' if gap >= 0 else 'after'} the last scan"
    more = max(math.ceil(_LAGS[np.argmax(to_come < 1 - CAUGHT)] - gap), 1)
    return [
        f"The run's end cuts off a response: the last event ends {when}, and about {shares.max():.0%} of the signal "
        f"of {model.experiment.conditions[int(shares.argmax())]!r} is never scanned. The figures allow for that. "
        f"Scanning {more} s longer (lead_out) would catch it."
    ]


def scanned_shares(left: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """How much of SPM's response the scans catch, for events that begin `left` seconds before the last scan."""
    return 1 - _unseen(_to_come(DOUBLE_GAMMA, 6.0, 0.0), left, durations)


def _to_come(family: HrfFamily, time_to_peak: float, time_to_onset: float) -> np.ndarray:
    """The share of a response's sum of squares that lies after each of `_LAGS`."""
    squares = family.curve(_LAGS, time_to_peak, time_to_onset)[:, 0] ** 2
    return 1 - np.cumsum(squares) / squares.sum()


def _unseen(to_come: np.ndarray, left: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The share of each event's response that is later than `left` seconds after its onset."""
    tail = _STEP * np.cumsum(to_come[::-1])[::-1]

    def beyond(lags: np.ndarray) -> np.ndarray:
        return np.interp(lags, _LAGS, tail) + np.maximum(-lags, 0)

    lasting = np.maximum(durations, _STEP)
    return (beyond(left - lasting) - beyond(left)) / lasting
