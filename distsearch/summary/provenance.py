"""What made a summary, so that its figures can be traced and made again."""

import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Self

from distsearch.about import __version__
from distsearch.summary.part import Part

_PACKAGE = Path(__file__).parents[1]
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "FLUX_JOB_ID")


class Provenance(Part):
    """What made a summary. A cohort's is that of the run that last added to it."""

    version: str
    """The version of distsearch, as `distsearch --version` prints it."""
    commit: str | None
    """The commit of its source, with `-dirty` if that was edited. It is null unless the package came from git."""
    date: str
    """The day, in UTC."""
    cpu: str
    """The kind of CPU. Another kind rounds differently, so the same seed may end on another design of about the same
    worth.
    """
    mpi: str | None
    """The MPI library, or null for a process that loaded none."""
    job_id: str | None = None
    """The scheduler's job, under Slurm, PBS, LSF, Grid Engine or Flux."""

    @classmethod
    def now(cls) -> Self:
        from llvmlite.binding import get_host_cpu_name  # reading a stored summary need not load LLVM

        return cls(
            version=__version__,
            commit=_commit(),
            date=datetime.now(UTC).date().isoformat(),
            cpu=f"{platform.machine()} {get_host_cpu_name()}",
            mpi=_mpi_library(),
            job_id=_job_id(),
        )


@cache
def _commit() -> str | None:
    """A checkout's own, or else the one that pip noted. A package inside another project's repository has none."""
    if (_PACKAGE.parent / ".git").exists():
        return commit_of(_PACKAGE)
    with suppress(PackageNotFoundError, ValueError, KeyError):
        return str(json.loads(distribution("distsearch").read_text("direct_url.json") or "")["vcs_info"]["commit_id"])
    return None


def commit_of(folder: Path) -> str | None:
    """None if git cannot tell. Only edits within the folder make it dirty."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "."]
    try:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    lines = done.stdout.decode(errors="replace").splitlines()
    commits = [line.split()[2] for line in lines if line.startswith("# branch.oid")]
    is_edited = not all(line.startswith("#") for line in lines)
    return commits[0] + ("-dirty" if is_edited else "") if commits else None


def _mpi_library() -> str | None:
    if not (mpi := sys.modules.get("mpi4py.MPI")):
        return None
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _job_id() -> str | None:
    """Grid Engine's variable has so common a name that it counts only beside another of its own."""
    names = (*_JOB_VARIABLES, "JOB_ID") if "SGE_ROOT" in os.environ else _JOB_VARIABLES
    return next(filter(None, map(os.environ.get, names)), None)
