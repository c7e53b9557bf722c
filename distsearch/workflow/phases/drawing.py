"""The phases that draw a trial job's designs: the ranks share the chains of a cooling, and then the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from distsearch.evaluation.information import information_notes, information_of
from distsearch.evaluation.shifts import missed_limits, shifts_of, transitions_of
from distsearch.fmri.criteria import Findings
from distsearch.fmri.drawing.drawer import CHAINS, Drawer, Request, begin
from distsearch.fmri.drawing.sampler import Interrupted
from distsearch.fmri.drawing.state import DONE
from distsearch.job.study.budget import request_of
from distsearch.job.study.study import Study
from distsearch.runner.control import Control, Update
from distsearch.runner.dealing import mapped
from distsearch.search import Island
from distsearch.summary.whole import Summary
from distsearch.wording import listing
from distsearch.workflow.phases.state import RunState

T = TypeVar("T")

COOLING, DRAWS = "cooling", "draws"
ONE_DESIGN = "one design"  # the name of such a cooling in a checkpoint
_SEARCH_KEYS = ("islands", "patience", "migration_interval")


def cooled(control: Control, state: RunState, name: str, request: Request) -> Drawer:
    """On every rank together: take the state's cooling of this name to its end, a round at a time."""
    if name not in state.coolings or state.coolings[name].effort != request.effort:
        state.phase, state.islands = COOLING, []
        control.observer.update(Update(COOLING, 0, None, "rounds"))
        state.coolings[name] = control.on_root(lambda: begin(request))
    drawer = Drawer(request, state.coolings[name])
    while (cooling := state.coolings[name]).stage != DONE:
        state.phase = COOLING
        rounds = _shared(control, partial(drawer.run_chain, cooling, interrupted=control.interrupted), range(CHAINS))
        if rounds:
            state.coolings[name] = control.on_root(partial(drawer.after_round, cooling, rounds))
            control.observer.update(Update(COOLING, cooling.rounds + 1, None, "rounds"))
        control.sync(advanced=bool(rounds))
    return drawer


def _shared(control: Control, work: Callable[[int], T], numbers: Sequence[int]) -> list[T]:
    """Every answer, on every rank; or none, if any rank was interrupted."""

    def attempt(number: int) -> list[T]:
        try:
            return [work(number)]
        except Interrupted:
            return []

    answers = mapped(control.comm, attempt, numbers)
    return [answer[0] for answer in answers] if all(answers) else []


def unused_keys(study: Study) -> list[str]:
    """A note, if the job sets what only a search would use."""
    keys = [f"search.{key}" for key in _SEARCH_KEYS if getattr(study.job.search, key) is not None]
    verb = "has" if len(keys) == 1 else "have"
    return [f'{listing(keys)} {verb} no effect on a drawn design; max_bits = "none" searches.'] if keys else []


@dataclass(eq=False)
class Draws:
    """The designs of a run that is not for a cohort. Each is kept as an island with one member."""

    study: Study
    state: RunState
    control: Control
    _drawer: Drawer | None = None

    def draw(self) -> None:
        """On every rank together."""
        state, control, wanted = self.state, self.control, self.study.job.search.designs
        self._drawer = cooled(control, state, ONE_DESIGN, self._request())
        state.phase = DRAWS
        while (done := len(state.islands)) < wanted:
            numbers = range(done, min(done + control.comm.size, wanted))
            drawn = _shared(control, partial(self._island, interrupted=control.interrupted), numbers)
            state.islands = state.islands + drawn
            control.observer.update(Update(DRAWS, len(state.islands), wanted, "designs"))
            if len(state.islands) < wanted:
                control.sync(advanced=bool(drawn))

    def islands(self) -> list[Island]:
        """If a stop came first, a draw at the last temperature that was within the budget, or else a shuffle."""
        if self.state.islands:
            return self.state.islands
        if self._begun_drawer():
            return [self._island(0)]
        shuffle = self.study.designs.random(np.random.default_rng(self.study.job.search.seed))
        return [Island(0, shuffle[None], np.full(1, np.nan), np.empty(0), np.full(1, np.nan))]

    def described(self, summary: Summary, islands: list[Island]) -> Summary:
        """With the bits and the order effects of the first design."""
        summary = summary.noting("unused-keys", unused_keys(self.study))
        if not (drawer := self._begun_drawer()):
            return summary
        cooling = self.state.coolings[ONE_DESIGN]
        information = information_of(drawer.request, [cooling], None, islands[0].fitness)
        chance, orders = (
            drawer.effects.chance,
            drawer.effects.orders(islands[0].genomes.reshape(1, *cooling.like.shape)),
        )
        shifts = shifts_of(chance, orders)
        summary = replace(summary, information=information, shifts=shifts, transitions=transitions_of(chance, orders))
        return summary.noting("information", information_notes(information)).noting(
            "order-effects", missed_limits(shifts)
        )

    def _request(self) -> Request:
        return request_of(self.study, Findings(self.state.table, self.state.scales))

    def _begun_drawer(self) -> Drawer | None:
        cooling = self.state.coolings.get(ONE_DESIGN)
        if not (cooling and cooling.curve):
            return None
        self._drawer = self._drawer or Drawer(self._request(), cooling)
        return self._drawer

    def _island(self, number: int, interrupted: Callable[[], bool] = lambda: False) -> Island:
        assert self._drawer
        request = self._drawer.request
        genes = self._drawer.draw(self.state.coolings[ONE_DESIGN], number, request.genomes, interrupted)
        value = np.array([request.objective.value(genes)])
        return Island(number, genes.reshape(1, -1), value, np.empty(0), value)
