"""Which launcher started this process, read from its variables alone.

Variables are inherited, so those of several launchers may be there, or those of one that started only an
ancestor. The innermost launcher counts.
"""

from __future__ import annotations

import os
import socket
from typing import NamedTuple

ALONE = "DISTSEARCH_ALONE"
RUN_ALONE = f"To run a process by itself, whatever started it, pass --alone or set {ALONE}=1."

_USE_OPEN_MPI = (
    "Set MPI4PY_LIBMPI=libmpi.so.40 (or that file's full path) so that mpi4py loads Open MPI, or start the "
    "job with the mpiexec that came with the library. The `mpich` wheel hides a cluster's own MPI: "
    "`pip uninstall mpich` to use that one."
)
_USE_MPICH = (
    "Set MPI4PY_LIBMPI=libmpi.so.12 (or that file's full path) so that mpi4py loads MPICH, which "
    "`pip install mpich` provides, or start the job with the mpiexec that came with the library."
)
_USE_CRAY_MPICH = "Load the cray-mpich-abi module, and `pip uninstall mpich` if that wheel hides it."
_TELL_SRUN = (
    "Load the cluster's MPI module, and use `srun --mpi=pmi2` for MPICH, `--mpi=pmix` for Open MPI and "
    "`--mpi=cray_shasta` for Cray MPICH (`srun --mpi=list` shows what there is). Intel MPI needs `--mpi=pmi2` "
    "and I_MPI_PMI_LIBRARY set to the path of Slurm's libpmi2.so. Set MPI4PY_LIBMPI to a library's path to choose it."
)


class Launcher(NamedTuple):
    """A program that starts ranks, the advice for when MPI does not match it, and the variables that it sets."""

    name: str
    advice: str
    rank_variable: str
    size_variable: str = ""
    host_rank_variable: str = ""
    host_size_variable: str = ""

    @property
    def rank(self) -> int | None:
        return _number(self.rank_variable)

    @property
    def size(self) -> int | None:
        return _number(self.size_variable)

    @property
    def least_size(self) -> int:
        """How many processes it has surely started."""
        return max(self.size or 1, _number(self.host_size_variable) or 1, (self.rank or 0) + 1)


_HYDRA_HOST = ("MPI_LOCALRANKID", "MPI_LOCALNRANKS")
OPEN_MPI = Launcher(
    "Open MPI's mpiexec", _USE_OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"
)
HYDRA = Launcher("MPICH's mpiexec", _USE_MPICH, "PMI_RANK", "PMI_SIZE", *_HYDRA_HOST)
PMI_PORT = Launcher("a PMI launcher", _USE_MPICH, "PMI_ID", "", *_HYDRA_HOST)
PMI = Launcher("a PMI launcher", _USE_MPICH, "PMI_RANK")
PMIX = Launcher("a PMIx launcher", _USE_OPEN_MPI, "PMIX_RANK")
PALS = Launcher("Cray's mpiexec", _USE_CRAY_MPICH, "PALS_RANKID", "", "PALS_LOCAL_RANKID", "PALS_LOCAL_SIZE")
SRUN = Launcher("srun", _TELL_SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID")


def told_to_run_alone() -> bool:
    return os.environ.get(ALONE, "").lower() not in ("", "0", "false", "no", "off")


def find_launcher() -> Launcher | None:
    if told_to_run_alone():
        return None
    if OPEN_MPI.size is not None:
        return OPEN_MPI
    # An mpiexec may run in a Slurm step, or start its helpers with srun: srun is the last to be believed.
    for launcher in (PMI_PORT, PMI if HYDRA.size is None else HYDRA, PALS, PMIX):
        if (launcher.rank is not None or launcher.size is not None) and not _is_slurms(launcher):
            return launcher
    return None if SRUN.size is None or _is_in_slurm_shell() else SRUN


def launcher_rank() -> int:
    """This process's number according to its launcher, known without MPI; 0 if there is none."""
    launcher = find_launcher()
    return (launcher.rank or 0) if launcher else 0


def may_have_peers() -> bool:
    launcher = find_launcher()
    return launcher is not None and launcher.size != 1


def speaks_for_host() -> bool:
    """Whether to print what all ranks would say before they have joined. In doubt, a process speaks."""
    launcher = find_launcher()
    if launcher is None or (launcher is SRUN and not _is_slurm_task()) or (launcher is HYDRA and pmi_socket_is_dead()):
        return True
    return not _number(launcher.host_rank_variable)


def pmi_socket_is_dead() -> bool:
    """Whether the socket that PMI_FD names was not handed down, or an earlier MPI program has used it up."""
    descriptor = _number("PMI_FD")
    if descriptor is None:
        return False
    try:
        connection = socket.socket(fileno=descriptor)
    except (OSError, OverflowError):
        return True
    try:
        return not connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    finally:
        connection.detach()


def _is_slurms(launcher: Launcher) -> bool:
    """srun's plugins set other launchers' variables, and a step inherits those of the step that started it."""
    if SRUN.size is None or launcher is PMI_PORT:
        return False
    if launcher is HYDRA:
        if "MPI_LOCALNRANKS" in os.environ:
            return False
        return HYDRA.size == SRUN.size or "PMI_JOBID" in os.environ
    if launcher is PMIX and "PMIX_NAMESPACE" in os.environ:
        return os.environ["PMIX_NAMESPACE"].startswith("slurm.")
    return SRUN.size > 1 and launcher.rank == SRUN.rank


def _is_slurm_task() -> bool:
    """Whether srun started this very process, and not a shell or script above it."""
    return _number("SLURM_TASK_PID") == os.getpid()


def _is_in_slurm_shell() -> bool:
    """Under `srun --pty bash`. An srun typed there passes the variable on to its tasks, but not the terminal."""
    if "SLURM_PTY_PORT" not in os.environ or _is_slurm_task():
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
