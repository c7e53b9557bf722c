"""Reproduce the tables and figures of Kao et al. (2013). The same command goes on after an interruption."""

import argparse
import json
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from analysis import figures
from analysis.output import one_message
from analysis.paper import tables, work
from analysis.paper.plan import CRITERIA, EFFICIENT, EXAMPLE, FULL, MAXIMIN, QUICK, Scale, searches
from analysis.paper.scoring import PaperResults, comparison_path, score_case
from distsearch.errors import STOPPED_EARLY, InputError
from distsearch.runner.control import Stopped
from distsearch.runner.folder import claim_folder
from distsearch.store.atomic import write_text
from distsearch.store.csv_table import write_csv

FRAGMENT, SCALE = "paper.md", "scale.json"

Steps = Sequence[Callable[[], Any]]
Say = Callable[[str], None]


@contextmanager
def _workers(jobs: int, say: Say) -> Iterator[Callable[[str, Steps], list[Any]]]:
    """A function that does steps `jobs` at a time. The workers live on, so the kernels are loaded once."""
    pool = ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else None
    began = time.monotonic()

    def do(phase: str, steps: Steps) -> list[Any]:
        futures = [pool.submit(step) for step in steps] if pool else []
        outcomes = (future.result() for future in as_completed(futures)) if pool else (step() for step in steps)
        done = []
        say(f"{phase}: {len(steps)} steps")
        for outcome in outcomes:
            done.append(outcome)
            if len(done) % 10 == 0 or len(done) == len(steps):
                say(f"  {len(done)} of {len(steps)}, {time.monotonic() - began:.0f} s in all")
        return [future.result() for future in futures] if pool else done

    try:
        yield do
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _check_scale(out: Path, scale: Scale) -> None:
    path, text = out / SCALE, json.dumps({"format_version": 2} | asdict(scale), indent=2) + "\n"
    if path.exists() and path.read_bytes() != text.encode():
        raise InputError(f"{out} holds a reproduction with other budgets (see {SCALE}); choose another --out")
    if not path.exists() and any(not each.name.startswith(".") for each in out.iterdir()):
        raise InputError(f"{out} holds other files, which might be replaced; choose a new or empty --out")
    write_text(path, text)


def _write(out: Path, scale: Scale, results: PaperResults) -> None:
    for name, rows in vars(results).items():
        write_csv(out / f"{name.replace('_', '-')}.csv", rows)
    for number, criterion in enumerate(CRITERIA, 1):
        write_csv(out / f"table{number}.csv", tables.seed_table(results.runs, scale, criterion))
    figures.draw_figures(
        out / "figures",
        maximin=[comparison_path(out, case, MAXIMIN) for case in scale.cases],
        efficient=[comparison_path(out, case, EFFICIENT) for case in scale.cases],
        example=[comparison_path(out, EXAMPLE, criterion) for criterion in CRITERIA],
    )
    write_text(out / FRAGMENT, tables.fragment(results, scale))


def reproduce(out: Path, scale: Scale = FULL, jobs: int = 2, say: Say = lambda text: None) -> PaperResults:
    """Do what is still to be done in `out`, and write the CSV files, the figures and the Markdown fragment."""
    cases, cache = [*scale.cases, EXAMPLE], out / work.CACHE
    runs = {each: partial(work.search, out, scale, each) for each in searches(scale)}
    with claim_folder(out), _workers(jobs, say) as do:
        _check_scale(out, scale)
        (out / "comparisons").mkdir(exist_ok=True)
        frozen = cache.exists() and not cache.stat().st_mode & 0o222
        first: list[Callable[[], Any]] = [partial(work.fill_table, out, scale, case) for case in cases if not frozen]
        first += [partial(work.weak_tables, out, scale, case) for case in cases if case in work.WEAK_CASES]
        first += [step for each, step in runs.items() if each.criterion == MAXIMIN]
        do("Tables of optima and maximin designs", first)
        # No run may improve the table under another, or the designs would depend on the order of the runs.
        cache.chmod(cache.stat().st_mode & ~0o222)
        do("Maximin-efficient designs", [step for each, step in runs.items() if each.criterion == EFFICIENT])
        parts = do("Traditional designs and final scores", [partial(score_case, out, scale, case) for case in cases])
        results = PaperResults(*([row for part in parts for row in vars(part)[name]] for name in vars(parts[0])))
        _write(out, scale, results)
    return results


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.reproduce", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="fewer seeds, small budgets and coarser tables")
    parser.add_argument("--jobs", type=int, default=2, help="worker processes, one core each (default 2)")
    given = parser.parse_args(arguments)
    if given.jobs < 1:
        parser.error("--jobs must be 1 or more")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are not orphaned
    try:
        with one_message():
            reproduce(given.out, QUICK if given.quick else FULL, given.jobs, partial(print, flush=True))
    except (KeyboardInterrupt, Stopped):
        print("Stopped early. The same command goes on.", file=sys.stderr)
        raise SystemExit(STOPPED_EARLY) from None
    print(f"The tables and figures are in {given.out / FRAGMENT}.")


if __name__ == "__main__":
    main()
