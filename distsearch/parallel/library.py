"""Load and start the MPI library. A start that fails aborts the process, so failures are foreseen."""

from __future__ import annotations

import os
import re
import signal
import threading
import warnings
from pathlib import Path
from typing import Any

from distsearch.parallel.environment import HYDRA, OPEN_MPI, PMI_PORT, PMIX, SRUN, Launcher, pmi_socket_is_dead

LOAD_ERRORS = (ImportError, RuntimeError, OSError)


def load_mpi() -> Any:
    """The mpi4py.MPI module, without starting MPI."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # We say it, once.
        from mpi4py import MPI
    return MPI


def library_name(mpi: Any) -> str:
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def is_open_mpi(mpi: Any) -> bool:
    return bool(mpi.get_vendor()[0] == "Open MPI")


def loaded_files(prefix: str) -> list[Path]:
    """The shared libraries in this process whose names start so. Only Linux tells."""
    try:
        maps = os.fsdecode(Path("/proc/self/maps").read_bytes())
    except OSError:
        return []
    return sorted(set(map(Path, re.findall(rf" (/(?:.*/)?{re.escape(prefix)}[^/\n]*)$", maps, re.MULTILINE))))


def offers_pmi(launcher: Launcher) -> bool:
    """Whether the launcher speaks PMI, the protocol of MPICH and its kin."""
    if launcher in (OPEN_MPI, PMIX) or (launcher is SRUN and "PMIX_RANK" in os.environ and pmi_socket_is_dead()):
        return False  # Whatever PMI variables there are belong to an outer launcher.
    return "PMI_FD" in os.environ or "PMI_PORT" in os.environ


def missing_protocol(mpi: Any, launcher: Launcher) -> str | None:
    """What this build of the library would have to speak, and does not, to start under this launcher."""
    if is_open_mpi(mpi):
        if "PMIX_RANK" in os.environ:  # It would answer to the outer launcher that set this.
            return "PMI" if launcher in (HYDRA, PMI_PORT) else None
        in_step = "SLURM_STEP_ID" in os.environ and launcher is not OPEN_MPI
        return "PMI" if in_step and not _has_slurm_plugin() else None
    build = mpi.Get_library_version()
    lacks_pmix = build.startswith("MPICH Version") and "--with-pmix" not in build and not loaded_files("libpmix")
    only_pmix = bool({"PMIX_RANK", "PMIX_NAMESPACE"} & os.environ.keys()) and not offers_pmi(launcher)
    return "PMIx" if lacks_pmix and only_pmix else None


def _has_slurm_plugin() -> bool:
    """Open MPI before 5 could be built to speak PMI under srun."""
    folders = [library.parent / "openmpi" for library in loaded_files("libmpi.")]
    plugins = [
        path for folder in folders for name in ("s1", "s2", "cray") for path in folder.rglob(f"mca_pmix_{name}.*")
    ]
    return bool(plugins or loaded_files("libpmi.") or loaded_files("libpmi2."))


def set_aside_outer_launchers(launcher: Launcher) -> None:
    """MPICH chooses its protocol by the variables that it finds, and aborts if they are of two launchers."""
    if launcher is PMI_PORT:
        os.environ.pop("PMI_FD", None)
    if "PMIX_NAMESPACE" in os.environ and offers_pmi(launcher):
        os.environ.setdefault("MPIR_CVAR_PMI_VERSION", "1")
    elif "PMIX_NAMESPACE" in os.environ:
        for variable in ("PMI_SIZE", "PMI_RANK"):
            os.environ.pop(variable, None)


def start(mpi: Any) -> None:
    """MPICH puts its own USR1 handler in place as it starts, so the signal is held until ours is back."""
    handler = signal.getsignal(signal.SIGUSR1)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        mpi.Init_thread(mpi.THREAD_FUNNELED)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, handler)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
