"""Work that is the root's own, with the other ranks to take parts of it meanwhile."""

import io
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from distsearch.parallel.communicator import Communicator
from distsearch.runner.control import Control

R = TypeVar("R")
T = TypeVar("T")

NAP_SECONDS = 2e-4


class Assistants:
    """The root's means to have other ranks call a function. With no rank free, it makes the call itself.

    A call is pickled, but for the objects in `common`, for which each rank puts in its own.
    """

    def __init__(self, comm: Communicator, common: Sequence[object] = ()) -> None:
        self._comm = comm
        self._common = common
        self._idle = deque(range(1, comm.size))
        self._awaited: dict[int, list[Any]] = {}  # by rank, the list that its answer goes into

    def start(self, work: Callable[..., R], *arguments: Any) -> Callable[[], R]:
        """Have another rank begin `work(*arguments)`, and return a function that waits for the result.

        That function repeats work that failed there on bad input, so errors arise on the root as without help.
        """
        call = partial(work, *arguments)
        self._collect()
        if not self._idle:
            return call
        rank = self._idle.popleft()
        self._comm.send(_packed(call, self._common), rank)
        answer = self._awaited[rank] = []

        def result() -> R:
            self._wait_until(lambda: self._awaited.get(rank) is not answer)
            return answer[0] if answer else call()

        return result

    def map(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """`work` of each item, in their order. The root and every free rank do a share."""
        self._collect()
        shares = max(min(len(self._idle) + 1, len(items)), 1)
        others = [self.start(_each, work, items[share::shares]) for share in range(1, shares)]
        parts = [_each(work, items[::shares]), *(result() for result in others)]
        return [parts[at % shares][at // shares] for at in range(len(items))]

    def map_in_turns(self, work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        """The same for large results, of which the root then holds only one for each rank."""
        for first in range(0, len(items), self._comm.size):
            yield from self.map(work, items[first : first + self._comm.size])

    def dismiss(self) -> None:
        self._wait_until(lambda: not self._awaited)
        while self._idle:
            self._comm.send(None, self._idle.popleft())

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        self._collect()
        while not is_done():
            time.sleep(NAP_SECONDS)
            self._collect()

    def _collect(self) -> None:
        while self._awaited and (message := self._comm.receive()):
            rank, answer = message
            self._awaited.pop(rank).extend(answer)
            self._idle.appendleft(rank)  # it has loaded what such work needs


def assisted(control: Control, action: Callable[[Assistants], T], common: Sequence[object] = ()) -> T | None:
    """On every rank together: as `control.kept_on_root`, for an action that the other ranks assist.

    Each rank gives its own `common` objects, in the same order.
    """
    comm = control.comm
    while not control.is_root and (packed := _next_message(comm)) is not None:
        try:
            answer = [_unpacked(packed, common)()]
        except (ValueError, OSError):
            answer = []
        comm.send(answer, 0)

    def lead() -> T:
        assistants = Assistants(comm, common)
        try:
            return action(assistants)
        finally:
            assistants.dismiss()

    return control.kept_on_root(lead)


def _each(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return [work(item) for item in items]


def _packed(call: Callable[[], Any], common: Sequence[object]) -> bytes:
    places = {id(each): place for place, each in enumerate(common)}

    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return places.get(id(value))

    Packer(file := io.BytesIO()).dump(call)
    return file.getvalue()


def _unpacked(packed: bytes, common: Sequence[object]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: Any) -> object:
            return common[place]

    return Unpacker(io.BytesIO(packed)).load()


def _next_message(comm: Communicator) -> Any:
    while (message := comm.receive()) is None:
        time.sleep(NAP_SECONDS)
    return message[1]
