"""What the root has to do for a large job: its real code, run against ranks that only exist as messages."""

import pickle
import time
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from distsearch.fmri.optima import TableLayout
from distsearch.job.schema.common import Job
from distsearch.job.study.study import study_of
from distsearch.parallel.communicator import SingleProcess
from distsearch.runner.control import Control
from distsearch.runner.state import pack, unpack
from distsearch.search import MEMETIC, Island, Migration, Plan, Stopping, evolve
from distsearch.search.plan import Topology
from distsearch.store.checkpoint import save_checkpoint
from distsearch.workflow.phases.state import RunState
from distsearch.workflow.phases.table_filling import TableFiller

GENERATIONS = 20
HOP_SECONDS = 1e-3  # assumed, and on the slow side: a waiting rank polls every millisecond

Timings = dict[str, list[float]]


def timing_calls(timings: Timings, name: str, owner: object, attribute: str) -> AbstractContextManager[Any]:
    """While entered, note the seconds that each call of a function takes."""
    function = getattr(owner, attribute)

    def timed(*arguments: Any, **options: Any) -> Any:
        began = time.perf_counter()
        value = function(*arguments, **options)
        timings[name].append(time.perf_counter() - began)
        return value

    return patch.object(owner, attribute, timed)


class Cost(NamedTuple):
    seconds: float
    bytes: float  # sent or received by the root, a broadcast counted once for each level of its tree


class Crowd(SingleProcess):
    """The root of `size` ranks, which all send what it sends. It packs and unpacks every message."""

    def __init__(self, size: int) -> None:
        self.size, self.bytes, self._levels = size, 0, (size - 1).bit_length()

    def _packed(self, value: object, copies: int) -> bytes:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self.bytes += copies * len(data)
        return data

    def broadcast(self, value: Any) -> Any:
        pickle.loads(self._packed(value, self._levels))
        return value

    def gather(self, value: Any) -> list[Any]:
        data = self._packed(value, self.size)
        return [pickle.loads(data) for _ in range(self.size)]

    def allgather(self, value: Any) -> list[Any]:
        return self.broadcast([[part[0]._replace(island=rank)] for rank, part in enumerate(self.gather(value))])

    def maximum(self, array: Any) -> np.ndarray:
        self._packed(array, self._levels)
        return super().maximum(array)


class _TableCrowd(Crowd):
    """Every rank returns its whole share of points, with the value that the root found for its first."""

    def scatter(self, values: Sequence[Any] | None) -> Any:
        self._shares = [self._packed(value, 1) for value in values or []]
        return pickle.loads(self._shares[0])

    def gather(self, value: Any) -> list[Any]:
        phi, _ = next(iter(value.values()))
        replies = ({entry: (phi, start) for entry, (start, _) in pickle.loads(share).items()} for share in self._shares)
        return [pickle.loads(self._packed(reply, 1)) for reply in replies]


class _InstantLayout(TableLayout):
    def anneal(self, entry: int, start: np.ndarray, stage: int) -> tuple[float, np.ndarray]:
        return float(stage), start

    def best_offers(self, numbered: Iterable[tuple[int, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(self.whole.shape), np.zeros(self.whole.shape, dtype=np.int64)


class _InstantProblem:
    alphabet = 4

    def __init__(self, slots: int) -> None:
        self._slots = slots

    def immigrant(self, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(self.alphabet, size=self._slots, dtype=np.int8)

    def seeds(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        return [self.immigrant(rng) for _ in range(count)]

    def repair(self, genome: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return genome

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        return float(genome.sum())


def table_cost(job: Job, ranks: int) -> Cost:
    """For the job's whole table, without the searches and the scoring, which the ranks share."""
    layout, crowd = study_of(job).frame.layout, _TableCrowd(ranks)
    layout.__class__ = _InstantLayout
    table = layout.empty_table()
    table.designs[:] = np.random.default_rng(0).integers(layout.designs.model.regressors + 1, size=table.designs.shape)
    table.stages[:], table.values[:] = 1, 2.0  # so that the designs stay different, as real optima are
    began = time.perf_counter()
    TableFiller(layout, table, None, Control(crowd, lambda: None, None)).fill()
    return Cost(time.perf_counter() - began, crowd.bytes)


def migration_cost(slots: int, ranks: int, topology: Topology) -> Cost:
    """For one generation with one island a rank, without the local search."""
    breeding, crowd = replace(MEMETIC, local_search=False), Crowd(ranks)
    plan = Plan(1, ranks, breeding, Migration(topology=topology), Stopping(GENERATIONS))
    began = time.perf_counter()
    meetings = sum(1 for _ in evolve(_InstantProblem(slots), plan, crowd))
    return Cost((time.perf_counter() - began) / meetings, crowd.bytes / meetings)


def checkpoint_cost(state: RunState, island: Island, ranks: int, folder: Path) -> Cost:
    """For one checkpoint of `state` with a copy of `island` on every rank."""
    save_checkpoint(folder, replace(state, islands=[island] * ranks).to_tree())
    crowd, began = Crowd(ranks), time.perf_counter()
    islands = [each for part in crowd.gather(pack([island])) for each in unpack(part)]
    save_checkpoint(folder, replace(state, islands=islands).to_tree())
    return Cost(time.perf_counter() - began, crowd.bytes)
