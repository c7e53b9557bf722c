"""How well single events' amplitudes can be estimated, for MVPA, RSA and beta series."""

import numpy as np

from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.stimuli import Stimuli

METHODS = ("lsa", "lss", "ridge")
_RANK_TOLERANCE = 1e-10


def single_trial_correlations(scorer: GlmScorer, ratio: float) -> dict[str, float | None]:
    """Each method's correlation of estimated with true amplitudes, within each tested regressor and run.

    `ratio` is the amplitudes' SD at the peak of SPM's response, over that of the whitened noise. A correlation is
    None if no regressor that a contrast names has two events in a run.
    """
    is_tested = scorer.model.contrast_matrix.any(axis=0)
    sums = np.zeros((len(METHODS), 3))
    for each in scorer.runs:
        run = each.run
        if not len(run.onsets):
            continue
        stimuli = Stimuli.of(run)
        columns = each.stimulus_columns(stimuli, "spm")
        loadings = np.zeros((len(stimuli.onsets), scorer.model.regressors))
        np.add.at(loadings, (stimuli.of_event, run.labels - 1), run.probabilities * run.weights)
        centring = np.eye(len(loadings)) - loadings @ _pinv(loadings)
        centring = centring[loadings[:, is_tested].any(axis=1)]
        for own, estimator in zip(sums, _estimators(columns, loadings, ratio), strict=True):
            noise = centring @ estimator
            signal = ratio * noise @ columns
            moments = (signal * centring).sum(), (centring**2).sum(), (signal**2).sum() + (noise**2).sum()
            own += run.share * np.array(moments)
    return {
        method: float(shared / np.sqrt(true * estimated)) if true > 1e-6 and estimated > 0 else None
        for method, (shared, true, estimated) in zip(METHODS, sums, strict=True)
    }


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
