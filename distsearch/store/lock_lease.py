"""A claim that needs no locks: a file that its holder renews with a heartbeat.

A process puts a lease of its own in a folder, and only then looks for others. Of two that do so together,
at least one sees the other and withdraws. No name is used twice, so clearing a dead lease harms no living one.
"""

from __future__ import annotations

import os
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distsearch.store.atomic import known_dead, retry_if_stale
from distsearch.system import copy_permissions, share_like_folder

BEAT_SECONDS = 1.0
LEASE_SECONDS = 60.0
GLANCE_SECONDS = 5.0  # the silence that is enough where something else already says that the holder is dead
_MARK = b"distsearch claim "
_RELEASED = b"released"  # what version 0.1 left behind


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


class Contender(NamedTuple):
    """Whoever stands in a claim's way. One that has given no sign of life may yet prove dead."""

    holder: Holder
    is_alive: bool


class _Sighting(NamedTuple):
    record: bytes
    since: float
    has_changed: bool


class Lease:
    """This process's lease. Others are known to live by their heartbeats, since hosts' clocks may differ."""

    def __init__(self, lock_file: Path) -> None:
        self._folder = lock_file.with_name(lock_file.name + ".lease")
        self._own = self._new_name()
        self._sightings: dict[Path, _Sighting] = {}
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, name="lease heartbeat", daemon=True)

    def attempt(self, has_lock: bool) -> Contender | None:
        """None if the lease was won. `has_lock` says that no process of this host holds the lock file."""
        if contender := self._contender(self._read_all(), has_lock):
            return contender
        self._own = self._new_name()
        won = False
        try:
            self._announce()
            leases = self._read_all()
            won = leases.pop(self._own, None) is not None and not self._contender(leases, has_lock)
        except FileNotFoundError:  # A contender cleared away the folder while it was empty.
            if not self._folder.parent.is_dir() or self._folder.is_symlink():
                raise
        finally:
            if not won:
                self._withdraw()
        if not won:
            return Contender(Holder("", 0), is_alive=False)
        for dead in leases:
            with suppress(OSError):
                dead.unlink()
        self._heartbeat.start()
        return None

    def release(self) -> None:
        self._released.set()
        self._heartbeat.join()
        self._withdraw()

    def was_taken(self) -> bool:
        """Whether the lease is gone, as when a contender took a long pause of this process for its death."""
        try:
            retry_if_stale(self._own.read_bytes)  # Opening asks the server; stat may answer from a cache.
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False

    def looks_held(self) -> bool:
        try:
            leases = retry_if_stale(self._read_all)
        except OSError:
            return False
        return any(not _has_ended(record) and age < LEASE_SECONDS for record, age in leases.values())

    def _new_name(self) -> Path:
        return self._folder / str(secrets.randbits(63))

    def _read_all(self) -> dict[Path, tuple[bytes, float]]:
        """Each lease's content, and its age in seconds."""
        leases = {}
        with suppress(FileNotFoundError):
            for path in self._folder.iterdir():
                if path.name.isdecimal():
                    with suppress(FileNotFoundError), path.open("rb") as file:
                        leases[path] = file.read(), time.time() - os.fstat(file.fileno()).st_mtime
        return leases

    def _contender(self, leases: dict[Path, tuple[bytes, float]], has_lock: bool) -> Contender | None:
        contenders = []
        now = time.monotonic()
        for path, (record, age) in leases.items():
            seen = self._sightings.get(path)
            if seen is None or seen.record != record:
                seen = self._sightings[path] = _Sighting(record, now, has_changed=bool(seen and seen.record))
            holder = Holder.parse(record)
            seems_dead = age > LEASE_SECONDS or (has_lock and holder.host == socket.gethostname())
            patience = GLANCE_SECONDS if seems_dead and not seen.has_changed else LEASE_SECONDS
            if not _has_ended(record) and now - seen.since <= patience:
                contenders.append(Contender(holder, seen.has_changed))
        return max(contenders, key=lambda contender: contender.is_alive, default=None)

    def _announce(self) -> None:
        with suppress(FileExistsError):
            self._folder.mkdir()
            copy_permissions(self._folder.parent, self._folder)
        with self._own.open("xb") as file:
            share_like_folder(file.fileno(), self._folder)
            file.write(Holder.this_process().record())

    def _withdraw(self) -> None:
        with suppress(OSError):
            retry_if_stale(self._own.unlink)
        with suppress(OSError):  # Not empty: a contender has just come.
            self._folder.rmdir()

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(BEAT_SECONDS):
            count += 1
            with suppress(OSError), self._own.open("r+b") as file:  # Closing shows it to other NFS clients.
                file.write(Holder.this_process().record(count))


def _has_ended(record: bytes) -> bool:
    """An empty lease's owner has yet to look for contenders, and will find us if it is alive."""
    return not record or record.startswith(_RELEASED) or known_dead(*Holder.parse(record))
