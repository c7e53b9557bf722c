"""Annealing of a banded quadratic, for a band that is too wide for the Viterbi algorithm."""

import numpy as np

from distsearch.fmri.kernels.compiler import kernel
from distsearch.fmri.kernels.slots.quadratic import Quadratic, update_local_fields


@kernel
def anneal_quadratic(form: Quadratic, offers: np.ndarray, allowances: np.ndarray, design: np.ndarray) -> None:
    """Sweep after sweep, give each slot its offered label unless that loses more than its allowance.

    `offers` and `allowances` are (sweeps, slots). The quadratic's `single` is used up.
    """
    for slot in range(len(design)):
        update_local_fields(form, slot, 0, np.int64(design[slot]))
    for sweep in range(len(offers)):
        for slot in range(len(design)):
            old, new = np.int64(design[slot]), offers[sweep, slot]
            if new != old and form.single[slot, old] - form.single[slot, new] < allowances[sweep, slot]:
                update_local_fields(form, slot, old, new)
                design[slot] = new
