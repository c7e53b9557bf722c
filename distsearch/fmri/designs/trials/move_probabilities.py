"""Which moves an anneal draws: those that can change this task, the more often the more they have lately paid."""

import numpy as np

from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.kernels.trials import moves
from distsearch.fmri.kernels.trials.moves import MOVE_KINDS, MOVED, SPENT, TrialMoves

ENTRIES = 200
FADING = 0.8  # what is left of the record from one stage to the next
DOUBT = 10.0  # temperatures of movement, below which a move's record says little


def _prior(genomes: Genomes, loose: bool) -> np.ndarray:
    """How often to draw each kind of move, before anything is known of how well it does."""
    task = genomes.task
    pools = [pool for pool in task.pools if pool.varies]
    prior = np.zeros(MOVE_KINDS, dtype=int)
    prior[[moves.ROTATE, moves.REVERSE]] = 2
    if len(task.kinds) > 1:
        prior[[moves.FAR_KINDS, moves.NEAR_KINDS]] = 6, 4
    if any(map(task.rows_matter, range(len(task.kinds)))):
        prior[moves.ROWS] = 8
        if loose and task.runs > 1 and np.array_equal(*genomes.row_pool_of[:2]):
            prior[moves.ROWS_ACROSS_RUNS] = 4
    if pools:
        prior[moves.PAUSE_SWAP] = 6
    if loose and any(pool.is_free for pool in pools):
        prior[moves.PAUSE_SHARE] = 8
    if not task.is_self_paced:
        prior[moves.TWINS] = 2
    if genomes.shuffler.rules.balanced:
        prior[moves.REJOIN] = 6
    return prior


class MoveProbabilities:
    """Adaptive operator selection for one anneal. While it is loose, pools and each run's rows may change too."""

    def __init__(self, genomes: Genomes) -> None:
        self._strict, self._loose = _prior(genomes, loose=False), _prior(genomes, loose=True)
        self.can_loosen = not np.array_equal(self._strict, self._loose)
        limits = [(pool.low, pool.high, pool.step if pool.is_free else 0) for pool in genomes.task.pools]
        self._limits = np.array([microseconds(each) for each in limits])
        self._row_pool = genomes.row_pool_of
        self._items = genomes.dealer.rules
        counts = genomes.task.ordering.counts.sum(axis=0)
        self._rarity = counts.min() / counts
        self._record = np.zeros((MOVE_KINDS, 2))

    def moves(self, loose: bool) -> TrialMoves:
        """The moves for the next stage, which adds to their record."""
        self._record *= FADING
        spent, moved = self._record[:, SPENT], self._record[:, MOVED]
        prior = self._loose if loose else self._strict
        odds = prior * (moved + DOUBT) / (spent * moved.sum() / (spent.sum() + 1) + DOUBT)
        kinds = np.repeat(np.arange(MOVE_KINDS), np.ceil(ENTRIES * odds / odds.sum()).astype(int))
        stretches = np.zeros((2, 2), np.int64)
        return TrialMoves(kinds, self._limits, self._row_pool, self._items, self._rarity, stretches, self._record)
