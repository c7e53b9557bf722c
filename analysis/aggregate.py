"""Gather the results of many seeds into their maximum, mean and standard error."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.output import one_message
from distsearch.errors import InputError
from distsearch.store.csv_table import Row, csv_text, write_csv
from distsearch.store.result import Result, Surface
from distsearch.workflow.collect import job_settings, readable_results, telling_keys

_AS_STORED = ("min_phi", "refined_min_phi", "refined_min_re", "min_re_proven", "min_rg", "seconds")


@dataclass(frozen=True, eq=False)
class SeedResult:
    """The little that is needed of a result, so that hundreds fit in memory."""

    path: Path
    job: dict[str, Any]
    summary: dict[str, Any]
    efficiency: Surface | None
    denominators: Surface | None

    @classmethod
    def of(cls, path: Path, result: Result) -> "SeedResult":
        return cls(path, result.job, result.summary, result.efficiency, result.denominators)

    def min_re(self, denominators: np.ndarray) -> float:
        """Against another table on the same grid."""
        assert self.efficiency and self.denominators
        return float((self.efficiency.values * (self.denominators.values / denominators)).min())


def find_runs(paths: Iterable[Path], left_out: list[str]) -> list[SeedResult]:
    """The results that `distsearch collect` finds under the paths."""
    return [SeedResult.of(file, result) for file, result in readable_results(paths, left_out)]


def statistics(values: Sequence[float]) -> Row:
    """One value has no standard error."""
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return {"max": max(values), "mean": float(np.mean(values)), "std_err": error, "min": min(values)}


def _identity(job: Mapping[str, Any], ignoring: str | None = None) -> frozenset[tuple[str, Any]]:
    return frozenset(item for item in job_settings(job).items() if item[0].partition(".")[0] != ignoring)


def _groups(runs: Iterable[SeedResult], notes: list[str]) -> list[list[SeedResult]]:
    groups: dict[object, dict[int, SeedResult]] = defaultdict(dict)
    for run in runs:
        if not run.summary["finished"]:
            notes.append(f"{run.path}: left out, because the run is unfinished.")
        elif (first := groups[_identity(run.job)].setdefault(run.job["search"]["seed"], run)) is not run:
            notes.append(f"{run.path}: left out, because {first.path} has the same job and seed.")
    return [list(group.values()) for group in groups.values()]


def _common_tables(runs: Iterable[SeedResult], notes: list[str]) -> dict[object, np.ndarray]:
    """For each problem, however it was searched, the best optimum that any run knows at each point."""
    tables: dict[object, list[tuple[Path, np.ndarray]]] = defaultdict(list)
    for run in runs:
        if run.denominators:
            tables[_identity(run.job, "search")].append((run.path, run.denominators.values))
    best = {key: np.max([table for _, table in found], axis=0) for key, found in tables.items()}
    for key, found in tables.items():
        if weaker := [path for path, table in found if not np.array_equal(table, best[key])]:
            notes.append(
                f"{weaker[0]} and the runs of the same problem have different tables of optima. min_re is against "
                f"their best entries, and so may be below the stored value for {len(weaker)} of {len(found)} runs."
            )
    return best


def _measures(run: SeedResult, tables: Mapping[object, np.ndarray]) -> dict[str, float]:
    summary = run.summary
    measures: dict[str, float] = {key: summary[key] for key in _AS_STORED if key in summary}
    if run.denominators:
        measures["min_re"] = run.min_re(tables[_identity(run.job, "search")])
    if summary["criterion"] in ("local", "bayesian"):
        measures["value"] = summary["value"]
    # The linear criterion's own value is scaled by each run's best, so only its parts can be pooled.
    return measures | summary.get("linear", {})


def aggregate(runs: Iterable[SeedResult]) -> tuple[list[Row], list[str]]:
    """A row for each job and measure, with the job keys that tell the jobs apart; and notes for the user."""
    notes: list[str] = []
    groups = _groups(runs, notes)
    if not groups:
        raise InputError("None of these runs has finished. Run their commands again to finish them")
    tables = _common_tables((run for group in groups for run in group), notes)
    settings = [job_settings(group[0].job) for group in groups]
    telling = telling_keys(settings)
    rows = []
    for group, setting in zip(groups, settings, strict=True):
        measured = [_measures(run, tables) for run in group]
        job = {key: setting.get(key) for key in ["objective.criterion", *telling]}
        for measure in [name for name in measured[0] if all(name in each for each in measured)]:
            values = [each[measure] for each in measured]
            at_max = str(group[int(np.argmax(values))].path)
            rows.append(job | {"measure": measure, "seeds": len(group)} | statistics(values) | {"max_in": at_max})
    return rows, notes


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m analysis.aggregate", description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="result files, or folders above them")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write here, not to standard output")
    given = parser.parse_args(arguments)
    with one_message():
        if given.csv and given.csv.suffix.lower() != ".csv":
            raise InputError(f"{given.csv}: --csv replaces the file that it names; give a name that ends in .csv")
        left_out: list[str] = []
        runs = find_runs(given.paths, left_out)
        sys.stderr.writelines(f"Left out: {line}\n" for line in left_out)
        rows, notes = aggregate(runs)
        sys.stderr.writelines(f"{note}\n" for note in notes)
        if given.csv:
            write_csv(given.csv, rows)
        else:
            sys.stdout.write(csv_text(rows))


if __name__ == "__main__":
    main()
