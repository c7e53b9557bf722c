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
    """Its methods take and give genes: a row for each place."""

    def __init__(self, task: Task) -> None:
        self.task, self.templates, self.shuffler = task, templates_of(task), Shuffler(task.ordering)
        self.width = PAUSES + task.step_pool.shape[1]
        self.predictability = TrialPredictability(task, self.templates, self.shuffler)

    def random(self, rng: np.random.Generator, like: np.ndarray | None = None) -> np.ndarray:
        """A shuffle. Where the search chooses a pool, it has exponential pauses, or those of the design `like`."""
        task, genes = self.task, np.zeros((self.task.trials, self.width), dtype=np.int32)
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
        """The pauses that these places take from a pool, in microseconds."""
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

    def cross(self, mother: np.ndarray, father: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Hers with a few whole runs of his; or, of one run, her start and then what is left in his order."""
        task = self.task
        for _ in range(CROSSINGS):
            if task.runs > 1:
                his = np.isin(task.ordering.run_of, rng.permutation(task.runs)[: max(task.runs // GRAFTED_RUNS, 1)])
                child = np.where(his[:, None], father, mother)
            else:
                child = self._spliced(mother, father, int(rng.integers(len(mother))))
            if not self.shuffler.loaded(child[:, KIND])[1]:
                return self._with_even_rows(child, rng)
        return mother

    def _spliced(self, mother: np.ndarray, father: np.ndarray, cut: int) -> np.ndarray:
        kinds = range(len(self.task.kinds))
        latest = [np.flatnonzero(father[:, KIND] == kind)[(mother[:cut, KIND] == kind).sum() :] for kind in kinds]
        tail = father[np.sort(np.concatenate(latest))]
        for index in range(len(self.task.pools)):  # her pauses, ranked as his are
            ranks = np.argsort(np.argsort(self.pool_in(tail, index), kind="stable"))
            self._deal(tail, index, np.sort(self.pool_in(mother[cut:], index))[ranks])
        return np.vstack([mother[:cut], tail])

    def _with_even_rows(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        for index, group in enumerate(self.task.groups):
            if group.rows:
                places = rng.permutation(np.flatnonzero(self.task.group_of[genes[:, KIND]] == index))
                left, surplus = np.full(group.rows + 1, len(places) // group.rows), []
                for place in places:
                    left[genes[place, ROW]] -= 1
                    surplus += [place] * int(left[genes[place, ROW]] < 0)
                genes[surplus, ROW] = np.repeat(np.arange(1, group.rows + 1), np.maximum(left[1:], 0))
        return genes
