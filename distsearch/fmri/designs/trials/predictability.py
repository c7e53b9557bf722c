"""A trial design's predictability: its series of numbers, its scores, and the penalty that a search pays for them."""

from functools import cached_property
from typing import Any

import numpy as np

from distsearch.fmri.designs.ordering import Ordering
from distsearch.fmri.designs.pattern_statistics import WITHOUT_VIEWS
from distsearch.fmri.designs.predictability import PatternScores, PermutationTests, Series
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.designs.trials.templates import modulating_columns
from distsearch.fmri.kernels.orders.patterns import Patterns
from distsearch.fmri.kernels.trials.event_table import KIND, MICROSECOND, PAUSES, ROW, Templates
from distsearch.fmri.kernels.trials.penalty import NO_NUMBER, Penalty
from distsearch.wording import listing


class TrialPredictability:
    """The permutation tests of a task's genes. Its series are the pools of pauses that vary, then the modulators."""

    def __init__(self, task: Task, templates: Templates, shuffler: Shuffler) -> None:
        self._task, self._templates, self._shuffler = task, templates, shuffler
        self.series: list[Series] = []
        sources = []
        for index, pool in enumerate(task.pools):
            if pool.varies and (uses := task.step_pool == index).any():
                self.series.append(Series(pool.name, np.where(uses.any(axis=1), 0, -1), is_pause=True, deck=index))
                sources.append(np.where(uses.any(axis=1), uses.argmax(axis=1), NO_NUMBER))
        for index in range(len(task.groups)):
            names = [repr(task.ordering.names[kind]) for kind in task.groups[index].kinds]
            group = f" in {listing(names, 'or')} trials" if len(task.groups) > 1 else ""
            # A trial that shows its partner's row is in no pool: that its value can be foreseen is the job's wish.
            piles, deck = np.where(task.group_of == index, task.row_pool_of.max(axis=0), -1), len(task.pools) + index
            for column, name in enumerate(modulating_columns(task, index), 1):
                self.series.append(Series(f"the value of {name!r}{group}", piles, is_pause=False, deck=deck))
                sources.append(np.where(piles >= 0, -column, NO_NUMBER))
        self.sources = np.array(sources, dtype=np.int64).reshape(len(self.series), len(task.kinds))  # as in `Penalty`

    @property
    def key_fields(self) -> dict[str, Any]:
        """What keeps the optima of these tests apart from those that were found under earlier ones."""
        task = self._task
        if task.max_predictability is None:
            return {}
        if task.tests_revision == WITHOUT_VIEWS:  # which differs from the first revision only where there are series
            return {"tests": WITHOUT_VIEWS} if self.series else {}
        return {"tests": task.tests_revision, "views": [view.labels for view in task.views]}

    @cached_property
    def tests(self) -> PermutationTests:
        return self._tests_against(self._shuffler)

    def _tests_against(self, shuffler: Shuffler) -> PermutationTests:
        return PermutationTests(shuffler, self.series, self._task.views, self._task.tests_revision)

    def numbers(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' centred numbers (series, trials), with NaN where a trial has none; and its centre."""
        source = self.sources[:, genes[:, KIND]]
        step = np.clip(source, 0, genes.shape[1] - PAUSES - 1)
        pauses = (
            MICROSECOND * genes[np.arange(len(genes)), PAUSES + step]
        )  # as the kernel has it, so that ties are exact
        group = self._templates.group[genes[:, KIND]]
        weights = self._templates.row_weights[group, genes[:, ROW], np.maximum(-source, 0)]
        numbers = np.where(source == NO_NUMBER, np.nan, np.where(source < 0, weights, pauses))
        centre = np.nansum(np.sort(numbers, axis=1), axis=1) / np.maximum((source != NO_NUMBER).sum(axis=1), 1)
        return numbers - centre[:, None], centre

    def scores(self, genes: np.ndarray) -> PatternScores:
        """Against shuffles of its own trials, which are the job's unless it breaks the counts."""
        task, tests = self._task, self.tests
        counts = np.array([np.bincount(genes[span, KIND], minlength=len(task.kinds)) for span in task.spans])
        if not np.array_equal(counts, task.ordering.counts):
            tests = self._tests_against(Shuffler(Ordering(task.ordering.names, counts)))
        return tests.scores(genes[:, KIND], self.numbers(genes)[0])

    def excess(self, genes: np.ndarray) -> float:
        """By how much the design is more predictable than the job allows; 0 if it is not."""
        if (limit := self._task.max_predictability) is None:
            return 0.0
        return max(max(self.scores(genes).scores.values(), default=limit) - limit, 0.0)

    def new_patterns(self) -> Patterns:
        """Room for a search's running sums."""
        return self.tests.new_patterns()

    def equal_weights(self, weight: float) -> np.ndarray:
        """Penalty weights to begin a search with, one for each test."""
        return np.full(len(self.tests.statistics), weight)

    def penalty(self, patterns: Patterns, genes: np.ndarray, weights: np.ndarray, rough: bool) -> Penalty:
        """Load `genes` into the running sums, and give the penalty's state there. It adapts `weights` in place.

        A `rough` null distribution is quicker to draw, for while the search still changes the pools.
        """
        numbers, centre = self.numbers(genes)
        statistics, cells = self.tests.statistics, len(patterns.sums)
        test_of = np.full(cells, len(statistics))
        mean, precision = np.zeros((2, cells))
        distance = np.zeros((2, len(statistics) + 1))
        if (limit := self._task.max_predictability) is None:
            no_tests = weights[:0]
            return Penalty(self.sources, centre, test_of, mean, precision, no_tests, no_tests, distance, no_tests)
        null = self.tests.null_distribution(genes[:, KIND], numbers, rough)
        tested = slice(len(null.mean))
        test_of[tested] = np.repeat(np.arange(len(statistics)), [each.cells for each in statistics])
        mean[tested] = null.mean
        precision[tested] = null.precision
        distance[:, :-1] = self.tests.load(patterns, genes[:, KIND], numbers, null)
        limits = null.usual + limit / np.where(null.scale > 0, null.scale, 1.0)
        return Penalty(self.sources, centre, test_of, mean, precision, limits, null.scale, distance, weights)
