"""Commands under launchers that they did not ask for, task farms, and ranks that a command starts itself."""

import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest
from cluster.processes import (
    COMMAND,
    OPEN_MPI_LIBRARY,
    assert_same_end,
    command,
    held,
    needs_open_mpi,
    on,
    summary,
)

from distsearch.parallel.local_ranks import usable_cores

SECOND_TASK = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1", "SLURM_LOCALID": "1", "SLURM_STEP_ID": "0"}


def farm(line, *arguments, environment=None):
    """Two tasks under one launcher. In `line`, "$@" is the command with `arguments`."""
    return command(on(2), *arguments, program=["sh", "-c", line, "sh", *COMMAND], environment=environment)


def test_the_version_is_printed_once_and_needs_no_mpi():
    code, log = command(on(2), "--version", environment={"MPI4PY_LIBMPI": "no-such-library"})
    assert code == 0
    assert re.fullmatch(r"distsearch \d+\.\d+\S*\n", log)


def test_commands_do_their_work_with_another_tasks_variables(tmp_path, undisturbed):
    assert command([], "init", tmp_path / "job.toml", environment=SECOND_TASK)[0] == 0
    assert "[experiment]" in (tmp_path / "job.toml").read_text()
    assert command([], "export", undisturbed, "--format", "bids", "--out", tmp_path, environment=SECOND_TASK)[0] == 0
    assert list(tmp_path.glob("*events.tsv"))
    assert "state: finished" in command([], "status", undisturbed, environment=SECOND_TASK)[1]


def test_ranks_write_one_job_file(tmp_path):
    code, log = command(on(2), "init", tmp_path / "job.toml")
    assert (code, log.count("Wrote")) == (0, 1), log


def test_a_process_that_cannot_join_is_told_how_to_run_alone():
    code, log = command([], "doctor", environment=SECOND_TASK)
    assert (code, log.count("--alone"), log.count("I_MPI_PMI_LIBRARY"), log.count("cray_shasta")) == (2, 1, 1, 1), log
    for arguments, variables in [(["--alone", "doctor"], {}), (["doctor"], {"DISTSEARCH_ALONE": "1"})]:
        code, log = command([], *arguments, environment=SECOND_TASK | variables)
        assert (code, log.count("ranks: 1")) == (0, 1), log


def test_a_farm_is_refused_until_each_task_runs_alone(job, out):
    line = f'exec "$@" --seed $PMI_RANK --out {out}/$PMI_RANK'
    code, log = farm(line, "run", job)
    assert (code, log.count("different arguments"), log.count("--alone")) == (2, 1, 1), log
    assert not out.exists()
    code, log = farm(line, "run", job, "--alone")
    assert (code, log.count("--ranks")) == (0, 0), log
    assert [(summary(out / str(task))["seed"], summary(out / str(task))["ranks"]) for task in (0, 1)] == [
        (0, 1),
        (1, 1),
    ]


@pytest.mark.parametrize(
    ("line", "difference"),
    [
        ('mkdir {0}/$PMI_RANK; cd {0}/$PMI_RANK; exec "$@"', "rank 1 is in"),
        ('[ $PMI_RANK = 0 ] || set -- "$@" --mistyped; exec "$@"', "rank 1 has `doctor --mistyped`"),
    ],
)
def test_a_rank_in_another_folder_or_with_a_mistyped_option_is_named(tmp_path, line, difference):
    code, log = farm(line.format(tmp_path), "doctor")
    assert (code, log.count(difference)) == (2, 1), log


OWN_SEED = """
import os, sys, distsearch
from distsearch.search import Plan
from spin_chain import SpinChain
rank = int(os.environ["PMI_RANK"])
length, seed = (20, rank) if sys.argv[2] == "seed" else (20 + rank, 0)
distsearch.run_search(SpinChain(length), Plan(seed=seed), sys.argv[1])
"""


@pytest.mark.parametrize(("own", "difference"), [("seed", "another seed"), ("problem", "another problem")])
def test_ranks_with_searches_of_their_own_are_refused(out, own, difference):
    environment = {"PYTHONPATH": os.pathsep.join(sys.path)}
    code, log = command(on(2), out, own, program=[sys.executable, "-c", OWN_SEED], environment=environment)
    assert (code, out.exists()) == (1, False)
    assert f"rank 1 has {difference}" in log


OWN_RUN = """
import os, sys, distsearch
job, out, own = sys.argv[1:]
rank = int(os.environ["PMI_RANK"])
distsearch.run(job, f"{out}/{rank * (own == 'folder')}", seed=rank * (own == "seed"))
"""


@pytest.mark.parametrize("own", ["seed", "folder"])
def test_ranks_with_runs_of_their_own_are_refused(job, out, own):
    code, log = command(on(2), job, out, own, program=[sys.executable, "-c", OWN_RUN])
    assert (code, out.exists()) == (1, False)
    assert f"rank 1 has another {own}" in log


def test_ranks_that_a_run_starts_stop_on_a_signal_and_go_on(job, out, undisturbed):
    with held([], "search:1", "run", job, "--out", out, "--ranks", 2, "--alone", environment=SECOND_TASK) as launch:
        launch.send("launcher", signal.SIGTERM)
        launch.release()
        assert launch.finish() == 75, launch.log
        assert (summary(out)["ranks"], launch.log.count("--ranks")) == (2, 0)
    code, log = command([], "run", job, "--out", out)
    assert (code, log.count("--ranks")) == (0, usable_cores() > 1), log
    assert_same_end(out, undisturbed)


@needs_open_mpi
def test_the_mpiexec_is_that_of_the_library_in_use():
    environment = OPEN_MPI_LIBRARY | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    code, log = command([], "doctor", "--ranks", 3, environment=environment)
    assert code == 0, log
    assert {"launcher: Open MPI's mpiexec", "ranks: 3"} <= set(log.splitlines())


@pytest.mark.parametrize(
    ("launcher", "ranks", "environment", "cause"),
    [
        ([], 0, {}, "--ranks"),
        ([], 2, {"MPI4PY_LIBMPI": "no-such-library"}, "pip install mpich"),
        (on(2), 3, {}, "MPICH's mpiexec has started"),
    ],
)
def test_ranks_that_cannot_be_started(launcher, ranks, environment, cause):
    code, log = command(launcher, "doctor", "--ranks", ranks, environment=environment)
    assert (code, log.count(cause), log.count("Traceback")) == (2, 1, 0), log


def test_a_run_that_has_lost_its_claim_writes_no_more(job, out):
    with held([], "search:1", "run", job, "--out", out) as launch:
        shutil.rmtree(out / ".lock.lease")  # as a successor on another host does
        checkpoint = (out / "checkpoint.h5").read_bytes()
        launch.release()
        assert (launch.finish(), launch.log.count("claim is gone")) == (74, 1), launch.log
    assert (out / "checkpoint.h5").read_bytes() == checkpoint
