"""Prove ceilings over the table of local optima: the root scatters its points, and gathers them into the cache."""

from collections.abc import Sequence

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.bound import Ceiling, Ceilings, Prover
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.optima import OptimaTable, TableLayout
from distsearch.runner.control import Control, Update
from distsearch.store.cache import CachedCeilings, OptimaCache
from distsearch.workflow.phases.table_filling import TableWorker, copy_cached, store_entries

PHASE = "proof of the optima"
FIRST_POINTS = 16


def read_ceilings(layout: TableLayout, cache: OptimaCache | None) -> Ceilings:
    """Whatever ceilings the cache has for the layout's points."""
    ceilings = Prover(layout.designs.model).no_ceilings(layout.grid.size)
    if cache and (optima := cache.read(layout.key)) and optima.ceilings:
        copy_cached(layout, optima.ceilings, ceilings)
    return ceilings


class TableProver(TableWorker):
    """Lowers each point's ceiling until it meets a goal or has settled. Only the root's `ceilings` are current."""

    def __init__(
        self, layout: TableLayout, table: OptimaTable, ceilings: Ceilings, cache: OptimaCache | None, control: Control
    ) -> None:
        super().__init__(layout, table, cache, control)
        self.ceilings = ceilings
        self._prover = Prover(layout.designs.model)

    def _store(self, entries: np.ndarray) -> None:
        entries = entries[np.isfinite(self.ceilings.values[entries])]
        columns = {name: column[entries] for name, column in vars(self.ceilings).items()}
        proven = CachedCeilings(self.layout.grid.points(entries), **columns)
        store_entries(self.layout, self.table, entries, self._cache, proven)

    def _ahead_of_cache(self) -> np.ndarray:
        cached = read_ceilings(self.layout, self._cache)
        return (self.ceilings.values < cached.values) | (self.ceilings.settled > cached.settled)

    def prove_within(self, share: float) -> None:
        """Bring every ceiling to within this share of the table's value, as far as it will go."""
        self._lower(PHASE, np.arange(self.layout.grid.size), self.table.values * (1 + share))

    def prove_for(self, designs: Sequence[Sequence[Events]]) -> None:
        """Lower the ceilings until each design's least Phi / ceiling is what it would be if all had settled.

        The points where min-RE binds go first. They show how high that least ratio can be at most, and any
        other point is done once its own ratio is higher. Only the root needs the designs.
        """
        layout = self.layout
        scorers = [EventScorer(layout.designs.model, runs) for runs in designs]
        phi = np.reshape([layout.least_by_entry(each.phi(layout.whole)) for each in scorers], (-1, layout.grid.size))
        efficiency = phi / self.table.values
        levels = efficiency.min(axis=1, keepdims=True)
        order = np.argsort(efficiency.min(axis=0, initial=np.inf), kind="stable")
        for label, entries in (
            (f"{PHASE} that bind", order[:FIRST_POINTS]),
            (PHASE, np.sort(order[FIRST_POINTS:])),
        ):
            goals = np.divide(phi, levels, out=np.full(phi.shape, np.inf), where=levels > 0)
            self._lower(label, entries, goals.min(axis=0, initial=np.inf))
            ratios = (phi / self.ceilings.values)[:, entries]
            levels = np.minimum(levels, ratios.min(axis=1, keepdims=True, initial=np.inf))

    def _lower(self, label: str, entries: np.ndarray, goals: np.ndarray) -> None:
        control, ceilings, size = self._control, self.ceilings, len(entries)
        wanted = ~ceilings.settled & ((ceilings.values > goals) | np.isinf(ceilings.values))
        tasks = {int(entry): (self.table.designs[entry], goals[entry]) for entry in entries[wanted[entries]]}
        for answers in self._dealer.deal(tasks, self._descend):
            for entry, ceiling in answers.items():
                ceilings.put(entry, ceiling)
                self._unsaved[entry] = True
            seconds_left = len(tasks) * self._dealer.seconds_each / control.comm.size
            control.observer.update(Update(label, size - len(tasks), size, "points", None, seconds_left))
        control.on_root(self._check)

    def _descend(self, entry: int, start: np.ndarray, goal: float) -> Ceiling | None:
        for ceiling in self._prover.descend(self.layout.grid.points(entry), start):
            if ceiling.value <= goal or ceiling.settled:
                return ceiling
            if self._control.interrupted():
                break
        return None

    def _check(self) -> None:
        if (wrong := self.ceilings.values < self.table.values).any():
            raise InputError(
                f"optima.prove: at the point {self.layout.grid.points(int(wrong.argmax())).tolist()} the table holds "
                "more than its proven ceiling, so one of them is wrong. `distsearch cache verify` names the entry; "
                "run the job with a new cache"
            )
