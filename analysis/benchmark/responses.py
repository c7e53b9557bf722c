"""Measured responses, and what a design gains on them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_run import LAGS
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.study.study import Study

ROW_SECONDS = 0.1


def read_responses(path: Path) -> np.ndarray:
    """(responses, LAGS) with peaks of 1, from a table with a column for each and a row every 0.1 s."""
    table = np.loadtxt(path, ndmin=2)
    seconds = ROW_SECONDS * np.arange(len(table))
    return np.array([np.interp(LAGS, seconds, column / column.max(), right=0.0) for column in table.T])


def measured_phi(study: Study, runs: Sequence[Events], responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each true response, the GLM's Phi; and its median over the random designs that the printed gain uses."""
    baseline = study.glm_baseline
    assert baseline, "only a trial job has a GLM"

    def phi(events: Sequence[Events]) -> np.ndarray:
        scorers = [GlmScorer(baseline.setting.model, events, rho) for rho in baseline.grid.rhos]
        return np.min([scorer.phi(scorer.captures_of(responses)) for scorer in scorers], axis=0)

    return phi(runs), np.median([phi(study.designs.events(each)) for each in baseline.designs], axis=0)


def measured_gain(study: Study, runs: Sequence[Events], responses: np.ndarray) -> float:
    """A ratio of means, since a mean of ratios is ruled by a response that random designs hardly capture."""
    own, random = measured_phi(study, runs, responses)
    return float(own.mean() / random.mean())
