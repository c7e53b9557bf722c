"""A task's order effects: its designs and its shuffles as the cells see them."""

from functools import cached_property

import numpy as np

from distsearch.fmri.designs.order_effects import Chance, OrderEffects, Orders
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES

SHUFFLED_TRIALS, FEWEST_SHUFFLES = 1_000_000, 1500  # for judging one design. A cohort's means must be finer
MOST_SHUFFLES = 4000
COHORT_FACTOR = 4


class TaskEffects:
    """The cells of a task whose pools hold the pauses of the design `like`."""

    def __init__(self, genomes: Genomes, like: np.ndarray, for_cohort: bool) -> None:
        self._genomes, self._like = genomes, like
        task = genomes.task
        pauses = [genomes.pool_in(like, index) for index in range(len(task.pools))]
        self.pools = [index for index, own in enumerate(pauses) if len(own) and task.pools[index].varies]
        self.centres = np.array([round(own.mean()) if len(own) else 0 for own in pauses])  # in microseconds
        names = [task.pools[index].name for index in self.pools]
        means = (self.centres[self.pools] / PER_SECOND).tolist()
        self.effects = OrderEffects(task.ordering.names, task.ordering.run_start, names, means)
        count = int(np.clip(SHUFFLED_TRIALS // task.trials, FEWEST_SHUFFLES, MOST_SHUFFLES))
        self._shuffles = count * (COHORT_FACTOR if for_cohort else 1)

    def orders(self, genes: np.ndarray) -> Orders:
        """`genes` is (designs, trials, fields)."""
        kinds = genes[..., KIND]
        pauses = np.empty((len(genes), len(self.pools), genes.shape[1]))
        for at, pool in enumerate(self.pools):
            uses = self._genomes.task.step_pool == pool
            own = np.take_along_axis(genes, PAUSES + uses.argmax(axis=1)[kinds, None], axis=2)[..., 0]
            pauses[:, at] = np.where(uses.any(axis=1)[kinds], (own - self.centres[pool]) / PER_SECOND, np.nan)
        return Orders(kinds, pauses)

    @cached_property
    def chance(self) -> Chance:
        return Chance(self.effects, self.shuffled(1.0))

    def shuffled(self, share: float) -> Orders:
        """That share of the shuffles that it takes to tell the cells' means."""
        task, rng = self._genomes.task, np.random.default_rng(0)
        kinds = self._genomes.shuffler.many(max(round(share * self._shuffles), 8))
        pauses = np.full((len(kinds), len(self.pools), task.trials), np.nan, np.float32)
        for at, pool in enumerate(self.pools):
            has_pause = (task.step_pool == pool).any(axis=1)[kinds]
            for span in task.spans:
                own = (self._genomes.pool_in(self._like[span], pool) - self.centres[pool]) / PER_SECOND
                dealt = rng.permuted(np.tile(np.sort(own), (len(kinds), 1)), axis=1)
                pauses[:, at, span][has_pause[:, span]] = dealt.ravel()
        return Orders(kinds, pauses)
