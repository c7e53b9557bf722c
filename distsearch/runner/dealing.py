"""Many short tasks, scattered over the ranks in batches, between which a run can be saved or stopped."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from distsearch.parallel.communicator import Communicator
from distsearch.runner.control import Control

R = TypeVar("R")
Tasks = dict[int, tuple[Any, ...]]  # each task's arguments, by its key

BATCH_SECONDS = 1.0
SPARE = 1.5  # times the tasks that a rank is expected to get through in a batch
SAVE_SECONDS = 3.0


@dataclass
class Dealer:
    """A scatter-gather loop. On the root, `seconds_each` is a moving average of what a task takes on one rank."""

    control: Control
    seconds_each: float = 0.01

    def deal(self, tasks: Tasks, work: Callable[..., R | None]) -> Iterator[dict[int, R]]:
        """On every rank together: call `work(key, *arguments)` for each of the root's tasks, which it uses up.

        The root is given each batch's answers, and the others nothing. An answer of None leaves the task undone.
        """
        control = self.control
        comm = control.comm
        while comm.broadcast(bool(tasks)):
            began = time.monotonic()
            share = comm.scatter(self._shares(tasks) if control.is_root else None)
            parts = comm.gather(_work_through(share, work)) or []
            if answers := {key: answer for part in parts for key, answer in part.items()}:
                seconds_each = (time.monotonic() - began) / math.ceil(len(answers) / comm.size)
                self.seconds_each = (self.seconds_each + seconds_each) / 2
                for key in answers:
                    del tasks[key]
                yield answers
            control.sync(every=SAVE_SECONDS)

    def _shares(self, tasks: Tasks) -> list[Tasks]:
        """Round-robin: neighbouring tasks cost alike, so every rank gets the same mix."""
        ranks = self.control.comm.size
        each = 1 + int(SPARE * BATCH_SECONDS / max(self.seconds_each, 1e-4))
        batch = list(islice(tasks.items(), ranks * each))
        return [dict(batch[rank::ranks]) for rank in range(ranks)]


def mapped(comm: Communicator, work: Callable[[Any], R], items: Sequence[Any]) -> list[R]:
    """On every rank together, with the same few items: `work` of each, in their order. Each rank does a share."""
    parts = comm.allgather([work(item) for item in items[comm.rank :: comm.size]])
    return [parts[at % comm.size][at // comm.size] for at in range(len(items))]


def _work_through(share: Tasks, work: Callable[..., R | None]) -> dict[int, R]:
    """Do as many tasks as there is time for, so that a fast rank does not wait for a slow one."""
    deadline = time.monotonic() + BATCH_SECONDS
    answers = {}
    for key, arguments in share.items():
        if (answer := work(key, *arguments)) is None:
            break
        answers[key] = answer
        if time.monotonic() >= deadline:
            break
    return answers
