"""Compile the kernels on the root first, so that the other ranks only load them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from distsearch.fmri.kernels.compiler import kernel_folder
from distsearch.formats.job.read import JobSource, load_study
from distsearch.formats.job.study.study import Study, study_of
from distsearch.runner.control import Control, Observer


class _Announcer(event.Listener):
    def __init__(self, observer: Observer) -> None:
        self._observer: Observer | None = observer

    def on_start(self, event: Any) -> None:
        if self._observer:
            again = "later runs will not need to" if kernel_folder() else "set NUMBA_CACHE_DIR to keep them"
            self._observer.say(f"Compiling the kernels, which takes about a minute; {again}.")
        self._observer = None

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def announcing_compilation(observer: Observer) -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer(observer)):
        yield


def warm_up(control: Control, compile_kernels: Callable[[], None]) -> None:
    control.on_root(compile_kernels)
    if not control.is_root:
        compile_kernels()


def shared_study(control: Control, source: JobSource, seed: int | None = None) -> Study:
    """The root reads and checks the job; the other ranks, which may not see its file, then make their own."""
    study = control.kept_on_root(lambda: load_study(source, seed))
    job = control.comm.broadcast(study and study.job)
    assert job
    return study or study_of(job)
