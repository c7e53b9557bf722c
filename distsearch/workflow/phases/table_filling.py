"""Fill the table of local optima: the root scatters its points, and gathers them into the cache."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound.ceilings import Ceilings, periodic_designs
from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.optima import FINAL_STAGE, OptimaTable, TableLayout
from distsearch.fmri.refinement import Refinement, refine
from distsearch.job.study.study import Study
from distsearch.runner.assistant import Assistants
from distsearch.runner.control import Control, Update, describe_duration
from distsearch.runner.dealing import SAVE_SECONDS, Dealer
from distsearch.search import MEMETIC
from distsearch.search.island import found, next_generation
from distsearch.store.cache import CachedCeilings, Optima, OptimaCache, round_points

PHASE = "table of optima"
SHARING_COST = 0.25  # of the annealing's time, for the first estimate


def copy_cached(layout: TableLayout, cached: Optima | CachedCeilings, target: OptimaTable | Ceilings) -> None:
    """Fill the rows of `target` whose points the cache has."""
    rows = {point.tobytes(): row for row, point in enumerate(cached.points)}
    wanted = round_points(layout.grid.points(np.arange(layout.grid.size)))
    found = np.array([rows.get(point.tobytes(), -1) for point in wanted])
    for name, column in vars(target).items():
        column[found >= 0] = getattr(cached, name)[found[found >= 0]]


def read_table(layout: TableLayout, cache: OptimaCache | None) -> OptimaTable:
    """The layout's table, with whatever entries the cache has."""
    table = layout.empty_table()
    if cache and (optima := cache.read(layout.key)):
        copy_cached(layout, optima, table)
    return table


def store_entries(
    layout: TableLayout,
    table: OptimaTable,
    entries: np.ndarray,
    cache: OptimaCache | None,
    ceilings: CachedCeilings | None = None,
) -> None:
    if cache:
        columns = table.values[entries], table.designs[entries], table.stages[entries]
        cache.add(layout.key, Optima(layout.grid.points(entries), *columns, ceilings))


def refined_for_search(study: Study, table: OptimaTable, assistants: Assistants) -> Refinement | None:
    """Refine the table where one generation's design binds, which is much where the last one's will."""
    problem, designs = study.criterion.problem(Findings(table)), study.designs
    breeding = replace(MEMETIC, offspring=1, immigrants=1)
    pilot = next_generation(problem, breeding, 0, found(problem, breeding, 0, 0), lambda: False).genomes[0]
    scorer = EventScorer(designs.model, designs.events(designs.expand(pilot)))
    refinement = refine(study.frame.layout, table, scorer, assistants.map)
    return refinement if refinement.values.size and refinement.values.all() else None


class TableWorker(ABC):
    """Work on a table's entries, which the root deals to the ranks and saves in the cache.

    An entry's outcome depends neither on the number of ranks nor on a restart.
    """

    def __init__(self, layout: TableLayout, table: OptimaTable, cache: OptimaCache | None, control: Control) -> None:
        self.layout, self.table, self._cache, self._control = layout, table, cache, control
        self._dealer = Dealer(control)
        self._unsaved = np.zeros(layout.grid.size, dtype=bool)

    @abstractmethod
    def _store(self, entries: np.ndarray) -> None: ...

    @abstractmethod
    def _ahead_of_cache(self) -> np.ndarray: ...

    def flush(self) -> None:
        """On the root: put the changed entries into the cache."""
        self._store(np.flatnonzero(self._unsaved))
        self._unsaved[:] = False

    def catch_up(self) -> None:
        """On the root: give the cache what a checkpoint has and it lacks."""
        self._unsaved |= self._ahead_of_cache()
        self.flush()


class TableFiller(TableWorker):
    """Anneals points and shares designs between them in turn. Only the root's `table` is current until the end."""

    _goal = FINAL_STAGE

    def _store(self, entries: np.ndarray) -> None:
        store_entries(self.layout, self.table, entries, self._cache)

    def _ahead_of_cache(self) -> np.ndarray:
        cached = read_table(self.layout, self._cache)
        return (self.table.stages > cached.stages) | (self.table.values > cached.values)

    def fill(self, improve: bool = False) -> int:
        """Finish every entry, or with `improve` search each once more. Returns how many were searched."""
        control, lowest = self._control, int(self.table.stages.min())
        if improve:
            self._goal = max(FINAL_STAGE, (lowest + 1) | 1)  # the next odd stage
        searched = int((self.table.stages < self._goal - 1).sum())
        control.on_root(lambda: self._announce(searched))
        for stage in range(lowest + 1, self._goal + 1):
            if stage % 2:
                self._share(stage)
            else:
                self._anneal(stage)
        if lowest < self._goal:
            self.table = control.comm.broadcast(self.table)
        if not self.table.values.all():
            key, advice = self.layout.designs.too_small
            raise InputError(
                f"{key}: at some points of the table no design was found that can estimate every condition. {advice}"
            )
        return searched

    def _searches_left(self) -> int:
        return sum(len(self._waiting(stage)) for stage in range(2, self._goal, 2))

    def _waiting(self, stage: int) -> np.ndarray:
        return np.flatnonzero(self.layout.due(stage) & (self.table.stages < stage))

    def _announce(self, searched: int) -> None:
        size, say = len(self.table.values), self._control.observer.say
        if self._cache and not self._cache.writable:
            say(f"The cache {self._cache.path} is read-only: it is used, and new optima are not saved in it.")
        if not searched:
            say(f"Table of local optima: all {size:,} points are known; none is searched again.")
            return
        start = self.layout.starting_designs[-1]
        timings = []
        for _ in range(2):  # the first call also sets things up
            began = time.monotonic()
            self.layout.anneal(size - 1, start, 2)
            timings.append(time.monotonic() - began)
        self._dealer.seconds_each = min(timings)
        begun = int((self.table.stages >= 2).sum()) - (size - searched)
        say(
            f"Table of local optima: {size:,} points, {size - searched:,} known and {searched:,} to search"
            f"{f' ({begun:,} of them begun)' if begun else ''}; "
            f"about {describe_duration(self._seconds_left())} on {self._control.comm.size} rank(s)."
        )

    def _seconds_left(self) -> float:
        return self._searches_left() * self._dealer.seconds_each * (1 + SHARING_COST) / self._control.comm.size

    def _anneal(self, stage: int) -> None:
        table, label = self.table, f"{PHASE}, pass {stage // 2} of {self._goal // 2}"
        size = int(self.layout.due(stage).sum())
        tasks = {int(entry): (table.designs[entry].copy(), stage) for entry in self._waiting(stage)}
        for answers in self._dealer.deal(tasks, self.layout.anneal):
            entries = np.array(list(answers))
            table.improve(entries, *map(np.array, zip(*answers.values(), strict=True)))
            table.stages[entries] = stage
            self._unsaved[entries] = True
            self._control.observer.update(Update(label, size - len(tasks), size, "points", None, self._seconds_left()))

    def _share(self, stage: int) -> None:
        """Score every design at every point. Each rank takes some of the designs."""
        control, comm, layout, table = self._control, self._control.comm, self.layout, self.table
        donors = comm.broadcast(self._donors(stage) if control.is_root else None)
        assert donors is not None

        def mine() -> Iterator[tuple[int, np.ndarray]]:
            for number in range(comm.rank, len(donors), comm.size):
                if not control.interrupted():
                    yield number, donors[number]

        own, winner = layout.best_offers(mine())
        control.sync(advanced=False)  # a rank that was interrupted has skipped some, so nothing is kept
        best = comm.maximum(own)
        winner = -comm.maximum(np.where(own == best, -winner, -np.inf))
        if control.is_root:
            self._unsaved[layout.accept(table, donors, best, winner.astype(np.int64))] = True
            self._unsaved |= table.stages < stage
            np.maximum(table.stages, stage, out=table.stages)
        control.sync(every=SAVE_SECONDS)

    def _donors(self, stage: int) -> np.ndarray:
        layout, designs, begun = self.layout, self.table.designs, self.table.stages > 0
        if stage > 1:
            return layout.donors(designs[begun & layout.due(stage - 1)])
        starts = list(layout.starting_designs)
        if layout.turns > 1:
            starts += periodic_designs(layout.designs, layout.grid, starts[-1])
        return np.vstack([layout.donors(designs[begun]), *starts])
