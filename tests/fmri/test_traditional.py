"""Blocks, m-sequences and permutations, by their defining properties."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import max_len_seq
from scipy.stats import chisquare

from analysis.paper.permutations import permuted_design
from distsearch.fmri.designs.slots.traditional import block_design, has_m_sequence, m_sequence

# For each number of types Q, the prime of which Q + 1 is a power.
PRIMES = {1: 2, 2: 3, 3: 2, 4: 5, 6: 7, 7: 2, 8: 3, 10: 11, 12: 13}
PERIODS = [(types, degree) for types in PRIMES for degree in range(2, 13) if (types + 1) ** degree < 5000]


def one_period(types, degree):
    return m_sequence(types, (types + 1) ** degree - 1).astype(int)


def windows(sequence, size, degree):
    """Each cyclic window as a number in base `size`."""
    return sum(np.roll(sequence, -place) * size**place for place in range(degree))


def autocorrelation(bits):
    signs = 1 - 2 * np.array(bits, dtype=int)
    return [int(signs @ np.roll(signs, shift)) for shift in range(len(signs))]


def test_blocks():
    assert block_design(1, 132, 6).tolist() == ([0] * 6 + [1] * 6) * 11
    assert block_design(2, 9, 2).tolist() == [0, 0, 1, 1, 2, 2, 0, 0, 1]
    assert block_design(3, 9, 2, rest=1).tolist() == [0, 1, 1, 2, 2, 3, 3, 0, 1]
    assert block_design(2, 5, 1, rest=0).tolist() == [1, 2, 1, 2, 1]
    assert block_design(2, 5, 4).tolist() == [0, 0, 0, 0, 1]


def test_m_sequences_exist_only_for_prime_powers():
    assert [types for types in range(1, 13) if has_m_sequence(types)] == list(PRIMES)
    with pytest.raises(ValueError, match="6 is not a prime power"):
        m_sequence(5, 100)


@pytest.mark.parametrize(("types", "degree"), PERIODS)
def test_every_window_but_zero_occurs_once_and_labels_balance(types, degree):
    sequence, size = one_period(types, degree), types + 1
    assert sorted(windows(sequence, size, degree)) == list(range(1, size**degree))
    assert np.bincount(sequence).tolist() == [size ** (degree - 1) - 1] + [size ** (degree - 1)] * types


@pytest.mark.parametrize(("types", "degree"), PERIODS)
def test_adding_a_shift_gives_another_shift(types, degree):
    """Field elements add digit by digit, in the base of their prime."""
    sequence, size, prime = one_period(types, degree), types + 1, PRIMES[types]
    places = [place for place in prime ** np.arange(3) if place < size]
    starts, vanished = windows(sequence, size, degree).tolist(), 0
    for shift in range(len(sequence)) if len(sequence) < 400 else (0, 1, 2, 77, len(sequence) // 2):
        total = sum((sequence // place + np.roll(sequence, shift) // place) % prime * place for place in places)
        if total.any():
            assert np.array_equal(total, np.roll(sequence, -starts.index(windows(total, size, degree)[0])))
        else:
            vanished += 1
    assert vanished == 1  # at shift 0 in characteristic 2, and otherwise at half the period


@pytest.mark.parametrize("degree", range(2, 11))
def test_binary_sequences_have_the_properties_of_scipys(degree):
    ours, theirs = one_period(1, degree), max_len_seq(degree)[0].astype(int)
    assert autocorrelation(ours) == autocorrelation(theirs) == [2**degree - 1] + [-1] * (2**degree - 2)
    assert sorted(windows(ours, 2, degree)) == sorted(windows(theirs, 2, degree))


def test_the_lengths_of_the_paper():
    for types, slots, degree in (1, 255, 8), (2, 242, 5), (3, 255, 4):
        assert len(set(windows(m_sequence(types, slots).astype(int), types + 1, degree))) == slots
    period = m_sequence(1, 127).tolist()
    assert m_sequence(1, 132).tolist() == period + period[:5]
    assert m_sequence(1, 120).tolist() == period[:120]


@pytest.mark.parametrize("types", PRIMES)
def test_long_sequences_do_not_repeat_within_a_period(types):
    sequence, size = m_sequence(types, 50_000), types + 1
    assert (sequence.dtype, len(sequence)) == (np.int8, 50_000)
    degree = min(range(2, 20), key=lambda degree: abs(np.log(size**degree / 50_000)))
    count = min(size**degree - 1, 50_000 - degree)
    assert len(set(windows(sequence.astype(int), size, degree)[:count])) == count


@pytest.mark.parametrize(("slots", "mean_gap"), [(132, (4.9, 5.1)), (133, (4.9, 5.1)), (2000, (2.5, 2.6))])
def test_permutations_keep_their_counts_and_mean_gap(slots, mean_gap):
    rng = np.random.default_rng(1)
    designs = [permuted_design(slots, 2.5, mean_gap, rng) for _ in range(100)]
    for design in designs:
        assert np.bincount(design).tolist() == [slots - slots // 2, slots // 2]
        assert mean_gap[0] <= 2.5 * np.diff(np.flatnonzero(design)).mean() <= mean_gap[1]
    assert len({design.tobytes() for design in designs}) == 100


def test_every_allowed_permutation_is_equally_likely():
    rng = np.random.default_rng(2)
    allowed = {onsets for onsets in combinations(range(8), 4) if 4 <= 3 * np.diff(onsets).mean() <= 6}
    drawn = Counter(tuple(np.flatnonzero(permuted_design(8, 3.0, (4, 6), rng))) for _ in range(3000))
    assert set(drawn) == allowed
    assert chisquare(list(drawn.values())).pvalue > 0.001


def test_impossible_permutations_are_refused():
    with pytest.raises(ValueError, match=r"from 2\.5 to 5\.03846 s"):
        permuted_design(132, 2.5, (6, 7), np.random.default_rng(3))
    with pytest.raises(ValueError, match="at least 4 slots"):
        permuted_design(3, 2.5, (4, 6), np.random.default_rng(3))
