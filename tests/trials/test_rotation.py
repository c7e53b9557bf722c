"""Counterbalancing holds after every number of participants, counted here from what each one is shown."""

from itertools import islice

import numpy as np
import pytest

from distsearch.fmri.designs.trials.rotation import RowRotation, openings, rotation_period

# Trials by run and kind, and the rows.
CASES = {
    "a Latin square": ([[15] * 4] * 2, 120),
    "as many runs as kinds": ([[2] * 3] * 3, 18),
    "fewer rows than trials": ([[3] * 4] * 2, 6),
    "rows that share no factor with the runs": ([[5] * 3] * 2, 15),
    "three unequal kinds": ([[5, 3, 1]] * 2, 18),
    "totals that the runs do not divide": ([[3, 2, 2], [2, 3, 2], [2, 2, 3]], 21),
    "unequal runs, and a kind that one lacks": ([[4, 1], [3, 0], [2, 3]], 13),
    "tied rows": ([[3], [3], [2], [2]], 10),
    "every row everywhere": ([[4, 8]], 4),
}


@pytest.mark.parametrize(("cells", "rows"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("modulators", [0, 1])
def test_rows_are_even_to_within_one_and_exactly_after_whole_rotations(cells, rows, modulators):
    cells, weights = np.array(cells), np.random.default_rng(0).normal(size=(rows, modulators))
    rotation, met = RowRotation(cells, weights, (1, 0)), 0
    for participant in range(1, 2 * rotation_period(cells, rows) + 2):
        shown = rotation.shown(participant)
        assert np.array_equal(shown.sum(axis=0), cells)
        assert (shown.sum(axis=(1, 2)) == cells.sum() // rows).all()
        met = met + shown
        widest = max(np.ptp(met.sum(axis=axis), axis=0).max() for axis in (1, 2))
        assert widest == (1 if participant % rotation_period(cells, rows) else 0)
    assert np.array_equal(RowRotation(cells, weights, (1, 0)).shown(participant - 1), rotation.shown(participant - 1))


def test_a_modulator_has_the_same_mean_in_every_kind_and_run():
    weights = np.linspace(-1.7, 1.7, 48)[:, None]
    rotation = RowRotation(np.full((2, 3), 8), weights, (1, 0))
    for participant in range(1, 8):
        sums = np.einsum("i,irk->rk", weights[:, 0], rotation.shown(participant))
        assert max(abs(sums.sum(axis=0)).max(), abs(sums.sum(axis=1)).max()) < 0.5  # a random deal's is about 5


@pytest.mark.parametrize("shares", [[[4] * 3] * 3, [[2, 0, 2, 2, 2]] * 2, [[5, 3, 2]] * 2, [[1, 1, 0], [0, 3, 1]]])
def test_openings_keep_to_their_shares(shares):
    shares = np.array(shares)
    opened = np.zeros_like(shares)
    for participant, kinds in enumerate(islice(openings(shares), 41), 1):
        opened[np.arange(len(shares)), kinds] += 1
        assert (abs(opened - participant * shares / shares.sum(axis=1, keepdims=True)) < 1).all()
        if len(set(shares[shares > 0])) == 1:
            assert np.ptp(opened.sum(axis=0)[shares[0] > 0]) <= 1
