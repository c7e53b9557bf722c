"""Gather the results of many seeds into their maximum, mean and standard error."""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.output import Row, csv_text, one_message, write_csv
from distsearch.errors import InputError
from distsearch.job.read import read_job
from distsearch.store.result import RESULT, Result, Surface, load_result

_AS_STORED = ("min_phi", "refined_min_phi", "min_re_proven", "min_rg", "seconds")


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
        job = read_job(result.job).model_dump(exclude={"power"})  # with the defaults of keys that it is older than
        return cls(path, job, result.summary, result.efficiency, result.denominators)

    def min_re(self, denominators: np.ndarray) -> float:
        """Against another table on the same grid."""
        assert self.efficiency and self.denominators
        return float((self.efficiency.values * (self.denominators.values / denominators)).min())


def find_runs(paths: Iterable[Path]) -> list[SeedResult]:
    """Each path is a result file, or a folder that is searched for them at any depth."""
    files: dict[Path, Path] = {}
    for path in paths:
        found = sorted(path.rglob(RESULT)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no {RESULT}. Name a run's folder, or a folder above several")
        files |= {file.resolve(): file for file in found}
    return [SeedResult.of(file, load_result(file)) for file in files.values()]


def statistics(values: Sequence[float]) -> Row:
    """One value has no standard error."""
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return {"max": max(values), "mean": float(np.mean(values)), "std_err": error, "min": min(values)}


def _settings(job: Mapping[str, Any]) -> dict[str, str]:
    """The keys that bear on the outcome, apart from the seed."""
    sections = {name: each if isinstance(each, dict) else dict(enumerate(each, 1)) for name, each in job.items()}
    flat = {f"{name}.{key}": json.dumps(value) for name, section in sections.items() for key, value in section.items()}
    idle = ("search.seed", "search.checkpoint_every", "optima.prove")
    return {key: value for key, value in flat.items() if key not in idle}


def _identity(job: Mapping[str, Any], ignoring: str | None = None) -> tuple[tuple[str, str], ...]:
    return tuple(sorted(item for item in _settings(job).items() if item[0].partition(".")[0] != ignoring))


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
    settings = [_settings(group[0].job) for group in groups]
    telling = [key for key in settings[0] if len({each.get(key) for each in settings}) > 1]
    rows = []
    for group, setting in zip(groups, settings, strict=True):
        measured = [_measures(run, tables) for run in group]
        job = {key: setting.get(key, "").strip('"') for key in ["objective.criterion", *telling]}
        for measure in measured[0]:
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
        rows, notes = aggregate(find_runs(given.paths))
        sys.stderr.writelines(f"{note}\n" for note in notes)
        if given.csv:
            write_csv(given.csv, rows)
        else:
            sys.stdout.write(csv_text(rows))


if __name__ == "__main__":
    main()
