"""Progress on standard error: a bar on a terminal, and timestamped lines in a batch log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from distsearch.parallel.environment import told_to_run_alone
from distsearch.parallel.local_ranks import usable_cores
from distsearch.runner.control import Control, Observer, Update, describe_duration
from distsearch.system import IS_WINDOWS

if TYPE_CHECKING:
    from rich.progress import Progress

FIRST_LINE_SECONDS, LAST_LINE_SECONDS = 2.0, 60.0


def describe_update(update: Update) -> str:
    text = f"{update.done:,}{'' if update.total is None else f' of {update.total:,}'} {update.unit}"
    if update.best is not None:
        text += f", best {update.best:.6g}"
    if update.seconds_left is not None:
        text += f", about {describe_duration(update.seconds_left)} left"
    return text


class LogLines(Observer):
    """Timestamped lines. They grow rarer as the run goes on, so that a day's log stays short."""

    def __init__(self) -> None:
        self._phase = ""
        self._began = time.monotonic()
        self._next = 0.0

    def say(self, text: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=sys.stderr, flush=True)

    def update(self, update: Update) -> None:
        elapsed = time.monotonic() - self._began
        if update.phase != self._phase or elapsed >= self._next:
            self.say(f"{update.phase}: {describe_update(update)}")
            self._phase = update.phase
            self._next = elapsed + min(max(elapsed / 5, FIRST_LINE_SECONDS), LAST_LINE_SECONDS)


class Bar(Observer):
    """A progress bar for the present phase."""

    def __init__(self, progress: "Progress") -> None:
        self._progress = progress
        self._phase = "starting"
        self._task = progress.add_task(self._phase, total=None, detail="")

    def say(self, text: str) -> None:
        self._progress.console.print(text, markup=False, highlight=False, emoji=False)

    def update(self, update: Update) -> None:
        if update.phase != self._phase:
            self._progress.remove_task(self._task)
            self._phase = update.phase
            self._task = self._progress.add_task(update.phase, total=update.total, detail="")
        self._progress.update(self._task, completed=update.done, detail=describe_update(update))


@contextmanager
def showing_progress() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield LogLines()
        return
    from rich.console import Console  # slow to import
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}"),
        BarColumn(20),
        TextColumn("{task.fields[detail]}"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        yield Bar(progress)


class _Hint(Observer):
    """Adds a line to the first progress, so that a refused or finished run is spared it."""

    def __init__(self, inner: Observer, text: str) -> None:
        self._inner = inner
        self._text = text

    def say(self, text: str) -> None:
        self._inner.say(text)

    def update(self, update: Update) -> None:
        if self._text:
            self._inner.say(self._text)
            self._text = ""
        self._inner.update(update)


def mention_idle_cores(control: Control) -> None:
    """Tell someone who runs one process on a machine with more cores how to use them."""
    if control.comm.size == 1 and (cores := usable_cores()) > 1 and not (told_to_run_alone() or IS_WINDOWS):
        control.observer = _Hint(control.observer, f"This uses 1 of {cores} cores; --ranks {cores} would use them all.")
