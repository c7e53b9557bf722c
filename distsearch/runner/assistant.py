"""Work that is the root's own, with a second rank to take a part of it meanwhile."""

import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from distsearch.parallel.communicator import Communicator
from distsearch.runner.control import Control

R = TypeVar("R")
T = TypeVar("T")

ASSISTANT = 1  # the rank
NAP_SECONDS = 2e-4


class _Calls(Generic[R]):
    """The root's side of the calls of `work`, which go one at a time."""

    def __init__(self, comm: Communicator, work: Callable[..., R]) -> None:
        self._comm = comm
        self._work = work
        self._is_pending = False

    def start(self, *arguments: Any) -> Callable[[], R]:
        self._answer()
        if self._comm.size > ASSISTANT:
            self._comm.send(arguments, ASSISTANT)
            self._is_pending = True

        def result() -> R:
            answer = self._answer()
            return self._work(*arguments) if answer is None else answer

        return result

    def close(self) -> None:
        self._answer()
        if self._comm.size > ASSISTANT:
            self._comm.send(None, ASSISTANT)

    def _answer(self) -> R | None:
        was_pending = self._is_pending
        self._is_pending = False
        return _next_message(self._comm) if was_pending else None


def assisted(
    control: Control, action: Callable[[Callable[..., Callable[[], R]]], T], work: Callable[..., R]
) -> T | None:
    """On every rank together: as `control.kept_on_root`, for `action(start)`.

    `start(*arguments)` has another rank begin `work(*arguments)`, and returns a function that waits for the result.
    That function does the work itself if there is no other rank, or if it failed there on bad input. So errors arise
    on the root, where they would without help.
    """
    comm = control.comm
    while comm.rank == ASSISTANT and (arguments := _next_message(comm)) is not None:
        try:
            answer = work(*arguments)
        except (ValueError, OSError):
            answer = None
        comm.send(answer, 0)

    def lead() -> T:
        calls = _Calls(comm, work)
        try:
            return action(calls.start)
        finally:
            calls.close()

    return control.kept_on_root(lead)


def _next_message(comm: Communicator) -> Any:
    while (message := comm.receive()) is None:
        time.sleep(NAP_SECONDS)
    return message[1]
