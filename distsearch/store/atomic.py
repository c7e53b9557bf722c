"""Safe file operations, NFS included. A file is replaced in one step, so that nobody ever sees a part of it."""

import errno
import os
import re
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeVar

from distsearch import system
from distsearch.errors import StorageError

T = TypeVar("T")
Durable = Literal["all", "content", "nothing"]

_TEMPORARY = re.compile(r"\.tmp~(?P<host>[^~]*)~(?P<pid>\d{1,9})~[0-9a-f]{8}~.*", re.DOTALL)
ABANDONED_SECONDS = 3600.0
STALE_RETRY_SECONDS = (0.0, 0.0, 0.01, 0.03, 0.1, 0.3, 1.0)


@contextmanager
def atomic_path(path: Path, like: Path | None = None, durable: Durable = "all") -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds.

    A symbolic link is followed. The permissions are those of `like`, or of the file that is replaced. `durable`
    says what must survive a power cut, at one fsync each: the file's content, and its name.
    """
    target = Path(os.path.realpath(path))
    name = f".tmp~{socket.gethostname()}~{os.getpid()}~{secrets.token_hex(4)}~{target.name[-40:]}"
    temporary = target.with_name(name)
    try:
        if retry_if_stale(lambda: target.exists() and not target.is_file()):
            raise OSError(errno.EINVAL, "it is not a regular file")
        model = like or target
        temporary.touch(0o600 if retry_if_stale(model.exists) else 0o666, exist_ok=False)
        yield temporary
        if durable != "nothing":
            system.sync(temporary)
        system.copy_permissions(model, temporary)
        system.replace(temporary, target)
        if durable == "all":
            sync_folder(target.parent)
    except StorageError:
        raise
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, data: bytes, like: Path | None = None, durable: Durable = "all") -> None:
    def write() -> None:
        with atomic_path(path, like, durable) as temporary:
            temporary.write_bytes(data)

    retry_if_stale(write)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, with line ends as given."""
    write_bytes(path, text.encode())


def make_folder(folder: Path) -> None:
    try:
        retry_if_stale(lambda: folder.mkdir(parents=True, exist_ok=True))
    except OSError as error:
        raise cannot_write(folder, error) from error


def remove_leftovers(folder: Path) -> None:
    """Delete the temporaries of dead writers: at once for this host's, after an hour for another's."""
    with suppress(OSError):
        for path in list(folder.iterdir()):
            if match := _TEMPORARY.fullmatch(path.name):
                with suppress(OSError):
                    old = time.time() - path.stat().st_mtime > ABANDONED_SECONDS
                    if old or known_dead(match["host"], int(match["pid"])):
                        path.unlink()


def known_dead(host: str, pid: int) -> bool:
    """Whether this process has surely ended. Nothing is known of another host's."""
    return host == socket.gethostname() and system.has_ended(pid)


def allows_writing(path: Path) -> bool:
    """The mode is checked as well, because root has access to everything. A missing path raises."""
    return not system.is_read_only(path) and os.access(path, os.W_OK)


def is_stale(error: BaseException | None) -> bool:
    """Whether this error or its cause is ESTALE, which NFS gives for a file that another host has replaced."""
    return error is not None and (getattr(error, "errno", None) == errno.ESTALE or is_stale(error.__cause__))


def retry_if_stale(action: Callable[[], T]) -> T:
    """A new lookup mends a stale handle, so `action` must open its files by name, and be safe to repeat."""
    for pause in STALE_RETRY_SECONDS:
        try:
            return action()
        except (OSError, ValueError) as error:
            if not is_stale(error):
                raise
        time.sleep(pause)
    return action()


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cannot_write(path: Path, error: OSError) -> StorageError:
    mend = "Free some space" if is_full(error) else "Check that the folder exists and may be written"
    if system.may_be_open_elsewhere(error):
        mend = "Close it in any program that has it open, and check that it may be written"
    if is_stale(error):
        mend = "Another host has replaced the folder, or its server is in trouble. Enter the folder anew"
    return StorageError(
        f"{path}: cannot be written ({error.strerror or error}). What was stored before is intact. "
        f"{mend}, then run the same command again."
    )


def sync_folder(folder: Path) -> None:
    """Make a rename durable. Some file systems cannot, and the rename has happened in any case."""
    with suppress(OSError):
        system.sync(folder)
