"""The metrics of a cohort: a few for each participant, and what the participants have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distsearch.evaluation import glm_gain
from distsearch.fmri.model.contrast_metrics import contrast_names
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import MEAN_SHAPE_STEP, common_response
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.study.study import Study

NOTABLE_LEAK = 0.005  # of the common response
SHARED = 3.0  # standard errors, beyond which a mean is taken to be no accident


def common_leaks(study: Study, runs: list[Events]) -> list[float]:
    """What each contrast shows, under saturation, of a response of 1 to every event.

    It is the mean over the true shapes, with its sign, so that it can be averaged over people.
    """
    assert study.glm
    model, grid = study.glm.model, study.glm.grid(MEAN_SHAPE_STEP)
    common = common_response(model, runs)
    leaks = [GlmScorer(model, runs, rho).estimates(grid.shapes, common, study.glm.saturation) for rho in grid.rhos]
    return np.vstack(leaks).mean(axis=0).tolist()


def participant_metrics(study: Study, design: np.ndarray) -> dict[str, Any]:
    runs = study.designs.events(design)
    return {
        "least_gain": glm_gain.least_gain(study, runs),
        "predictability": study.designs.describe(design)["predictability"],
        "within_limit": not study.designs.shortfall(design),
        "common_leaks": common_leaks(study, runs),
    }


def shared_leaks(study: Study, leaks: Sequence[Sequence[float]]) -> list[dict[str, Any]]:
    """For each contrast, the mean leak of several designs. `leaks` is (designs, contrasts)."""
    entries = []
    for name, own in zip(contrast_names(study.model, glm_gain.contrast_names(study)), np.array(leaks).T, strict=True):
        mean = float(own.mean())
        error = float(own.std(ddof=1) / np.sqrt(len(own))) if len(own) > 1 else None
        entries.append(
            {
                "name": name,
                "mean": mean,
                "standard_error": error,
                "same_sign": int((own * mean > 0).sum()),
                "is_shared": error is not None and abs(mean) > max(NOTABLE_LEAK, SHARED * error),
            }
        )
    return entries


def spread_of(participants: Sequence[dict[str, Any]], key: str) -> dict[str, float] | None:
    """A metric's least, median and most; None if nobody has it."""
    values = [each[key] for each in participants if each[key] is not None]
    return {"least": min(values), "median": float(np.median(values)), "most": max(values)} if values else None
