"""What the parts of the benchmark share."""

import json
import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from analysis.soak import MPIEXEC
from distsearch import Job, Result, load_job, load_result, run
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.slots.problem import NonlinearProblem
from distsearch.job.study.study import study_of
from distsearch.store.atomic import write_text

JOBS = Path(__file__).parents[2] / "jobs"


def job_file(name: str) -> Path:
    return JOBS / f"{name}.toml"


def job_fields(name: str) -> dict[str, Any]:
    return tomllib.loads(job_file(name).read_text(encoding="utf-8"))


def merged(fields: dict[str, Any], sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return fields | {name: fields.get(name, {}) | keys for name, keys in sections.items()}


def changed(name: str, **sections: dict[str, Any]) -> Job:
    """An example job with some keys replaced, as if in its file, so that defaults which depend on them follow."""
    return load_job(merged(job_fields(name), sections))


def with_keys(job: Job, **sections: dict[str, Any]) -> Job:
    return load_job(merged(job.model_dump(), sections))


def finished_run(job: Job, out: Path) -> Result:
    """A run that a signal stops returns what it has, which must not be kept as a measurement."""
    result = run(job, out)
    if not result.finished:
        raise SystemExit(f"{out}: the run was stopped. The same command goes on.")
    return result


def kept_json(path: Path, measure: Callable[[], Any]) -> Any:
    """What `measure` returns, from the file if an earlier run got so far."""
    if not path.exists():
        write_text(path, json.dumps(measure()))
    return json.loads(path.read_text(encoding="utf-8"))


def problem_of(job: Job) -> NonlinearProblem:
    problem = study_of(job).criterion.problem(Findings())
    assert isinstance(problem, NonlinearProblem)
    return problem


def ranking_of(job: Job) -> Objective:
    """min Phi on the fine grid."""
    study = study_of(job)
    return study.designs.ranking(study.space)


def two_workers() -> ProcessPoolExecutor:
    """Each keeps to one core."""
    return ProcessPoolExecutor(2, get_context("spawn"), threadpool_limits, (1,))


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process


def command(*arguments: object, ranks: int = 1, **environment: str) -> Usage:
    """Run the command line as a user would, start-up included."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    line = [*launcher, sys.executable, "-m", "distsearch", *map(str, arguments)]
    # A child's peak starts from its parent's size, so a small process in between does the measuring.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", measure, *line], env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(line)} failed:\n{done.stderr}")
    return Usage(time.perf_counter() - began, int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3))


def whole_run(job: Path, out: Path, *options: object) -> tuple[dict, float, float]:
    """The summary, seconds and megabytes of a fresh run on two ranks."""
    usage = command("run", job, "--out", out, "--force", *options, ranks=2)
    return load_result(out).summary, *usage
