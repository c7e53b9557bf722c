"""Dealing items to an order of trials: first to the runs, then to the trials of each run."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from itertools import combinations

import numpy as np

from distsearch.fmri.designs.rules.partners import Partners
from distsearch.fmri.designs.trials.items import Pairing, RowPool
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials.event_table import KIND, ROW
from distsearch.fmri.kernels.trials.items import ITEMS, KINDS, NO_ITEM, NO_PILE, ItemRules, lay_items, shuffle_items

Cell = tuple[int, int]  # a run and a kind
Cells = Mapping[Cell, np.ndarray]  # the rows that the trials of each show

REPAIRS, SWAPS = 200, 8  # for each trial of a run
LOOSENING = 1.3
ROOMY = 6  # a pool with so many items for each place of its gap can be dealt to any order


class Dealer:
    """Deals the rows that have rules, and leaves all others as they are."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._pairings = [pairing for pairing in task.pairings if pairing.same_row]
        firsts = {kind for pairing in self._pairings for kind in pairing.first}
        timed = {index for index, kind in enumerate(task.kinds) if task.row_seconds[kind.group].any()}
        ruled = [pool for pool in task.row_pools if pool.spread or pool.gap or (firsts | timed) & set(pool.kinds)]
        apart = {item for pool in ruled if pool.gap for item in task.items_in(pool)}
        self.pools = [pool for pool in task.row_pools if pool in ruled or apart & task.items_in(pool)]
        self.kinds = sorted({kind for pool in self.pools for kind in pool.kinds} | task.followers)
        self.rules = self._rule_arrays()

    def _is_watched(self) -> bool:
        """Whether the items must move with the order: they change the criterion, or some orders have no dealing."""
        task = self._task
        if any(task.rows_matter(kind) for kind in self.kinds):
            return True
        in_run = {kind for pairing in self._pairings if pairing.lags for kind in pairing.first}
        shared = [pools for pools in combinations(self.pools, 2) if _share_items(task, *pools)]
        crowded = [pool for pools in shared for pool in pools] + [
            pool for pool in self.pools if in_run & set(pool.kinds) and task.most_in_a_run(pool).max() > 1
        ]
        return any(pool.gap and len(pool.rows) < ROOMY * (pool.gap + 1) for pool in crowded)

    def watching(self) -> "Dealer":
        """The same, for a search whose moves must keep the rules."""
        own = copy(self)
        own.rules = self.rules._replace(watched=True)
        return own

    def _rule_arrays(self) -> ItemRules:
        task, (runs, kinds) = self._task, self._task.ordering.counts.shape
        pile = np.full((runs, kinds), NO_PILE)
        pile_items, gap = np.zeros((2, runs, kinds), np.int64)
        for pool in self.pools:
            cells = slice(None) if pool.run is None else pool.run, list(pool.kinds)
            pile[cells] = pool.kinds[0] if pool.spread else NO_PILE
            pile_items[cells], gap[cells] = len(pool.rows), pool.gap
        follows, lags = np.zeros((kinds, kinds), bool), np.zeros((kinds, 2), np.int64)
        for pairing in self._pairings:
            if pairing.lags:
                follows[np.ix_(list(pairing.then), list(pairing.first))] = True
                lags[list(pairing.then)] = pairing.lags
        item_of = np.where(np.isin(range(len(task.groups)), task.group_of[self.kinds])[:, None], task.item_of, NO_ITEM)
        sizes = [block.size for block in task.all_blocks]
        items = item_of.max() + 1
        return ItemRules(
            watched=self._is_watched(),
            run_start=task.ordering.run_start,
            run_of=task.ordering.run_of,
            block_end=np.repeat(np.cumsum(sizes), sizes),
            group=task.group_of,
            item_of=item_of,
            pile=pile,
            pile_items=pile_items,
            gap=gap,
            follows=follows,
            lags=lags,
            trials=np.zeros((5, task.ordering.counts.sum(axis=1).max()), np.int64),
            tally=np.zeros((kinds, items), np.int64),
            by_item=np.zeros((3, items), np.int64),
            by_pile=np.zeros((2, kinds), np.int64),
        )

    def deal(self, genes: np.ndarray, rng: np.random.Generator, due: Cells, strictly: bool = True) -> bool:
        """Write the rows into `genes`, and say whether they keep every rule.

        The rows that are `due` in a run and kind go there. Unless that holds `strictly`, as few as it takes may change
        their kind for the rules' sake.
        """
        task = self._task
        shares = [_shares(task, pool, rng) for pool in self.pools]
        later = LaterShowings(task)
        for run, span in enumerate(task.spans):
            kinds, rows = genes[span, KIND], genes[span, ROW]
            hands = np.full(len(kinds), -1)
            for index, (pool, share) in enumerate(zip(self.pools, shares, strict=True)):
                if pool.run in (None, run):
                    hands[np.isin(kinds, pool.kinds)] = index
                    rows[hands == index] = share[run]
            own = {kind: due[run, kind] for kind in self.kinds if (run, kind) in due}
            for kind, shown in (own | later.rows_in(run, rng, due)).items():
                rows[kinds == kind] = rng.permutation(shown)
            by_kind = np.where(np.isin(kinds, list(own)) & (hands >= 0), len(self.pools) + kinds, hands)
            tries = [by_kind] if strictly else _loosened(by_kind, hands, rng)
            if not any(self._arrange(run, kinds, rows, each, rng) for each in tries):
                return False
            later.add({kind: rows[kinds == kind] for kind in self.kinds})
        return True

    def _arrange(
        self, run: int, kinds: np.ndarray, rows: np.ndarray, hands: np.ndarray, rng: np.random.Generator
    ) -> bool:
        """Exchange one run's `rows` in place within each hand, until they keep the rules."""
        rules, groups = self.rules, self._task.group_of[kinds]
        sources = self._sources(kinds.tolist())
        items = rules.trials[ITEMS, : len(kinds)]
        rules.trials[KINDS, : len(kinds)] = kinds
        items[:] = rules.item_of[groups, rows]
        for in_turn in (False, True):
            lay_items(rules, run, sources, hands, in_turn)
            steps = REPAIRS * len(kinds), SWAPS * len(kinds)
            if not shuffle_items(rules, run, sources, hands, new_stream(rng), *steps):
                dealt = np.isin(kinds, self.kinds)
                rows[dealt] = self._task.row_of[groups[dealt], items[dealt]]
                return True
        return False

    def _sources(self, order: list[int]) -> np.ndarray:
        """For each trial of a run, the first showing whose item it has: itself, unless it shows its partner's."""
        partners = {
            trial: partner
            for pairing in self._pairings
            if pairing.lags
            for trial, partner in Partners(pairing.first, pairing.then, pairing.lags).matches(order).items()
        }
        sources = np.arange(len(order))
        for trial in sorted(partners):
            sources[trial] = sources[partners[trial]]
        return sources


def _loosened(by_kind: np.ndarray, by_pool: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Hands in which none, and then ever more of the trials may exchange items with other kinds of their pool."""
    yield by_kind
    free = 2.0
    while (by_kind != by_pool).any() and free < LOOSENING * len(by_kind):
        yield np.where(rng.permutation(len(by_kind)) < free, by_pool, by_kind)
        free *= LOOSENING


def _share_items(task: Task, one: RowPool, other: RowPool) -> bool:
    """Whether some run can show an item through both."""
    together = one.cells(task.ordering.counts).any(axis=1) & other.cells(task.ordering.counts).any(axis=1)
    return bool(together.any() and task.items_in(one) & task.items_in(other))


def _shares(task: Task, pool: RowPool, rng: np.random.Generator) -> list[np.ndarray]:
    """The rows for each run, in a random order. Spare showings go to the rows that have had the fewest so far."""
    sizes, rows = pool.cells(task.ordering.counts).sum(axis=1), np.array(pool.rows)
    if not (pool.spread or pool.gap):
        return np.split(rng.permutation(np.resize(rows, sizes.sum())), sizes.cumsum()[:-1])
    had = np.zeros(len(rows))
    shares = {}
    for run in rng.permutation(len(sizes)):
        each, spare = divmod(sizes[run], len(rows))
        chosen = np.argsort(had + rng.random(len(rows)))[:spare]
        had[chosen] += 1
        shares[run] = rng.permutation(np.concatenate([np.tile(rows, each), rows[chosen]]))
    return [shares[run] for run in range(len(sizes))]


class LaterShowings:
    """Chooses, run by run, the items that come back from earlier runs. Each first showing comes back at most once."""

    def __init__(self, task: Task, met: Counter[tuple[str, int, int]] | None = None) -> None:
        """`met` counts how often each item has come back in each "kind" and each "run", and is added to."""
        self._task = task
        self._met = Counter() if met is None else met
        self._waiting: dict[Pairing, set[int]] = {each: set() for each in task.later_partners if each.same_row}
        self._run = 0

    def add(self, shown: Mapping[int, np.ndarray]) -> None:
        """Count in the rows that each kind has shown in the next run. A rule whose rows are not told is dropped."""
        counts, self._run = self._task.ordering.counts[self._run], self._run + 1
        for pairing, waiting in list(self._waiting.items()):
            if any(counts[kind] and kind not in shown for kind in pairing.first):
                del self._waiting[pairing]
            for kind in pairing.first.intersection(shown):
                waiting.update(self._task.item_of[self._task.group_of[kind], shown[kind]].tolist())

    def rows_in(self, run: int, rng: np.random.Generator, due: Cells) -> dict[int, np.ndarray]:
        """The rows for each kind that looks back from this run, unless they are `due` already."""
        task, counts = self._task, self._task.ordering.counts[run]
        rows: dict[int, np.ndarray] = {}
        for pairing, waiting in self._waiting.items():
            kinds = np.repeat(sorted(pairing.then), counts[sorted(pairing.then)])
            if len(kinds) and (run, kinds[0]) not in due:
                items = np.array(list(self._choose(run, kinds, waiting, rng)))
                rows |= {kind: task.row_of[task.group_of[kind], items[kinds == kind]] for kind in set(kinds.tolist())}
        return rows

    def _choose(self, run: int, kinds: np.ndarray, waiting: set[int], rng: np.random.Generator) -> Iterator[int]:
        """An item for each trial: those that have met its kind least often, and among them its run."""
        from scipy.optimize import linear_sum_assignment  # slow to import, and few jobs need it

        items = sorted(waiting)
        own, of_trial = np.unique(kinds, return_inverse=True)
        by_kind = np.array([[self._met["kind", kind, item] for item in items] for kind in own.tolist()])
        by_run = np.array([self._met["run", run, item] for item in items])
        costs = (4 * by_kind + by_run + rng.random(by_kind.shape) / 2)[of_trial]
        for kind, at in zip(kinds.tolist(), linear_sum_assignment(costs)[1], strict=True):
            waiting.remove(items[at])
            self._met.update([("kind", kind, items[at]), ("run", run, items[at])])
            yield items[at]
