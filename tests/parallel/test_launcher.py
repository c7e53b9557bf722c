"""Real launchers, paired with the right library and the wrong one."""

import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from distsearch.parallel.communicator import SingleProcess, on_root

MPICH = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
OPEN_MPI = ["mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
OPEN_MPI_LIBRARY = {"MPI4PY_LIBMPI": "libmpi.so.40"}
SLURM_STEP = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", "SLURM_STEP_ID": "0"}
needs_mpich = pytest.mark.skipif(not shutil.which(MPICH[0]), reason="needs the mpich wheel")
needs_open_mpi = pytest.mark.skipif(not shutil.which(OPEN_MPI[0]), reason="needs Debian's Open MPI")
MATCHED = [
    pytest.param(MPICH, {}, marks=needs_mpich, id="mpich"),
    pytest.param(OPEN_MPI, OPEN_MPI_LIBRARY, marks=needs_open_mpi, id="open-mpi"),
]

CONNECT = """
import sys
from distsearch.parallel.environment import launcher_rank
from distsearch.parallel.launcher import LauncherError, connect
try:
    comm = connect()
except LauncherError as error:
    if launcher_rank() == 0:
        print(error, flush=True)
    sys.exit(2)
ranks = comm.gather(launcher_rank())
if ranks:
    print(ranks, "mpi4py.MPI" in sys.modules)
"""

UNTIL_STOPPED = """
import sys, time
from distsearch.parallel.stop import StopRequest
with StopRequest(walltime=40) as stop:
    from distsearch.parallel.launcher import connect
    comm = connect()
    if comm.gather(None):
        print("ready", flush=True)
    while not all(reasons := comm.allgather(stop.reason)):
        time.sleep(0.01)
    if comm.rank == 0:
        print(reasons, flush=True)
    comm.allgather(None)
sys.exit(75)
"""


def run(launcher, environment, script=CONNECT):
    command = [*launcher, sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("environment", [{}, {"SLURM_NTASKS": "8"}, {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_lone_process_needs_no_library(environment):
    assert run([], environment | {"MPI4PY_LIBMPI": "no-such-library"}).stdout == "[0] False\n"


@pytest.mark.parametrize(("launcher", "environment"), MATCHED)
def test_matching_launcher_and_library_make_one_world(launcher, environment):
    done = run(launcher, environment)
    assert (done.returncode, done.stdout) == (0, "[0, 1] True\n")


@needs_mpich
@pytest.mark.parametrize(
    ("launcher", "environment", "cause", "mend"),
    [
        pytest.param(OPEN_MPI, {}, "does not speak PMIx", "libmpi.so.40", marks=needs_open_mpi),
        pytest.param(MPICH, OPEN_MPI_LIBRARY, "would run alone", "libmpi.so.12", marks=needs_open_mpi),
        (MPICH, {"MPI4PY_LIBMPI": "no-such-library"}, "no MPI library could be loaded", "pip install mpich"),
        ([], {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, "would run alone", "srun --mpi=pmi2"),
        ([], {"PMI_SIZE": "2", "PMI_RANK": "0", "PMI_FD": "99"}, "no line to it", "a launch of its own"),
        ([], {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, "would run alone", "cray-mpich"),
        pytest.param([], SLURM_STEP | OPEN_MPI_LIBRARY, "does not speak PMI.", "--mpi=pmix", marks=needs_open_mpi),
    ],
)
def test_a_mismatch_is_explained_once(launcher, environment, cause, mend):
    done = run(launcher, environment)
    assert done.returncode == 2
    assert done.stdout.count(cause) == 1
    assert mend in done.stdout
    assert "--alone" in done.stdout


@pytest.mark.parametrize(("launcher", "environment"), MATCHED)
def test_usr1_reaches_handlers_installed_before_mpi_started(launcher, environment):
    command = [*launcher, sys.executable, "-c", UNTIL_STOPPED]
    with subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True) as job:
        assert job.stdout.readline() == "ready\n"
        job.send_signal(signal.SIGUSR1)
        assert "['SIGUSR1', 'SIGUSR1']" in job.communicate(timeout=60)[0]
    assert job.returncode == 75


@pytest.mark.parametrize(("launcher", "environment"), MATCHED)
def test_abort_frees_a_waiting_rank(launcher, environment):
    script = "from distsearch.parallel.launcher import connect; c = connect()\n"
    assert run(launcher, environment, script + "c.abort(3) if c.rank else c.gather(0)").returncode == 3


@needs_mpich
@pytest.mark.parametrize(
    ("options", "environment"),
    [
        ([], {"PMIX_NAMESPACE": "x"}),
        (["-pmi-port"], {"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0", "PMIX_NAMESPACE": "x", "PMI_FD": "99"}),
    ],
)
def test_an_outer_launchers_variables_do_not_keep_ranks_apart(options, environment):
    done = run([*MPICH, *options], environment)
    assert (done.returncode, done.stdout) == (0, "[0, 1] True\n")


@needs_mpich
def test_a_second_program_of_one_launch_is_told_why_it_cannot_join():
    done = run([*MPICH, "sh", "-c", '"$@" && "$@"', "sh"], {})
    assert (done.returncode, done.stderr) == (2, "")
    assert "[0, 1] True" in done.stdout
    assert "a launch of its own" in done.stdout


@needs_mpich
def test_a_wait_for_a_process_that_never_joins_is_explained():
    script = "from distsearch.parallel import launcher; launcher.PATIENCE_SECONDS = 1; launcher.connect()"
    command = [MPICH[0], "-n", "1", sys.executable, "-c", script, ":", "-n", "1", "true"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        select.select([job.stderr], [], [], 60)
        job.terminate()
        assert "Still waiting" in job.stderr.read()


def test_single_process_collectives():
    comm = SingleProcess()
    assert (comm.broadcast(1), comm.scatter([2]), comm.gather(3), comm.allgather(4)) == (1, 2, [3], [4])
    assert comm.maximum([1, 2]).tolist() == [1.0, 2.0]
    assert on_root(comm, lambda: 5) == 5
    with pytest.raises(RuntimeError, match="exactly 1"):
        comm.scatter([1, 2])
