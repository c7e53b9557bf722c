"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.runtime import rtsys

from distsearch.system import private_folder

LOAD_TRIES = 3


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "distsearch"  # noqa: PTH111
    if private := private_folder("distsearch"):  # never load code that another user put there
        yield private


@cache
def kernel_folder() -> Path | None:
    """A writable folder for this version of the kernels on this kind of CPU, if there is one.

    numba alone would miss an edit to a function in another file, and would let unlike nodes of a
    cluster race for one index file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {Path(__file__).parent}".encode())
    digest.update(f"{llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    with suppress(OSError):
        for parent in _candidate_folders():
            folder = parent / f"kernels-{digest.hexdigest()[:16]}"
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _guard_cache(files: Any) -> None:
    """Make a failure to load or save machine code cost a compilation, where numba would fail the call."""
    # numba's own `load_overload` first imports all that it could compile, which takes longer than loading does.
    load, save, flush = files._load_overload, files.save_overload, files.flush

    def try_to_load(signature: Any, context: Any, *others: Any, **options: Any) -> Any:
        for _ in range(LOAD_TRIES):
            with suppress(Exception):  # On NFS, a stale handle: another node has just replaced the index.
                rtsys.initialize(context)
                try:
                    return load(signature, context, *others, **options)
                except (EOFError, pickle.UnpicklingError):  # numba does not sync, so a crash can cut a file short.
                    flush()
        return None

    def try_to_save(*arguments: Any, **options: Any) -> None:
        with suppress(Exception):  # as in a home folder at its quota
            save(*arguments, **options)

    files.load_overload = try_to_load
    files.save_overload = try_to_save


def _ignore_constants(dispatcher: Any) -> Any:
    """numba would compile a callee once more for each constant that it is passed, and for a variable's first value."""
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    return _ignore_constants(_cached(function, **options))


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    # Without numba's run time nothing can be allocated, and no array is reference-counted in a hot loop.
    jit = partial(numba.njit, function, error_model="numpy", _nrt=False, **options)
    if (folder := kernel_folder()) is None:
        return jit()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = jit(cache=True)
        _guard_cache(dispatcher._cache)
    except (AttributeError, RuntimeError):  # The cache is private to numba. One that we cannot guard goes unused.
        return jit()
    finally:
        numba.config.CACHE_DIR = users_folder
    return dispatcher


def compile_for(function: Any, *arguments: Any) -> None:
    """Compile a kernel or a step for arguments like these, without calling it."""
    function.compile(tuple(map(numba.typeof, arguments)))


# For functions that Python calls, and for the small steps that only kernels call.
kernel = partial(_compile, nogil=True, no_cfunc_wrapper=True)
step = partial(_compile, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
