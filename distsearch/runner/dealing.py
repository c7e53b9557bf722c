"""Independent tasks, dealt out to the ranks in batches, between which a run can be saved or stopped."""

import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

from distsearch.runner.control import Control

R = TypeVar("R")

BATCH_SECONDS = 1.0
SPARE = 1.5  # times the tasks that a rank is expected to get through in a batch
SAVE_SECONDS = 3.0


class Dealer:
    """`seconds_each` is what a task has lately taken on one rank; only the root keeps it up."""

    def __init__(self, control: Control, seconds_each: float = 0.01) -> None:
        self._control, self.seconds_each = control, seconds_each

    def deal(self, tasks: dict[int, tuple[Any, ...]], work: Callable[..., R | None]) -> Iterator[dict[int, R]]:
        """On every rank together: call `work(key, *arguments)` for each of the root's tasks, which it uses up.

        The root is given each batch's answers, and the others nothing. An answer of None leaves the task undone.
        """
        control, comm = self._control, self._control.comm
        while comm.broadcast(bool(tasks)):
            began = time.monotonic()
            hand = comm.scatter(self._hands(tasks) if control.is_root else None)
            parts = comm.gather(_play(hand, work)) or []
            if answers := {key: answer for part in parts for key, answer in part.items()}:
                seconds_each = (time.monotonic() - began) / -(-len(answers) // comm.size)
                self.seconds_each = (self.seconds_each + seconds_each) / 2
                for key in answers:
                    del tasks[key]
                yield answers
            control.sync(every=SAVE_SECONDS)

    def _hands(self, tasks: dict[int, tuple[Any, ...]]) -> list[list[tuple[int, tuple[Any, ...]]]]:
        """Like cards: neighbours cost alike, so every rank gets the same mix."""
        ranks, each = self._control.comm.size, 1 + int(SPARE * BATCH_SECONDS / max(self.seconds_each, 1e-4))
        batch = list(islice(tasks.items(), ranks * each))
        return [batch[rank::ranks] for rank in range(ranks)]


def _play(hand: list[tuple[int, tuple[Any, ...]]], work: Callable[..., R | None]) -> dict[int, R]:
    """As many as there is time for, so that a fast rank does not wait for a slow one."""
    deadline, answers = time.monotonic() + BATCH_SECONDS, {}
    for key, arguments in hand:
        if (answer := work(key, *arguments)) is None:
            break
        answers[key] = answer
        if time.monotonic() >= deadline:
            break
    return answers
