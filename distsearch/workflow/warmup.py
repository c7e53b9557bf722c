"""Compile the kernels on the root first, so that the other ranks only load them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from distsearch.fmri.annealing import Annealer, Schedule
from distsearch.fmri.constraints import Constraints
from distsearch.fmri.designs import DesignClass
from distsearch.fmri.experiment import Experiment
from distsearch.fmri.kernels.compiler import kernel_folder
from distsearch.fmri.linear import LinearGoal, LinearProblem
from distsearch.fmri.model import Model, Scorer
from distsearch.fmri.objective import Objective
from distsearch.fmri.space import Grid
from distsearch.workflow.control import Control, Observer


class _Announcer(event.Listener):
    def __init__(self, observer: Observer) -> None:
        self._observer: Observer | None = observer

    def on_start(self, event: Any) -> None:
        if self._observer:
            again = "later runs will not need to" if kernel_folder() else "set NUMBA_CACHE_DIR to keep them"
            self._observer.say(f"Compiling the kernels, which takes up to half a minute; {again}.")
        self._observer = None

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def announcing_compilation(observer: Observer) -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer(observer)):
        yield


def _rehearse(constrained: bool, linear: bool) -> None:
    model = Model(Experiment(("a",), slots=24, isi=8.0, tr=4.0, durations=(0.0,)))
    designs, rng = DesignClass(model.experiment), np.random.default_rng(0)
    objective = Objective(Scorer(model, Grid.at(np.array([0.3, 6.0, 0.0, 1.0]))))
    Annealer(objective, designs).run(designs.random(rng), Schedule(0.1, 0.01, effort=20, checks=1), rng)
    if linear:
        LinearProblem(model, designs, LinearGoal(detection=1.0), {}).improve(designs.random(rng), np.empty(0), rng)
    if constrained:
        for constraints in (Constraints(counts=(4,)), Constraints(min_gap=16.0)):
            DesignClass(model.experiment, constraints).random(rng)


def warm_up(control: Control, constrained: bool, linear: bool = False) -> None:
    control.on_root(lambda: _rehearse(constrained, linear))
    if not control.is_root:
        _rehearse(constrained, linear)
