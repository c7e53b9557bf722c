"""A cohort's draws. One cooling serves all who have the same order of blocks and runs, and each then draws alone."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from distsearch.evaluation.information import information_of
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials.arrangements import Arrangement, arrangement_of
from distsearch.fmri.designs.trials.cohort import Counterbalance
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.drawing.drawer import Drawer, Request
from distsearch.fmri.drawing.sampler import Interrupted
from distsearch.fmri.drawing.state import DONE
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.budget import budget_of, request_of
from distsearch.job.study.participants import participant_study
from distsearch.job.study.study import Study
from distsearch.runner.control import Control, Stopped
from distsearch.summary.information import Information
from distsearch.workflow.phases.drawing import cooled
from distsearch.workflow.phases.state import RunState

UNBALANCED = "without balance"  # the name of the cooling that only shows what the balance costs
LEAST_EFFORT = 0.5  # of the job's: for that cooling, and for each of many, whose errors cancel over the cohort


class CohortDraws:
    """What participant n is drawn from depends on the job and on n, and never on how many there are."""

    def __init__(self, study: Study, state: RunState, counterbalance: Counterbalance) -> None:
        assert isinstance(study.job, TrialJob) and study.job.cohort and isinstance(study.designs, TrialSpace)
        self._study, self._state, self._counterbalance = study, state, counterbalance
        self._task = study.designs.task
        self._is_balanced = study.job.cohort.balance
        self._firsts: dict[Arrangement, int] = {}  # the first participant who has each
        for number in range(1, study.participants + 1):
            self._firsts.setdefault(arrangement_of(self._task, number), number)
        self._request = lru_cache(maxsize=1)(self._new_request)
        self._drawer = lru_cache(maxsize=1)(self._new_drawer)

    def cool(self, control: Control) -> None:
        """On every rank together."""
        if self._is_balanced and not self._task.orders.kinds:
            request = self._request(1)
            effort = LEAST_EFFORT * request.effort
            cooled(
                control, self._state, UNBALANCED, replace(request, is_balanced=False, goes_beyond=False, effort=effort)
            )
        for first in self._firsts.values():
            cooled(control, self._state, _name(first), self._request(first))

    def draw(self, number: int, control: Control) -> tuple[np.ndarray, np.ndarray]:
        """On any rank by itself: a participant's design, and its value by the job's criterion."""
        first = self._firsts[arrangement_of(self._task, number)]
        drawer, genomes = self._drawer(first), self._counterbalance.genomes(number, self._genomes(number))[0]
        try:
            genes = drawer.draw(self._state.coolings[_name(first)], number, genomes, control.interrupted)
        except Interrupted:
            raise Stopped(control.stop_reason) from None
        return genes.ravel(), np.array([drawer.request.objective.value(genes)])

    def information(self, values: Iterable[float]) -> Information | None:
        """`values` are those of the participants who were drawn. None until all coolings have ended."""
        coolings = self._state.coolings
        own = [coolings[name] for name in map(_name, self._firsts.values()) if name in coolings]
        if len(own) < len(self._firsts) or any(each.stage != DONE for each in own):
            return None
        return information_of(self._request(1), own, coolings.get(UNBALANCED), values)

    def _genomes(self, number: int) -> Genomes:
        designs = participant_study(self._study, number).designs
        assert isinstance(designs, TrialSpace)
        return designs.genomes

    def _new_drawer(self, first: int) -> Drawer:
        return Drawer(self._request(first), self._state.coolings[_name(first)])

    def _new_request(self, first: int) -> Request:
        """The chains have that participant's rows, and any opening trial that someone may be dealt."""
        findings = Findings(self._state.table, self._state.scales)
        request = request_of(participant_study(self._study, first), findings)
        genomes, openings = self._counterbalance.of_everyone_like(first, request.genomes)
        return replace(
            request,
            genomes=genomes,
            shuffles=genomes if self._task.orders.kinds else request.genomes,
            openings=openings,
            bits=budget_of(self._study),
            effort=request.effort * max(math.prod(self._task.orders.sizes) ** -0.5, LEAST_EFFORT),
            is_balanced=self._is_balanced,
            goes_beyond=first == 1,
        )


def _name(first: int) -> str:
    return f"as participant {first}"
