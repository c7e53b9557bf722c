"""Trial designs drawn at random or crossed, and the rules that they must keep."""

import numpy as np

from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.trials.predictability import TrialPredictability
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.designs.trials.templates import templates_of
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW

GRAFTED_RUNS = 8  # a cross takes one run in so many
CROSSINGS = 8  # that are tried, for one that keeps the rules


class Genomes:
    """A task's genetic operators. They take and give genes, with a row for each trial: see `timing.genes_of`."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.templates = templates_of(task)
        self.shuffler = Shuffler(task.ordering)
        self.width = PAUSES + task.step_pool.shape[1]
        self.predictability = TrialPredictability(task, self.templates, self.shuffler)

    def random(self, rng: np.random.Generator, like: np.ndarray | None = None) -> np.ndarray:
        """A shuffle. Where the search chooses a pool, it has exponential pauses, or those of the design `like`."""
        task = self.task
        genes = np.zeros((task.trials, self.width), dtype=np.int32)
        genes[:, KIND] = self.shuffler.draw(rng)
        for span, pools in zip(task.spans, task.pauses, strict=True):
            for index, pauses in enumerate(pools):
                pool = pauses if like is None else self.pool_in(like[span], index)
                self._deal(genes[span], index, rng.permutation(pool))
        for index, group in enumerate(task.groups):
            if group.rows:
                own = task.group_of[genes[:, KIND]] == index
                genes[own, ROW] = rng.permutation(np.arange(own.sum()) % group.rows + 1)
        return genes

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
        for index, group in enumerate(task.groups):
            shown = np.bincount(genes[task.group_of[genes[:, KIND]] == index, ROW], minlength=group.rows + 1)
            if group.rows and np.ptp(shown[1:]):
                broken.append(f"trials[{index + 1}].values")
        return broken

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
                return self._with_even_rows(child, rng)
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

    def _with_even_rows(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Replace rows of values that are shown too often by those that are missing."""
        for index, group in enumerate(self.task.groups):
            if group.rows:
                trials = rng.permutation(np.flatnonzero(self.task.group_of[genes[:, KIND]] == index))
                left = np.full(group.rows + 1, len(trials) // group.rows)
                surplus = []
                for trial in trials:
                    left[genes[trial, ROW]] -= 1
                    if left[genes[trial, ROW]] < 0:
                        surplus.append(trial)
                genes[surplus, ROW] = np.repeat(np.arange(1, group.rows + 1), np.maximum(left[1:], 0))
        return genes
