"""Parts of the kernels that share little, so that two processes can compile them at once. Run, it compiles one."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from distsearch.fmri.designs.slots.space import TINY
from distsearch.fmri.designs.trials.annealing import TrialAnnealer
from distsearch.fmri.model.directions import worst_directions
from distsearch.fmri.model.scorer import phi_at
from distsearch.job.read import load_study


def _annealer(analysis: str) -> TrialAnnealer:
    """A tiny job's, which has the same types as any other's."""
    job = {
        "experiment": {"tr": 2.0, "iti": [2.0, 4.0]},
        "trials": [{"names": ["a", "b"], "count": 4}],
        "analysis": {"model": analysis},
        "hrf": {"time_to_peak": 6.0, "time_to_onset": 0.0},
    }
    study = load_study(job)
    return study.designs.problem(study.designs.ranking(study.space)).annealer  # type: ignore[attr-defined]


def _exact_scores(analysis: str) -> None:
    _annealer(analysis).compile_exact_scores()


def _worst_directions() -> None:
    worst_directions(TINY.model, np.eye(3)[None])
    phi_at(TINY.model, np.eye(3)[None], np.ones((1, 1)))


PARTS: dict[str, Callable[[], object]] = {
    "glm-scores": partial(_exact_scores, "spm"),
    "nonlinear-scores": partial(_exact_scores, "nonlinear"),
    "worst-directions": _worst_directions,
    "slot-predictability": lambda: TINY.describe(TINY.random(np.random.default_rng(0))),
}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
