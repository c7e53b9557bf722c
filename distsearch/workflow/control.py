"""What every phase of a task needs: the ranks, a voice, and agreement on when to stop or save."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from distsearch.errors import InputError, StorageError
from distsearch.parallel.communicator import Communicator, MpiCommunicator, SingleProcess, on_root
from distsearch.parallel.launcher import connect
from distsearch.parallel.stop import TIME_LIMIT, StopRequest, slurm_seconds_left


@dataclass(frozen=True)
class Update:
    """How far a phase has come. `total` is None when it runs until it stops gaining."""

    phase: str
    done: int
    total: int | None
    unit: str
    best: float | None = None
    seconds_left: float | None = None


def describe_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Observer:
    """Hears what a task is doing, on the root rank only. This one ignores it."""

    def say(self, text: str) -> None:
        pass

    def update(self, update: Update) -> None:
        pass


class Stopped(Exception):
    """Raised on every rank together. The text is the reason."""


class Control:
    def __init__(self, comm: Communicator, stop: StopRequest, observer: Observer | None) -> None:
        self.comm, self._stop = comm, stop
        self.observer = observer if observer and comm.rank == 0 else Observer()
        self.save: Callable[[], None] = lambda: None  # collective
        self.save_every = float("inf")
        self._saved_at, self._has_advanced = time.monotonic(), False

    @property
    def is_root(self) -> bool:
        return self.comm.rank == 0

    def on_root(self, action: Callable[[], Any]) -> Any:
        return on_root(self.comm, action)

    def interrupted(self) -> bool:
        """Whether this rank should drop the step in hand.

        A time limit waits for one step, so that a job that is requeued for ever still gets to its end.
        """
        reason = self._stop.reason
        return reason is not None and (self._has_advanced or reason != TIME_LIMIT)

    def checkpoint(self) -> None:
        self.save()
        self._saved_at = time.monotonic()

    def sync(self, advanced: bool = True, every: float = float("inf")) -> None:
        """On every rank together: save if it is due (at least `every` seconds), and stop if any rank must."""
        self._has_advanced |= advanced
        due = time.monotonic() - self._saved_at >= min(self.save_every, every)
        stopping, due = self.comm.maximum([self.interrupted(), due and self.is_root])
        if stopping or due:
            self.checkpoint()
        if stopping:
            raise Stopped(next(reason for reason in self.comm.allgather(self._stop.reason) if reason))


def _working_time(limit: float | None, reserve: float) -> float:
    """Leave a little of a time limit for saving the best design so far."""
    return float("inf") if limit is None else limit - min(max(0.05 * limit, reserve), 60.0)


@contextmanager
def controlled(
    walltime: float | None = None,
    observer: Observer | None = None,
    comm: Any = None,
    stop: StopRequest | None = None,
) -> Iterator[Control]:
    """Join the ranks, hold BLAS to one thread and listen for stop requests, unless `stop` does already.

    Bad input is raised on every rank alike. Anything else may have struck one rank alone, and would
    leave the others waiting for ever, so it aborts the job.
    """
    with nullcontext(stop) if stop else StopRequest() as request, threadpool_limits(1):
        ranks = MpiCommunicator(comm) if hasattr(comm, "Get_rank") else comm or connect()
        try:
            left = on_root(ranks, slurm_seconds_left)
            request.walltime = min(_working_time(walltime, 0.0), request.elapsed + _working_time(left, 10.0))
            yield Control(ranks, request, observer)
        except (InputError, StorageError, Stopped):
            raise
        except Exception:
            if isinstance(ranks, SingleProcess):
                raise
            print(
                f"Rank {ranks.rank} failed, which ends the job:\n{traceback.format_exc()}",
                file=sys.__stderr__,
            )
            ranks.abort(1)
