"""Tell the rests between blocks from the pauses between trials."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

LEAST_TRIALS = 3  # in a block, unless all are of one size
_LEAST_REST = 8.0  # seconds, unless it comes at regular places

Cuts = list[list[int]]  # for each run, the trials that open a block, the first aside


def rests_among(pauses: Sequence[np.ndarray]) -> Cuts:
    """Of each run's pauses between trials, those that are longest, and come at regular places or are far longer."""
    lengths = np.unique(np.concatenate(pauses))
    for below, least in pairwise(lengths.tolist()):
        if least - below < 1:
            continue
        cuts = [(np.flatnonzero(own >= least) + 1).tolist() for own in pauses]
        sizes = [np.diff([0, *own, len(run) + 1]) for own, run in zip(cuts, pauses, strict=True)]
        # A run's first and last blocks may hold an instruction or a farewell, or be cut short.
        size = Counter(np.concatenate(sizes).tolist()).most_common(1)[0][0]
        is_even = all(len(own) > 1 and (own[1:-1] == size).all() and np.ptp(own) <= size // 6 for own in sizes)
        is_far = least >= max(2 * below, below + 3)
        is_shared = len(pauses) > 2 and all(own == cuts[0] for own in cuts)
        is_regular = (is_even or is_shared) and size > 1 and (is_far or sum(map(len, cuts)) >= 3)
        # Twice as long is not enough here, since two null trials in a row give that.
        is_long = least >= max(2.5 * below, _LEAST_REST)
        is_clear = is_long and all(cuts) and np.mean(np.concatenate(sizes) >= LEAST_TRIALS) >= 0.9
        if is_regular or is_clear:
            return cuts
    return [[] for _ in pauses]
