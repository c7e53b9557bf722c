"""Whether the scans see enough of a response to tell its shape."""

import numpy as np

from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.fmri.model.scorer import EventScorer

LEAST_SHARE_LEFT = 1e-3  # of the precision, once the shape is estimated too
HIDDEN_SHAPE = (
    "the scans see each response at too few lags to show its shape, as when there is one scan for each trial, so "
    "estimating the shape leaves no precision. If your analysis takes the shape as known, set hrf.estimate = false; "
    "or else vary the time from a trial to its scan"
)


def hidden_share(scorer: EventScorer, space: ParameterSpace) -> float:
    """The share of the shapes at which equal amplitudes can be estimated only if the shape is known."""
    regressors = scorer.model.regressors
    grid = space.grid(1.0, np.array([np.zeros(regressors), np.ones(regressors)]), rho_step=2.0)
    known, estimated = scorer.phi(grid).T
    return float(np.mean(estimated < LEAST_SHARE_LEFT * known))
