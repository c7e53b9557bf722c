"""Parts of the kernels that share little, so that several processes can compile them at once. Run, it compiles one."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from distsearch.fmri.designs.slots.space import TINY
from distsearch.fmri.designs.trials.annealing import TrialAnnealer
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.kernels.compiler import compile_for
from distsearch.fmri.kernels.orders.patterns import sum_designs
from distsearch.fmri.model.directions import worst_directions
from distsearch.fmri.model.scorer import phi_at
from distsearch.job.read import read_job
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.model import model_of
from distsearch.job.study.trials import task_of


def _tiny_space(analysis: str) -> TrialSpace:
    """It has the same types as any other. It is not checked, for that would compile what the root is compiling."""
    job = read_job(
        {
            "experiment": {"tr": 2.0, "iti": [2.0, 4.0]},
            "trials": [{"names": ["a", "b"], "count": 4}],
            "analysis": {"model": analysis},
        }
    )
    assert isinstance(job, TrialJob)
    return TrialSpace(model_of(job, task_of(job)[0], {}))


def _exact_scores(analysis: str) -> None:
    space = _tiny_space(analysis)
    TrialAnnealer(space.objective_of_one_shape(), space.genomes).compile_exact_scores()


def _glm_fit() -> None:
    """The last that the exact scores need, so that it is there when they come to it."""
    scorer = _tiny_space("spm").objective_of_one_shape().scorer
    scorer.packing.phi(scorer.gram, scorer.grid.thetas)


def _trial_predictability() -> None:
    patterns, table = _tiny_space("spm").genomes.predictability.new_patterns(), np.empty((1, 1))
    orders = np.empty((1, 1, 1), np.uint16)
    compile_for(
        sum_designs, patterns, np.empty((1, 1), np.int8), orders, table, np.empty((1, 1), np.int64), True, table
    )


def _worst_directions() -> None:
    worst_directions(TINY.model, np.eye(3)[None])
    phi_at(TINY.model, np.eye(3)[None], np.ones((1, 1)))


PARTS: dict[str, Callable[[], object]] = {
    "glm-scores": partial(_exact_scores, "spm"),
    "nonlinear-scores": partial(_exact_scores, "nonlinear"),
    "glm-fit": _glm_fit,
    "trial-predictability": _trial_predictability,
    "worst-directions": _worst_directions,
    "slot-predictability": lambda: TINY.describe(TINY.random(np.random.default_rng(0))),
}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
