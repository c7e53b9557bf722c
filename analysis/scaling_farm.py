"""A cohort and a plan on 1 and 2 ranks, and the projection of a large cohort from the root's measured work."""

import heapq
import json
import os
import pickle
import resource
import subprocess
import sys
import time
import tomllib
from collections import defaultdict, deque
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import distsearch
from analysis.output import markdown_table
from analysis.scaling_root import HOP_SECONDS, Timings, timing_calls
from analysis.soak import MPIEXEC
from distsearch.parallel.communicator import SingleProcess
from distsearch.parallel.launcher import connect
from distsearch.runner import farm
from distsearch.store.cohort import load_participant, participant_file, participant_label
from distsearch.workflow import cohort, plan

JOB = Path(__file__).parents[1] / "jobs/tasks/go-nogo.toml"
PARTICIPANTS, PROJECTED_PARTICIPANTS = 4, 2000
PLAN_MINUTES, PLAN_SEARCH = (6, 8, 10, 12), {"generations": 2}
PROJECTED_RANKS = (64, 256, 1024)


class _InstantWorkers(SingleProcess):
    """The root of ranks that answer at once, each with a copy of one real participant, packed as MPI would have it.

    They are there only while searches are scattered, so the root does all other work alone.
    """

    def __init__(self, folder: Path) -> None:
        self._participant = load_participant(folder, 1)
        self._files = (folder / participant_file(1)).read_bytes(), (folder / participant_file(1, ".tsv")).read_text()
        self._inbox: deque[tuple[int, bytes]] = deque()

    def scatter_searches(self, *arguments: Any) -> str | None:
        with patch.object(self, "size", PROJECTED_RANKS[0]):
            self._inbox.extend((rank, pickle.dumps(farm.Message(farm.ASK))) for rank in range(1, self.size))
            return farm.scatter_searches(*arguments)

    def send(self, value: Any, rank: int) -> None:
        message = farm.Message(farm.LEAVE)
        if not isinstance(value, str):
            number = value[0].payload
            own = {"participant": number, "label": participant_label(number), "file": participant_file(number, ".tsv")}
            participant = replace(self._participant, summary=replace(self._participant.summary, **own))
            message = farm.Message(farm.ASK, value[0], cohort.FinishedParticipant(participant, *self._files))
        self._inbox.append((rank, pickle.dumps(message)))

    def receive(self) -> tuple[int, Any] | None:
        if not self._inbox:
            return None
        rank, data = self._inbox.popleft()
        return rank, pickle.loads(data)


def timed_run(task: dict[str, Any], out: Path) -> None:
    """On every rank: an ordinary cohort or plan, with a clock around its parts."""
    timings: Timings = defaultdict(list)
    workers = _InstantWorkers(Path(task["copy"])) if "copy" in task else None
    with ExitStack() as stack:
        if workers:
            stack.enter_context(patch.object(cohort, "scatter_searches", workers.scatter_searches))
        for name, owner, attribute in [
            ("farm", cohort, "scatter_searches"),
            ("farm", plan, "scatter_searches"),
            ("search", cohort.CohortRun, "_work"),
            ("search", plan, "_search"),
        ]:
            stack.enter_context(timing_calls(timings, name, owner, attribute))
        if "minutes" in task:
            distsearch.plan(task["job"], out, minutes=task["minutes"])
        else:
            distsearch.run(task["job"], out, comm=workers)
    ranks = connect()
    timings["search"] = [each for part in ranks.allgather(timings["search"]) for each in part]
    timings["megabytes"] = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]
    if ranks.rank == 0:
        (out / "timings.json").write_text(json.dumps(timings))


def _measure(task: dict[str, Any], ranks: int, out: Path) -> Timings:
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", __spec__.name, json.dumps(task), str(out)]
    began = time.perf_counter()
    subprocess.run(command, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    return json.loads((out / "timings.json").read_text()) | {"all": [time.perf_counter() - began]}


def farm_seconds(searches: np.ndarray, workers: int, root_seconds: float) -> float:
    """Simulate the farm: until the root has written the last answer, if it takes `root_seconds` over each.

    A worker that asks for its next search waits for two messages, and for the answer that the root is writing.
    """
    idle_at = [0.0] * workers
    ends = []
    for seconds in searches:
        ends.append(heapq.heappop(idle_at) + 2 * HOP_SECONDS + root_seconds + seconds)
        heapq.heappush(idle_at, ends[-1])
    written = 0.0
    for end in sorted(ends):
        written = max(written, end) + root_seconds
    return written


def _measured_row(name: str, ranks: int, timings: Timings, alone: Timings | None) -> list[str]:
    (seconds,), (searching,) = timings["all"], timings["farm"]
    return [
        name,
        str(ranks),
        f"{seconds:.1f} s",
        f"{searching:.1f} s",
        f"{sum(timings['search']) / ranks / searching:.0%}",
        f"{alone['all'][0] / ranks / seconds:.0%}" if alone else "",
        f"{timings['megabytes'][0]:.0f} MB",
    ]


def _projection(searches: list[float], root: Timings, participants: int) -> list[str]:
    root_seconds = root["farm"][0] / participants
    serial = root["all"][0] - root["farm"][0]
    rng = np.random.default_rng(0)
    rows = []
    for ranks in PROJECTED_RANKS:
        samples = rng.choice(searches, (20, participants))
        seconds = float(np.mean([farm_seconds(each, ranks - 1, root_seconds) for each in samples]))
        ideal = participants * float(np.mean(searches)) / ranks
        whole = f"{seconds + serial:.0f} s", f"{ideal / (seconds + serial):.0%}"
        rows.append([f"{ranks:,}", f"{seconds:.0f} s", f"{ideal / seconds:.0%}", *whole])
    return [
        f"### Projection for {participants:,} participants\n\nNot measured on so many ranks. The root's real code took "
        f"{1e3 * root_seconds:.1f} ms for each of {participants:,} copies of one participant, files included, and "
        f"{root['megabytes'][0]:.0f} MB in all. Start-up and the final check took {serial:.1f} s. Searches are drawn "
        f"from the {len(searches)} measured ({min(searches):.1f} to {max(searches):.1f} s), and a message is assumed "
        f"to take {1e3 * HOP_SECONDS:.0f} ms. A slower file system, or a slower start on many nodes, would cost more.",
        markdown_table(["ranks", "searches", "their efficiency", "whole command", "its efficiency"], rows),
    ]


def report(folder: Path, participants: int = PARTICIPANTS, projected: int = PROJECTED_PARTICIPANTS) -> str:
    job = tomllib.loads(JOB.read_text())

    def of(count: int) -> dict[str, Any]:
        return {"job": job | {"cohort": {"participants": count}}}

    distsearch.run(job | {"search": {"generations": 1}}, folder / "compile")
    candidates = {"job": job | {"search": PLAN_SEARCH}, "minutes": PLAN_MINUTES}
    rows = []
    for name, task in ((f"cohort of {participants}", of(participants)), (f"plan of {len(PLAN_MINUTES)}", candidates)):
        alone, shared = (_measure(task, ranks, folder / f"{name} on {ranks}") for ranks in (1, 2))
        rows += [_measured_row(name, 1, alone, None), _measured_row(name, 2, shared, alone)]
    large = _measure(of(10 * participants), 2, folder / "large")
    rows.insert(2, _measured_row(f"cohort of {10 * participants}", 2, large, None))
    root = _measure(of(projected) | {"copy": str(folder / "large")}, 1, folder / "root")
    header = ["job", "ranks", "whole command", "searches", "ranks busy in those", "efficiency", "root's peak memory"]
    measured = f"### A cohort and a plan, measured\n\n`{JOB.name}`. A plan also makes {plan.REPEATS} repeats."
    return "\n\n".join([measured, markdown_table(header, rows), *_projection(large["search"], root, projected)])


if __name__ == "__main__":
    timed_run(json.loads(sys.argv[1]), Path(sys.argv[2]))
