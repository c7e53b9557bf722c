"""Any problem's search, run as a cluster job."""

import hashlib
import json
import math
import os
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.parallel.communicator import Communicator
from distsearch.parallel.same_task import refusal_of_script
from distsearch.runner.control import controlled
from distsearch.runner.folder import PROGRESS, RESULT, SEARCH_RESULT, claim_folder, differences
from distsearch.runner.phases import Runner
from distsearch.runner.state import FINISHED, State, pack
from distsearch.search import Plan, Problem, Progress, evolve
from distsearch.search.island import random_stream
from distsearch.store.axes import Axes
from distsearch.store.checkpoint import load_checkpoint
from distsearch.store.hdf5 import write_tree

_AFRESH = "or choose another folder"
_POPULATIONS = {
    "index": ("island",),
    "sizes": ("island", "array"),
    "genomes": ("member", "gene"),
    "fitness": ("member",),
    "memory": ("memory_entry",),
    "history": ("history_entry",),
}
_AXES = Axes(
    {"best": ("gene",), "history": ("island", "generation")},
    groups={"islands": Axes(_POPULATIONS, {"array": ["genomes", "fitness", "memory", "history"]})},
)


@dataclass(eq=False, kw_only=True)
class _SearchState(State):
    plan: str  # JSON
    sample: np.ndarray  # a genome and its fitness, by which another problem shows
    sample_fitness: float

    def has_problem_of(self, other: "_SearchState") -> bool:
        same_sample = np.array_equal(self.sample, other.sample)
        return same_sample and math.isclose(self.sample_fitness, other.sample_fitness, rel_tol=1e-6)


def run_search(
    problem: Problem,
    plan: Plan,
    out: str | os.PathLike[str],
    walltime: float | None = None,
    comm: Any = None,
    *,
    checkpoint_every: float = 10.0,
) -> Progress:
    """Maximise any problem on MPI ranks, with checkpoints, and write `result.h5`.

    Every rank calls this function. It goes on from any checkpoint in `out`, and a plan that differs from the
    checkpoint's only in its `stopping` extends that search. See docs/engine.md.

    Args:
        problem: What to maximise. It must be the same on every rank.
        plan: The seed, the islands, the breeding, the migration and the stopping rule.
        out: The folder for the checkpoints and the result.
        walltime: The seconds after which to save and return.
        comm: An mpi4py communicator to use in place of the world.
        checkpoint_every: The seconds between two checkpoints.

    Returns:
        The last progress. Its `finished` is false after a time limit or a signal.
    """
    folder = Path(out)
    with controlled(walltime, None, comm) as control, ExitStack() as stack:
        fresh = _fresh_state(problem, plan)
        _require_one_search(control.comm, fresh)
        control.on_root(lambda: stack.enter_context(claim_folder(folder)))
        state = control.on_root(lambda: _open(folder, fresh))
        if state.phase == FINISHED:
            return next(evolve(problem, plan, control.comm, resume=state.islands))
        runner = Runner.in_folder(control, folder, state, checkpoint_every)
        stopped_by = runner.run([lambda: runner.search("search", problem, plan)])
        assert runner.progress
        progress = replace(runner.progress, finished=stopped_by is None)
        control.on_root(lambda: _conclude(runner, folder, state, progress, stopped_by))
        return progress


def _name(function: Any) -> str:
    if isinstance(function, partial):
        values = [*function.args, *function.keywords.values()]
        return f"{_name(function.func)}{[_name(each) if callable(each) else each for each in values]}"
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def _describe(plan: Plan) -> str:
    """Functions cannot be stored, so the crossover goes by its name and the topology by what it answers."""
    migration = plan.migration
    senders = hashlib.sha256()
    for island in range(plan.islands):
        senders.update(np.array([*migration.topology(island, plan.islands), -1], np.int64).tobytes())
    parts = {
        "breeding": vars(plan.breeding) | {"crossover": _name(plan.breeding.crossover)},
        "migration": vars(migration) | {"topology": senders.hexdigest()[:16]},
        "stopping": asdict(plan.stopping),
    }
    return json.dumps(vars(plan) | parts, default=lambda number: number.item())


def _fresh_state(problem: Problem, plan: Plan) -> _SearchState:
    sample = np.asarray(problem.immigrant(random_stream(0, 0, 0)))
    fitness = float(problem.fitness(sample, -np.inf))
    return _SearchState(island_count=plan.islands, plan=_describe(plan), sample=sample, sample_fitness=fitness)


def _require_one_search(comm: Communicator, own: _SearchState) -> None:
    roots = comm.broadcast(own)
    keys = [] if comm.rank == 0 or own.has_problem_of(roots) else ["problem"]
    keys += differences(json.loads(roots.plan), json.loads(own.plan))
    if refusal := refusal_of_script(comm, keys):
        raise InputError(refusal)


def _open(folder: Path, fresh: _SearchState) -> _SearchState:
    tree, _ = load_checkpoint(folder)
    if tree is None:
        if (folder / RESULT).exists():
            raise InputError(f"{folder} already holds {RESULT}, and no checkpoint to go on from. Move it, {_AFRESH}")
        return fresh
    if "plan" not in tree:
        raise InputError(f"{folder} holds an fMRI run, which `run_search` cannot go on with. Move it, {_AFRESH}")
    state = _SearchState.from_tree(tree)
    changes = differences(json.loads(state.plan), json.loads(fresh.plan))
    if fixed := [phrase for key, phrase in changes.items() if not key.startswith("stopping.")]:
        raise InputError(f"{folder} holds a search with another plan: {'; '.join(fixed)}. Change it back, {_AFRESH}")
    done = max((island.generation for island in state.islands), default=0)
    if (json.loads(fresh.plan)["stopping"]["generations"] or done) < done:
        raise InputError(f"{folder} holds a search that is past stopping.generations, at {done}. Raise it, {_AFRESH}")
    if not state.has_problem_of(fresh):
        raise InputError(
            f"{folder} holds a search of another problem: the same random stream now gives another immigrant or "
            f"fitness. Restore the problem, {_AFRESH}"
        )
    state.plan = fresh.plan
    if state.phase == FINISHED and (changes or not (folder / RESULT).exists()):
        state.phase = "search"
    return state


def _conclude(runner: Runner, folder: Path, state: _SearchState, progress: Progress, stopped_by: str | None) -> None:
    summary = {
        "finished": progress.finished,
        "stopped_by": stopped_by,
        "value": progress.best_fitness if progress.is_feasible else None,  # JSON has no infinity
        "generations": progress.generation,
        "ranks": runner.control.comm.size,
        "seconds": round(runner.seconds, 2),
    }
    tree = {"plan": state.plan, "summary": json.dumps(summary), "finished": progress.finished}
    found = {"best": progress.best, "best_fitness": progress.best_fitness, "history": state.history()}
    write_tree(folder / RESULT, SEARCH_RESULT, tree | found | {"islands": pack(state.islands)}, axes=_AXES)
    (folder / PROGRESS).unlink(missing_ok=True)
    if progress.finished:
        runner.mark_finished()
