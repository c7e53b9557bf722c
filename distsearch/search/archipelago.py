"""The island model. Islands are dealt out to ranks, and nothing they compute depends on the deal."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from distsearch.search.island import Island, found, next_generation, rescored
from distsearch.search.plan import Plan
from distsearch.search.problem import Problem, gene_type

T = TypeVar("T")


class Ranks(Protocol):
    """The little that the engine needs of a communicator. An mpi4py communicator has it."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def allgather(self, value: T, /) -> list[T]: ...


@dataclass(frozen=True, eq=False)
class Progress:
    """Where a search stands. All but `islands` is the same on every rank."""

    islands: list[Island]
    """The islands that this rank holds."""
    generation: int
    """The generation that every island has reached."""
    best: np.ndarray
    """The best genome so far."""
    best_fitness: float
    """The fitness of that genome."""
    finished: bool
    """Whether the stopping rule has been met."""

    @property
    def is_feasible(self) -> bool:
        """Whether any genome so far has had a fitness above minus infinity."""
        return self.best_fitness > -np.inf


class _Report(NamedTuple):
    """What an island tells the others. Plain values, which are quick to send by the thousand."""

    island: int
    generation: int
    elites: bytes
    fitness: list[float]
    best_before: float


def _report(island: Island, plan: Plan) -> _Report:
    count = max(plan.migration.elites, 1)
    before = float(island.history[max(island.generation - plan.stopping.patience, 0)])
    elites = island.genomes[:count].tobytes()
    return _Report(island.index, island.generation, elites, island.fitness[:count].tolist(), before)


def _elites(reports: list[_Report], genes: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    fitness = np.array([value for report in reports for value in report.fitness])
    genomes = np.frombuffer(b"".join(report.elites for report in reports), dtype=genes)
    return genomes.reshape(len(fitness), -1), fitness


def _migrate(island: Island, reports: list[_Report], plan: Plan) -> Island:
    group, position = divmod(island.index, plan.islands)
    senders = [reports[group * plan.islands + other] for other in plan.migration.topology(position, plan.islands)]
    if not senders or not plan.migration.elites:
        return island
    return island.admit(*_elites(senders, island.genomes.dtype), plan.breeding.population)


def _is_over(reports: list[_Report], plan: Plan) -> bool:
    groups = (reports[start : start + plan.islands] for start in range(0, len(reports), plan.islands))
    return all(
        plan.stopping.reached(group[0].generation, max(r.fitness[0] for r in group), max(r.best_before for r in group))
        for group in groups
    )


def _advance(
    problem: Problem,
    plan: Plan,
    islands: list[Island],
    goal: int,
    seconds: float,
    interrupted: Callable[[], bool],
) -> list[Island]:
    """Breed the islands that lag most, until all are at generation `goal` or the time is up."""
    islands = list(islands)
    deadline = time.monotonic() + seconds
    behind = sorted((island.generation, at) for at, island in enumerate(islands))
    while behind and behind[0][0] < goal:
        at = behind[0][1]
        islands[at] = next_generation(problem, plan.breeding, plan.seed, islands[at], interrupted)
        heapq.heapreplace(behind, (islands[at].generation, at))
        if interrupted() or time.monotonic() > deadline:
            break
    return islands


def evolve(
    problem: Problem,
    plan: Plan,
    ranks: Ranks | None = None,
    *,
    resume: Iterable[Island] = (),
    seconds: float = 2.0,
    interrupted: Callable[[], bool] = lambda: False,
) -> Iterator[Progress]:
    """Run an island-model genetic algorithm, with no files, and yield its progress on every rank together.

    Args:
        problem: What to maximise.
        plan: The seed, the islands, the breeding, the migration and the stopping rule.
        ranks: A communicator, such as `MPI.COMM_WORLD`, or None for one process.
        resume: The islands of any earlier yield, from all ranks. The search then ends as it would have, on any
            number of ranks. An island whose fitness has been set to NaN, because the problem has changed, is scored
            again.
        seconds: About the longest time between two yields. It also yields at each migration.
        interrupted: A function without arguments. While it returns true, the search yields without working.

    Yields:
        Where the search stands. The last one has `finished` set.
    """
    rank, size = (ranks.rank, ranks.size) if ranks else (0, 1)
    known = {island.index: island for island in resume}
    islands = [
        known.get(index) or found(problem, plan.breeding, plan.seed, index)
        for index in range(rank, plan.groups * plan.islands, size)
    ]
    islands = [
        rescored(problem, plan.breeding, plan.seed, each) if np.isnan(each.fitness).all() else each for each in islands
    ]
    interval, last = plan.migration.interval, plan.stopping.generations
    goal = None
    while True:
        mine = [_report(island, plan) for island in islands]
        reports = sorted(report for part in (ranks.allgather(mine) if ranks else [mine]) for report in part)
        generation = min(report.generation for report in reports)
        in_step = all(report.generation == generation for report in reports)
        meeting = in_step and generation % interval == 0
        if meeting and generation == goal:
            islands = [_migrate(island, reports, plan) for island in islands]
        finished = (meeting or (in_step and generation == last)) and _is_over(reports, plan)
        genomes, fitness = _elites(reports, gene_type(problem.alphabet))
        yield Progress(islands, generation, genomes[fitness.argmax()], float(fitness.max()), finished)
        if finished:
            return
        goal = min((generation // interval + 1) * interval, last or np.iinfo(np.int64).max)
        islands = _advance(problem, plan, islands, goal, seconds, interrupted)
