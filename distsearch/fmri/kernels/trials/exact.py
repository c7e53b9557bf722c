"""The exact score of a move: update the Gram matrices at the active points, and restore them if it falls short."""

from typing import Any, NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import kernel
from distsearch.fmri.kernels.criterion import sweep_amplitudes
from distsearch.fmri.kernels.directions import climb
from distsearch.fmri.kernels.glm import fit_contrasts
from distsearch.fmri.kernels.gram import Sums, copy_block
from distsearch.fmri.kernels.soft_min import SoftMin, add_shares, score_block
from distsearch.fmri.kernels.trials.event_table import EventTable, Templates, list_changes
from distsearch.fmri.kernels.trials.gram import HrfTable, Segments, add_changes, add_segments, change_covariances


class TrialStage(NamedTuple):
    """One temperature of a trial anneal, and the work to spend at it."""

    temperature: float
    squarings: int  # the soft minimum is the weighted 2^squarings norm of the losses
    climbs: bool  # whether each move takes the directions a step towards the worst
    tolerance: float  # the share of the time that a test may spend over its limit
    rate: float  # the most that one review changes a penalty weight, as a share of it
    work: int
    row_work: int
    criterion_work: int


class ExactSums(NamedTuple):
    """A design's running sums at the active points."""

    workspace: Any  # a `Sweep`, or a GLM's `NormalEquations`
    hrf: HrfTable
    soft_min: SoftMin
    sums: Sums
    segments: Segments
    uncertain: Segments  # for the uncertain events of one trial
    saved_thetas: np.ndarray


@kernel
def _score(workspace: Any, gram: np.ndarray, soft_min: SoftMin, stage: TrialStage, block: int, room: float) -> tuple:
    """A block's part in the objective and its largest loss, at worse directions unless the part exceeds `room`."""
    floor = np.exp(-600 / (1 << stage.squarings))
    if gram.ndim == 4:
        return score_block(workspace, (fit_contrasts(workspace, gram),), soft_min, stage.squarings, block, floor)
    swept = sweep_amplitudes(workspace, gram)
    part, worst = score_block(workspace, swept, soft_min, stage.squarings, block, floor)
    if part > room or not stage.climbs:
        return part, worst
    for row in range(soft_min.thetas.shape[1]):
        climb(workspace, soft_min.thetas[block, row])
    return score_block(workspace, swept, soft_min, stage.squarings, block, floor)


@kernel
def score_exactly(
    templates: Templates, exact: ExactSums, table: EventTable, stretches: np.ndarray, stage: TrialStage, least: float
) -> tuple[float, float, int]:
    """The log of the objective after a move, the loss that ranks that design, and the work.

    The sums take the move if the first reaches `least`. If it does not, scoring stops early and it may be too high.
    """
    workspace, hrf, soft_min, sums, segments, uncertain, saved_thetas = exact
    touched = changed = 0
    used = -1
    for at in range(len(stretches)):
        changed = list_changes(templates, table, stretches[at, 0], stretches[at, 1], changed, False)
    sharpness = 2.0**stage.squarings
    ceiling = np.inf if soft_min.average else np.exp(-sharpness * least)
    total = loss = 0.0
    work = 0
    while touched < len(sums.gram) and total <= ceiling:
        gram = sums.gram[touched]
        copy_block(sums.gram, sums.saved_gram, touched)
        if stage.climbs:
            copy_block(soft_min.thetas, saved_thetas, touched)
        rows, used = add_changes(hrf, sums, segments, table.changes[:changed], touched, 1.0, True)
        if len(uncertain.fields):
            for at in range(len(stretches)):
                low, high = stretches[at, 0], stretches[at, 1]
                change_covariances(templates, hrf, uncertain, table, low, high, touched, gram, False)
        part, worst = _score(workspace, gram, soft_min, stage, touched, ceiling - total)
        total += part
        loss = max(loss, worst)
        work += stage.criterion_work + rows * stage.row_work
        touched += 1
    level = np.log(total) if soft_min.average else -np.log(total) / sharpness
    if total > ceiling or level < least:
        for block in range(touched - 1, -1, -1):
            copy_block(sums.saved_gram, sums.gram, block)
            if stage.climbs:
                copy_block(saved_thetas, soft_min.thetas, block)
            if block == touched - 1 and used >= 0:
                add_segments(hrf, sums, segments, used, block, -1.0, -1)
            else:
                add_changes(hrf, sums, segments, table.changes[:changed], block, -1.0, False)
        return min(level, least - 1e-12), np.inf, work
    add_shares(soft_min, total)
    return float(level), -total if soft_min.average else loss, work
