"""A cohort's run: one draw or search for each participant, scattered over the ranks, and the summary of them all."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.assessment import assess
from distsearch.evaluation.cohort import cohort_of, participant_result, under_this_job
from distsearch.evaluation.cohort_shifts import with_shifts
from distsearch.evaluation.information import information_notes
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials.cohort import Balance, Counterbalance
from distsearch.fmri.designs.trials.problem import TrialProblem
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.job.earlier import is_first_edition
from distsearch.job.read import stored_study
from distsearch.job.study.budget import is_drawn
from distsearch.job.study.cohort_orders import order_notes
from distsearch.job.study.participants import participant_study
from distsearch.job.study.study import Study
from distsearch.runner.control import Stopped
from distsearch.runner.farm import Assignment, Search, scatter_searches
from distsearch.runner.phases import Runner
from distsearch.search import Island, Plan, Stopping
from distsearch.store.atomic import make_folder, remove_leftovers, write_bytes, write_text
from distsearch.store.cohort import (
    PARTICIPANTS,
    Participant,
    designed_participants,
    load_participant,
    participant_file,
    stored_participants,
)
from distsearch.store.result import RESULT, Result, Surface, load_result
from distsearch.summary.cohort import CohortBalance, ParticipantResult
from distsearch.wording import counted
from distsearch.workflow.cohort_draws import CohortDraws
from distsearch.workflow.participants import Roster, participant_name, participant_names
from distsearch.workflow.phases.drawing import unused_keys
from distsearch.workflow.phases.proof import Check, GainCheck
from distsearch.workflow.phases.sequence import Phases
from distsearch.workflow.phases.state import RunState, resumed

GENERATIONS = 4  # for each participant, unless the job gives `generations` or `patience`
FURTHER_GENERATIONS = 10  # at most, in each of two attempts, while a design is still too predictable
_STAGES = ("search", "search within the limit", "search with any opening")


def participant_plan(study: Study, number: int) -> Plan:
    """A participant's seed and effort. All take equally long, which keeps many ranks busy to the end."""
    options = study.job.search
    plan = study.plan(options.islands or 1)
    if not (options.generations or options.patience):
        plan = replace(plan, stopping=Stopping(GENERATIONS))
    return replace(plan, seed=int(np.random.SeedSequence([options.seed, number]).generate_state(1, np.uint64)[0]))


def participant_files(count: int) -> list[str]:
    return [participant_file(number, suffix) for number in range(1, count + 1) for suffix in (".h5", ".tsv")]


class FinishedParticipant(NamedTuple):
    """A participant with the content of its files, so that the root has only to write them."""

    participant: Participant
    image: bytes
    text: str


class CohortRun:
    """Every rank makes one, and goes through `phases`. Only the root's collects the participants."""

    def __init__(self, phases: Phases, folder: Path) -> None:
        assert isinstance(phases.study.designs, TrialSpace)
        self._phases = phases
        self._folder = folder
        self._count = phases.study.participants
        self._study = study = phases.study
        self._space = phases.study.designs
        self._counterbalance: Counterbalance | None = None
        self._draws: CohortDraws | None = None
        self._designs: dict[int, np.ndarray] = {}  # as genes
        self._drawn_values: list[float] = []
        self._objective: tuple[Study, Objective] | None = None  # the last that was needed
        self._entries: dict[int, ParticipantResult] = {}
        self._balance = Balance(self._space.task)
        self._roster = Roster(folder, study, study.job.search.seed)
        self._is_drawn_throughout = is_drawn(study) and not is_first_edition(phases.state.job)
        self._in_tables: dict[int, np.ndarray] = {}  # the designs of those whose .h5 is lost

    def phases(self) -> list[Callable[[], None]]:
        control = self._phases.control
        return [
            lambda: control.on_root(self._read_done),
            *self._phases.preparations(),
            self._prepare,
            lambda: control.on_root(self._recover),
            self._cool,
            self._scatter,
        ]

    def _read_done(self) -> None:
        say = self._phases.control.observer.say
        make_folder(self._folder / PARTICIPANTS)
        remove_leftovers(self._folder / PARTICIPANTS)
        for number in stored_participants(self._folder):
            participant = self._roster.load(number)
            path = self._folder / participant.summary.file
            if not (path.exists() and path.stat().st_size):
                write_text(path, self._roster.space(number).text(participant.design))
            self._count_in(participant)
        if self._entries:
            say(f"Done already, and left as they are: {participant_names(self._entries)}.")
        designed = set(designed_participants(self._folder))
        self._in_tables = {number: self._roster.design_in_table(number) for number in designed - set(self._entries)}
        if gone := set(self._done_before()) - designed:
            say(
                f"Both files are gone for {participant_names(gone)}, whose designs are made again and may come "
                "out otherwise. If these people were scanned, put their files back over the new ones."
            )

    def _done_before(self) -> dict[int, ParticipantResult]:
        """Those whom the folder's last result lists."""
        with suppress(InputError):
            return {each.participant: each for each in load_result(self._folder / RESULT).metrics.participants or []}
        return {}

    def _recover(self) -> None:
        """Someone may have been shown the design in a .tsv, so it is scored and stored again, and not searched."""
        listed = self._done_before() if self._in_tables else {}
        for number, design in self._in_tables.items():
            history = np.array([self._objective_of(number).value(self._space.genes(design))])
            participant = self._participant(number, design, history, self._is_drawn_throughout)
            self._roster.check_owner(participant.summary, listed)
            write_bytes(self._folder / participant_file(number), participant.image())
            self._count_in(participant)
        if self._in_tables:
            self._phases.control.observer.say(
                f"The .h5 was missing for {participant_names(self._in_tables)}. Each keeps the design in their .tsv."
            )

    def _prepare(self) -> None:
        """All that a rank's participants share. A root that only serves needs it too, for the final check."""
        study = self._study
        self._counterbalance = Counterbalance(self._space.genomes, study.job.search.seed, self._count)
        participant_result(study, 1, self._roster.space(1).random(np.random.default_rng(0)))

    def _objective_of(self, number: int) -> Objective:
        study, state = participant_study(self._study, number), self._phases.state
        if not self._objective or self._objective[0] is not study:
            self._objective = study, study.criterion.objective(Findings(state.table, state.scales))
        return self._objective[1]

    def _cool(self) -> None:
        """Only if someone is or will be drawn: an earlier release may have searched for everyone."""
        control = self._phases.control
        is_needed = control.on_root(lambda: len(self._entries) < self._count or bool(self._drawn_values))
        if is_drawn(self._study) and is_needed:
            assert self._counterbalance
            self._draws = CohortDraws(self._study, self._phases.state, self._counterbalance)
            self._draws.cool(control)

    def _scatter(self) -> None:
        control = self._phases.control
        self._phases.state.phase = "searches"
        control.checkpoint()
        numbers = range(1, self._count + 1)
        searches = [Search(participant_name(number), participant_file(number), number) for number in numbers]
        if stopped_by := scatter_searches(control, self._folder, searches, self._work, self._keep, "participants"):
            control.checkpoint()  # for the seconds
            raise Stopped(stopped_by)

    def _work(self, assignment: Assignment) -> FinishedParticipant:
        number = assignment.search.payload
        best, history = (
            self._draws.draw(number, assignment.control) if self._draws else self._search(number, assignment)
        )
        if broken := self._roster.space(number).broken_by(best):
            raise AssertionError(f"the search broke {broken}")
        participant = self._participant(number, best, history, bool(self._draws))
        return FinishedParticipant(participant, participant.image(), self._roster.space(number).text(best))

    def _participant(self, number: int, design: np.ndarray, history: np.ndarray, drawn: bool) -> Participant:
        study, state = participant_study(self._study, number), self._phases.state
        found = Findings(state.table, state.scales)
        own = assess(study, study.designs.events(design), study.designs.describe(design), found).summary
        assert own.merit
        entry = participant_result(self._study, number, design)
        entry = replace(entry, value=own.merit.value, min_phi=own.worst_case.min_phi, is_drawn=drawn or None)
        return Participant(design, entry, history, self._roster.digest)

    def _search(self, number: int, assignment: Assignment) -> tuple[np.ndarray, np.ndarray]:
        """A design that ends too predictable is searched on, at last even at the cost of its opening trials."""
        assert self._counterbalance
        plan = participant_plan(self._study, number)
        job = self._phases.state.job | {"cohort": {"participants": number}}  # the same, however many
        state = resumed(
            RunState(job=job, setting=self._roster.digest, island_count=plan.islands), assignment.checkpoint
        )
        runner = Runner(assignment.control, assignment.save, state, self._study.job.search.checkpoint_every)
        opening, any_opening = self._counterbalance.genomes(number, self._roster.space(number).genomes)
        first = _STAGES.index(state.phase) if state.phase in _STAGES else 0
        for stage, genomes in list(enumerate((opening, opening, any_opening)))[first:]:
            last = (plan.stopping.generations or 0) + stage * FURTHER_GENERATIONS
            stopping = Stopping(max(last, state.generation), target=0.0) if stage else plan.stopping
            problem = TrialProblem(self._objective_of(number), genomes)
            progress = runner.search(_STAGES[stage], problem, replace(plan, stopping=stopping))
            runner.gather_islands()
            if progress.best_fitness >= 0:
                break
        return genomes.dealt(self._space.genes(progress.best.copy())).ravel(), state.history().max(axis=0)

    def _keep(self, search: Search, answer: FinishedParticipant) -> None:
        """Syncing is most of the root's work. What a power cut loses here, the next start makes again."""
        write_bytes(self._folder / search.file, answer.image, durable="content")
        write_bytes(self._folder / answer.participant.summary.file, answer.text.encode(), durable="nothing")
        self._count_in(answer.participant)

    def _count_in(self, participant: Participant) -> None:
        self._entries[participant.summary.participant] = under_this_job(self._study, participant)
        self._designs[participant.summary.participant] = self._space.genes(participant.design)
        if participant.summary.is_drawn:
            self._drawn_values.append(participant.history[-1])
        self._balance.add(self._space.genes(participant.design), participant.summary.participant)

    def result(self, stopped_by: str | None) -> Result:
        """On the root. Beside the cohort's own keys, it is the result of the participant who gains least."""
        entries = [self._entries[number] for number in sorted(self._entries)]
        if not entries:
            return self._nobody(stopped_by)
        rotation = self._counterbalance.rotation_length if self._counterbalance else None
        cohort = cohort_of(self._study, entries, CohortBalance.from_json(self._balance.summary()), rotation)
        weakest = load_participant(self._folder, cohort.weakest)
        island = Island(0, weakest.design[None], weakest.history[-1:], np.empty(0), weakest.history)
        phases = copy(self._phases)
        phases.study = participant_study(self._study, cohort.weakest)
        result = phases.result(stopped_by, [island])
        summary = result.metrics
        assert summary.search
        search = replace(summary.search, designs=[replace(summary.search.designs[0], file=weakest.summary.file)])
        if not self._drawn_values:  # an earlier release may have searched for everyone
            search = replace(search, method=self._study.job.search.method)
        summary = replace(summary, search=search, cohort=cohort, participants=entries)
        if self._draws and self._drawn_values and (information := self._draws.information(sorted(self._drawn_values))):
            summary = replace(summary, information=information).noting("information", information_notes(information))
            summary = summary.noting("unused-keys", unused_keys(self._study))
        summary = with_shifts(summary, self._space.genomes, dict(sorted(self._designs.items())))
        summary = summary.noting("over-limit", self._limit_notes(entries))
        summary = summary.noting("unbalanced", self._balance_notes(entries, cohort.balance))
        summary = summary.noting("same-order", list(order_notes(self._space.task)))
        return replace(result, summary=summary.to_json())

    def _limit_notes(self, entries: list[ParticipantResult]) -> list[str]:
        notes = []
        if over := [entry.participant for entry in entries if not entry.within_limit]:
            notes.append(
                f"No order within max_predictability was found for {participant_names(over)}; each has one that comes "
                "near. With few trials or tight rules there may be none. To try for longer, raise "
                f"search.generations, move both files of each who has not been scanned out of {PARTICIPANTS}/, and run "
                "the job again."
            )
        return notes

    def _balance_notes(self, entries: list[ParticipantResult], balance: CohortBalance) -> list[str]:
        notes = []
        if (different := balance.different_designs) < len(entries):
            notes.append(f"The {len(entries)} participants have only {different} different designs among them.")
        is_whole = len(entries) == entries[-1].participant
        if (
            is_whole
            and not balance.orders
            and self._counterbalance
            and (runs := self._balance.uneven_runs(self._counterbalance.opening_shares))
        ):
            notes.append(
                f"The opening trials of run {', '.join(map(str, runs))} are not balanced to within one, since the "
                "job's rules or its limit of predictability left some participants no order with the one that was due."
            )
        return notes

    def _nobody(self, stopped_by: str | None) -> Result:
        """For the caller only: a cohort of which nobody is done has no result to store."""
        summary: dict[str, Any] = {"format_version": 4, "finished": False, "stopped_by": stopped_by, "value": None}
        summary |= {"seconds": round(self._phases.runner.seconds, 2), "designs": [], "notes": []}
        nothing = np.empty(0)
        return Result(
            job=self._phases.state.job,
            summary=summary | {"cohort": {"size": self._count}, "participants": []},
            versions={},
            designs=self._space.blank[None][:0],
            fitness=nothing,
            history=nothing,
            phi=Surface(nothing, nothing, nothing, nothing, nothing),
        )


def verify_participants(path: Path) -> dict[str, Check]:
    """Check every stored participant of a cohort again, and give the figures that agree least. Else nothing."""
    result = load_result(path)
    entries = result.metrics.participants
    if not entries:
        return {}
    study = stored_study(result.job, path)
    folder = path if path.is_dir() else path.parent
    pairs: dict[str, list[Check]] = {"least_gain": [], "predictability": []}
    wrong = 0
    for entry in entries:
        design = load_participant(folder, entry.participant).design
        table = folder / entry.file
        space = participant_study(study, entry.participant).designs
        is_intact = table.is_file() and table.read_bytes() == space.text(design).encode()
        if space.broken_by(design) or not is_intact:
            wrong += 1
        again = participant_result(study, entry.participant, design)
        pairs["least_gain"].append(GainCheck(entry.least_gain or 0.0, again.least_gain or 0.0))
        pairs["predictability"].append(Check(entry.predictability, again.predictability))
    where = f"of {counted(len(entries), 'participant')}, where it agrees least"
    checks = {f"{name} {where}": max(own, key=lambda pair: abs(pair[0] - pair[1])) for name, own in pairs.items()}
    return checks | {"participants who break a rule, or whose .tsv is not their design": Check(0, wrong)}
