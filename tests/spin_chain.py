"""A problem that is not fMRI: the ground state of a frustrated chain of spins."""

import numpy as np


class SpinChain:
    alphabet = 2

    def __init__(self, length):
        self.length = length
        self.couplings = np.random.default_rng(0).normal(size=(2, length))

    def seeds(self, rng, count):
        return [self.immigrant(rng) for _ in range(count)]

    def immigrant(self, rng):
        return rng.integers(0, 2, self.length, dtype=np.int8)

    def repair(self, genome, rng):
        return genome

    def fitness(self, genome, floor):
        spins = 2.0 * genome - 1
        return self.couplings[0] @ (spins * np.roll(spins, 1)) + self.couplings[1] @ (spins * np.roll(spins, 2))
