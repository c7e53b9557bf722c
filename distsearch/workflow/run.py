"""One run, phase by phase: table of optima, bound, search, proof of the optima, final check."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.fmri.criteria import Findings
from distsearch.formats.job.read import JobSource, blaming
from distsearch.formats.job.study.study import Study
from distsearch.parallel.same_task import refusal_of_script, unlike_roots
from distsearch.runner.control import Control, Observer, Update, controlled
from distsearch.runner.folder import claim_folder
from distsearch.runner.phases import Runner
from distsearch.runner.state import FINISHED
from distsearch.store.cache import OptimaCache
from distsearch.store.result import Result, load_result
from distsearch.workflow.phases import proof, result_files, table_filling, table_proving
from distsearch.workflow.phases.final_check import conclude, contenders
from distsearch.workflow.phases.state import RunState, resume_or_start
from distsearch.workflow.phases.warmup import announcing_compilation, shared_study, warm_up

DEFAULT_CACHE = "optima.h5"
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

    Under an MPI launcher every rank calls it and gets the result, whose `finished` is false after an early stop.

    job: a job file's path, its content as a mapping, or what `load_job` returned.
    out: the folder for checkpoints and the result.
    seed: replaces the job's.
    walltime: seconds after which to save and return.
    cache: the file of local optima, if not `optima.h5` in `out`.
    force: discard the run that is in `out`.
    comm: an mpi4py communicator to use instead of the world.
    observer: receives messages and progress, on the root.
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
        study = shared_study(control, source, seed)
        with blaming(source):
            task = _Run(study, out, OptimaCache(cache or out / DEFAULT_CACHE), control)
            control.on_root(study.criterion.check_scans)
        control.on_root(lambda: stack.enter_context(claim_folder(out)))
        return task.execute(force)


class _Run:
    """The phases of one run, which every rank goes through together."""

    def __init__(self, study: Study, out: Path, cache: OptimaCache, control: Control) -> None:
        self.study = study
        self.out = out
        self.cache = cache
        self.control = control
        self.criterion = study.criterion
        self.options = study.job.search
        self.layout = study.frame.layout if self.criterion.needs_table else None
        no_bound = self.criterion.why_no_bound() or (None if self.options.bound else "search.bound is false.")
        if self.options.gap and no_bound:
            raise InputError(f"search.gap: needs the bound; remove it. {no_bound}")
        self._has_bound = not no_bound
        self._has_table = self._has_ceilings = False
        islands = self.options.islands or control.comm.size
        self.state = RunState(job=study.job.model_dump(), setting=study.designs.key(), island_count=islands)

    def execute(self, force: bool) -> Result | None:
        control = self.control
        self.state = control.on_root(lambda: self._open(force))
        if self.state.phase == FINISHED:
            return control.kept_on_root(lambda: load_result(self.out))
        self.runner = Runner(control, self.out, self.state, self.options.checkpoint_every)
        phases = (
            lambda: warm_up(control, self.criterion.compile_kernels),
            self._fill_table,
            self._prove,
            self._scale,
            self._search,
            self._prove_optima,
        )
        if stopped_by := self.runner.run(phases):
            control.observer.say(f"Stopped by {stopped_by}, with a checkpoint. Scoring the best design so far.")
        return control.kept_on_root(lambda: self._finish(stopped_by))

    def _open(self, force: bool) -> RunState:
        if self.layout:  # a damaged cache is refused before anything is discarded or written
            self.state.table = table_filling.read_table(self.layout, self.cache)
        files = result_files.design_files(self.study.designs, self.options.designs)
        if force:
            result_files.discard_run(self.out, files, self.control.observer)
        return resume_or_start(self.out, self.state, files, self.control.observer)

    def _fill_table(self) -> None:
        if not (self.layout and self.state.table):
            return
        self.state.phase = table_filling.PHASE
        filler = table_filling.TableFiller(self.layout, self.state.table, self.cache, self.control)
        self.runner.after_save = filler.flush
        self.control.on_root(filler.catch_up)
        searched = filler.fill()
        self.state.table = filler.table
        self._has_table = True
        if searched:
            self.control.checkpoint()

    def _prove(self) -> None:
        state, control = self.state, self.control
        if state.bound_tried or not self._has_bound:
            return
        state.phase = proof.PHASE
        bound = control.on_root(lambda: proof.prove(self.criterion, Findings(state.table), control))
        control.sync(advanced=False)  # an interrupted proof is dropped: its seeds would change the search
        state.bound = bound
        state.bound_tried = True
        control.sync()

    def _scale(self) -> None:
        plan = replace(self.study.plan(self.state.island_count), groups=1)
        for name, problem in self.criterion.scalings().items():
            if name not in self.state.scales:
                self.state.scales[name] = self.runner.search(f"search for the best {name}", problem, plan).best_fitness
                self.runner.forget_islands()

    def _search(self) -> None:
        state, options = self.state, self.options
        # The paper's GA gets only the paper's seeds; and designs that are to differ share none.
        hinted = options.method == "memetic" and options.designs == 1
        hints = list(state.bound.designs[:1]) if state.bound and hinted else []
        plan = self.study.plan(state.island_count, state.bound.value if state.bound else None)
        self.runner.search("search", self.criterion.problem(Findings(state.table, state.scales, hints)), plan)
        state.phase = FINAL_CHECK

    def _prove_optima(self) -> None:
        study, state, control, layout = self.study, self.state, self.control, self.layout
        if not (study.job.optima.prove and layout and state.table):
            return
        state.phase = table_proving.PHASE
        control.checkpoint()  # gathers the islands
        state.ceilings = state.ceilings or control.on_root(lambda: table_proving.read_ceilings(layout, self.cache))
        prover = table_proving.TableProver(layout, state.table, state.ceilings, self.cache, control)
        self.runner.after_save = prover.flush
        control.on_root(prover.catch_up)
        prover.prove_for([study.designs.events(each) for each in contenders(study, state)] if control.is_root else [])
        state.phase = FINAL_CHECK
        self._has_ceilings = True

    def _finish(self, stopped_by: str | None) -> Result:
        finished = stopped_by is None
        if finished:
            self.control.observer.update(Update(FINAL_CHECK, 0, self.options.designs, "designs"))
        facts = {"finished": finished, "stopped_by": stopped_by, "ranks": self.control.comm.size}
        state = self.state if self._has_table else replace(self.state, table=None)
        state = state if self._has_ceilings else replace(state, ceilings=None)
        result = conclude(self.study, state, self.cache, facts)
        result.summary["seconds"] = round(self.runner.seconds, 2)
        result_files.write_outputs(self.out, result, self.study.designs, self.control.observer)
        if self.layout:
            self.cache.consolidate()
        if finished:
            self.runner.mark_finished()
        return result
