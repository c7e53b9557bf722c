"""Start ranks on this machine, with the mpiexec that belongs to the library that mpi4py loads."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from distsearch.parallel import library
from distsearch.parallel.environment import ALONE, RUN_ALONE, find_launcher, may_have_peers
from distsearch.parallel.launcher import LauncherError
from distsearch.system import IS_WINDOWS, ONE_PROCESS_ONLY

_NAMES = ("mpiexec", "mpiexec.hydra", "mpiexec.mpich", "mpiexec.openmpi")
_OPEN_MPI_SIGN, _HYDRA_SIGN = r"Open ?(MPI|RTE)", r"HYDRA|Intel\(R\) MPI"
# What would tie the new ranks to an outer launcher, or keep them apart.
_INHERITED = re.compile(rf"{ALONE}|(PMI|PMIX|PALS)_(?!MCA_).*|OMPI_COMM_WORLD_.*|MPI_LOCAL.*|SLURM_(STEP.*|PROCID)")
_GET_MPI = "`pip install mpich` brings a library and its mpiexec."
VERSION_TIMEOUT_SECONDS = 20.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def become_launcher(ranks: int, command: list[str]) -> NoReturn:
    """Replace this process by an mpiexec of `command`, which so gets its signals and gives its exit code."""
    if IS_WINDOWS:
        raise LauncherError(f"--ranks asks for {ranks}. {ONE_PROCESS_ONLY}")
    if may_have_peers() and (launcher := find_launcher()):
        raise LauncherError(
            f"--ranks asks for {ranks}, but {launcher.name} has started the ranks already. Drop one. {RUN_ALONE}"
        )
    try:
        mpi = library.load_mpi()
    except library.LOAD_ERRORS:
        raise LauncherError(f"--ranks needs an MPI library, and mpi4py could load none. {_GET_MPI}") from None
    mpiexec = _matching_mpiexec(mpi)
    if library.is_open_mpi(mpi):
        options = ["--host", f"localhost:{ranks}", "--oversubscribe", "--bind-to", "none"]
        options += ["--allow-run-as-root"] if os.geteuid() == 0 else []
    else:
        options = ["-launcher", "fork", "-hosts", "localhost"]
    environment = {name: value for name, value in os.environ.items() if not _INHERITED.fullmatch(name)}
    os.execve(mpiexec, [str(mpiexec), *options, "-n", str(ranks), *command], environment)


def _matching_mpiexec(mpi: Any) -> Path:
    sign = _OPEN_MPI_SIGN if library.is_open_mpi(mpi) else _HYDRA_SIGN
    for path in _candidates():
        try:
            answer = subprocess.run(
                [path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=VERSION_TIMEOUT_SECONDS
            )
        except (OSError, subprocess.SubprocessError):
            continue
        if re.search(sign.encode(), answer.stdout + answer.stderr):
            return path
    raise LauncherError(
        f"--ranks found no mpiexec for {library.library_name(mpi)}, the library that mpi4py loads. "
        f"Put its folder on PATH, or start the ranks with your own launcher. {_GET_MPI}"
    )


def _candidates() -> Iterator[Path]:
    """Those installed with the library come first, and the environment's need not be on PATH."""
    beside_library = [path.parent.parent / "bin" for path in library.loaded_files("libmpi.")]
    for folder in (*beside_library, Path(sys.executable).parent, *map(Path, os.get_exec_path())):
        yield from (folder / name for name in _NAMES if os.access(folder / name, os.X_OK))
