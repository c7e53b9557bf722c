"""Choose the pools of pauses that a job leaves open, before any order is drawn.

The budget is for the order of a given pool, so this choice costs no bits: a shuffle has the same pauses.
"""

from collections.abc import Iterator

import numpy as np

from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.pauses import PER_SECOND, PausePool, microseconds, on_grid
from distsearch.fmri.drawing.points import FixedCriterion
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES

SHARES = 9  # of long pauses that are tried, from as few as can be to all
ROUNDS = ((32, 6), (96, 2), (256, 1))  # shuffles that judge each candidate, and how many candidates go on


def with_chosen_pools(genomes: Genomes, criterion: FixedCriterion, nats: float) -> np.ndarray:
    """A shuffle whose open pools promise the highest level under a budget of so many nats. One pool goes at a time."""
    rng, task = np.random.default_rng(0), genomes.task
    like = genomes.random(rng)
    for index, pool in enumerate(task.pools):
        if not pool.is_free or not len(genomes.pool_in(like, index)):
            continue
        by_run = [list(_candidates(pool, len(genomes.pool_in(like[span], index)))) for span in task.spans]
        candidates = list(zip(*by_run, strict=True))
        for count, kept in ROUNDS:
            shuffles = [genomes.random(rng, like) for _ in range(count)]
            levels = [list(map(criterion.level, _with_pools(genomes, each, index, candidates))) for each in shuffles]
            promises = [_promise(own, nats) for own in np.transpose(levels)]
            candidates = [candidates[at] for at in np.argsort(promises, kind="stable")[::-1][:kept]]
        like = _with_pools(genomes, like, index, candidates)[0]
    return like


def _candidates(pool: PausePool, count: int) -> Iterator[np.ndarray]:
    """The usual exponential pauses; then most pauses at the least and the others long, alike or spread out."""
    usual = np.sort(pool.pauses(count))
    yield usual
    room = pool.step * int((pool.high - pool.low) / pool.step + 1e-6)
    spare = (usual - microseconds(pool.low)).sum() / PER_SECOND
    fewest = max(np.ceil(spare / room - 1e-9), 1) if spare else 1
    for long in np.geomspace(fewest, max(count, 1), SHARES).round().astype(int):
        for spread in (0.0, 0.5):
            seconds, mean = np.zeros(count), spare / long
            seconds[-long:] = mean + spread * min(mean, room - mean) * np.linspace(-1, 1, long) * (long > 1)
            yield np.sort(on_grid(pool.low + seconds, pool.low, pool.high, pool.step)) if spare else usual


def _with_pools(
    genomes: Genomes, genes: np.ndarray, index: int, candidates: list[tuple[np.ndarray, ...]]
) -> np.ndarray:
    """The design with each candidate's pauses at the ranks of its own, so that all meet the same shuffles."""
    designs = np.repeat(genes[None], len(candidates), axis=0)
    for span, pauses in zip(genomes.task.spans, zip(*candidates, strict=True), strict=True):
        own = genomes.pool_in(genes[span], index)
        ties = np.random.default_rng(genes[span].ravel()).random(len(own))
        ranks = np.argsort(np.lexsort((ties, own)))
        is_of_pool = genomes.task.step_pool[genes[span, KIND]] == index
        designs[:, span, PAUSES:][:, is_of_pool] = np.array(pauses)[:, ranks]
    return designs


def _promise(levels: np.ndarray, nats: float) -> float:
    """If the shuffles' levels are normal, a draw is sqrt(2 * nats) standard deviations above their mean.

    Only their better half is looked at, since that is where a draw goes.
    """
    median, high = np.quantile(np.maximum(levels, -1e3), [0.5, 0.84])
    return float(median + np.sqrt(2 * nats) * (high - median))
