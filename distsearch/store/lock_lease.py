"""A claim for file systems without locks: a lease that its holder renews with a heartbeat.

Leases are numbered files in a folder, and the highest number counts. Taking over means creating the next
number, which only one contender can do, so nobody ever deletes a lease that another has just won.
"""

from __future__ import annotations

import os
import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distsearch.store.atomic import copy_permissions, known_dead

BEAT_SECONDS = 1.0
LEASE_SECONDS = 60.0
CLOCK_SKEW_SECONDS = 300.0
_MARK = b"distsearch claim "
_RELEASED = b"released"


class Holder(NamedTuple):
    host: str
    pid: int

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}" if self.pid else "another process"

    @staticmethod
    def this_process() -> Holder:
        return Holder(socket.gethostname(), os.getpid())

    @staticmethod
    def parse(record: bytes) -> Holder:
        match = re.match(_MARK + rb"(\S+) (\d{1,9}) ", record)
        return Holder(match[1].decode(errors="replace"), int(match[2])) if match else Holder("", 0)

    @staticmethod
    def could_be_record(data: bytes) -> bool:
        return _MARK.startswith(data.strip(b"\0")[: len(_MARK)])

    def record(self, beat: int = 0) -> bytes:
        """Of one length, so that each record overwrites the last."""
        return (_MARK + f"{self.host} {self.pid} {beat}".encode()).ljust(127) + b"\n"


class Lease:
    """One contender's view. It judges a holder by watching for beats, since hosts' clocks may differ."""

    def __init__(self, lock_file: Path) -> None:
        self._folder = lock_file.with_name(lock_file.name + ".lease")
        self._seen: tuple[int, bytes] | None = None
        self._seen_at = 0.0
        self._seen_beating = False

    def attempt(self) -> Callable[[], None] | Holder | None:
        """The way to release the lease if it was won, or its living holder, or None if not yet known."""
        with suppress(FileExistsError):
            self._folder.mkdir()
            copy_permissions(self._folder.parent, self._folder)
        try:
            number, record, age = self._latest()
            if _has_ended(record) or age > LEASE_SECONDS + CLOCK_SKEW_SECONDS or self._silent(number, record):
                return self._take(number + 1)
        except (FileNotFoundError, FileExistsError):
            return None  # Another contender moved first.
        return Holder.parse(record) if self._seen_beating else None

    def looks_held(self) -> bool:
        try:
            _, record, age = self._latest()
        except OSError:
            return False
        return not _has_ended(record) and age < LEASE_SECONDS

    def _numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self._folder.iterdir() if path.name.isdecimal())

    def _latest(self) -> tuple[int, bytes, float]:
        """The number, content and age in seconds of the lease that counts."""
        numbers = self._numbers()
        if not numbers:
            return 0, _RELEASED, 0.0
        with (self._folder / str(numbers[-1])).open("rb") as file:
            return numbers[-1], file.read(), time.time() - os.fstat(file.fileno()).st_mtime

    def _silent(self, number: int, record: bytes) -> bool:
        if (number, record) != self._seen:
            self._seen_beating = self._seen is not None
            self._seen, self._seen_at = (number, record), time.monotonic()
        return time.monotonic() - self._seen_at > LEASE_SECONDS

    def _take(self, number: int) -> Callable[[], None] | None:
        path = self._folder / str(number)
        path.touch(exist_ok=False)
        *older, highest = self._numbers()
        if highest != number:  # We were so slow that this number had been used and cleared away.
            return None
        with suppress(OSError):
            path.chmod(self._folder.stat().st_mode & 0o666)
        _overwrite(path, Holder.this_process().record())
        for old in older:
            with suppress(OSError):
                (self._folder / str(old)).unlink()
        return _keep_alive(path)


def _has_ended(record: bytes) -> bool:
    return record.startswith(_RELEASED) or known_dead(*Holder.parse(record))


def _overwrite(path: Path, record: bytes) -> None:
    with path.open("r+b") as file:  # Closing is what shows the change to other NFS clients.
        file.write(record)


def _keep_alive(path: Path) -> Callable[[], None]:
    done = threading.Event()

    def beat() -> None:
        count = 0
        while not done.wait(BEAT_SECONDS):
            count += 1
            with suppress(OSError):
                _overwrite(path, Holder.this_process().record(count))

    def release() -> None:
        done.set()
        thread.join()
        with suppress(OSError):
            _overwrite(path, _RELEASED)

    thread = threading.Thread(target=beat, name="lease heartbeat", daemon=True)
    thread.start()
    return release
