"""An exclusive claim across processes and hosts, which ends when its holder does.

A lock call can succeed on two hosts at once, and nothing shows where it will. So every claim is a lease.
The lock is taken as well where there is one, as it also protects a holder that is suspended.
"""

from __future__ import annotations

import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distsearch import system
from distsearch.errors import InputError, StorageError
from distsearch.store.atomic import cannot_write, retry_if_stale
from distsearch.store.lock_lease import Contender, Holder, Lease

_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.02, 0.25
_jitter = random.SystemRandom()  # Contenders with one seed would collide for ever.

# POSIX locks belong to the process, and closing any descriptor of the file drops them.
# So a file that this process has open is never opened a second time.
_ours: dict[Path, _Claim] = {}
_guard = threading.Lock()


class Busy(InputError):
    """Another living process holds the claim."""


class ClaimLost(StorageError):
    """Another process took this one for dead, and has taken over."""


@contextmanager
def claim(path: Path, wait: float = 0.0, on_silence: Callable[[Holder], None] | None = None) -> Iterator[None]:
    """Hold the lock file `path` (for a folder, `.lock` in it), waiting up to `wait` seconds for it.

    It may take a lease's length more to learn that a holder is dead; `on_silence` is then told, once.
    """
    mine = _Claim(path)
    began = time.monotonic()
    try:
        while contender := mine.attempt():
            waited = time.monotonic() - began
            if waited >= wait and contender.is_alive:
                raise Busy(f"{path} is in use by {contender.holder}. Wait for it to end, stop it, or use another path.")
            if waited >= wait and on_silence and contender.holder.pid:
                on_silence(contender.holder)
                on_silence = None
            time.sleep(min(_POLL_SECONDS + waited / 20, _LONGEST_POLL_SECONDS) * _jitter.uniform(0.5, 1.5))
        yield
    finally:
        mine.release()


def confirm_claim(path: Path) -> None:
    """Raise ClaimLost if this process has claimed `path` and been ousted. Call it before writing there."""
    mine = _ours.get(_lock_file(path))
    if mine and mine.was_taken():
        raise ClaimLost(
            f"{path}: this process's claim is gone. It was suspended or cut off until another took over, "
            "or the claim's files were removed. It has stopped without writing; run the same command again."
        )


def is_claimed(path: Path) -> bool:
    """Whether a living process holds the claim. It takes no lock and writes nothing."""
    file = _lock_file(path)
    with _guard:
        return file in _ours or Lease(file).looks_held() or system.is_locked(file)


def _lock_file(path: Path) -> Path:
    path = Path(os.path.realpath(path))
    return path / ".lock" if retry_if_stale(path.is_dir) else path


class _Claim:
    """This process's bid for a path: first for its lock, then for its lease."""

    def __init__(self, path: Path) -> None:
        self._file = _lock_file(path)
        self._lease = Lease(self._file)
        self._descriptor: int | None = None
        self._has_lock = self._has_lease = False

    def attempt(self) -> Contender | None:
        """Try once to take the claim. Returns whoever is in the way, or None if it was won."""
        try:
            with _guard:
                contender = retry_if_stale(self._lock) or retry_if_stale(lambda: self._lease.attempt(self._has_lock))
        except OSError as error:
            raise cannot_write(self._file, error) from error
        if contender is None:
            self._has_lease = True
            self._sign()
        return contender

    def was_taken(self) -> bool:
        return self._has_lease and self._lease.was_taken()

    def release(self) -> None:
        with _guard:
            if self._descriptor is None:
                return
            del _ours[self._file]
            if self._has_lease and not self.was_taken():
                system.remove_lock_file(self._descriptor, self._file)
            else:
                with suppress(OSError):
                    os.close(self._descriptor)
            if self._has_lease:
                self._lease.release()

    def _lock(self) -> Contender | None:
        """None once the lock is ours, or is known not to be had on this file system."""
        if self._file in _ours:
            return None if _ours[self._file] is self else Contender(Holder.this_process(), is_alive=True)
        descriptor = system.open_lock_file(self._file)
        try:
            contender = self._lock_opened(descriptor)
        except BaseException:
            os.close(descriptor)
            raise
        if contender:
            os.close(descriptor)
        else:
            self._descriptor = descriptor
            _ours[self._file] = self
        return contender

    def _lock_opened(self, descriptor: int) -> Contender | None:
        record = b""
        with suppress(PermissionError):  # SMB's locks bar reading.
            record = os.read(descriptor, 512)
        if not Holder.could_be_record(record):
            raise InputError(f"{self._file} is not a distsearch lock file. It was left untouched: move it away.")
        try:
            system.lock(descriptor)
        except OSError as error:
            # Refusals have many numbers, which differ between systems. The lease serves alone for all of them.
            return Contender(Holder.parse(record), is_alive=True) if error.errno in system.LOCK_HELD else None
        with suppress(FileNotFoundError):
            self._has_lock = os.path.samestat(os.fstat(descriptor), self._file.stat())
        # If not, its last holder removed the file after we opened it.
        return None if self._has_lock else Contender(Holder("", 0), is_alive=False)

    def _sign(self) -> None:
        assert self._descriptor is not None
        # A colleague who may write the folder must be able to succeed a killed holder.
        system.share_like_folder(self._descriptor, self._file.parent)
        with suppress(OSError):
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            os.write(self._descriptor, Holder.this_process().record())
            os.fsync(self._descriptor)
