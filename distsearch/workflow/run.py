"""One run of a job: its folder, its phases and its files."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.job.read import JobSource, blaming, value_files
from distsearch.job.study.budget import is_drawn
from distsearch.job.study.study import Study
from distsearch.parallel.same_task import refusal_of_script, unlike_roots
from distsearch.runner.control import Control, Observer, controlled
from distsearch.runner.farm import Assignment
from distsearch.runner.folder import claim_folder
from distsearch.runner.phases import Runner
from distsearch.runner.state import FINISHED
from distsearch.store.cache import OptimaCache
from distsearch.store.cohort import stored_participants
from distsearch.store.result import Result
from distsearch.workflow.cohort import CohortRun, participant_files
from distsearch.workflow.participants import Roster
from distsearch.workflow.phases import result_files
from distsearch.workflow.phases.sequence import Phases, fresh_state, why_no_bound
from distsearch.workflow.phases.state import RunState, mend_islands, resume_or_start, resumed
from distsearch.workflow.phases.warmup import Compilers, announcing_compilation
from distsearch.workflow.restate import restate
from distsearch.workflow.shared_study import shared_study

DEFAULT_CACHE = "optima.h5"


def run(
    job: JobSource,
    out: str | os.PathLike[str],
    *,
    seed: int | None = None,
    walltime: float | None = None,
    cache: str | os.PathLike[str] | None = None,
    force: bool = False,
    comm: Any = None,
    observer: Observer | None = None,
) -> Result:
    """Make the job's design or cohort, or go on from the checkpoint in `out`, and write the result there.

    Under an MPI launcher, every rank calls this function and gets the result.

    Args:
        job: A job file's path, nested dictionaries with the same keys, or a `Job`.
        out: The folder for the checkpoints and the result.
        seed: A seed to use in place of the job's.
        walltime: The seconds after which to save and return.
        cache: The cache of local optima. By default it is `optima.h5` in `out`.
        force: Whether to start afresh. The run that is in `out` then moves to its `outdated/`.
        comm: An mpi4py communicator to use in place of the world.
        observer: An `Observer` that receives messages and progress, on the root rank.

    Returns:
        The result. Its `finished` is false after an early stop, and the same call then goes on.
    """
    with controlled(walltime, observer, comm) as control:
        if refusal := refusal_of_script(control.comm, unlike_roots(control.comm, seed=seed, folder=Path(out))):
            raise InputError(refusal)
        result = run_controlled(control, job, Path(out), seed, None if cache is None else Path(cache), force)
        return control.comm.broadcast(result)  # type: ignore[return-value]


def run_controlled(
    control: Control, source: JobSource, out: Path, seed: int | None, cache: Path | None, force: bool
) -> Result | None:
    """The result on the root, and None on the other ranks."""
    with announcing_compilation(control.observer), ExitStack() as stack:
        compilers = stack.enter_context(closing(Compilers()))
        study = shared_study(control, source, seed, None if force else out, compilers.start_for)
        with blaming(source):
            why_no_bound(study)
            if study.criterion.needs_table:
                _ = study.frame.layout  # refuses too large a table before anything is written
            control.on_root(study.criterion.check_scans)
        control.on_root(lambda: stack.enter_context(claim_folder(out)))
        optima = OptimaCache(cache or out / DEFAULT_CACHE)
        state = control.on_root(lambda: _open(study, source, out, optima, force, control))
        job_file = _path_from(out, source)
        if state.phase == FINISHED:
            return control.kept_on_root(lambda: restate(study, out, job_file, control.observer))
        runner = Runner.in_folder(control, out, state, study.job.search.checkpoint_every)
        phases = Phases(study, runner, optima, compilers)
        return _run_cohort(phases, out, job_file) if study.participants else _run_single(phases, out, job_file)


def _path_from(folder: Path, source: JobSource) -> str | None:
    """The job file's path from the result's folder, so that the two can be moved together."""
    if not isinstance(source, str | os.PathLike):
        return None
    file, home = Path(source).resolve(), folder.resolve()
    return os.path.relpath(file, home) if file.drive == home.drive else str(file)


def _run_single(phases: Phases, out: Path, job_file: str | None) -> Result | None:
    control = phases.control
    if stopped_by := phases.runner.run(phases.all()):
        control.observer.say(f"Stopped by {stopped_by}, with a checkpoint. Scoring the design so far.")

    def write(result: Result) -> Result:
        result = replace(result, job_file=job_file)
        result_files.write_outputs(out, result, phases.study.designs, control.observer)
        return _close(phases, result)

    return phases.finish(stopped_by, write)


def _run_cohort(phases: Phases, out: Path, job_file: str | None) -> Result | None:
    cohort = CohortRun(phases, out)
    stopped_by = phases.runner.run(cohort.phases())

    def finish() -> Result:
        result = replace(cohort.result(stopped_by), job_file=job_file)
        result_files.write_cohort_outputs(out, result, phases.control.observer)
        return _close(phases, result)

    return phases.control.kept_on_root(finish)


def search_alone(study: Study, assignment: Assignment) -> Result:
    """A whole run as one of a farm's searches, with no files. It raises `Stopped` if the farm stops first."""
    options = study.job.search
    state = resumed(fresh_state(study, options.islands or 1, None), assignment.checkpoint)
    phases = Phases(study, Runner(assignment.control, assignment.save, state, options.checkpoint_every), None)
    study.criterion.check_scans()
    for phase in phases.all():
        phase()
    phases.runner.gather_islands()
    return phases.result(None)


def _open(study: Study, source: JobSource, out: Path, cache: OptimaCache, force: bool, control: Control) -> RunState:
    options = study.job.search
    islands = options.islands or (1 if study.participants or is_drawn(study) else control.comm.size)
    fresh = fresh_state(study, islands, cache)  # first, as it refuses a damaged cache
    files = participant_files(study.participants) or result_files.design_files(study.designs, options.designs)
    if force:
        result_files.set_run_aside(out, files, control.observer)
    state = resume_or_start(out, fresh, files, value_files(source), control.observer)
    if state is fresh and (done := stored_participants(out)):
        Roster(out, study, options.seed).load(done[0])  # before a checkpoint binds the folder to this job
    if state.phase != FINISHED:
        mend_islands(state, study.designs, control.observer)
    return state


def _close(phases: Phases, result: Result) -> Result:
    if phases.cache and phases.state.table:
        phases.cache.consolidate()
    if result.finished:
        phases.runner.mark_finished()
    return result
