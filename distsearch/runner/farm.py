"""A task farm: independent searches, each run by one rank alone, and handed out by the root as ranks fall idle.

No rank waits for another until the last search ends. Only the root touches files.
"""

import json
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

from distsearch.errors import InputError, StorageError
from distsearch.parallel.stop import TIME_LIMIT
from distsearch.runner.control import Control, Stopped, Update
from distsearch.runner.folder import PROGRESS, SEARCHES, UNFINISHED, ProgressFile
from distsearch.store.atomic import make_folder, remove_leftovers, write_text
from distsearch.store.hdf5 import DamagedFile, MissingFile, read_tree, write_tree
from distsearch.store.lock import confirm_claim

Tree = dict[str, Any]

PHASE = "searches"
MOST_RANKS_FOR_A_WORKING_ROOT = 32  # with more, prompt answers are worth more than the root's own searches
POLL_SECONDS = 0.002
ASK, SAVE, LEAVE = range(3)


class Search(NamedTuple):
    name: str  # fit for a file's name
    file: str  # within the folder. It is written last, so the search is done if it exists
    payload: Any  # for `work`


@dataclass(frozen=True)
class Assignment:
    """A search on the rank that is to do it."""

    search: Search
    control: Control  # of this rank alone; its `sync` raises `Stopped` when the farm must stop
    checkpoint: Tree | None  # what `save` was last given, in an earlier start
    save: Callable[[Tree], None]


class Message(NamedTuple):
    """From a worker: ASK for a search, with the last one's answer; SAVE a checkpoint; or LEAVE, and why."""

    kind: int
    search: Search | None = None
    content: Any = None


def scatter_searches(
    control: Control,
    folder: Path,
    searches: Sequence[Search],
    work: Callable[[Assignment], Any],
    keep: Callable[[Search, Any], None],
    unit: str,
) -> str | None:
    """On every rank together: do the searches that are not done. Returns what stopped them early, if anything did.

    folder: claimed by the caller.
    searches: the root's, which are handed out in this order.
    work: does one search on any rank. Its answer must depend on nothing but the assignment.
    keep: writes an answer's files on the root, while `work` may be running there in another thread.
    unit: what the searches are called, in the plural.
    """
    comm = control.comm
    root = control.kept_on_root(lambda: _Root(control, folder, searches, keep, unit))
    if root:
        root.serve(work)
    else:
        _Worker(control, lambda message: comm.send(message, 0), lambda: _from_root(control)).run(work)
    return control.on_root(lambda: root and root.outcome())


def _from_root(control: Control) -> Any:
    received = control.comm.receive()
    return received and received[1]


def _take(queue: SimpleQueue, seconds: float = 0.0) -> Any:
    with suppress(Empty):
        return queue.get(timeout=seconds)
    return None


class _Worker:
    """Asks for searches until the root sends a text: why to stop, or "done". `poll` gives None for no message."""

    def __init__(self, control: Control, send: Callable[[Message], None], poll: Callable[[], Any]) -> None:
        self._control = control
        self._send = send
        self._poll = poll
        self._dismissal: str | None = None

    def run(self, work: Callable[[Assignment], Any]) -> None:
        alone = self._control.alone(self._told_to_stop)
        cause: str | Exception | None = None
        self._send(Message(ASK))
        try:
            while order := self._next_order():
                self._send(Message(ASK, order[0], work(self._assignment(alone, *order))))
        except Stopped as stopped:
            cause = str(stopped)
        except InputError as error:
            cause = InputError(str(error))
        self._send(Message(LEAVE, content=cause))
        while not self._dismissal:  # leave no message unread
            self._wait()

    def _assignment(self, alone: Control, search: Search, checkpoint: Tree | None) -> Assignment:
        return Assignment(search, alone, checkpoint, lambda tree: self._send(Message(SAVE, search, tree)))

    def _told_to_stop(self) -> str | None:
        self._dismissal = self._dismissal or self._poll()
        return self._dismissal

    def _next_order(self) -> tuple[Search, Tree | None] | None:
        while not self._dismissal:
            if signal := self._control.signal:
                raise Stopped(signal)
            if order := self._wait():
                return order
        return None

    def _wait(self) -> tuple[Search, Tree | None] | None:
        if isinstance(message := self._poll(), tuple):
            return message
        self._dismissal = message
        time.sleep(POLL_SECONDS)
        return None


class _Root:
    """Answers the workers first, and writes their files in between. Its own worker, number 0, is a thread."""

    def __init__(
        self, control: Control, folder: Path, searches: Sequence[Search], keep: Callable[[Search, Any], None], unit: str
    ) -> None:
        self._control = control
        self._folder = folder
        self._keep = keep
        self._unit = unit
        self._observer = control.observer
        if not isinstance(self._observer, ProgressFile):
            self._observer = ProgressFile(folder, self._observer)
        self._waiting = deque(search for search in searches if not (folder / search.file).exists())
        self._total = len(searches)
        self._done = self._done_before = len(searches) - len(self._waiting)
        self._began = time.monotonic()
        self._has_handed_out: set[int] = set()
        self._unwritten: deque[Message] = deque()
        self._cause: str | BaseException | None = None
        ranks = control.comm.size
        self._present = set(range(0 if ranks <= MOST_RANKS_FOR_A_WORKING_ROOT else 1, ranks))
        self._idle: set[int] = set()  # they stay to the end, to pass on any signal that they get
        self._undismissed = set(self._present)
        self._from_own: SimpleQueue = SimpleQueue()
        self._to_own: SimpleQueue = SimpleQueue()
        files = {search.name: search.file for search in searches}
        write_text(folder / SEARCHES, json.dumps({"format_version": 4, "unit": unit, "files": files}))
        remove_leftovers(folder / UNFINISHED)

    def serve(self, work: Callable[[Assignment], Any]) -> None:
        own = Thread(target=self._work_too, args=(work,), name="search", daemon=True)
        if 0 in self._present:
            own.start()
        try:
            self._report()
            while self._present or self._unwritten:
                self._step()
        finally:
            self._to_own.put("an error")  # no thread may outlive a failure of this one

    def outcome(self) -> str | None:
        with suppress(OSError):
            (self._folder / PROGRESS).unlink(missing_ok=True)
            (self._folder / UNFINISHED).rmdir()
        if isinstance(self._cause, BaseException):
            raise self._cause
        return None if self._done == self._total else self._cause or TIME_LIMIT

    def _work_too(self, work: Callable[[Assignment], Any]) -> None:
        try:
            _Worker(self._control, self._from_own.put, lambda: _take(self._to_own)).run(work)
        except BaseException as error:
            self._from_own.put(error)

    def _step(self) -> None:
        # A full backlog makes the workers wait, so that a slow disk cannot fill the root's memory.
        has_room = len(self._unwritten) <= 2 * self._control.comm.size
        if has_room and (received := self._receive()):
            self._answer(*received)
        elif self._unwritten:
            try:
                self._write(self._unwritten.popleft())
            except (InputError, StorageError) as error:
                self._unwritten.clear()
                self._stop(error)
        if signal := self._control.signal:
            self._stop(signal)

    def _receive(self) -> tuple[int, Message] | None:
        if received := self._control.comm.receive():
            return received
        message = _take(self._from_own, 0.0 if self._unwritten else POLL_SECONDS)
        if isinstance(message, BaseException):
            raise message
        return message and (0, message)

    def _answer(self, worker: int, message: Message) -> None:
        if message.search:
            self._unwritten.append(message)
        if message.kind == LEAVE:
            self._present.remove(worker)
            if message.content:
                self._stop(message.content)
        elif message.kind == ASK and worker in self._undismissed:
            self._hand_out(worker)

    def _hand_out(self, worker: int) -> None:
        """Even past its time limit a worker gets a first search, so that every start gains something."""
        is_late = self._control.stop_reason and worker in self._has_handed_out
        if self._waiting and not is_late:
            search = self._waiting.popleft()
            self._has_handed_out.add(worker)
            self._send(worker, (search, self._checkpoint_of(search)))
            return
        self._idle.add(worker)
        if self._idle >= self._undismissed:
            self._dismiss_all("done")

    def _stop(self, cause: str | Exception) -> None:
        if not self._cause or (isinstance(cause, Exception) and isinstance(self._cause, str)):
            self._cause = cause
        self._dismiss_all(cause if isinstance(cause, str) else "an error")

    def _dismiss_all(self, reason: str) -> None:
        while self._undismissed:
            self._send(self._undismissed.pop(), reason)

    def _send(self, worker: int, order: object) -> None:
        if worker == 0:
            self._to_own.put(order)
        else:
            self._control.comm.send(order, worker)

    def _checkpoint_path(self, search: Search) -> Path:
        return self._folder / UNFINISHED / f"{search.name}.h5"

    def _checkpoint_of(self, search: Search) -> Tree | None:
        try:
            return read_tree(self._checkpoint_path(search), "checkpoint")
        except DamagedFile as error:
            self._observer.say(f"{error.problem}, so that search begins again.")
        except MissingFile:
            pass
        return None

    def _write(self, message: Message) -> None:
        assert message.search
        confirm_claim(self._folder)
        checkpoint = self._checkpoint_path(message.search)
        if message.kind == SAVE:
            make_folder(checkpoint.parent)
            write_tree(checkpoint, "checkpoint", message.content)
            return
        self._keep(message.search, message.content)
        checkpoint.unlink(missing_ok=True)
        self._done += 1
        self._report()

    def _report(self) -> None:
        done_now = self._done - self._done_before
        seconds_left = None
        if done_now >= self._control.comm.size and self._done < self._total:
            seconds_left = (time.monotonic() - self._began) / done_now * (self._total - self._done)
        self._observer.update(Update(PHASE, self._done, self._total, self._unit, seconds_left=seconds_left))
