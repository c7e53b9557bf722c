"""A balanced, drawn cohort and a plan on 1 and 2 ranks, and a large cohort's projection from the serial share."""

import heapq
import json
import math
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
from distsearch.fmri.drawing.drawer import CHAINS, Drawer
from distsearch.parallel.communicator import SingleProcess
from distsearch.parallel.launcher import connect
from distsearch.runner import farm
from distsearch.store.cohort import load_participant, participant_file, participant_label
from distsearch.workflow import cohort, plan

JOB = Path(__file__).parents[1] / "jobs/tasks/go-nogo.toml"
PARTICIPANTS, PROJECTED_PARTICIPANTS = 40, 500
PLAN_MINUTES, PLAN_SEARCH = (6, 8, 10, 12), {"generations": 2}
PROJECTED_RANKS = (64, 256)
EXCHANGES_A_ROUND = 6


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
            stack.enter_context(patch.object(cohort.CohortRun, "_cool"))  # it is the same for a cohort of any size
        for name, owner, attribute in [
            ("farm", cohort, "scatter_searches"),
            ("farm", plan, "scatter_searches"),
            ("cooling", cohort.CohortRun, "_cool"),
            ("chain", Drawer, "run_chain"),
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


def cooling_seconds(alone: Timings, ranks: int) -> float:
    """From a cooling on one rank: the root's own work, and in each round that of the rank whose chains take longest."""
    rounds = np.reshape(alone["chain"], (-1, CHAINS))
    slowest = np.max([rounds[:, rank::ranks].sum(axis=1) for rank in range(min(ranks, CHAINS))], axis=0)
    messages = len(rounds) * EXCHANGES_A_ROUND * math.log2(ranks) * HOP_SECONDS
    return float(sum(alone["cooling"]) - rounds.sum() + slowest.sum() + messages)


def _measured(task: dict[str, Any], folder: Path) -> tuple[Timings, Timings, str]:
    """The timings on one rank and on two, and their table."""
    shared, alone = (_measure(task, ranks, folder / f"on-{ranks}") for ranks in (2, 1))
    rows = []
    for ranks, timings in enumerate((alone, shared), 1):
        seconds, cooling, farming = (sum(timings.get(name, ())) for name in ("all", "cooling", "farm"))
        times = [f"{each:.1f} s" for each in (seconds, cooling, farming, seconds - cooling - farming)]
        shares = sum(timings["search"]) / ranks / farming, alone["all"][0] / ranks / seconds
        rows.append([str(ranks), *times, *(f"{each:.0%}" for each in shares), f"{timings['megabytes'][0]:.0f} MB"])
    header = ["ranks", "whole command", "shared cooling", "farm", "the rest", "ranks busy in the farm", "efficiency"]
    return alone, shared, markdown_table([*header, "root's peak memory"], rows)


def _projection(alone: Timings, shared: Timings, root: Timings, participants: int) -> list[str]:
    draws = alone["search"]
    root_seconds = root["farm"][0] / participants
    serial = root["all"][0] - root["farm"][0]
    on_one = serial + sum(alone["cooling"]) + participants * (float(np.mean(draws)) + root_seconds)
    samples = np.random.default_rng(0).choice(draws, (20, participants))
    rows = []
    for ranks in PROJECTED_RANKS:
        cooling = cooling_seconds(alone, ranks)
        drawing = float(np.mean([farm_seconds(each, ranks - 1, root_seconds) for each in samples]))
        whole = serial + cooling + drawing
        times = [f"{each:.1f} s" for each in (cooling, drawing, serial, whole)]
        rows.append([f"{ranks:,}", *times, f"{on_one / whole:.0f}", f"{on_one / whole / ranks:.0%}"])
    return [
        f"### Projection for {participants:,} participants\n\nNot measured on so many ranks. At most {CHAINS} ranks "
        "share the cooling, and all but the root share the draws. The cooling is projected from its chains' times on "
        f"one rank, which give {cooling_seconds(alone, 2):.1f} s for two ranks, where {sum(shared['cooling']):.1f} s "
        f"were measured. The root's real code took {1e3 * root_seconds:.1f} ms for each of {participants:,} copies of "
        f"one participant, files included, and {root['megabytes'][0]:.0f} MB in all. That run's start-up and final "
        "check are taken as serial, though ranks would share the scoring of its random designs. "
        f"The draws' times are resampled from the {len(draws)} measured ({min(draws):.1f} "
        f"to {max(draws):.1f} s), and a message is assumed to take {1e3 * HOP_SECONDS:.0f} ms. A slower file system, "
        "or a slower start on many nodes, would cost more.",
        markdown_table(["ranks", "cooling", "draws", "serial", "whole command", "speed-up", "efficiency"], rows),
    ]


def cohort_report(
    folder: Path, participants: int = PARTICIPANTS, projected: int = PROJECTED_PARTICIPANTS, job_file: Path = JOB
) -> str:
    job = _compiled(job_file, folder)

    def of(count: int) -> dict[str, Any]:
        return {"job": job | {"cohort": {"participants": count, "balance": True}}}

    alone, shared, table = _measured(of(participants), folder)
    root = _measure(of(projected) | {"copy": str(folder / "on-2")}, 1, folder / "root")
    heading = f"### A balanced cohort, measured\n\n{participants} participants, drawn for `{job_file.name}`."
    return "\n\n".join([heading, table, *_projection(alone, shared, root, projected)])


def plan_report(folder: Path) -> str:
    job = _compiled(JOB, folder) | {"search": PLAN_SEARCH}
    *_, table = _measured({"job": job, "minutes": PLAN_MINUTES}, folder)
    words = f"{len(PLAN_MINUTES)} candidates and {plan.REPEATS} repeats for `{JOB.name}`, each with its own cooling."
    return f"### A plan, measured\n\n{words}\n\n{table}"


def _compiled(job_file: Path, folder: Path) -> dict[str, Any]:
    """The job, once its kernels are in the cache."""
    job = tomllib.loads(job_file.read_text(encoding="utf-8"))
    distsearch.run(job | {"search": {"generations": 1}}, folder / "compile")
    return job


if __name__ == "__main__":
    timed_run(json.loads(sys.argv[1]), Path(sys.argv[2]))
