"""The randomly permuted designs against which the paper sets its two-run example."""

import numpy as np
from scipy.special import gammaln, softmax

from distsearch.fmri.model.events import TIME_SLACK


def permuted_design(slots: int, isi: float, mean_gap: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Half rests and half trials, with the mean seconds from onset to onset within `mean_gap`.

    Every such order is equally likely. An odd slot is a rest.
    """
    trials, (low, high) = slots // 2, mean_gap
    if trials < 2:
        raise ValueError(f"a mean gap needs two trials, so at least 4 slots; there are {slots}")
    # The mean gap depends only on the span from the first trial to the last.
    spans = np.arange(trials - 1, slots)
    means = spans * isi / (trials - 1)
    spans = spans[(low - TIME_SLACK <= means) & (means <= high + TIME_SLACK)]
    if not len(spans):
        raise ValueError(
            f"no order of {trials} trials in {slots} slots has a mean gap of {low:g} to {high:g} s: it runs "
            f"from {means[0]:g} to {means[-1]:g} s in steps of {isi / (trials - 1):g} s"
        )
    log_orders = np.log(slots - spans) + gammaln(spans) - gammaln(spans - trials + 2)
    span = rng.choice(spans, p=softmax(log_orders))
    between = 1 + rng.choice(span - 1, trials - 2, replace=False)
    design = np.zeros(slots, dtype=np.int8)
    design[rng.integers(slots - span) + np.array([0, *between, span])] = 1
    return design
