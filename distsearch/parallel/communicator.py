"""The collective operations that a run needs, on MPI or in one process. Rank 0 is the root."""

from __future__ import annotations

import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

SPIN_SECONDS = 200e-6
LONGEST_NAP_SECONDS = 1e-3
MESSAGE_BYTES = 2**30  # libraries before MPI 4 count and place a message's parts with 32-bit integers
_ARRIVAL_TAG, _LONG_TAG, _MESSAGE_TAG = 31013, 31014, 31015


class Communicator(Protocol):
    """Every rank makes the same calls in the same order. Treat what is sent or received as read-only."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def broadcast(self, value: T) -> T:
        """The root's value, on every rank."""

    def scatter(self, values: Sequence[T] | None) -> T:
        """This rank's item of the root's `size` values. The other ranks pass None."""

    def gather(self, value: T) -> list[T] | None:
        """Every rank's value in rank order on the root, and None elsewhere."""

    def allgather(self, value: T) -> list[T]:
        """Every rank's value in rank order, on every rank."""

    def maximum(self, array: ArrayLike) -> NDArray[np.float64]:
        """The elementwise maximum over ranks, as a new array. Shapes must agree; NaN is undefined."""

    def send(self, value: object, rank: int) -> None:
        """Send to one other rank, which must call `receive` sooner or later. Not collective."""

    def receive(self) -> tuple[int, Any] | None:
        """The sender and the value of the next message, or at once None if there is none. Not collective."""

    def all_arrive(self, seconds: float) -> bool:
        """Whether every rank calls this within about `seconds`. Some may call it alone; if false, `abort`."""

    def abort(self, code: int) -> NoReturn:
        """End every rank at once with this exit code. One rank may call it alone."""


class SingleProcess:
    """A world of one rank that needs no MPI library."""

    rank = 0
    size = 1

    def broadcast(self, value: T) -> T:
        return value

    def scatter(self, values: Sequence[T] | None) -> T:
        return _one_each(values, self.size)[0]

    def gather(self, value: T) -> list[T] | None:
        return [value]

    def allgather(self, value: T) -> list[T]:
        return [value]

    def maximum(self, array: ArrayLike) -> NDArray[np.float64]:
        return np.array(array, dtype=np.float64)

    def send(self, value: object, rank: int) -> None:
        raise RuntimeError("there is no other rank")

    def receive(self) -> tuple[int, Any] | None:
        return None

    def all_arrive(self, seconds: float) -> bool:
        return True

    def abort(self, code: int) -> NoReturn:
        raise SystemExit(code)


class MpiCommunicator:
    """Collectives over any mpi4py communicator.

    All are non-blocking underneath: MPI's blocking calls spin on a core that a neighbour may need,
    and keep Python's signal handlers from running. Values may be of any size: a rank's part that is too
    long for its share of one message travels apart, in pieces.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._inbox: deque[tuple[int, Any]] = deque()

    def broadcast(self, value: T) -> T:
        data = _pack(value) if self.rank == 0 else bytearray()
        length = np.array([len(data)], dtype=np.int64)
        _wait(self._comm.Ibcast(length))
        if self.rank != 0:
            data = bytearray(int(length[0]))
        for piece in _pieces(data):
            _wait(self._comm.Ibcast(piece))
        return value if self.rank == 0 else pickle.loads(data)

    def scatter(self, values: Sequence[T] | None) -> T:
        parts = [_pack(value) for value in _one_each(values, self.size)] if self.rank == 0 else []
        lengths = [len(part) for part in parts]
        length = np.zeros(1, dtype=np.int64)
        _wait(self._comm.Iscatter(np.array(lengths, dtype=np.int64) if parts else None, length))
        data = bytearray(int(length[0]))
        short = [self._if_short(part) for part in parts]
        _wait(self._comm.Iscatterv((b"".join(short), list(map(len, short))) if parts else None, self._if_short(data)))
        if self.rank != 0:
            self._move_if_long(self._comm.Irecv, data, 0)
        for rank, part in enumerate(parts[1:], 1):
            self._move_if_long(self._comm.Isend, part, rank)
        return pickle.loads(parts[0] if parts else data)

    def gather(self, value: T) -> list[T] | None:
        data = _pack(value)
        lengths = np.zeros(self.size, dtype=np.int64)
        _wait(self._comm.Igather(np.array([len(data)], dtype=np.int64), lengths))
        shares = np.where(lengths > self._share, 0, lengths).tolist()
        joined = memoryview(bytearray(sum(shares)))
        _wait(self._comm.Igatherv(self._if_short(data), (joined, shares) if self.rank == 0 else None))
        if self.rank != 0:
            self._move_if_long(self._comm.Isend, data, 0)
            return None
        values = [pickle.loads(data)]
        for rank, (start, end) in enumerate(pairwise(accumulate(shares)), 1):
            part = joined[start:end] if shares[rank] else bytearray(int(lengths[rank]))
            self._move_if_long(self._comm.Irecv, part, rank)
            values.append(pickle.loads(part))
        return values

    def allgather(self, value: T) -> list[T]:
        # Two trees of log(size) steps. Iallgatherv may use a ring, with a nap at each of its `size` steps.
        values = self.broadcast(self.gather(value))
        assert values is not None
        return values

    def maximum(self, array: ArrayLike) -> NDArray[np.float64]:
        from mpi4py import MPI

        mine = np.array(array, dtype=np.float64, order="C")
        highest = np.empty_like(mine)
        for piece, result in zip(_pieces(mine.reshape(-1)), _pieces(highest.reshape(-1)), strict=True):
            _wait(self._comm.Iallreduce(piece, result, op=MPI.MAX))
        return highest

    def send(self, value: object, rank: int) -> None:
        data = _pack(value)
        request = self._comm.Isend(data, rank, _MESSAGE_TAG)
        while not _wait(request, time.perf_counter() + LONGEST_NAP_SECONDS):
            self._collect()  # the other rank may be sending to this one

    def receive(self) -> tuple[int, Any] | None:
        if not self._inbox:
            self._collect()
        return self._inbox.popleft() if self._inbox else None

    def _collect(self) -> None:
        from mpi4py import MPI

        status = MPI.Status()
        if self._comm.Iprobe(MPI.ANY_SOURCE, _MESSAGE_TAG, status):
            data = bytearray(status.Get_count())
            _wait(self._comm.Irecv(data, status.Get_source(), _MESSAGE_TAG))
            self._inbox.append((status.Get_source(), pickle.loads(data)))

    def all_arrive(self, seconds: float) -> bool:
        # Plain messages, which cannot be mistaken for the collective that the other ranks may be in.
        comm, nothing = self._comm, bytearray()
        if self.rank != 0:
            sent = comm.Isend(nothing, 0, _ARRIVAL_TAG)
            # The root gives up first, and higher ranks last, so that only one of them need explain.
            deadline = time.perf_counter() + seconds + self.rank.bit_length()
            return _wait(comm.Irecv(nothing, 0, _ARRIVAL_TAG), deadline) and _wait(sent, deadline)
        others, deadline = range(1, self.size), time.perf_counter() + seconds
        arrived = all(_wait(comm.Irecv(nothing, rank, _ARRIVAL_TAG), deadline) for rank in others)
        return arrived and all(_wait(comm.Isend(nothing, rank, _ARRIVAL_TAG)) for rank in others)

    def abort(self, code: int) -> NoReturn:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        time.sleep(0.1)  # Lets the launcher pass on the last message before it kills the job.
        self._comm.Abort(code)

    @property
    def _share(self) -> int:
        return MESSAGE_BYTES // self.size

    def _if_short(self, part: bytearray) -> bytearray:
        return part if len(part) <= self._share else bytearray()

    def _move_if_long(self, move: Callable[..., MPI.Request], part: bytearray | memoryview, rank: int) -> None:
        if len(part) > self._share:
            for piece in _pieces(part):
                _wait(move(piece, rank, _LONG_TAG))


def on_root(comm: Communicator, action: Callable[[], T]) -> T:
    """Run `action` on the root alone; every rank gets its value, or raises its ValueError or OSError.

    Any other exception leaves the root alone, and the caller must `abort`.
    """
    if comm.rank != 0:
        outcome: tuple[Any, Exception | None] = comm.broadcast((None, None))
        if outcome[1] is not None:
            raise outcome[1]
        return outcome[0]
    try:
        value = action()
    except (ValueError, OSError) as error:
        comm.broadcast((None, _sendable(error)))
        raise
    comm.broadcast((value, None))
    return value


def is_lost_contact(error: BaseException) -> bool:
    """Whether MPI could not reach another rank. A wrong call, such as one to no rank, has an error class of its own."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(error, mpi.Exception):
        return False
    return error.Get_error_class() == mpi.ERR_OTHER


def _sendable(error: Exception) -> Exception:
    """The error itself if it survives pickling, or else its message in the nearest class that does."""
    with suppress(Exception):
        if str(pickle.loads(_pack(error))) == str(error):
            return error
    for kind in type(error).__mro__:
        if issubclass(kind, ValueError | OSError):
            with suppress(Exception):
                return pickle.loads(_pack(kind(str(error))))
    raise AssertionError("ValueError and OSError can always be pickled")


def _wait(request: MPI.Request, deadline: float = float("inf")) -> bool:
    """Poll, napping for a small share of the time waited so far, so that short waits stay short."""
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if start + waited > deadline:
            return False
        if waited < SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 20, LONGEST_NAP_SECONDS))
    return True


def _one_each(values: Sequence[T] | None, size: int) -> Sequence[T]:
    if values is None or len(values) != size:
        # Not a ValueError: this is a fault of the program that the other ranks know nothing of.
        raise RuntimeError(f"the root must scatter exactly {size} values, one for each rank")
    return values


def _pack(value: object) -> bytearray:
    return bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))


def _pieces(buffer: Any) -> list[memoryview]:
    """Views of a flat buffer, each short enough for one message."""
    view = memoryview(buffer)
    step = MESSAGE_BYTES // view.itemsize
    return [view[start : start + step] for start in range(0, len(view), step)]
