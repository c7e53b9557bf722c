"""Each participant's share of a task's counterbalancing, and the balance that their designs achieve together."""

import hashlib
import math
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from distsearch.fmri.designs.trials.dealing import Cell, LaterShowings
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.items import RowPool
from distsearch.fmri.designs.trials.rotation import RowRotation, openings
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trials.event_table import KIND, ROW

SHUFFLES = 1000  # that show which kinds can open a run
LEAST_OPENING = 0.25  # of its share of the trials: a kind that opens fewer shuffles is all but barred by the rules
RARE = 0.25  # of the commonest kind's trials


class Counterbalance:
    """What participant n is given depends on the task, the seed and n, and never on how many there are."""

    def __init__(self, genomes: Genomes, seed: int, participants: int) -> None:
        self._genomes = genomes
        self._seed = seed
        self._rotations = [self._rotation(index, pool) for index, pool in enumerate(genomes.task.row_pools)]
        self._met: Counter[tuple[str, int, int]] = Counter()  # see `LaterShowings`
        self._counted = 0  # the participants that it holds
        self.opening_shares = _opening_shares(genomes)
        self._openings = list(islice(openings(self.opening_shares), participants))

    def _rotation(self, index: int, pool: RowPool) -> RowRotation:
        task = self._genomes.task
        groups = np.unique(task.group_of[list(pool.kinds)])
        weights = np.hstack(list(self._genomes.templates.row_weights[groups][:, list(pool.rows), 1:]))
        varying = weights[:, np.ptp(weights, axis=0) > 0]
        cells = pool.cells(task.ordering.counts)
        return RowRotation(cells, varying, (self._seed, index), pool.spread or pool.gap > 0)

    @property
    def rotation_length(self) -> int:
        """After so many participants, and each multiple, the balance is exact."""
        of_openings = (int(run.sum()) // math.gcd(*run.tolist()) for run in self.opening_shares)
        return math.lcm(*of_openings, *(rotation.length for rotation in self._rotations))

    def genomes(self, participant: int) -> tuple[Genomes, Genomes]:
        """The designs open to a participant, from 1: with the runs' opening trials fixed, and without."""
        if self._counted >= participant:
            self._met, self._counted = Counter(), 0
        for earlier in range(self._counted + 1, participant) if self._genomes.task.later_partners else ():
            self._rows(earlier)
        rows, self._counted = self._rows(participant), participant
        shuffler = self._genomes.shuffler
        rng = np.random.default_rng([self._seed, participant])
        opening = shuffler.opening_with(self._openings[participant - 1], rng)
        return self._genomes.restricted(rows, opening or shuffler), self._genomes.restricted(rows, shuffler)

    def _rows(self, participant: int) -> dict[Cell, np.ndarray]:
        """The rows that are due in each run and kind. Those that come back in later runs take turns at that."""
        task = self._genomes.task
        rows = {}
        for pool, rotation in zip(task.row_pools, self._rotations, strict=True):
            shown = rotation.shown(participant)
            for run, at in np.argwhere(shown.any(axis=0)).tolist():
                rows[run, pool.kinds[at]] = np.repeat(pool.rows, shown[:, run, at])
        # Which items come back within a run depends on its order, so any rule that follows those is left to the dealer.
        later = LaterShowings(task, self._met)
        rng = np.random.default_rng([self._seed, participant, len(self._rotations)])
        for run in range(task.runs):
            rows |= {(run, kind): own for kind, own in later.rows_in(run, rng, rows).items()}
            later.add({kind: own for (at, kind), own in rows.items() if at == run})
        return rows


def _opening_shares(genomes: Genomes) -> np.ndarray:
    """(runs, kinds): a kind opens a run in proportion to its trials there, or in the first block if that is named.

    A rare kind opens none. A no-go trial or an oddball is none without common trials before it, and the loss of one
    of so few costs more precision than any search wins back.
    """
    ordering = genomes.task.ordering
    firsts = genomes.shuffler.many(SHUFFLES)[:, ordering.run_start[:-1]]
    shares = ordering.counts.copy()
    for run, blocks in enumerate(genomes.task.blocks):
        if blocks[0].name:
            shares[run] = ordering.blocks(run)[0].least
        opens = np.bincount(firsts[:, run], minlength=shares.shape[1]) / len(firsts)
        shares[run, opens < LEAST_OPENING * shares[run] / shares[run].sum()] = 0
        shares[run, shares[run] < RARE * shares[run].max()] = 0
    return shares


@dataclass(eq=False)
class Balance:
    """Running counts over a cohort's designs, whose size does not depend on how many those are."""

    task: Task

    def __post_init__(self) -> None:
        runs, kinds = self.task.ordering.counts.shape
        rows = 1 + max(group.rows for group in self.task.groups)
        self._by_kind = np.zeros((kinds, rows), dtype=np.int64)
        self._by_run = [np.zeros((runs, len(pool.rows)), dtype=np.int64) for pool in self.task.row_pools]
        self._opened = np.zeros((runs, kinds), dtype=np.int64)
        self._orders: set[bytes] = set()

    def add(self, genes: np.ndarray) -> None:
        ordering = self.task.ordering
        kinds, rows = genes[:, KIND], genes[:, ROW]
        np.add.at(self._by_kind, (kinds, rows), 1)
        pools = self.task.row_pool_of[ordering.run_of, kinds]
        for index, (pool, by_run) in enumerate(zip(self.task.row_pools, self._by_run, strict=True)):
            own = (pools == index) & np.isin(rows, pool.rows)
            np.add.at(by_run, (ordering.run_of[own], np.searchsorted(pool.rows, rows[own])), 1)
        self._opened[np.arange(self.task.runs), kinds[ordering.run_start[:-1]]] += 1
        self._orders.add(hashlib.sha256(genes.tobytes()).digest()[:8])

    def summary(self) -> dict[str, Any]:
        """For each pool of rows, the fewest and the most times that one of them has met each kind and each run."""
        task, names = self.task, self.task.ordering.names
        pools = []
        for pool, by_run in zip(task.row_pools, self._by_run, strict=True):
            rows, group = list(pool.rows), int(task.group_of[pool.kinds[0]])
            kinds = {names[kind]: _extremes(self._by_kind[kind, rows]) for kind in pool.kinds}
            for pairing in task.later_partners:
                for kind in sorted(pairing.then) if pairing.same_row and pairing.first & set(pool.kinds) else ():
                    own = task.row_of[task.group_of[kind], sorted(task.items_in(pool))]
                    kinds[names[kind]] = _extremes(self._by_kind[kind, own])
            runs = [_extremes(run) for run in by_run]
            pools.append({"group": group + 1, "rows": len(rows), "kinds": kinds, "runs": runs})
        opened = [dict(zip(names, run.tolist(), strict=True)) for run in self._opened]
        return {"different_designs": len(self._orders), "rows": pools, "openings": opened}

    def uneven_runs(self, shares: np.ndarray) -> list[int]:
        """The runs, from 1, that some kind has opened more or less often than its share, rounded either way."""
        due = shares * self._opened[0].sum() / shares.sum(axis=1, keepdims=True)
        return (np.flatnonzero((abs(self._opened - due) >= 1).any(axis=1)) + 1).tolist()


def _extremes(counts: np.ndarray) -> list[int]:
    return [int(counts.min()), int(counts.max())]
