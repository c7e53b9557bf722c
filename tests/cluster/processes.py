"""Real processes for the cluster tests."""

import json
import shutil
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from cases import small_job

import distsearch
from analysis.soak import MPIEXEC, Launch

COMMAND = [sys.executable, "-m", "distsearch"]
HOLDING = [sys.executable, str(Path(__file__).with_name("holding.py"))]
OPEN_MPI = ["mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
OPEN_MPI_LIBRARY = {"MPI4PY_LIBMPI": "libmpi.so.40"}
needs_open_mpi = pytest.mark.skipif(not shutil.which(OPEN_MPI[0]), reason="needs Debian's Open MPI")


def efficient_job(**search):
    return small_job(
        experiment={"slots": 24},
        hrf={"time_to_onset": [0.0, 0.0]},
        objective={"criterion": "maximin-efficient"},
        search={"islands": 3, "generations": 3, "checkpoint_every": 0} | search,
    )


def on(ranks):
    return [MPIEXEC, "-n", str(ranks)]


def command(launcher, *arguments, program=COMMAND, environment=None):
    """The exit code and all the output."""
    with Launch(launcher, [*program, *map(str, arguments)], environment) as launch:
        return launch.finish(), launch.log


@contextmanager
def held(launcher, moment, *arguments, environment=None):
    """A command that waits at `moment` until its `release` is called."""
    release = Path(arguments[1]).with_name(f"release-{time.monotonic_ns()}")
    environment = {"HOLD": moment, "RELEASE": str(release)} | (environment or {})
    with Launch(launcher, [*HOLDING, *map(str, arguments)], environment) as launch:
        assert launch.wait_for(lambda: "holding" in launch.log), launch.log
        launch.release = release.touch
        yield launch


class Listener(distsearch.Observer):
    text = ""

    def say(self, text):
        self.text += text + "\n"


def run_here(job, out, **options):
    """Run on one rank in this process, and return what it said."""
    listener = Listener()
    distsearch.run(job, out, observer=listener, **options)
    return listener.text


def summary(out):
    return json.loads((out / "summary.json").read_text())


def contents(folder):
    """Every file but a living run's heartbeat."""
    files = [path for path in folder.rglob("*") if path.is_file() and path.parent.suffix != ".lease"]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def assert_same_end(out, expected):
    found, wanted = distsearch.load_result(out), distsearch.load_result(expected)
    assert found.finished
    for name in ("designs", "fitness", "history"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))
    for name in ("value", "min_phi", "min_re", "min_re_proven", "upper_bound", "linear_scales", "gain"):
        assert found.summary.get(name) == wanted.summary.get(name)
    np.testing.assert_equal(found.ceilings, wanted.ceilings)
    if wanted.denominators:
        np.testing.assert_array_equal(found.denominators.values, wanted.denominators.values)
    assert (out / "design.txt").read_text() == (expected / "design.txt").read_text()
