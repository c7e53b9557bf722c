"""An exclusive claim across processes and hosts, which ends when its holder does."""

from __future__ import annotations

import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distsearch.errors import InputError
from distsearch.store.atomic import cannot_write
from distsearch.store.lock_lease import Holder, Lease

_UNSUPPORTED = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524}
_HELD = {errno.EACCES, errno.EAGAIN}
_HOST_ONLY_OPTIONS = {"localflock", "nolock", "local_lock=all", "local_lock=posix"}
_MOUNTS = Path("/proc/self/mounts")
_POLL_SECONDS = 0.02

# POSIX locks belong to the process, and closing any descriptor of the file drops them.
# So a file that this process has claimed is never opened a second time.
_ours: set[Path] = set()
_guard = threading.Lock()


class Busy(InputError):
    """Another living process holds the claim."""


@contextmanager
def claim(path: Path, wait: float = 0.0) -> Iterator[None]:
    """Hold the lock file `path` (for a folder, `.lock` in it), waiting up to `wait` seconds for it.

    Where the file system has no locks, it may take a lease's length to learn that a holder is dead.
    """
    file = _lock_file(path)
    deadline = time.monotonic() + wait
    lease = Lease(file)
    while True:
        try:
            outcome = _attempt(file, lease)
        except OSError as error:
            raise cannot_write(file, error) from error
        if callable(outcome):
            break
        if outcome is not None and time.monotonic() >= deadline:
            raise Busy(f"{path} is in use by {outcome}. Wait for it to end, stop it, or use another path.")
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with _guard:
            _ours.discard(file)
            outcome()


def is_claimed(path: Path) -> bool:
    """Whether a living process holds the claim. It takes no lock and writes nothing."""
    file = _lock_file(path)
    with _guard:
        if file in _ours or Lease(file).looks_held():
            return True
        try:
            descriptor = os.open(file, os.O_RDONLY)
        except OSError:
            return False
        try:
            os.lockf(descriptor, os.F_TEST, 0)
        except OSError as error:
            return error.errno in _HELD
        finally:
            os.close(descriptor)
        return False


def _lock_file(path: Path) -> Path:
    path = Path(os.path.realpath(path))
    return path / ".lock" if path.is_dir() else path


def _attempt(file: Path, lease: Lease) -> Callable[[], None] | Holder | None:
    """The way to release the claim if it was won, or else its holder, or None if that is not yet known."""
    with _guard:
        if file in _ours:
            return Holder.this_process()
        try:
            outcome = lease.attempt() if _locks_stay_on_host(file) else _attempt_lock(file)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            outcome = lease.attempt()
        if callable(outcome):
            _ours.add(file)
        return outcome


def _attempt_lock(file: Path) -> Callable[[], None] | Holder | None:
    descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)

    def release() -> None:
        with suppress(OSError):
            file.unlink()
        with suppress(OSError):
            os.close(descriptor)

    try:
        record = os.pread(descriptor, 512, 0)
        if not Holder.could_be_record(record):
            raise InputError(f"{file} is not a distsearch lock file. It was left untouched: move it away.")
        os.lockf(descriptor, os.F_TLOCK, 0)
        if not os.path.samestat(os.fstat(descriptor), file.stat()):
            raise FileNotFoundError
    except BaseException as error:
        with suppress(OSError):
            record = os.pread(descriptor, 512, 0)
        os.close(descriptor)
        code = getattr(error, "errno", None)
        if isinstance(error, FileNotFoundError) or code == errno.ESTALE:
            return None  # Its last holder removed the file after we opened it.
        if code in _HELD:
            return Holder.parse(record)
        raise
    with suppress(OSError):  # A colleague who may write the folder must be able to succeed a killed holder.
        os.fchmod(descriptor, file.parent.stat().st_mode & 0o666)
    with suppress(OSError):  # The lock holds even if a full disk has no room for our name.
        os.pwrite(descriptor, Holder.this_process().record(), 0)
        os.fsync(descriptor)
    return release


def _locks_stay_on_host(file: Path) -> bool:
    """Lustre and NFS can be mounted so that locks succeed but other hosts do not see them."""
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    options = {Path(fields[1].replace("\\040", " ")): fields[3].split(",") for fields in mounts}
    nearest = next((options[folder] for folder in file.parents if folder in options), [])
    return not _HOST_ONLY_OPTIONS.isdisjoint(nearest)
