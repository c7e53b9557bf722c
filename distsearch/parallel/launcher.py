"""Join the other ranks, if a launcher has started any."""

from __future__ import annotations

import os
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from threadpoolctl import threadpool_info

from distsearch.parallel import library
from distsearch.parallel.communicator import Communicator, MpiCommunicator, SingleProcess
from distsearch.parallel.environment import (
    RUN_ALONE,
    SRUN,
    Launcher,
    find_launcher,
    pmi_socket_is_dead,
    speaks_for_host,
)
from distsearch.system import IS_WINDOWS, ONE_PROCESS_ONLY

PATIENCE_SECONDS = 30


class LauncherError(ValueError):
    """The ranks cannot join up. Every process raises it; those that `speaks_for_host` names print it."""


def connect() -> Communicator:
    """The MPI world under a launcher. A process that is alone never loads an MPI library."""
    launcher = find_launcher()
    if launcher is None or launcher.size == 1:
        return SingleProcess()
    try:
        return _join(launcher)
    except LauncherError as error:
        if launcher.rank:
            time.sleep(2)  # A launcher may kill the job at the first exit: let process 0 explain first.
        raise LauncherError(f"{error} {RUN_ALONE}") from error


def describe(comm: Communicator) -> dict[str, Any]:
    """What `distsearch doctor` reports. Every rank must call it, and all get the same answer.

    `library` and `launcher` are texts or None, `ranks` is a number, `hosts` maps each host to its number
    of ranks, and `blas_threads` has one number for each rank (0 where no BLAS library is loaded).
    """
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    everyone = comm.allgather((socket.gethostname(), max(threads, default=0)))
    try:
        name = library.library_name(library.load_mpi())
    except library.LOAD_ERRORS:
        name = None
    launcher = find_launcher()
    return {
        "library": name,
        "launcher": launcher.name if launcher else None,
        "ranks": comm.size,
        "hosts": dict(Counter(host for host, _ in everyone)),
        "blas_threads": [count for _, count in everyone],
    }


def _join(launcher: Launcher) -> Communicator:
    if IS_WINDOWS:
        raise LauncherError(f"Started by {launcher.name}. {ONE_PROCESS_ONLY}")
    try:
        mpi = library.load_mpi()
    except library.LOAD_ERRORS as error:
        reason = str(error).splitlines()[-1:] or [type(error).__name__]
        raise LauncherError(
            f"Started by {launcher.name}, but no MPI library could be loaded ({reason[0]}). {launcher.advice}"
        ) from error
    mismatch = f"Started by {launcher.name}, but mpi4py loaded {library.library_name(mpi)}, which does not match it"
    if not mpi.Is_initialized():
        if protocol := library.missing_protocol(mpi, launcher):
            raise LauncherError(f"{mismatch}: this build does not speak {protocol}. {launcher.advice}")
        library.set_aside_outer_launchers(launcher)
        if library.offers_pmi(launcher) and pmi_socket_is_dead():
            raise LauncherError(
                f"This process has the variables of {launcher.name}, but no line to it: a program in between has "
                "closed the line, or an earlier MPI program has used it up. Give each command a launch of its own."
                + (" srun opens one with --mpi=pmi2." if launcher is SRUN else "")
            )
        with _explaining_a_long_wait(launcher) if speaks_for_host() else nullcontext():
            library.start(mpi)
    if mpi.COMM_WORLD.Get_size() == 1 and launcher.least_size > 1:
        raise LauncherError(
            f"{mismatch}: each process would run alone and overwrite the others' files. {launcher.advice}"
        )
    return MpiCommunicator(mpi.COMM_WORLD)


@contextmanager
def _explaining_a_long_wait(launcher: Launcher) -> Iterator[None]:
    """MPI waits for ever for a process that never comes. It holds the GIL meanwhile, so a child keeps the time."""
    note = (
        f"Still waiting, after {PATIENCE_SECONDS} s, for the other processes of {launcher.name}. "
        f"All must run the same distsearch command. {RUN_ALONE}"
    )
    # `read` gives 1 when the pipe closes, and more when its time is up.
    script = 'read -t "$0"; [ $? -gt 128 ] && echo "$1" >&2'
    try:
        command = ["bash", "-c", script, str(PATIENCE_SECONDS), note]
        timer = subprocess.Popen(command, stdin=subprocess.PIPE, env={"PATH": os.defpath})
    except OSError:
        timer = None
    with timer or nullcontext():
        yield
