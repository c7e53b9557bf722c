"""Selection, crossover and mutation. Each is handed its random generator."""

import numpy as np

GRAFT_TRIES = 256
GRAFT_END = 4  # genes at each end of a stretch that should match


def draw_in_proportion(fitness: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Roulette-wheel selection of indices, with the fitness shifted up if any is negative.

    An infeasible genome is drawn only if all are.
    """
    feasible = fitness > -np.inf
    if not feasible.any():
        return rng.choice(len(fitness), count)
    weights = np.where(feasible, fitness - min(fitness[feasible].min(), 0.0), 0.0)
    if not weights.any():
        return rng.choice(np.flatnonzero(feasible), count)
    return rng.choice(len(fitness), count, p=weights / weights.sum())


def cross_at_one_point(mothers: np.ndarray, fathers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two children for each pair of rows, who trade their tails."""
    count, length = mothers.shape
    head = np.arange(length) < rng.integers(1, max(length, 2), (count, 1))
    return np.vstack([np.where(head, mothers, fathers), np.where(head, fathers, mothers)])


def graft_stretch(mothers: np.ndarray, fathers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two children for each pair of rows: one parent with a stretch from anywhere in the other.

    Of many stretches, the one whose ends best match what it replaces is taken, so that the joins cost little.
    """
    hosts, donors = np.vstack([mothers, fathers]), np.vstack([fathers, mothers])
    length = hosts.shape[1]
    end = np.arange(GRAFT_END)
    for host, donor in zip(hosts, donors, strict=True):
        size = rng.integers(max(length // 10, 1), length // 2 + 2)
        into, source = rng.integers(0, length - size + 1, (2, GRAFT_TRIES, 1))
        ends = np.clip(np.concatenate([end, size - 1 - end]), 0, size - 1)
        matches = (host[into + ends] == donor[source + ends]).sum(axis=1)
        best = np.argmax(matches)
        host[into[best, 0] :][:size] = donor[source[best, 0] :][:size]
    return hosts


def mutate(genomes: np.ndarray, rate: float, alphabet: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a share `rate` of all genes anew."""
    mutated = genomes.copy()
    chosen = rng.integers(0, genomes.size, rng.binomial(genomes.size, rate))
    mutated.flat[chosen] = rng.integers(0, alphabet, len(chosen))
    return mutated


def fittest_distinct(genomes: np.ndarray, fitness: np.ndarray, count: int) -> list[int]:
    """Indices of the best `count` different genomes, best first; of equals, the earlier wins."""
    first_seen: dict[bytes, int] = {}
    for index in np.argsort(-fitness, kind="stable").tolist():
        first_seen.setdefault(genomes[index].tobytes(), index)
        if len(first_seen) == count:
            break
    return list(first_seen.values())
