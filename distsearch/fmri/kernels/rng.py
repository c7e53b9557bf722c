"""Random numbers inside kernels: SplitMix64, its one word of state drawn from the caller's generator."""

import numpy as np

from distsearch.fmri.kernels.compiler import step


def new_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(0, 2**64, size=1, dtype=np.uint64)


@step
def _word(stream: np.ndarray) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    z = stream[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@step
def below(stream: np.ndarray, count: int) -> int:
    """A whole number in 0..count - 1."""
    return int(np.int64(((_word(stream) >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)))


@step
def uniform(stream: np.ndarray) -> float:
    """A number in (0, 1]."""
    return float(np.int64(_word(stream) >> np.uint64(11)) + 1) * 2.0**-53
