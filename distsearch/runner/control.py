"""What every phase of a task needs: the ranks, progress messages, and agreement on when to stop or save."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

from threadpoolctl import threadpool_limits

from distsearch.errors import InputError, StorageError, exit_code
from distsearch.parallel.communicator import Communicator, MpiCommunicator, SingleProcess, is_lost_contact, on_root
from distsearch.parallel.launcher import connect
from distsearch.parallel.stop import TIME_LIMIT, StopRequest, slurm_seconds_left

T = TypeVar("T")

SAVING_SHARE = 0.01  # of the time, at most, for saves that the job did not ask for
AGREEMENT_SECONDS = 10.0


@dataclass(frozen=True)
class Update:
    """How far one phase of the work has come."""

    phase: str
    """The name of the phase."""
    done: int
    """The units of work that are done."""
    total: int | None
    """The units in all, or None if the phase runs until it stops gaining."""
    unit: str
    """What is counted, such as generations."""
    best: float | None = None
    """The best value so far, if the phase has one."""
    seconds_left: float | None = None
    """An estimate of the time that the phase still needs, if there is one."""


def describe_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Observer:
    """Receives messages and progress, on the root rank only. This class ignores both, so override what you want."""

    def say(self, text: str) -> None:
        """Receive a message that is meant for the user, such as that kernels are being compiled."""

    def update(self, update: Update) -> None:
        """Receive the progress of the present phase."""


class Stopped(Exception):
    """Raised on every rank together. The text is the reason."""


class Control:
    """The ranks of a task, the observer on its root, and their collective decisions to save and to stop."""

    def __init__(self, comm: Communicator, stop: Callable[[], str | None], observer: Observer | None) -> None:
        """`stop` gives the reason why this rank should stop, if there is one."""
        self.comm = comm
        self._stop = stop
        self.observer = observer if observer and comm.rank == 0 else Observer()
        self.save: Callable[[], None] = lambda: None  # collective
        self.save_every = float("inf")
        self._has_advanced = False
        self._saved_at = time.monotonic()
        self._save_seconds = 0.0

    @property
    def is_root(self) -> bool:
        return self.comm.rank == 0

    @property
    def stop_reason(self) -> str | None:
        return self._stop()

    @property
    def signal(self) -> str | None:
        """The reason to stop, unless it is only the time limit."""
        reason = self.stop_reason
        return None if reason == TIME_LIMIT else reason

    def alone(self, told_to_stop: Callable[[], str | None]) -> "Control":
        """A silent control of this rank by itself, with one more reason to stop."""
        return Control(SingleProcess(), lambda: told_to_stop() or self.stop_reason, None)

    def save_with(self, save: Callable[[], None], every: float) -> None:
        """From now on, `sync` calls `save` on every rank, `every` so many seconds."""
        self.save = save
        self.save_every = every
        self._saved_at = time.monotonic()

    def on_root(self, action: Callable[[], Any]) -> Any:
        return on_root(self.comm, action)

    def kept_on_root(self, action: Callable[[], T]) -> T | None:
        """As `on_root`, but the value is not sent: the other ranks get None."""
        values: list[T] = []
        self.on_root(lambda: values.append(action()))
        return values[0] if values else None

    def interrupted(self) -> bool:
        """Whether this rank should drop the step in hand.

        A time limit waits for one step, so that a job that is requeued for ever still gets to its end.
        """
        reason = self.stop_reason
        return reason is not None and (self._has_advanced or reason != TIME_LIMIT)

    def checkpoint(self) -> None:
        began = time.monotonic()
        self.save()
        self._saved_at = time.monotonic()
        self._save_seconds = self._saved_at - began

    def sync(self, advanced: bool = True, every: float = float("inf")) -> None:
        """On every rank together: save if it is due, and stop if any rank must.

        `every` asks for saves at that shorter interval, as far as they are cheap.
        """
        self._has_advanced |= advanced
        interval = min(self.save_every, max(every, self._save_seconds / SAVING_SHARE))
        due = time.monotonic() - self._saved_at >= interval
        stopping, due = self.comm.maximum([self.interrupted(), due and self.is_root])
        if stopping or due:
            self.checkpoint()
        if stopping:
            raise Stopped(next(reason for reason in self.comm.allgather(self.stop_reason) if reason))


def _working_time(limit: float | None, reserve: float) -> float:
    """Leave a little of a time limit for saving the best design so far."""
    return float("inf") if limit is None else limit - min(max(0.05 * limit, reserve), 60.0)


def _last_words(rank: int, error: BaseException) -> str:
    if is_lost_contact(error):
        return (
            f"Rank {rank} lost contact with another rank, which ends the job. That rank was probably killed, or its "
            f"host or link failed. What was stored is intact, so start the command again. MPI reports:\n{error}"
        )
    return f"Rank {rank} failed, which ends the job:\n" + "".join(traceback.format_exception(error))


def _end_job(ranks: Communicator, message: str, code: int) -> NoReturn:
    print(message, file=sys.__stderr__)
    ranks.abort(code)


@contextmanager
def controlled(
    walltime: float | None = None,
    observer: Observer | None = None,
    comm: Any = None,
    stop: StopRequest | None = None,
) -> Iterator[Control]:
    """Join the ranks, hold BLAS to one thread and listen for stop requests, unless `stop` does already.

    Bad input that every rank meets is raised on every rank. An error that strikes only some would leave
    the others waiting for ever, so it aborts the job.
    """
    with nullcontext(stop) if stop else StopRequest() as request, threadpool_limits(1):
        ranks = MpiCommunicator(comm) if hasattr(comm, "Get_rank") else comm or connect()
        try:
            left = on_root(ranks, slurm_seconds_left)
            request.walltime = min(_working_time(walltime, 0.0), request.elapsed + _working_time(left, 10.0))
            yield Control(ranks, lambda: request.reason, observer)
        except Stopped:
            raise
        except (InputError, StorageError) as error:
            if not ranks.all_arrive(AGREEMENT_SECONDS):
                _end_job(ranks, f"distsearch: {error}", exit_code(error))
            raise
        except (Exception, SystemExit) as error:
            if ranks.size == 1:
                raise
            _end_job(ranks, _last_words(ranks.rank, error), 1)
