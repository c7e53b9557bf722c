"""All that differs between Windows and POSIX systems. It is light, so that it can be used before NumPy loads."""

import errno
import glob
import os
import signal
import stat
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

IS_WINDOWS = sys.platform == "win32"
ONE_PROCESS_ONLY = "On Windows, distsearch runs as one process. For several ranks, install it under WSL."
STOP_SIGNALS = tuple(
    signal.Signals[name] for name in ("SIGUSR1", "SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)
)
LOCK_HELD = {errno.EACCES, errno.EAGAIN}  # the errors of a lock that another process has
_REPLACE_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds
_LOCKED_BYTE = 4096  # beyond the file's content, since Windows lets nobody else read what is locked


def expanded(arguments: list[str]) -> list[str]:
    """With the files in place of each pattern that matches some, which shells on Windows leave to the program."""
    if not IS_WINDOWS:
        return arguments
    matches = (sorted(glob.glob(word)) if "*" in word or "?" in word else [] for word in arguments)  # noqa: PTH207
    return [each for word, files in zip(arguments, matches, strict=True) for each in files or [word]]


def has_ended(pid: int) -> bool:
    """Whether this machine's process has surely ended."""
    if sys.platform == "win32":  # There, os.kill would not ask about the process, but interrupt or end it.
        import _winapi

        try:
            process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid)
        except OSError as error:
            return error.errno == errno.EINVAL
        try:
            return _winapi.WaitForSingleObject(process, 0) == _winapi.WAIT_OBJECT_0
        finally:
            _winapi.CloseHandle(process)
    try:
        os.kill(pid, 0)
    except OSError as error:
        return error.errno == errno.ESRCH
    try:  # A killed process keeps its id until its parent collects it, which in a container may be never.
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].startswith(b"Z")
    except OSError:
        return False


def private_folder(name: str) -> Path | None:
    """A temporary folder that only this user can write; None if another user has taken its name."""
    if IS_WINDOWS:  # Each user has a temporary folder of their own.
        return Path(tempfile.gettempdir()) / name
    folder = Path(tempfile.gettempdir()) / f"{name}-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder if folder.stat().st_uid == os.getuid() else None


def is_read_only(path: Path) -> bool:
    """Whether its mode bars everyone from writing. Windows marks ordinary folders so, such as Documents."""
    mode = path.stat().st_mode
    return not mode & 0o222 and not (IS_WINDOWS and stat.S_ISDIR(mode))


def copy_permissions(model: Path, path: Path) -> None:
    """Give `path` the owner, group and mode of `model`, as far as this user and file system allow."""
    if IS_WINDOWS:  # A new file gets its folder's permissions by itself.
        return
    with suppress(OSError):
        status = model.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
        mode = stat.S_IMODE(status.st_mode)
        if path.is_dir():
            mode |= stat.S_ISGID | (mode & 0o444) >> 2  # Whoever may read it may also enter it.
        path.chmod(mode)


def share_like_folder(descriptor: int, folder: Path) -> None:
    """Let whoever may read or write the folder do the same with this open file."""
    if not IS_WINDOWS:
        with suppress(OSError):
            os.fchmod(descriptor, folder.stat().st_mode & 0o666)


def sync(path: Path) -> None:
    """Put a file or a folder on the disk. Windows can only do so for a file, which must be open for writing."""
    descriptor = os.open(path, os.O_RDWR if IS_WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: Path, target: Path) -> None:
    """Rename in one step. Windows refuses while anyone has either file open, as `status` or a virus scanner may."""
    for pause in _REPLACE_PAUSES if IS_WINDOWS else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def may_be_open_elsewhere(error: OSError) -> bool:
    return IS_WINDOWS and isinstance(error, PermissionError)


def open_lock_file(path: Path) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)


def lock(descriptor: int) -> None:
    """Lock the file until it is closed or this process ends. It raises OSError rather than wait."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.lockf(descriptor, os.F_TLOCK, 0)


def is_locked(path: Path) -> bool:
    """Whether another process is known to have locked the file. Windows tells only those who try to lock it."""
    if IS_WINDOWS:
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        os.lockf(descriptor, os.F_TEST, 0)
    except OSError as error:
        return error.errno in LOCK_HELD
    finally:
        os.close(descriptor)
    return False


def remove_lock_file(descriptor: int, path: Path) -> None:
    """Close and delete it, but never from under its next holder.

    So it is deleted while it is still locked. Windows deletes no open file, which protects that holder as well.
    """
    steps = [path.unlink, lambda: os.close(descriptor)]
    for step in reversed(steps) if IS_WINDOWS else steps:
        with suppress(OSError):
            step()
