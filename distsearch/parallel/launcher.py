"""Find out how this process was started, and join the other ranks if there are any."""

from __future__ import annotations

import os
import signal
import socket
import threading
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_info

from distsearch.parallel.communicator import Communicator, MpiCommunicator, SingleProcess


class LauncherError(ValueError):
    """The ranks cannot join up. Every process raises it; the one whose `launcher_rank` is 0 prints it."""


class _Launcher(NamedTuple):
    name: str
    rank_variable: str
    size_variable: str
    mend: str

    @property
    def size(self) -> int | None:
        return _number(self.size_variable)


_USE_OPEN_MPI = (
    "Set MPI4PY_LIBMPI=libmpi.so.40 (or that file's full path) so that mpi4py loads Open MPI, or start the "
    "job with the mpiexec that came with the library. The `mpich` wheel hides a cluster's own MPI: "
    "`pip uninstall mpich` to use that one."
)
_USE_MPICH = (
    "Set MPI4PY_LIBMPI=libmpi.so.12 (or that file's full path) so that mpi4py loads MPICH, which "
    "`pip install mpich` provides, or start the job with the mpiexec that came with the library."
)
_TELL_SRUN = (
    "Use `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI (`srun --mpi=list` shows what "
    "there is), after loading the cluster's MPI module. Set MPI4PY_LIBMPI to a library's path to choose it."
)

# An mpiexec inside a Slurm job starts its helpers with srun, whose variables then count nodes: srun is last.
_OPEN_MPI = _Launcher("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", _USE_OPEN_MPI)
_HYDRA = _Launcher("MPICH's mpiexec", "PMI_RANK", "PMI_SIZE", _USE_MPICH)
_SRUN = _Launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", _TELL_SRUN)
_UNSIZED = (
    _Launcher("a PMIx launcher", "PMIX_RANK", "", _USE_OPEN_MPI),
    _Launcher("a PMI launcher", "PMI_RANK", "", _USE_MPICH),
    _Launcher("a PMI launcher", "PMI_ID", "", _USE_MPICH),
    _Launcher("Cray's mpiexec", "PALS_RANKID", "", _USE_MPICH),
)


def connect() -> Communicator:
    """The MPI world under a launcher. A process that is alone never loads an MPI library."""
    launcher = _find_launcher()
    if launcher is None or launcher.size == 1:
        return SingleProcess()
    try:
        return _join(launcher)
    except LauncherError:
        if launcher_rank() != 0:
            time.sleep(2)  # A launcher kills the job at the first exit: let process 0 explain first.
        raise


def launcher_rank() -> int:
    """This process's number according to its launcher, known without MPI; 0 if there is none."""
    launcher = _find_launcher()
    return (_number(launcher.rank_variable) or 0) if launcher else 0


def describe(comm: Communicator) -> dict[str, Any]:
    """What `distsearch doctor` reports. Every rank must call it, and all get the same answer.

    `library` and `launcher` are texts or None, `ranks` is a number, `hosts` maps each host to its number
    of ranks, and `blas_threads` has one number for each rank (0 where no BLAS library is loaded).
    """
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    everyone = comm.allgather((socket.gethostname(), max(threads, default=0)))
    try:
        library = _library_name(_load_mpi())
    except (ImportError, RuntimeError, OSError):
        library = None
    launcher = _find_launcher()
    return {
        "library": library,
        "launcher": launcher.name if launcher else None,
        "ranks": comm.size,
        "hosts": dict(Counter(host for host, _ in everyone)),
        "blas_threads": [count for _, count in everyone],
    }


def _find_launcher() -> _Launcher | None:
    if _OPEN_MPI.size is not None:
        return _OPEN_MPI
    # `srun --mpi=pmi2` sets PMI_SIZE too, but not Hydra's own MPI_LOCALNRANKS.
    if _HYDRA.size is not None and ("MPI_LOCALNRANKS" in os.environ or _HYDRA.size != _SRUN.size):
        return _HYDRA
    if _SRUN.size is not None:
        return _SRUN
    return next((other for other in _UNSIZED if _number(other.rank_variable) is not None), None)


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _join(launcher: _Launcher) -> Communicator:
    try:
        mpi = _load_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).splitlines()[-1:] or [type(error).__name__]
        raise LauncherError(
            f"Started by {launcher.name}, but no MPI library could be loaded ({reason[0]}). {launcher.mend}"
        ) from error
    mismatch = f"Started by {launcher.name}, but mpi4py loaded {_library_name(mpi)}, which does not match it"
    if not mpi.Is_initialized():
        if _would_abort(mpi):
            raise LauncherError(f"{mismatch}: this build does not speak PMIx. {launcher.mend}")
        _initialize(mpi)
    if mpi.COMM_WORLD.Get_size() == 1 and ((launcher.size or 1) > 1 or launcher_rank() > 0):
        raise LauncherError(
            f"{mismatch}: each process would run alone and overwrite the others' files. {launcher.mend}"
        )
    return MpiCommunicator(mpi.COMM_WORLD)


def _load_mpi() -> Any:
    """The mpi4py.MPI module, without starting MPI, which can abort the process."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # We say it, once.
        from mpi4py import MPI
    return MPI


def _initialize(mpi: Any) -> None:
    """MPICH puts its own USR1 handler in place as it starts, so the signal is held until ours is back."""
    handler = signal.getsignal(signal.SIGUSR1)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        mpi.Init_thread(mpi.THREAD_FUNNELED)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, handler)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _would_abort(mpi: Any) -> bool:
    """MPICH built without PMIx aborts inside MPI_Init when PMIx is all that the launcher offers."""
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & os.environ.keys()
    build = mpi.Get_library_version()
    if not only_pmix or not build.startswith("MPICH Version") or "--with-pmix" in build:
        return False
    try:
        return b"libpmix" not in Path("/proc/self/maps").read_bytes()
    except OSError:
        return True


def _library_name(mpi: Any) -> str:
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"
