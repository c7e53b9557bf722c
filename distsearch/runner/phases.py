"""A run as a list of phases that can be saved, stopped and taken up again."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Self

from distsearch.runner.control import Control, Stopped, Update
from distsearch.runner.folder import ProgressFile
from distsearch.runner.state import FINISHED, State, pack, unpack
from distsearch.search import Island, Plan, Problem, Progress, evolve
from distsearch.store.checkpoint import save_checkpoint

SLICE_SECONDS = 2.0


class Runner:
    """Every rank holds the same state, except that a rank has only its own islands between saves.

    A phase is called on every rank, skips what the state shows to be done, and calls `control.sync` between steps.
    """

    def __init__(
        self, control: Control, write: Callable[[dict[str, Any]], None], state: State, checkpoint_every: float
    ) -> None:
        """`write` stores a checkpoint, on the root."""
        self.control = control
        self.state = state
        self.after_save: Callable[[], None] = lambda: None  # on the root
        self.progress: Progress | None = None
        self._write = write
        self._own_islands: list[Island] | None = None
        self._clock = time.monotonic()
        control.save_with(self._save, checkpoint_every)

    @classmethod
    def in_folder(cls, control: Control, folder: Path, state: State, checkpoint_every: float) -> Self:
        """A runner that keeps its checkpoints and its progress in a claimed folder."""
        if control.is_root:
            control.observer = ProgressFile(folder, control.observer)
        return cls(control, partial(save_checkpoint, folder), state, checkpoint_every)

    @property
    def seconds(self) -> float:
        """The run's wall time, over all its starts."""
        return self.state.seconds + time.monotonic() - self._clock

    def run(self, phases: Iterable[Callable[[], object]]) -> str | None:
        """Go through the phases, and end on a checkpoint. Returns what stopped them early, if anything did."""
        self.control.checkpoint()  # finds a full disk before any work is done
        try:
            for phase in phases:
                phase()
        except Stopped as stopped:
            return str(stopped)
        self.control.checkpoint()
        return None

    def search(self, phase: str, problem: Problem, plan: Plan, least_shown: float = -math.inf) -> Progress:
        """Evolve the state's islands to their end. Progress shows only a feasible fitness of `least_shown` or more."""
        control = self.control
        self.state.phase = phase
        seconds = min(SLICE_SECONDS, control.save_every)
        slices = evolve(
            problem, plan, control.comm, resume=self.state.islands, seconds=seconds, interrupted=control.interrupted
        )
        for number, progress in enumerate(slices):
            self.progress = progress
            self._own_islands = progress.islands
            best = progress.best_fitness if progress.is_feasible and progress.best_fitness >= least_shown else None
            control.observer.update(Update(phase, progress.generation, plan.stopping.generations, "generations", best))
            if not progress.finished:
                control.sync(advanced=number > 0)  # the first only reports where the islands stand
        return progress

    def forget_islands(self) -> None:
        """Make the next search start afresh."""
        self.state.islands = []
        self._own_islands = None

    def mark_finished(self) -> None:
        """On the root, and last of all, since a finished run is never touched again."""
        self.state.phase = FINISHED
        self._write_checkpoint()

    def gather_islands(self) -> None:
        """On every rank together: bring the root's state up to date."""
        if self._own_islands is not None and (parts := self.control.comm.gather(pack(self._own_islands))):
            self.state.islands = sorted((each for part in parts for each in unpack(part)), key=lambda each: each.index)

    def _save(self) -> None:
        self.gather_islands()
        self.control.on_root(self._write_checkpoint)

    def _write_checkpoint(self) -> None:
        self.state.seconds = self.seconds
        self._clock = time.monotonic()
        self._write(self.state.to_tree())
        self.after_save()
