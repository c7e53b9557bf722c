"""Trial designs drawn at random or crossed, and the rules that they must keep."""

import zlib
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import combinations

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.pattern_statistics import WITHOUT_VIEWS
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.trials.dealing import Cells, Dealer
from distsearch.fmri.designs.trials.item_check import item_breaches
from distsearch.fmri.designs.trials.plan import planned_runs
from distsearch.fmri.designs.trials.predictability import TrialPredictability
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.designs.trials.templates import templates_of
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW

GRAFTED_RUNS = 8  # a cross takes one run in so many
CROSSINGS = 8  # that are tried, for one that keeps the rules
SAMPLE = 12  # shuffles that show how much orders can differ
DEALINGS = 40  # that are tried, before the rules on items are taken for impossible
PROBES = 4  # shuffles that show how hard it is to deal the items


class Genomes:
    """A task's genetic operators. They take and give genes, with a row for each trial: see `timing.genes_of`."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.templates = templates_of(task)
        self.shuffler = Shuffler(task.ordering, adds_walks=task.tests_revision > WITHOUT_VIEWS)
        self.width = PAUSES + task.step_pool.shape[1]
        self.predictability = TrialPredictability(task, self.templates, self.shuffler)
        self.dealer = Dealer(task)
        self._pool_of = task.row_pool_of
        self._row_pools = [np.array(pool.rows) for pool in task.row_pools]
        self._due: Cells = {}

    @property
    def row_pool_of(self) -> np.ndarray:
        """(runs, kinds): a move may exchange two trials' rows only if this is equal.

        Items that are watched stay in their run, which keeps its length and its share of them. If they come back in
        later runs, they stay with their kind too.
        """
        pools, task = self._pool_of, self.task
        alone = pools.max() + 1 + np.arange(pools.size).reshape(pools.shape)
        if not self.dealer.rules.watched:
            return np.where(np.isin(range(len(task.kinds)), list(task.followers)), alone, pools)
        in_run = np.take_along_axis(alone, (pools[:, :, None] == pools[:, None]).argmax(axis=2), axis=1)
        return alone if task.later_partners else np.where(pools < 0, alone, in_run)

    def restricted(self, rows: Cells, shuffler: Shuffler) -> "Genomes":
        """For designs that show these rows in each (run, kind), and keep the rules of another shuffler.

        Their predictability is still judged against the task's own shuffles.
        """
        own = copy(self)
        own._due = rows
        own._row_pools = list(rows.values())
        own._pool_of = np.full_like(self._pool_of, -1)
        for index, cell in enumerate(rows):
            own._pool_of[cell] = index
        # If some orders cannot show these rows, the order gives way to them, and not they to the order.
        rng = np.random.default_rng(0)
        if self.dealer.kinds and not all(own.dealer.deal(own._shuffle(rng, None), rng, rows) for _ in range(PROBES)):
            own.dealer = own.dealer.watching()
        own.shuffler = shuffler  # only now, so that all stages of a person's search agree on what is watched
        return own

    def random(self, rng: np.random.Generator, like: np.ndarray | None = None) -> np.ndarray:
        """A shuffle. Where the search chooses a pool, it has exponential pauses, or those of the design `like`.

        Items that are not watched keep their rules only once the shuffle has been `dealt`.
        """
        return self._dealt_shuffle(rng, like, 10 * DEALINGS)  # a job that has passed `check_dealing` is not to fail

    def check_dealing(self) -> None:
        """Refuse rules on items that no order, or hardly any, can keep."""
        rng = np.random.default_rng(0)
        for _ in range(PROBES):
            self.dealt(self._dealt_shuffle(rng, None, DEALINGS))

    def _dealt_shuffle(self, rng: np.random.Generator, like: np.ndarray | None, orders: int) -> np.ndarray:
        for tried in range(orders):
            genes = self._shuffle(rng, like)
            if not self.dealer.rules.watched or self.dealer.deal(genes, rng, self._due, strictly=tried < DEALINGS):
                return genes
        raise self._no_dealing(f"{orders} orders")

    def dealt(self, genes: np.ndarray) -> np.ndarray:
        """The design with its items dealt, unless they keep their rules already. Its own genes seed the dealing."""
        if not self.dealer.kinds or self.dealer.rules.watched or not self._item_keys(genes):
            return genes
        genes = genes.copy()
        rng = np.random.default_rng(zlib.crc32(genes.astype("<i4").tobytes()))
        if not any(self.dealer.deal(genes, rng, self._due, strictly=False) for _ in range(DEALINGS)):
            raise self._no_dealing(f"{DEALINGS} dealings")
        return genes

    def _no_dealing(self, tried: str) -> InputError:
        key = "constraints.min_between_items" if self.task.min_between_items else "trials.spread_items"
        return InputError(
            f"{key}: in {tried}, no way was found to show the items that keeps this together with the job's "
            "other rules. Loosen a rule, or add items"
        )

    def _item_keys(self, genes: np.ndarray) -> list[str]:
        if not self.task.row_pools:
            return []
        return list(dict.fromkeys(key for key, _ in item_breaches(self.task, planned_runs(self.task, genes))))

    def _shuffle(self, rng: np.random.Generator, like: np.ndarray | None) -> np.ndarray:
        task = self.task
        genes = np.zeros((task.trials, self.width), dtype=np.int32)
        genes[:, KIND] = self.shuffler.draw(rng)
        for span, pools in zip(task.spans, task.pauses, strict=True):
            for index, pauses in enumerate(pools):
                pool = pauses if like is None else self.pool_in(like[span], index)
                self._deal(genes[span], index, rng.permutation(pool))
        genes[np.isin(genes[:, KIND], list(task.followers)), ROW] = 1  # until the items are dealt
        for trials, rows in self._row_pools_in(genes):
            genes[trials, ROW] = rng.permutation(rows)
        return genes

    def _row_pools_in(self, genes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each pool, the indices of its trials and the rows that they must show."""
        pool_of_trial = self._pool_of[self.task.ordering.run_of, genes[:, KIND]]
        for index, rows in enumerate(self._row_pools):
            trials = np.flatnonzero(pool_of_trial == index)
            yield trials, np.resize(rows, len(trials))

    def pool_in(self, genes: np.ndarray, pool: int) -> np.ndarray:
        """The pauses that these trials take from a pool, in microseconds."""
        return genes[:, PAUSES:][self.task.step_pool[genes[:, KIND]] == pool]

    def _deal(self, genes: np.ndarray, pool: int, pauses: np.ndarray) -> None:
        genes[:, PAUSES:][self.task.step_pool[genes[:, KIND]] == pool] = pauses

    def broken_by(self, genes: np.ndarray) -> list[str]:
        """The job keys of the rules that it breaks, predictability aside."""
        task = self.task
        broken = task.ordering.broken_by([genes[span, KIND].tolist() for span in task.spans])
        for index, pool in enumerate(task.pools):
            if not all(pool.admits(self.pool_in(genes[span], index).astype(np.int64)) for span in task.spans):
                broken.append(pool.key)
        return list(dict.fromkeys(broken + self._item_keys(genes)))

    def difference(self, one: np.ndarray, other: np.ndarray) -> float:
        """The share of the trials in which two orders differ."""
        return float((one != other)[:, self._order_fields].any(axis=1).mean())

    @cached_property
    def usual_difference(self) -> float:
        """Between two shuffles."""
        return float(np.mean([self.difference(*pair) for pair in combinations(self._shuffles, 2)]))

    @cached_property
    def _order_fields(self) -> slice:
        """The kinds; or where the rules fix those, the rows of values; and only where neither can vary, the pauses."""
        varies = np.ptp(self._shuffles, axis=0).any(axis=0)
        return next((slice(field, field + 1) for field in (KIND, ROW) if varies[field]), slice(PAUSES, None))

    @cached_property
    def _shuffles(self) -> np.ndarray:
        rng = np.random.default_rng(0)
        return np.array([self.random(rng) for _ in range(SAMPLE)])

    def cross(self, base: np.ndarray, donor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Crossover: `base` with a few whole runs of `donor`, or an order crossover if there is only one run."""
        task = self.task
        for _ in range(CROSSINGS):
            if task.runs > 1:
                runs = rng.permutation(task.runs)[: max(task.runs // GRAFTED_RUNS, 1)]
                child = np.where(np.isin(task.ordering.run_of, runs)[:, None], donor, base)
            else:
                child = self._order_crossover(base, donor, int(rng.integers(len(base))))
            if not self.shuffler.loaded(child[:, KIND])[1]:
                self.with_even_rows(child, rng)
                if not (self.dealer.rules.watched and self._item_keys(child)):
                    return child
        return base

    def _order_crossover(self, base: np.ndarray, donor: np.ndarray, cut: int) -> np.ndarray:
        """The trials of `base` up to the cut, and the remaining ones in the order that `donor` has them."""
        kinds = range(len(self.task.kinds))
        latest = [np.flatnonzero(donor[:, KIND] == kind)[(base[:cut, KIND] == kind).sum() :] for kind in kinds]
        tail = donor[np.sort(np.concatenate(latest))]
        for index in range(len(self.task.pools)):  # the base's pauses, ranked as the donor's are
            ranks = np.argsort(np.argsort(self.pool_in(tail, index), kind="stable"))
            self._deal(tail, index, np.sort(self.pool_in(base[cut:], index))[ranks])
        return np.vstack([base[:cut], tail])

    def with_even_rows(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Replace, in place, rows of values that are shown too often or in the wrong trials by the missing ones."""
        for trials, rows in self._row_pools_in(genes):
            left = np.bincount(rows, minlength=genes[:, ROW].max() + 1)
            surplus = []
            for trial in rng.permutation(trials):
                left[genes[trial, ROW]] -= 1
                if left[genes[trial, ROW]] < 0:
                    surplus.append(trial)
            genes[surplus, ROW] = np.repeat(np.arange(len(left)), np.maximum(left, 0))
        return genes
