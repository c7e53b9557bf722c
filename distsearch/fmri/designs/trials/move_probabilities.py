"""Which moves a walk draws: those that can change this task, the more often the more they have lately paid."""

import numpy as np

from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.kernels.trials import moves as trial_moves
from distsearch.fmri.kernels.trials.moves import MOVE_KINDS, MOVED, SPENT, TrialMoves

ENTRIES = 200
FADING = 0.8  # what is left of the record from one stage to the next
DOUBT = 10.0  # temperatures of movement, below which a move's record says little


def _chances(genomes: Genomes, loose: bool) -> np.ndarray:
    task = genomes.task
    several, pools = len(task.kinds) > 1, [pool for pool in task.pools if pool.varies]
    rows = genomes.templates.row_weights.shape[2] > 1
    chances = {
        trial_moves.FAR_KINDS: 6 * several,
        trial_moves.NEAR_KINDS: 4 * several,
        trial_moves.ROWS: 8 * rows,
        trial_moves.ROWS_ACROSS_RUNS: 4 * (rows and loose and task.runs > 1),
        trial_moves.PAUSE_SWAP: 6 * bool(pools),
        trial_moves.PAUSE_SHARE: 8 * (loose and any(pool.is_free for pool in pools)),
        trial_moves.ROTATE: 2,
        trial_moves.REVERSE: 2,
        trial_moves.TWINS: 2 * (not task.is_self_paced),
        trial_moves.REJOIN: 6 * genomes.shuffler.rules.balanced,
    }
    return np.array([chances[kind] for kind in range(MOVE_KINDS)])


class MoveProbabilities:
    """Of one walk. While it is loose, pools and each run's rows may change too."""

    def __init__(self, genomes: Genomes) -> None:
        self._chances = [_chances(genomes, loose) for loose in (False, True)]
        self.can_loosen = bool((self._chances[True] != self._chances[False]).any())
        pools, counts = genomes.task.pools, genomes.task.ordering.counts.sum(axis=0)
        self._limits = np.array([microseconds((pool.low, pool.high, pool.step * pool.is_free)) for pool in pools])
        self._rarity, self._record = counts.min() / counts, np.zeros((MOVE_KINDS, 2))

    def moves(self, loose: bool) -> TrialMoves:
        """For the next stage, which adds to the record."""
        self._record *= FADING
        spent, moved = self._record[:, SPENT], self._record[:, MOVED]
        chances = self._chances[loose] * (moved + DOUBT) / (spent * moved.sum() / (spent.sum() + 1) + DOUBT)
        menu = np.repeat(np.arange(MOVE_KINDS), np.ceil(ENTRIES * chances / chances.sum()).astype(int))
        return TrialMoves(menu, self._limits, self._rarity, np.zeros((2, 2), np.int64), self._record)
