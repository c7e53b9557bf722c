"""The phases of a run in their order: table of optima, bound, search or draw, proof of the optima, final check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from distsearch.errors import InputError
from distsearch.evaluation.baselines import baselines_of
from distsearch.evaluation.gain import Typical
from distsearch.fmri.criteria import Findings
from distsearch.job.study.budget import is_drawn
from distsearch.job.study.study import Study
from distsearch.parallel.communicator import SingleProcess
from distsearch.runner.assistant import Assistants, assisted
from distsearch.runner.control import Update
from distsearch.runner.dealing import mapped
from distsearch.runner.phases import Runner
from distsearch.search import Island
from distsearch.store.cache import OptimaCache
from distsearch.store.result import Result
from distsearch.workflow.phases import proof, table_filling, table_proving
from distsearch.workflow.phases.drawing import Draws
from distsearch.workflow.phases.final_check import conclude, contenders
from distsearch.workflow.phases.state import RunState
from distsearch.workflow.phases.warmup import Compilers, warm_up

FINAL_CHECK = "final check"


def fresh_state(study: Study, islands: int, cache: OptimaCache | None) -> RunState:
    """The state of a run that has not begun, with the local optima that the cache has."""
    table = table_filling.read_table(study.frame.layout, cache) if study.criterion.needs_table else None
    return RunState(job=study.job.model_dump(), setting=study.designs.key(), island_count=islands, table=table)


def why_no_bound(study: Study) -> str | None:
    """Refuses a job that needs the bound and cannot have it."""
    reason = study.criterion.why_no_bound() or (None if study.job.search.bound else "search.bound is false.")
    if study.job.search.gap and reason:
        raise InputError(f"search.gap: needs the bound; remove it. {reason}")
    return reason


class Phases:
    """The runner's ranks go through these together. Each phase skips what the state shows to be done."""

    def __init__(
        self, study: Study, runner: Runner, cache: OptimaCache | None, compilers: Compilers | None = None
    ) -> None:
        assert isinstance(runner.state, RunState)
        self.study = study
        self.runner = runner
        self.cache = cache
        self.state = runner.state
        self.control = runner.control
        self.criterion = study.criterion
        self._draws = Draws(study, self.state, self.control) if is_drawn(study) and not study.participants else None
        self._compilers = compilers
        self._has_table = self._has_ceilings = False

    def preparations(self) -> list[Callable[[], None]]:
        """What a search needs, and several searches of one job can share."""
        early = [self._draw_baseline] if self.criterion.is_least_gain else []
        return [self._warm_up, *early, self._fill_table, self._refine, self._prove, self._scale]

    def all(self) -> list[Callable[[], None]]:
        return [*self.preparations(), self._draw if self._draws else self._search, self._prove_optima]

    def finish(self, stopped_by: str | None, write: Callable[[Result], Result]) -> Result | None:
        """On every rank together: the root checks and writes the result, and the others score designs for it."""
        if stopped_by:
            return self.control.kept_on_root(lambda: write(self.result(stopped_by)))
        self._draw_baseline()
        baselines = baselines_of(self.study)

        def check(assistants: Assistants) -> Result:
            baselines.map_over = assistants.map
            typical = assistants.start(Typical.of, self.study, baselines.typical)
            return write(self.result(None, assistants=assistants, typical=typical))

        return assisted(self.control, check, [*self._common(), baselines])

    def result(
        self,
        stopped_by: str | None,
        islands: list[Island] | None = None,
        assistants: Assistants | None = None,
        typical: Callable[[], Typical] | None = None,
    ) -> Result:
        """The final check, on the root, of these islands or else of the state's."""
        if not stopped_by:
            self.control.observer.update(Update(FINAL_CHECK, 0, self.study.job.search.designs, "designs"))
        state = replace(self.state, islands=islands or (self._draws.islands() if self._draws else self.state.islands))
        state = state if self._has_table else replace(state, table=None)
        state = state if self._has_ceilings else replace(state, ceilings=None)
        assistants = assistants or Assistants(SingleProcess())
        result = conclude(self.study, state, self.cache, self.runner, stopped_by, assistants, typical)
        if not self._draws:
            return result
        return replace(result, summary=self._draws.described(result.metrics, state.islands).to_json())

    def _common(self) -> list[object]:
        """What every rank has made for itself, so that the root need not send it."""
        return [self.study, self.study.frame.layout] if self.criterion.needs_table else [self.study]

    def _warm_up(self) -> None:
        warm_up(self.control, self.study, self._compilers)

    def _draw_baseline(self) -> None:
        """The ranks share the scoring of a trial job's random designs, which each would else do alone."""
        baseline, comm = self.study.glm_baseline, self.control.comm
        if baseline and not all(comm.allgather(baseline.is_drawn)):
            baseline.draw(partial(mapped, comm))

    def _fill_table(self) -> None:
        if not self.state.table:
            return
        self.state.phase = table_filling.PHASE
        filler = table_filling.TableFiller(self.study.frame.layout, self.state.table, self.cache, self.control)
        self.runner.after_save = filler.flush
        self.control.on_root(filler.catch_up)
        searched = filler.fill()
        self.state.table = filler.table
        self._has_table = True
        if searched:
            self.control.checkpoint()

    def _refine(self) -> None:
        """The paper's own method and strategies keep to the table, and so does a search that began without more."""
        study, state, table = self.study, self.state, self.state.table
        is_the_papers = study.frame.reduced or study.job.search.method != "memetic"
        if table and study.frame.slots and not (is_the_papers or state.refinement or state.islands):
            found = assisted(self.control, partial(table_filling.refined_for_search, study, table), self._common())
            state.refinement = self.control.comm.broadcast(found)

    def _prove(self) -> None:
        state, control = self.state, self.control
        if state.bound_tried or why_no_bound(self.study):
            return
        state.phase = proof.PHASE
        bound = proof.prove_together(self.criterion, Findings(state.table), control)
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

    def _draw(self) -> None:
        assert self._draws
        self._draws.draw()
        self.state.phase = FINAL_CHECK

    def _search(self) -> None:
        state, options = self.state, self.study.job.search
        # The paper's GA gets only the paper's seeds; and designs that are to differ share none.
        hinted = options.method == "memetic" and options.designs == 1
        hints = list(state.bound.designs[:1]) if state.bound and hinted else []
        plan = self.study.plan(state.island_count, state.bound.value if state.bound else None)
        problem = self.criterion.problem(Findings(state.table, state.scales, hints, refinement=state.refinement))
        self.runner.search("search", problem, plan, least_shown=0.0)  # below that, it only ranks invalid designs
        state.phase = FINAL_CHECK

    def _prove_optima(self) -> None:
        study, state, control = self.study, self.state, self.control
        if not (study.job.optima.prove and state.table):
            return
        layout = study.frame.layout
        state.phase = table_proving.PHASE
        control.checkpoint()  # gathers the islands
        state.ceilings = state.ceilings or control.on_root(lambda: table_proving.read_ceilings(layout, self.cache))
        prover = table_proving.TableProver(layout, state.table, state.ceilings, self.cache, control)
        self.runner.after_save = prover.flush
        control.on_root(prover.catch_up)
        prover.prove_for([study.designs.events(each) for each in contenders(study, state)] if control.is_root else [])
        state.phase = FINAL_CHECK
        self._has_ceilings = True
