"""Measure distsearch against the paper's GA and what labs use today. Use a quiet machine with two cores."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis import scaling
from analysis.benchmark import (
    bounds,
    experts,
    group_study,
    growth,
    guessing,
    islands,
    kernels,
    longer,
    measured,
    migration,
    models,
    optseq2,
    peer,
    practice,
    price,
    race,
    runs,
    tasks,
)
from analysis.benchmark.common import job_file
from analysis.output import one_message
from distsearch import run
from distsearch.store.atomic import write_text

PARTS: dict[str, Callable[[Path], str]] = {
    "race": race.measure,
    "defaults": runs.defaults,
    "tables": runs.tables,
    "proofs": runs.proofs,
    "bounds": bounds.measure,
    "labs": runs.labs,
    "tasks": tasks.one_design,
    "cohorts": tasks.cohorts,
    "longer": longer.measure,
    "linear": runs.linear,
    "start-up": runs.start_up,
    "moves": kernels.moves,
    "length": kernels.length,
    "growth": growth.measure,
    "ranks": lambda folder: scaling.report(folder, scaling.GENERATIONS),
    "migration": migration.measure,
    "islands": islands.measure,
    "peer": peer.measure,
    "optseq2": optseq2.measure,
}
# The parts that have tasks.
TASKS = {
    "practice": practice.TASKS,
    "price": price.TASKS,
    "experts": tuple(experts.TASKS),
    "measured": measured.TASKS,
    "models": models.TASKS,
    "guessing": guessing.TASKS,
    "group-study": group_study.TASKS,
}


def _measure(name: str, folder: Path, chosen: list[str], given: argparse.Namespace) -> str:
    responses = given.data / "nsd-responses.tsv" if given.data else None
    kept = given.baselines or given.out / "baselines"
    own: dict[str, Callable[[Path], str]] = {
        "peer": partial(peer.measure, environment=given.peer),
        "practice": partial(practice.measure, environment=given.peer, names=chosen, kept=kept, responses=responses),
        "price": partial(price.measure, names=chosen),
        "models": partial(models.measure, names=chosen),
        "guessing": partial(guessing.measure, names=chosen),
        "group-study": partial(group_study.measure, names=chosen),
        "experts": partial(experts.measure, given=given.experts, names=chosen, responses=responses),
        "measured": partial(measured.measure, data=given.data, names=chosen),
    }
    run(job_file("local"), given.out / "compile")
    folder.mkdir(exist_ok=True)
    return (PARTS | own)[name](folder)


def _section(name: str, given: argparse.Namespace) -> str:
    every = list(TASKS.get(name, ()))
    chosen = [task for task in every if task in given.tasks]
    if every and not chosen:
        return f"## {name}\n\nSkipped: its tasks are {', '.join(every)}.\n"
    stem = name if chosen == every else "-".join([name, *chosen])  # so that a subset is not taken for the whole
    page = given.out / f"{stem}.md"
    if not page.exists():
        if name == "experts" and not given.experts:
            return f"## {name}\n\nSkipped: it needs --experts DIR, {experts.SOURCE}.\n"
        if name == "measured" and not given.data:
            return f"## {name}\n\nSkipped: it needs --data DIR, {measured.SOURCE}.\n"
        write_text(page, f"## {name}\n\n{_measure(name, given.out / stem, chosen, given)}\n")
    return page.read_text()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.benchmark", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="parts that are done there are kept")
    parts, all_tasks = [*PARTS, *TASKS], sorted({task for own in TASKS.values() for task in own})
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--tasks", nargs="+", choices=all_tasks, default=all_tasks, help=f"for {', '.join(TASKS)}")
    parser.add_argument("--experts", type=Path, metavar="DIR", help=experts.SOURCE)
    parser.add_argument("--data", type=Path, metavar="DIR", help=measured.SOURCE)
    parser.add_argument("--peer", type=Path, metavar="DIR", help="a virtual environment to keep neurodesign-plus in")
    parser.add_argument("--baselines", type=Path, metavar="DIR", help="where practice keeps the others' designs")
    given = parser.parse_args(arguments)
    with threadpool_limits(1), one_message():
        for name in given.only:
            print(_section(name, given), flush=True)


if __name__ == "__main__":
    main()
