"""JIT warm-up: the root compiles the kernels, on two cores if it has them, and the other ranks only load them."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from distsearch.fmri.drawing.compiling import compile_draw_moves, compile_draws
from distsearch.fmri.kernels.compiler import kernel_folder
from distsearch.job.study.budget import is_drawn
from distsearch.job.study.study import Study
from distsearch.parallel.local_ranks import usable_cores
from distsearch.runner.control import Control, Observer


class _Announcer(event.Listener):
    def __init__(self, observer: Observer) -> None:
        self._observer: Observer | None = observer

    def on_start(self, event: Any) -> None:
        if self._observer:
            again = "later runs will not need to" if kernel_folder() else "set NUMBA_CACHE_DIR to keep them"
            self._observer.say(f"Compiling the kernels, which takes under a minute; {again}.")
        self._observer = None

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def announcing_compilation(observer: Observer) -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer(observer)):
        yield


@contextmanager
def compiling_beside(part: str) -> Iterator[bool]:
    """While the block runs, let another process put one of `kernel_parts.PARTS` into the cache, if that would help.

    Yields whether it does. If that process fails, this one compiles the part when it comes to need it.
    """
    folder = kernel_folder()
    if folder is None or (done := folder / f"{part}.done").exists() or usable_cores() < 2:
        yield False
        return
    command = [sys.executable, "-P", "-m", f"{__package__}.kernel_parts", part]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        helper = subprocess.Popen(command, env=environment, **silent)
    except OSError:
        yield False
        return
    try:
        yield True
        if helper.wait() == 0:
            with suppress(OSError):
                done.touch()
    finally:
        helper.kill()
        helper.wait()


def warm_up(control: Control, study: Study) -> None:
    control.on_root(lambda: _compile(study))
    if not control.is_root:
        _compile_all(study)


def _compile(study: Study) -> None:
    with compiling_beside(study.designs.second_core_compiles) as is_compiling:
        if is_compiling and is_drawn(study):
            compile_draw_moves(study.designs)
        elif is_compiling:
            study.designs.compile_moves()
    _compile_all(study)


def _compile_all(study: Study) -> None:
    """A job whose designs are drawn needs the annealer only for a table of local optima."""
    if is_drawn(study):
        compile_draws(study.designs)
    if not is_drawn(study) or study.criterion.needs_table:
        study.criterion.compile_kernels()
