"""One run, phase by phase: table of optima, bound, search, final check."""

import os
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.fmri.designs import DesignClass
from distsearch.fmri.linear import LinearProblem
from distsearch.fmri.problem import DesignProblem
from distsearch.formats.job import Job
from distsearch.formats.job_file import JobSource, job_name, load_job
from distsearch.formats.job_values import linear_goal_of, setting_of, stated_objective
from distsearch.search import Island, evolve
from distsearch.store.cache import OptimaCache
from distsearch.store.checkpoint import save_checkpoint
from distsearch.store.result import Result, load_result
from distsearch.workflow import folder, objectives, outputs, problems, proof, table
from distsearch.workflow.control import Control, Observer, Stopped, Update, controlled
from distsearch.workflow.finish import conclude
from distsearch.workflow.state import FINISHED, RunState, pack, unpack
from distsearch.workflow.warmup import announcing_compilation, warm_up

DEFAULT_CACHE = "optima.h5"
SLICE_SECONDS = 2.0
FINAL_CHECK = "final check"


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
    """Search for the job's design, or go on from the checkpoint in `out`, and write the result there.

    Under an MPI launcher every rank calls it and gets the result; `comm` is an mpi4py communicator to
    use instead of the world. After `walltime` seconds or a signal it returns with `finished` false.
    `force` discards the run that is in `out`.
    """
    with controlled(walltime, observer, comm) as control:
        result = run_controlled(control, job, Path(out), seed, None if cache is None else Path(cache), force)
        return control.comm.broadcast(result)  # type: ignore[return-value]


def run_controlled(
    control: Control, source: JobSource, out: Path, seed: int | None, cache: Path | None, force: bool
) -> Result | None:
    """The result on the root, and None on the other ranks."""
    job = control.on_root(lambda: load_job(source, seed=seed))
    with ExitStack() as stack:
        try:
            task = _Run(job, out, OptimaCache(cache or out / DEFAULT_CACHE), control)
        except InputError as error:
            raise InputError(f"{job_name(source)}: {error}") from None
        control.on_root(lambda: stack.enter_context(folder.claim_folder(out)))
        stack.enter_context(announcing_compilation(control.observer))
        return task.execute(force)


class _Run:
    """Every rank holds the same state, except that a rank has only its own islands between saves."""

    def __init__(self, job: Job, out: Path, cache: OptimaCache, control: Control) -> None:
        self.job, self.out, self.cache, self.control = job, out, cache, control
        self.setting = setting_of(job)
        self.designs = DesignClass(
            self.setting.model.experiment, self.setting.constraints, job.search.strategy == "cyclic"
        )
        self.layout = objectives.table_layout(job) if job.objective.criterion == "maximin-efficient" else None
        no_bound = proof.reason_for_none(job) or (None if job.search.bound else "search.bound is false.")
        if job.search.gap and no_bound:
            raise InputError(f"search.gap: needs the bound; remove it. {no_bound}")
        self._has_bound = not no_bound
        self.state = RunState(job.model_dump(), self.setting.key(), job.search.islands or control.comm.size)
        self._filler: table.TableFiller | None = None
        self._own_islands: list[Island] | None = None
        self._clock = time.monotonic()

    def execute(self, force: bool) -> Result | None:
        control = self.control
        self.state = control.on_root(lambda: self._open(force))
        if self.state.phase == FINISHED:
            return control.kept_on_root(lambda: load_result(self.out))
        if control.is_root:
            control.observer = folder.ProgressFile(self.out, control.observer)
        control.save, control.save_every = self._save, self.job.search.checkpoint_every
        control.checkpoint()  # finds a full disk before any work is done
        warm_up(control, self.designs.rules.any_apply, linear=self.job.objective.criterion == "linear")
        stopped_by, has_table = None, False
        try:
            self._fill_table()
            has_table = True
            self._prove()
            self._search_all()
            self.state.phase = FINAL_CHECK
            control.checkpoint()
        except Stopped as stopped:
            stopped_by = str(stopped)
            control.observer.say(f"Stopped by {stopped_by}, with a checkpoint. Scoring the best design so far.")
        return control.kept_on_root(lambda: self._finish(stopped_by, has_table))

    def _open(self, force: bool) -> RunState:
        if self.layout:  # a damaged cache is refused before anything is discarded or written
            self.state.table = table.read_table(self.layout, self.cache)
        if force:
            outputs.discard_run(self.out, self.job.search.designs, self.control.observer)
        return folder.resume_or_start(self.out, self.state, self.control.observer)

    def _save(self) -> None:
        if self._own_islands is not None and (parts := self.control.comm.gather(pack(self._own_islands))):
            self.state.islands = sorted((each for part in parts for each in unpack(part)), key=lambda each: each.index)
        self.control.on_root(self._write_checkpoint)

    def _write_checkpoint(self) -> None:
        now = time.monotonic()
        self.state.seconds, self._clock = self.state.seconds + now - self._clock, now
        save_checkpoint(self.out, self.state.to_tree())
        if self._filler:
            self._filler.flush()

    def _fill_table(self) -> None:
        if not (self.layout and self.state.table):
            return
        self.state.phase = table.PHASE
        self._filler = table.TableFiller(self.layout, self.state.table, self.cache, self.control)
        self.control.on_root(self._filler.catch_up)
        searched = self._filler.fill()
        self.state.table = self._filler.table
        if searched:
            self.control.checkpoint()

    def _prove(self) -> None:
        state, control = self.state, self.control
        if state.bound_tried or not self._has_bound:
            return
        state.phase = proof.PHASE

        def on_root() -> Any:
            if self.layout and state.table:
                return proof.prove(objectives.efficiency_objective(self.layout, state.table), control)
            return proof.prove(stated_objective(self.job), control)

        bound = control.on_root(on_root)
        control.sync(advanced=False)  # an interrupted proof is dropped: its seeds would change the search
        state.bound, state.bound_tried = bound, True
        control.sync()

    def _search_all(self) -> None:
        job, state = self.job, self.state
        if job.objective.criterion != "linear":
            self._search(
                "search", problems.nonlinear_problem(job, self.designs, self.layout, state), job.search.designs
            )
            return
        goal, model = linear_goal_of(job), self.setting.model
        for name in goal.needs_scaling():
            if name not in state.scales:
                problem = LinearProblem(model, self.designs, goal.only(name), {})
                state.scales[name] = self._search(f"search for the best {name}", problem, groups=1)
                state.islands, self._own_islands = [], None
        self._search("search", LinearProblem(model, self.designs, goal, state.scales), job.search.designs)

    def _search(self, phase: str, problem: DesignProblem, groups: int) -> float:
        """Evolve the islands to their end, and return the best fitness."""
        state, control = self.state, self.control
        state.phase = phase
        plan = objectives.search_plan(self.job, state.island_count, state.bound.value if state.bound else None)
        slices = evolve(
            problem,
            replace(plan, groups=groups),
            control.comm,
            resume=state.islands,
            seconds=min(SLICE_SECONDS, self.job.search.checkpoint_every),
            interrupted=control.interrupted,
        )
        for number, progress in enumerate(slices):
            self._own_islands = progress.islands
            control.observer.update(
                Update(phase, progress.generation, plan.stopping.generations, "generations", progress.best_fitness)
            )
            if not progress.finished:
                control.sync(advanced=number > 0)  # the first only reports where the islands stand
        return progress.best_fitness

    def _finish(self, stopped_by: str | None, has_table: bool) -> Result:
        state, finished = self.state, stopped_by is None
        if finished:
            self.control.observer.update(Update(FINAL_CHECK, 0, self.job.search.designs, "designs"))
        if not state.islands:
            state = replace(state, islands=[problems.stand_in(self.job, self.designs)])
        facts = {"finished": finished, "stopped_by": stopped_by, "ranks": self.control.comm.size}
        result = conclude(self.job, state, self.designs, self.layout if has_table else None, self.cache, facts)
        result.summary["seconds"] = round(state.seconds + time.monotonic() - self._clock, 2)
        outputs.write_outputs(self.out, result, self.control.observer)
        if self.layout:
            self.cache.consolidate()
        if finished:  # last, since a finished run is never touched again
            self.state.phase = FINISHED
            self._write_checkpoint()
        return result
