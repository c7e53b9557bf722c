"""Each participant's share of a task's counterbalancing, and the balance that their designs achieve together."""

import hashlib
import math
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from distsearch.fmri.designs.trials.arrangements import (
    Arrangement,
    arrangement_of,
    rows_period,
    run_order,
    turn_of_rows,
    with_block_order,
)
from distsearch.fmri.designs.trials.dealing import Cell, LaterShowings
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.items import RowPool
from distsearch.fmri.designs.trials.rotation import RowRotation, openings
from distsearch.fmri.designs.trials.task import CohortOrders, Task
from distsearch.fmri.kernels.trials.event_table import KIND, ROW

SHUFFLES = 1000  # that show which kinds can open a run
LEAST_OPENING = 0.25  # of its share of the trials: a kind that opens fewer shuffles is all but barred by the rules
RARE = 0.25  # of the commonest kind's trials


class Counterbalance:
    """What participant n is given depends on the task, the seed and n, and never on how many there are."""

    def __init__(self, genomes: Genomes, seed: int, participants: int) -> None:
        """`genomes` are those of the job's own task."""
        self._genomes = genomes
        self._seed = seed
        self._participants = participants
        self._rows: dict[bytes, _RowTurns] = {}  # by the runs' counts, which an order of blocks may change
        self._openings: dict[Arrangement, list[np.ndarray]] = {}
        self.opening_shares = _opening_shares(genomes)

    @property
    def rotation_length(self) -> int:
        """After so many participants, and each multiple, the balance is exact."""
        task = self._genomes.task
        if task.orders != CohortOrders():  # the openings then take turns within each arrangement
            return math.lcm(math.prod(task.orders.sizes), rows_period(task))
        return math.lcm(rows_period(task), *(int(run.sum()) // math.gcd(*run.tolist()) for run in self.opening_shares))

    def genomes(self, participant: int, own: Genomes | None = None) -> tuple[Genomes, Genomes]:
        """The designs open to a participant, from 1: with the runs' opening trials fixed, and without.

        `own` are the genomes of the participant's task, which `participant_study` keeps for each arrangement.
        """
        task, own = self._genomes.task, own or self._genomes
        arrangement = arrangement_of(task, participant)
        rows = self._rows_of(participant, arrangement)
        if task.orders.kinds:
            fixed = own.restricted(rows, own.shuffler.held_to(np.array(task.orders.kinds[arrangement.blocks])))
            return fixed, fixed
        rng = np.random.default_rng([self._seed, participant])
        kinds = self._opening_of(participant, arrangement, own)
        opening = own.shuffler.opening_with(kinds[:, None] == np.arange(len(task.kinds)), rng)
        return own.restricted(rows, opening or own.shuffler), own.restricted(rows, own.shuffler)

    def of_everyone_like(self, participant: int, own: Genomes) -> tuple[Genomes, np.ndarray | None]:
        """A participant's designs with any opening that is dealt out, and the share of runs that each kind opens."""
        genomes = self.genomes(participant, own)[1]
        if own.task.orders.kinds:
            return genomes, None
        shares = _opening_shares(own)
        if not (opening := own.shuffler.opening_with(shares > 0, np.random.default_rng(self._seed))):
            return genomes, None
        genomes.shuffler = opening
        return genomes, (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)

    def _rows_of(self, participant: int, arrangement: Arrangement) -> dict[Cell, np.ndarray]:
        """Rows rotate over the job's runs, and go along with their run to its place in the participant's order."""
        task = with_block_order(self._genomes.task, arrangement.blocks)
        if (key := task.ordering.counts.tobytes()) not in self._rows:
            self._rows[key] = _RowTurns(task, self._genomes.templates.row_weights, self._seed)
        runs = run_order(task, arrangement)
        rows = self._rows[key].rows(turn_of_rows(task, participant))
        return {(runs.index(run), kind): own for (run, kind), own in rows.items()}

    def _opening_of(self, participant: int, arrangement: Arrangement, own: Genomes) -> np.ndarray:
        """Each arrangement has turns of its own, and starts at another, so that no opening keeps step with one."""
        arrangements, first = math.prod(own.task.orders.sizes), sum(arrangement)
        if arrangement not in self._openings:
            shares = self.opening_shares if own is self._genomes else _opening_shares(own)
            turns = -(-self._participants // arrangements)
            self._openings[arrangement] = list(islice(openings(shares), first, first + turns))
        return self._openings[arrangement][(participant - 1) // arrangements]


class _RowTurns:
    """The rows that one participant after another is shown in each run and kind."""

    def __init__(self, task: Task, row_weights: np.ndarray, seed: int) -> None:
        self._task = task
        self._seed = seed
        self._rotations = [self._rotation(index, pool, row_weights) for index, pool in enumerate(task.row_pools)]
        self._met: Counter[tuple[str, int, int]] = Counter()  # see `LaterShowings`
        self._counted = 0  # the participants that it holds

    def _rotation(self, index: int, pool: RowPool, row_weights: np.ndarray) -> RowRotation:
        groups = np.unique(self._task.group_of[list(pool.kinds)])
        weights = np.hstack(list(row_weights[groups][:, list(pool.rows), 1:]))
        varying = weights[:, np.ptp(weights, axis=0) > 0]
        cells = pool.cells(self._task.ordering.counts)
        return RowRotation(cells, varying, (self._seed, index), pool.spread or pool.gap > 0)

    def rows(self, participant: int) -> dict[Cell, np.ndarray]:
        if self._counted >= participant:
            self._met, self._counted = Counter(), 0
        for earlier in range(self._counted + 1, participant) if self._task.later_partners else ():
            self._rows(earlier)
        self._counted = participant
        return self._rows(participant)

    def _rows(self, participant: int) -> dict[Cell, np.ndarray]:
        """The rows that are due in each run and kind. Those that come back in later runs take turns at that."""
        task = self._task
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
        self._arrangements: Counter[Arrangement] = Counter()

    def add(self, genes: np.ndarray, participant: int) -> None:
        """Each run is counted as the job's run that it is, wherever it comes for this participant."""
        ordering, arrangement = self.task.ordering, arrangement_of(self.task, participant)
        self._orders.add(hashlib.sha256(genes.tobytes() + self._spelt(arrangement).encode()).digest()[:8])
        self._arrangements[arrangement] += 1
        runs = np.array(run_order(self.task, arrangement))
        genes = genes[np.argsort(np.repeat(runs, ordering.counts[runs].sum(axis=1)), kind="stable")]
        kinds, rows = genes[:, KIND], genes[:, ROW]
        np.add.at(self._by_kind, (kinds, rows), 1)
        pools = self.task.row_pool_of[ordering.run_of, kinds]
        for index, (pool, by_run) in enumerate(zip(self.task.row_pools, self._by_run, strict=True)):
            own = (pools == index) & np.isin(rows, pool.rows)
            np.add.at(by_run, (ordering.run_of[own], np.searchsorted(pool.rows, rows[own])), 1)
        self._opened[np.arange(self.task.runs), kinds[ordering.run_start[:-1]]] += 1

    def _spelt(self, arrangement: Arrangement) -> str:
        """Its blocks in the order in which they come. They are part of a design, though its genes do not hold them."""
        blocks = self.task.orders.blocks[arrangement.blocks] if self.task.orders.blocks else None
        return str([blocks[run] for run in run_order(self.task, arrangement)]) if blocks else ""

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
        return {"different_designs": len(self._orders), "rows": pools, "openings": opened} | self._order_summary()

    def _order_summary(self) -> dict[str, Any]:
        """The orders of blocks and of runs that are dealt out, and how many participants have each two together."""
        task, orders = self.task, self.task.orders
        if orders == CohortOrders():
            return {}
        of_kinds = [[[task.kinds[kind].name for kind in order[span]] for span in task.spans] for order in orders.kinds]
        blocks, runs = map(range, orders.sizes)
        own = {
            "blocks": [list(map(list, order)) for order in orders.blocks] or of_kinds,
            "runs": [[run + 1 for run in order] for order in orders.runs],
            "participants": [[self._arrangements[Arrangement(block, run)] for run in runs] for block in blocks],
            "blocks_are_trials": bool(orders.kinds),
        }
        return {"orders": own}

    def uneven_runs(self, shares: np.ndarray) -> list[int]:
        """The runs, from 1, that some kind has opened more or less often than its share, rounded either way."""
        due = shares * self._opened[0].sum() / shares.sum(axis=1, keepdims=True)
        return (np.flatnonzero((abs(self._opened - due) >= 1).any(axis=1)) + 1).tolist()


def _extremes(counts: np.ndarray) -> list[int]:
    return [int(counts.min()), int(counts.max())]
