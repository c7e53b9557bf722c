"""Ranks share one task, which is the root's. One that was given another must not lose it silently."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from contextlib import suppress

from distsearch.parallel.communicator import Communicator
from distsearch.parallel.environment import ALONE, RUN_ALONE
from distsearch.parallel.launcher import LauncherError


def require_same_command(comm: Communicator, arguments: Sequence[str]) -> None:
    """Every rank calls it, and all raise LauncherError if any has other arguments or another current folder."""
    here = None
    with suppress(OSError):
        here = os.getcwd()  # noqa: PTH109
    roots_arguments, roots_folder = comm.broadcast((list(arguments), here))
    difference = None
    if list(arguments) != roots_arguments:
        difference = f"rank 0 has `{shlex.join(roots_arguments)}` and rank {comm.rank} has `{shlex.join(arguments)}`"
    elif _chose_another_folder(roots_folder):
        difference = f"rank 0 is in {roots_folder} and rank {comm.rank} is in {here}"
    if refusal := _explain_difference(comm, difference):
        raise LauncherError(f"{refusal} {RUN_ALONE}")


def refusal_of_script(comm: Communicator, differing: Sequence[str]) -> str | None:
    """For calls from Python. Every rank names what it has that is not the root's, and all get the same answer."""
    difference = f"rank {comm.rank} has another {differing[0]} than rank 0" if differing else None
    refusal = _explain_difference(comm, difference)
    return refusal and f"{refusal} Pass comm=MPI.COMM_SELF, or set {ALONE}=1."


def unlike_roots(comm: Communicator, **arguments: object) -> list[str]:
    """Every rank calls it, and gets the names of its arguments that differ from the root's."""
    roots = comm.broadcast(arguments)
    return [name for name, value in arguments.items() if value != roots[name]]


def _explain_difference(comm: Communicator, difference: str | None) -> str | None:
    """Every rank says how its task differs from the root's, if it does, and all get the same answer."""
    found = next(filter(None, comm.allgather(difference)), None)
    return found and (
        f"The ranks were started with different arguments: {found}. Ranks work together on one task, so give "
        "all the same. For separate tasks under one launcher, each must run alone."
    )


def _chose_another_folder(roots_folder: str | None) -> bool:
    """On a host that lacks the root's folder, launchers put a rank somewhere else, which does no harm."""
    try:
        return roots_folder is not None and not os.path.samefile(roots_folder, os.curdir)  # noqa: PTH121
    except OSError:
        return False
