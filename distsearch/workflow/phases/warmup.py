"""JIT warm-up: the root compiles the kernels, on the cores that it has, and the other ranks only load them."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from distsearch.fmri.drawing.compiling import compile_draw_moves, compile_draws
from distsearch.fmri.kernels.compiler import kernel_folder
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import TrialJob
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


class Compilers:
    """Other processes, each of which puts one of `kernel_parts.PARTS` into the cache.

    If one fails, or there is no core for it, this process compiles that part when it comes to need it.
    """

    def __init__(self) -> None:
        self._running: dict[Path, subprocess.Popen[bytes]] = {}  # by the file that says that the part is done

    @property
    def is_compiling(self) -> bool:
        return bool(self._running)

    def start(self, *parts: str) -> None:
        """Begin those that are not yet done, from the first, while there is a core for each beside this process's."""
        if (folder := kernel_folder()) is None:
            return
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        for part in parts[: usable_cores() - 1]:
            if not ((done := folder / f"{part}.done").exists() or done in self._running):
                command = [sys.executable, "-P", "-m", f"{__package__}.kernel_parts", part]
                with suppress(OSError):
                    self._running[done] = subprocess.Popen(command, env=environment, **silent)

    def start_for(self, job: Job) -> None:
        """It takes no study, since checking a job already needs kernels, which can be compiled meanwhile."""
        if not isinstance(job, TrialJob):
            self.start("slot-predictability")
        elif job.analysis is None:
            self.start("nonlinear-scores", "trial-predictability")
        else:
            self.start("glm-scores", "glm-fit", "trial-predictability")

    def wait(self) -> None:
        for done, process in self._running.items():
            if process.wait() == 0:
                with suppress(OSError):
                    done.touch()
        self._running = {}

    def close(self) -> None:
        for process in self._running.values():
            process.kill()
            process.wait()
        self._running = {}


@contextmanager
def compiling_beside(part: str) -> Iterator[None]:
    """While the block runs, let another process compile a part."""
    with closing(Compilers()) as compilers:
        compilers.start(part)
        yield
        compilers.wait()


def warm_up(control: Control, study: Study, compilers: Compilers | None = None) -> None:
    """`compilers` are the root's, if it has started any for the job."""
    control.on_root(lambda: _compile(study, compilers or Compilers()))
    if not control.is_root:
        _compile_all(study)


def _compile(study: Study, compilers: Compilers) -> None:
    with closing(compilers):
        compilers.start_for(study.job)
        if compilers.is_compiling and is_drawn(study):
            compile_draw_moves(study.designs)
        elif compilers.is_compiling:
            study.designs.compile_moves()
        compilers.wait()
    _compile_all(study)


def _compile_all(study: Study) -> None:
    """A job whose designs are drawn needs the annealer only for a table of local optima."""
    if is_drawn(study):
        compile_draws(study.designs)
    if not is_drawn(study) or study.criterion.needs_table:
        study.criterion.compile_kernels()
