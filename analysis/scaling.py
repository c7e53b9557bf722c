"""Measure parallel efficiency on 2 ranks, and project it to as many as 1,024. Use a quiet machine."""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import distsearch
from analysis import scaling_farm
from analysis.output import markdown_table
from analysis.scaling_root import HOP_SECONDS, Cost, Timings, checkpoint_cost, migration_cost, table_cost, timing_calls
from analysis.soak import MPIEXEC
from distsearch.fmri.optima import FINAL_STAGE, TableLayout
from distsearch.job.study.study import study_of
from distsearch.parallel.launcher import connect
from distsearch.runner.control import Control
from distsearch.runner.dealing import BATCH_SECONDS
from distsearch.search import all_to_all, archipelago, ring
from distsearch.store.checkpoint import load_checkpoint
from distsearch.workflow.phases import proof
from distsearch.workflow.phases.sequence import Phases
from distsearch.workflow.phases.state import RunState
from distsearch.workflow.phases.table_filling import TableFiller

PAPER = {"experiment": {"conditions": 3, "slots": 255, "isi": 4.0, "tr": 2.0}}
EFFICIENT = PAPER | {"objective": {"criterion": "maximin-efficient"}}
TABLE_SHAPES = {"time_to_peak": [7.0, 7.6], "time_to_onset": [0.8, 1.4]}
GENERATIONS, REPEATS = 12, 3
PROJECTED_RANKS = (64, 256, 1024)
PARTS = ("paper", "table", "cohort", "plan")
BYTES_A_SECOND = 1e9
EXCHANGES_A_BATCH, EXCHANGES_A_GENERATION = 7, 5

Pair = list[Timings]  # on 1 rank and on 2


def _work(job: dict[str, Any], out: Path) -> None:
    """On every rank: an ordinary run, with a clock around its parts."""
    timings: Timings = defaultdict(list)
    parts = [
        ("table", TableFiller, "fill"),
        ("point", TableLayout, "anneal"),
        ("bound", proof, "prove"),
        ("search", Phases, "_search"),
        ("generation", archipelago, "next_generation"),
        ("checkpoint", Control, "checkpoint"),
        ("final check", Phases, "finish"),
    ]
    with ExitStack() as stack:
        for part in parts:
            stack.enter_context(timing_calls(timings, *part))
        distsearch.run(job, out)
    for name in ("point", "generation"):
        timings[name] = [each for part in connect().allgather(timings[name]) for each in part]
    if connect().rank == 0:
        (out / "timings.json").write_text(json.dumps(timings))


def _measure(job: dict[str, Any], ranks: int, out: Path) -> Timings:
    shutil.rmtree(out, ignore_errors=True)  # a finished run would be left as it is, and take no time
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "analysis.scaling", "--work", json.dumps(job), str(out)]
    began = time.perf_counter()
    subprocess.run(command, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    return json.loads((out / "timings.json").read_text()) | {"all": [time.perf_counter() - began]}


def _slowest(durations: list[float], ranks: int, each: int) -> float:
    """The expected time until the last of `ranks` has done `each` steps, drawn from those measured."""
    return float(np.random.default_rng(0).choice(durations, (50, ranks, each)).sum(axis=2).max(axis=1).mean())


def _overhead(cost: Cost, ranks: int, exchanges: int) -> float:
    return cost.seconds + cost.bytes / BYTES_A_SECOND + exchanges * math.log2(ranks) * HOP_SECONDS


class _Projected(NamedTuple):
    name: str
    ranks: int
    work: float  # the seconds of all ranks together
    waited: float  # for the slowest rank
    cost: Cost
    exchanges: int

    @property
    def seconds(self) -> float:
        return self.waited + _overhead(self.cost, self.ranks, self.exchanges)

    def row(self) -> list[str]:
        root = [f"{1e3 * self.cost.seconds:,.1f} ms", f"{self.cost.bytes / 1e6:.2f} MB"]
        efficiency = self.work / self.ranks / self.seconds
        return [self.name, f"{self.ranks:,}", *root, f"{self.seconds:.2f} s", f"{efficiency:.0%}"]


def _project_table(points: list[float], ranks: int, fields: dict[str, Any] = EFFICIENT) -> _Projected:
    job = distsearch.load_job(fields)
    layout, passes = study_of(job).frame.layout, FINAL_STAGE // 2
    size = int(layout.due(2).sum())  # in a pass
    labels = layout.designs.model.regressors + 1
    designs = np.random.default_rng(0).integers(labels, size=(size, job.experiment.slots), dtype=np.int8)
    donors = len(layout.donors(designs))
    layout.scorer.phi(designs[0])
    began = time.perf_counter()
    layout.best_offers(enumerate(designs[:20]))
    scoring = (time.perf_counter() - began) / 20
    each = max(round(BATCH_SECONDS / np.mean(points)), 1)
    batches = [math.ceil(min(size - start, ranks * each) / ranks) for start in range(0, size, ranks * each)]
    work = passes * (size * float(np.mean(points)) + donors * scoring)
    waited = passes * (sum(_slowest(points, ranks, count) for count in batches) + math.ceil(donors / ranks) * scoring)
    exchanges = passes * (len(batches) + 1) * EXCHANGES_A_BATCH
    return _Projected(f"table of {layout.grid.size:,} points", ranks, work, waited, table_cost(job, ranks), exchanges)


def _project_islands(generations: list[float], ranks: int) -> list[list[str]]:
    work, waited = ranks * float(np.mean(generations)), _slowest(generations, ranks, 1)
    costs = {name: migration_cost(255, ranks, way) for name, way in (("ring", ring), ("all-to-all", all_to_all))}
    return [
        _Projected(f"a generation, {name}", ranks, work, waited, cost, EXCHANGES_A_GENERATION).row()
        for name, cost in costs.items()
    ]


def _project_checkpoints(out: Path, folder: Path) -> str:
    state = RunState.from_tree(load_checkpoint(out)[0] or {})
    job = distsearch.load_job(EFFICIENT)
    state.table, parts = study_of(job).frame.layout.empty_table(), []
    for ranks in PROJECTED_RANKS:
        seconds = _overhead(checkpoint_cost(state, state.islands[0], ranks, folder), ranks, 4)
        parts.append(
            f"{seconds:.2f} s on {ranks:,} ranks ({seconds / job.search.checkpoint_every:.2%} of its interval)"
        )
    return f"A checkpoint of every island and the whole table would take {' and '.join(parts)}."


def _measured(tables: list[Pair], searches: list[Pair]) -> str:
    rows = []
    for name, part, step, pairs in (
        ("table", "table", "point", tables),
        ("2 islands", "search", "generation", searches),
    ):
        alone, shared = np.array([[sum(each[part]) for each in pair] for pair in pairs]).T
        efficiencies = ", ".join(f"{each:.0%}" for each in alone / 2 / shared)
        busy = np.mean([sum(two[step]) / 2 / sum(two[part]) for _, two in pairs])
        saving = max(sum(two["checkpoint"]) / sum(two["all"]) for _, two in pairs)
        times = f"{alone.mean():.1f} s", f"{shared.mean():.1f} s"
        rows.append([name, *times, efficiencies, f"{busy:.0%}", f"{saving:.2%}"])
    header = ["part", "1 rank", "2 ranks", "efficiency by repeat", "time spent searching", "time spent on checkpoints"]
    return markdown_table(header, rows)


def _serial(timings: Timings) -> str:
    bound, final, search = (sum(timings[name]) for name in ("bound", "final check", "search"))
    return (
        f"More ranks hardly shorten the bound ({bound:.1f} s), the final check ({final:.1f} s), or start-up and "
        f"exit ({sum(timings['all']) - bound - final - search:.1f} s). These are measured, on the maximin job."
    )


def report(folder: Path, generations: int) -> str:
    brief = {"islands": 2, "generations": 1, "bound": False}
    distsearch.run(PAPER | {"hrf": TABLE_SHAPES, "search": brief}, folder / "compile")
    table_job = EFFICIENT | {"hrf": TABLE_SHAPES, "search": brief}
    search_job = PAPER | {"search": {"islands": 2, "generations": generations}}
    tables, searches = (
        [[_measure(job, ranks, folder / f"{name}-{ranks}-{repeat}") for ranks in (1, 2)] for repeat in range(REPEATS)]
        for name, job in (("table", table_job), ("search", search_job))
    )
    rows = [_project_table(tables[0][0]["point"], ranks).row() for ranks in PROJECTED_RANKS]
    rows += [row for ranks in PROJECTED_RANKS for row in _project_islands(searches[0][0]["generation"], ranks)]
    points = study_of(distsearch.load_job(table_job)).frame.layout.grid.size
    sections = [
        f"### Measured\n\nQ = 3: a table of {points} points, and {generations} generations of a maximin search.",
        _measured(tables, searches),
        "### Projection\n\nNot measured on so many ranks. The root's time and bytes come from running its code on "
        "that many messages, and the wait for the slowest rank from resampling the measured steps. Each level of "
        f"a collective is assumed to take {1e3 * HOP_SECONDS:.0f} ms, at {BYTES_A_SECOND / 1e9:.0f} GB/s. "
        "The search has one island a rank.",
        markdown_table(["part", "ranks", "root's time", "root's messages", "projected time", "efficiency"], rows),
        _project_checkpoints(folder / "search-2-0", folder),
        _serial(searches[0][1]),
    ]
    return "\n\n".join(sections)


def table_report(folder: Path, job: dict[str, Any] = EFFICIENT) -> str:
    """A whole maximin-efficient run from an empty cache of optima, of which only the table is projected to shorten."""
    brief = {"islands": 1, "generations": 1}
    distsearch.run(job | {"hrf": {"time_to_peak": 7.0, "time_to_onset": 0.8}, "search": brief}, folder / "compile")
    shared, alone = (_measure(job, ranks, folder / f"on-{ranks}") for ranks in (2, 1))
    serial = sum(shared["all"]) - sum(shared["table"])
    times = [("measured", ranks, sum(each["table"]), sum(each["all"])) for ranks, each in enumerate((alone, shared), 1)]
    for ranks in scaling_farm.PROJECTED_RANKS:
        table = _project_table(alone["point"], ranks, job).seconds
        times.append(("projected", ranks, table, table + serial))
    rows = [
        [str(ranks), how, f"{table:.1f} s", f"{sum(alone['table']) / ranks / table:.0%}", f"{whole:.1f} s"]
        for how, ranks, table, whole in times
    ]
    points = study_of(distsearch.load_job(job)).frame.layout.grid.size
    words = (
        f"Q = {job['experiment']['conditions']}: a maximin-efficient run from an empty cache, with {points:,} points. "
        "The projected rows were not measured. They resample the points' measured times, add the root's real work on "
        f"that many messages at {1e3 * HOP_SECONDS:.0f} ms a hop, and take the {serial:.1f} s that two ranks spent "
        "outside the table as serial."
    )
    header = ["ranks", "how", "the table", "its efficiency", "whole command"]
    return "\n\n".join(["### The whole table", words, markdown_table(header, rows)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.scaling", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="`paper` is a search and a part of the table at Q = 3")
    parser.add_argument("--participants", type=int, default=scaling_farm.PARTICIPANTS, help="of the measured cohort")
    parser.add_argument("--generations", type=int, default=GENERATIONS)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        _work(json.loads(options.work[0]), Path(options.work[1]))
        return
    with tempfile.TemporaryDirectory(prefix="distsearch-scaling-") as folder, threadpool_limits(1):
        reports: dict[str, Callable[[Path], str]] = {
            "paper": partial(report, generations=options.generations),
            "table": table_report,
            "cohort": partial(scaling_farm.cohort_report, participants=options.participants),
            "plan": scaling_farm.plan_report,
        }
        for part in [options.only] if options.only else PARTS:
            print(reports[part](Path(folder, part)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
