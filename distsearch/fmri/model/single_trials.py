"""How well single events' amplitudes can be estimated, for MVPA, RSA and beta series."""

import math

import numpy as np

from distsearch.fmri.model.cut_off import scanned_shares
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.stimuli import Stimuli
from distsearch.summary.glm import SingleTrials

METHODS = ("lsa", "lss", "ridge")
LEAST_SCANNED = 0.25  # of a response's sum of squares, which takes about 4 s after a brief event
RISE_SECONDS = 6.0  # of a longer event, which can be estimated from its start alone
_RANK_TOLERANCE = 1e-10


def single_trial_correlations(scorer: GlmScorer, ratio: float) -> SingleTrials:
    """Each method's correlation of estimated with true amplitudes, within each tested regressor and run.

    `ratio` is the amplitudes' SD at the peak of SPM's response, over that of the whitened noise. A correlation is
    None if no regressor that a contrast names has two events in a run. Events that the run's end cuts off are neither
    fitted nor counted, and only disturb the others. A column for one would take the last scans from the event before.
    """
    is_tested = scorer.model.contrast_matrix.any(axis=0)
    sums, cut_off = np.zeros((len(METHODS), 3)), 0.0
    for each in scorer.runs:
        run = each.run
        if not len(run.onsets):
            continue
        stimuli = Stimuli.of(run)
        columns = each.stimulus_columns(stimuli, "spm")
        loadings = np.zeros((len(stimuli.onsets), scorer.model.regressors))
        np.add.at(loadings, (stimuli.of_event, run.labels - 1), run.probabilities * run.weights)
        is_scanned = _is_scanned(stimuli, run.scans, scorer.model.experiment.tr)
        cut_off += run.share * loadings[~is_scanned][:, is_tested].any(axis=1).sum()
        counted = loadings * is_scanned[:, None]
        centring = (np.eye(len(loadings)) - counted @ _pinv(counted))[counted[:, is_tested].any(axis=1)]
        for own, estimator in zip(sums, _estimators(columns * is_scanned, loadings, ratio), strict=True):
            noise = centring @ estimator
            signal = ratio * noise @ columns
            moments = (signal * centring).sum(), (centring**2).sum(), (signal**2).sum() + (noise**2).sum()
            own += run.share * np.array(moments)
    lsa, lss, ridge = (
        float(shared / np.sqrt(true * estimated)) if true > 1e-6 and estimated > 0 else None
        for shared, true, estimated in sums
    )
    return SingleTrials(lsa=lsa, lss=lss, ridge=ridge, cut_off=math.ceil(cut_off - 1e-9) or None)


def _is_scanned(stimuli: Stimuli, scans: int, tr: float) -> np.ndarray:
    left = (scans - 1) * tr - stimuli.onsets
    return scanned_shares(left, np.minimum(stimuli.durations, RISE_SECONDS)) >= LEAST_SCANNED


def _estimators(columns: np.ndarray, loadings: np.ndarray, ratio: float) -> tuple[np.ndarray, ...]:
    """For each of `METHODS`, the weights (stimuli, scans) that estimate the amplitudes from the whitened scans."""
    regressors = columns @ loadings
    pooled = _pinv(regressors)
    own = columns - regressors @ (pooled @ columns)  # what the regressors leave of each stimulus's column
    # Least squares separate: a stimulus's estimate is its regressors' fit, plus its own column's weight beside them.
    means = loadings @ pooled
    squares = (own**2).sum(axis=0)
    squares[squares <= _RANK_TOLERANCE * (columns**2).sum(axis=0)] = np.inf
    separate = means + ((1 - (means * columns.T).sum(axis=1)) / squares)[:, None] * own.T
    ridge = np.linalg.solve(own.T @ own + np.eye(len(loadings)) / ratio**2, own.T)
    return _pinv(columns), separate, ridge


def _pinv(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(matrix, rtol=_RANK_TOLERANCE)
