"""What both annealers climb: the log of a soft minimum of Phi over a few active points, or of a weighted mean."""

from typing import Any, NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.criterion import variance
from distsearch.fmri.kernels.glm import glm_variance
from distsearch.fmri.kernels.lanes import Lanes, get, if_above, lane_max, lane_sum, put, splat


class SoftMin(NamedTuple):
    """The active points, in blocks of scenarios. Each lane of a block has its own directions, one to a row."""

    thetas: np.ndarray  # (blocks, rows, regressors, lanes); under a GLM, each shape's mixture of the block's curves
    scale: np.ndarray  # (blocks, rows, lanes): a point's loss is scale / Phi; 0 marks no point
    weight: np.ndarray  # like scale: each point's weight in the soft minimum
    average: bool  # maximise the sum of scale * Phi instead of the worst case
    terms: np.ndarray  # like scale: each point's part in the objective of the design last scored
    shares: np.ndarray  # like scale: those parts as shares of the whole, summed over the accepted designs


@step
def score_block(workspace: Any, solved: tuple, soft_min: SoftMin, squarings: int, block: int, floor: float) -> Lanes:
    """A block's part in the objective and its largest loss, from the result of `sweep_amplitudes` or `fit_contrasts`.

    The soft minimum is the weighted 2^squarings norm of the losses. Those under `floor` would become denormal.
    """
    total = worst = splat(0.0)
    for row in range(soft_min.scale.shape[1]):
        if len(solved) == 1:
            inverse_phi = glm_variance(workspace, solved[0], soft_min.thetas[block, row])
        else:
            inverse_phi = variance(workspace, solved[0], solved[1], soft_min.thetas[block, row])
        scale = get(soft_min.scale, (block, row))
        if soft_min.average:
            term = scale / inverse_phi
        else:
            term = if_above(scale, 0.0, scale * inverse_phi, 0.0)
            worst = if_above(term, worst, term, worst)
            term = if_above(term, floor, term, floor)
            for _ in range(squarings):
                term *= term
            term *= get(soft_min.weight, (block, row))
        put(soft_min.terms, (block, row), term)
        total += term
    return lane_sum(total), lane_max(worst)


@step
def add_shares(soft_min: SoftMin, total: float) -> None:
    """Record each point's share in the objective of a design that has been accepted."""
    if 0 < total < np.inf:
        for block in range(len(soft_min.terms)):
            for row in range(soft_min.terms.shape[1]):
                share = get(soft_min.terms, (block, row)) * (1 / total)
                put(soft_min.shares, (block, row), get(soft_min.shares, (block, row)) + share)
