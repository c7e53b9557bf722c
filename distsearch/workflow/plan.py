"""Plan a study: search a design for each candidate spacing, scan time or other value, and choose among them."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distsearch.errors import InputError, without_source
from distsearch.evaluation.planning import (
    AS_GIVEN,
    Row,
    SearchNoise,
    StudyPlan,
    answers,
    comparable_metrics,
    scanner_hours,
)
from distsearch.job.candidates import (
    MINUTES,
    Candidate,
    Values,
    candidates_of,
    digest,
    folder_name,
    searched_job,
)
from distsearch.job.figure_keys import steering
from distsearch.job.read import JobSource, job_name
from distsearch.job.scan_time import scan_seconds
from distsearch.job.schema.common import Job
from distsearch.job.study.budget import at_one_budget
from distsearch.job.study.study import Study, study_of
from distsearch.job.variants import iti_range
from distsearch.parallel.same_task import refusal_of_script, unlike_roots
from distsearch.runner.control import Control, Observer, controlled
from distsearch.runner.farm import Assignment, Search, scatter_searches
from distsearch.runner.folder import claim_folder
from distsearch.store.result import Result, load_result
from distsearch.wording import counted
from distsearch.workflow import plan_files
from distsearch.workflow.phases.warmup import announcing_compilation, warm_up
from distsearch.workflow.restate import restated
from distsearch.workflow.run import search_alone
from distsearch.workflow.shared_study import shared_study

SETUP_MINUTES = 15.0
REPEATS = 4  # further searches with other seeds, from which the search's noise is measured
NOT_SEARCHED = "not searched yet"


def plan(
    job: JobSource,
    out: str | os.PathLike[str],
    *,
    iti: Values | None = None,
    minutes: Values | None = None,
    vary: Mapping[str, Values] | None = None,
    setup_minutes: float = SETUP_MINUTES,
    walltime: float | None = None,
    comm: Any = None,
    observer: Observer | None = None,
) -> list[Row]:
    """Make a design for every combination of the given values, and say which timing to use. See docs/plan.md.

    Args:
        job: A job file's path, nested dictionaries with the same keys, or a `Job`.
        out: The plan's folder. Candidates that it holds already are not made again.
        iti: The mean pauses between trials to try, in seconds.
        minutes: The scan times to try, for one person over all runs. The counts are fitted to each.
        vary: The values to try for any numeric job keys, as in `{"experiment.tr": [1, 2]}`.
        setup_minutes: The scanner time that each person takes beside the task.
        walltime: The seconds after which to save and return. The rows that are not done then have a `reason`.
        comm: An mpi4py communicator to use in place of the world. Every rank calls this function, and gets the rows.
        observer: An `Observer` that receives messages and progress.

    Returns:
        A dictionary for each candidate, as in the `rows` of `plan.json`.
    """
    with controlled(walltime, observer, comm) as control:
        if refusal := refusal_of_script(control.comm, unlike_roots(control.comm, folder=Path(out))):
            raise InputError(refusal)
        found = plan_controlled(control, job, Path(out), iti, minutes, vary, setup_minutes)
        return control.comm.broadcast(found.rows if found else [])


def plan_controlled(
    control: Control,
    source: JobSource,
    out: Path,
    iti: Values | None,
    minutes: Values | None,
    vary: Mapping[str, Values] | None,
    setup_minutes: float,
) -> StudyPlan | None:
    """The plan on the root, and None on the other ranks."""
    if not (math.isfinite(setup_minutes) and setup_minutes >= 0):
        raise InputError(f"--setup-minutes: {setup_minutes:g} is not a time; give 0 or more minutes")
    with announcing_compilation(control.observer), ExitStack() as stack:
        study = shared_study(control, source, folder=out)
        planner = control.kept_on_root(
            lambda: _Planner(source, out, candidates_of(at_one_budget(study), iti, minutes, vary), control.observer)
        )
        searches = planner.searches() if planner else []
        control.on_root(lambda: stack.enter_context(claim_folder(out)))
        control.on_root(lambda: plan_files.open_folder(out, source, searches))
        control.on_root(lambda: planner.restate() if planner else None)
        if planner:
            control.observer.say(planner.announcement())
        warm_up(control, study)

        def keep(search: Search, found: tuple[Row, Result | None]) -> None:
            plan_files.write_candidate(out / search.file, search.payload, *found)

        stopped_by = scatter_searches(control, out, searches, _search, keep, plan_files.UNIT)
        return control.kept_on_root(lambda: planner.conclude(setup_minutes, stopped_by) if planner else None)


def _search(assignment: Assignment) -> tuple[Row, Result | None]:
    """On any rank: one candidate's metrics and result, or the reason why it has none."""
    job = assignment.search.payload
    try:
        study = study_of(job)
        result = search_alone(study, assignment)
    except InputError as error:
        return {"reason": without_source(error)}, None
    return _metrics_of(study, result), result


def _metrics_of(study: Study, result: Result) -> Row:
    own = {
        "minutes": scan_seconds(study.job) / 60,
        "trials": study.designs.trial_count(result.design),
        "iti_range": iti_range(study.job),
        "is_nonlinear": not study.model.analysis.is_glm,
        "too_predictable": bool(study.designs.shortfall(result.design)),
    }
    return own | comparable_metrics(result.metrics)


def _without_figures(job: Job) -> Job:
    """The repeats are of the same candidates, whatever is edited in these sections."""
    return job.model_copy(update={"power": None, "report": None})


class _Planner:
    """The root's part: which searches a plan needs, and what they amount to."""

    def __init__(self, source: JobSource, out: Path, candidates: list[Candidate], observer: Observer) -> None:
        self._observer = observer
        self._source = source
        self._out = out
        self._candidates = candidates
        self._searches: dict[str, Search] = {}
        self._own = [self._add(searched_job(each.fields), "") if each.fields else None for each in candidates]
        self._refuse_if_none([each.reason for each in candidates])
        # Ordering by digest is a random choice that mostly stands when candidates are added.
        different = sorted(self._searches.values(), key=lambda search: digest(_without_figures(search.payload)))
        self._seeds = {search.name: [search] for search in different[:REPEATS]} if len(different) > 1 else {}
        groups = list(self._seeds.values())
        while groups and sum(len(group) - 1 for group in groups) < REPEATS:
            group = min(groups, key=len)
            fields = group[0].payload.model_dump(exclude_unset=True, exclude_none=True)
            group.append(self._add(searched_job(fields, later_seed=len(group)), plan_files.REPEATS))

    def _add(self, job: Job, parent: str) -> Search:
        name = folder_name(job)
        return self._searches.setdefault(name, Search(name, Path(parent, name, plan_files.CANDIDATE).as_posix(), job))

    def _refuse_if_none(self, reasons: list[str | None]) -> None:
        if all(reasons):
            raise InputError(f"{job_name(self._source)}: no candidate can be built. {reasons[0]}")

    def searches(self) -> list[Search]:
        """The longest first, so that the ranks end together."""
        return sorted(self._searches.values(), key=lambda search: -scan_seconds(search.payload))

    def restate(self) -> None:
        """A candidate that was searched before an edit of [power] or the like gets new figures, and no new search."""
        waiting = [search for search in self._searches.values() if not (self._out / search.file).exists()]
        done = plan_files.folders_by_steering(self._out) if waiting else {}
        for search in waiting:
            job = search.payload.model_dump()
            job["search"]["islands"] = job["search"]["islands"] or 1  # as its result would have it
            if folder := done.get(steering(job)):
                study = study_of(search.payload)
                result = restated(study, load_result(folder), folder)
                plan_files.write_candidate(self._out / search.file, study.job, _metrics_of(study, result), result)

    def announcement(self) -> str:
        different = len({search.name for search in self._own if search})
        done = sum((self._out / search.file).exists() for search in self._searches.values())
        text = f"{counted(len(self._candidates), 'candidate')}, with {counted(different, 'job')} to search"
        if repeats := len(self._searches) - different:
            text += f", and {repeats} repeats that measure the noise between seeds"
        return f"{text}. Searches that are done already: {done}." if done else f"{text}."

    def conclude(self, setup_minutes: float, stopped_by: str | None) -> StudyPlan:
        has_power = any(search.payload.power and search.payload.power.effect for search in self._searches.values())
        pairs = zip(self._candidates, self._own, strict=True)
        rows = [self._row(candidate, search, has_power, setup_minutes) for candidate, search in pairs]
        if not stopped_by:
            self._refuse_if_none([row["reason"] for row in rows])
        repeats = ([self._metrics(search) for search in group] for group in self._seeds.values())
        noise = SearchNoise.of(
            [each["outcomes"][AS_GIVEN] for each in group if "outcomes" in each] for group in repeats
        )
        found = [] if stopped_by else answers(rows, noise, setup_minutes)
        best = {answer.best["folder"] for answer in found}
        as_good = {row["folder"] for answer in found for row in answer.as_good}
        for row in rows:
            row |= {"best": row["folder"] in best, "as_good": row["folder"] in as_good}
        whole = StudyPlan(rows, noise, setup_minutes, found, stopped_by)
        chosen = self._candidates[rows.index(found[0].best)].fields if len(found) == 1 else None
        plan_files.write_plan(self._out, whole, chosen, self._observer)
        return whole

    def _metrics(self, search: Search) -> Row:
        return plan_files.read_candidate(self._out / search.file) or {"reason": NOT_SEARCHED}

    def _row(self, candidate: Candidate, search: Search | None, has_power: bool, setup_minutes: float) -> Row:
        row: Row = candidate.values | {MINUTES: candidate.values.get(MINUTES)}
        row |= dict.fromkeys(["trials", "min_phi", "folder"])
        if has_power:
            row |= dict.fromkeys(["people", "scanner_hours"])
        row |= {"reason": candidate.reason, "asked": candidate.values}
        if search:
            row |= self._metrics(search)
        if search and not row["reason"]:
            row["folder"] = search.name
        if row["folder"] and has_power:
            for outcome in row["outcomes"].values():
                outcome["scanner_hours"] = scanner_hours(row, outcome["people"], setup_minutes)
            row |= {key: row["outcomes"][AS_GIVEN][key] for key in ("people", "scanner_hours")}
        return row
