"""Launchers, failures of one rank, and the table of optima on many ranks."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import write_job
from cluster.processes import (
    COMMAND,
    HOLDING,
    OPEN_MPI,
    assert_same_end,
    command,
    efficient_job,
    held,
    needs_open_mpi,
    on,
    run_here,
    summary,
)

from analysis.soak import Launch
from distsearch.store.cache import OptimaCache
from distsearch.workflow.cache_tasks import verify_cache

NO_LIBRARY = {"MPI4PY_LIBMPI": "no-such-library"}


def only_table(path):
    (optima,) = OptimaCache(path).tables().values()
    return optima


def test_more_ranks_than_points_and_islands(tmp_path, out):
    few_points = {"hrf": {"time_to_peak": 6.0, "time_to_onset": 0.0}, "optima": {"angle_step": 0.5}}
    job = write_job(tmp_path / "job.toml", efficient_job() | few_points)
    run_here(job, tmp_path / "alone")
    code, log = command(on(5), "run", job, "--out", out)
    assert (code, summary(out)["ranks"]) == (0, 5), log
    assert len(only_table(out / "optima.h5")) < 5
    assert_same_end(out, tmp_path / "alone")


def test_a_killed_optima_job_keeps_its_points(job, tmp_path, out, undisturbed):
    cache = tmp_path / "optima.h5"
    with held(on(2), "table:10", "optima", job, "--cache", cache) as launch:
        launch.send("root")
        launch.finish()
    assert (only_table(cache).stages == 2).sum() == 8
    assert "(8 of them begun)" in run_here(job, out, cache=cache)
    assert_same_end(out, undisturbed)


def test_two_writers_both_keep_their_entries(job, tmp_path):
    cache = tmp_path / "optima.h5"
    other = write_job(tmp_path / "other.toml", efficient_job() | {"noise": {"rho": 0.1}})
    with (
        held(on(2), "table:4", "optima", job, "--cache", cache) as one,
        held([], "table:4", "optima", other, "--cache", cache) as two,
    ):
        one.release()
        two.release()
        assert (one.finish(), two.finish()) == (0, 0)
    optima = only_table(cache)
    assert np.unique(optima.points[:, 0], return_counts=True)[1].tolist() == [21, 21]
    assert set(optima.stages) == {7}
    assert verify_cache(cache) == (42, [])


@pytest.mark.parametrize(("kind", "code"), [("bug", 1), ("input", 2)])
def test_an_error_on_one_rank_ends_the_job(kind, code, job, out):
    ended, log = command(on(2), "run", job, "--out", out, program=HOLDING, environment={"FAIL": kind})
    assert (ended, log.count("struck one rank\n")) == (code, 1), log


KILLED_IN_MID_MESSAGE = """
import os, signal, time
from distsearch.runner.control import controlled

with controlled() as control:
    from mpi4py import MPI
    root = control.comm.broadcast(os.getpid())
    if control.is_root:
        control.comm.send(bytes(10**6), 1)
    MPI.COMM_WORLD.Probe()
    os.kill(root, signal.SIGKILL)
    while os.path.exists(f"/proc/{root}"):
        time.sleep(0.01)
    control.comm.receive()
"""


def ranks_read_each_others_memory():
    """Only then does MPICH notice a dead sender before the launcher does."""
    scope = Path("/proc/sys/kernel/yama/ptrace_scope")
    return sys.platform == "linux" and (not scope.exists() or int(scope.read_text()) == 0)


@pytest.mark.skipif(not ranks_read_each_others_memory(), reason="needs Linux's cross-memory attach")
def test_a_rank_that_outlives_a_killed_one_does_not_take_the_blame():
    # The shell outlives the root, so that the launcher does not end the other rank first.
    lingering = ["sh", "-c", '"$@"; exec sleep 60', "sh", sys.executable]
    code, log = command(on(2), "-c", KILLED_IN_MID_MESSAGE, program=lingering)
    assert code != 0
    assert (log.count("Rank 1 lost contact"), log.count("Traceback")) == (1, 0), log


def test_bad_input_is_explained_once(tmp_path, out):
    job = write_job(tmp_path / "job.toml", efficient_job(ilands=2))
    code, log = command(on(2), "run", job, "--out", out)
    assert (code, log.count("distsearch: "), log.count("Traceback")) == (2, 1, 0), log
    assert "ilands" in log
    assert not out.exists()


@needs_open_mpi
def test_a_mismatched_launcher_writes_nothing(job, out):
    code, log = command(OPEN_MPI, "run", job, "--out", out)
    assert (code, log.count("does not match")) == (2, 1), log
    assert not out.exists()


def test_doctor_reports_the_ranks_and_one_thread_each():
    code, log = command(on(2), "doctor", environment={"OPENBLAS_NUM_THREADS": "4"})
    assert code == 0
    assert {"ranks: 2", "BLAS threads a rank: 1", "launcher: MPICH's mpiexec"} <= set(log.splitlines())
    assert "MPI library: MPICH" in log


def test_help_starts_no_mpi():
    code, log = command(on(2), "run", "--help", environment=NO_LIBRARY)
    assert (code, log.count("Usage:")) == (0, 1)


def test_a_signal_at_start_up_without_any_mpi_library(job, out, undisturbed):
    arguments = [sys.executable, "-X", "importtime", *COMMAND[1:], "run", str(job), "--out", str(out)]
    with Launch([], arguments, NO_LIBRARY) as launch:
        launch.wait_for(lambda: "typer" in launch.log, poll=1e-3)
        launch.send("root", signal.SIGUSR1)
        assert launch.finish() == 75
    assert summary(out)["stopped_by"] == "SIGUSR1"
    run_here(job, out)
    assert_same_end(out, undisturbed)


def test_a_second_ctrl_c_ends_a_run_at_once(job, out):
    with held([], "table:1", "run", job, "--out", out) as launch:
        launch.wait_for(lambda: launch.send("launcher", signal.SIGINT), poll=0.2)
        assert launch.finish() == -signal.SIGINT
