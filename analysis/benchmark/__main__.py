"""Measure distsearch against the paper's GA and what labs use today. Use a quiet machine with two cores."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis import scaling
from analysis.benchmark import experts, kernels, migration, practice, price, race, runs, tasks
from analysis.benchmark.common import job_file
from analysis.output import one_message
from distsearch import run
from distsearch.store.atomic import write_text

PARTS: dict[str, Callable[[Path], str]] = {
    "race": race.measure,
    "defaults": runs.defaults,
    "tables": runs.tables,
    "labs": runs.labs,
    "tasks": tasks.measure,
    "linear": runs.linear,
    "start-up": runs.start_up,
    "moves": kernels.moves,
    "length": kernels.length,
    "ranks": lambda folder: scaling.report(folder, scaling.GENERATIONS),
    "migration": migration.measure,
    "practice": practice.measure,
    "price": price.measure,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.benchmark", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="parts that are done there are kept")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "experts"], default=[*PARTS, "experts"])
    parser.add_argument("--experts", type=Path, metavar="DIR", help="pairs of a job, NAME.toml, and events, NAME.tsv")
    given = parser.parse_args(arguments)
    parts = PARTS | ({"experts": lambda folder: experts.measure(folder, given.experts)} if given.experts else {})
    with threadpool_limits(1), one_message():
        for name in given.only:
            page, folder = given.out / f"{name}.md", given.out / name
            if not page.exists() and name in parts:
                run(job_file("local"), given.out / "compile")
                folder.mkdir(exist_ok=True)
                write_text(page, f"## {name}\n\n{parts[name](folder)}\n")
            print(page.read_text() if page.exists() else f"## {name}\n\nSkipped: it needs --{name} DIR.\n", flush=True)


if __name__ == "__main__":
    main()
