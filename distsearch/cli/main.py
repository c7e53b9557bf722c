"""The entry point: it prepares the process, runs a command, and turns errors into exit codes."""

import atexit
import gc
import io
import os
import sys
from contextlib import ExitStack

from distsearch.errors import InputError, StorageError, exit_code
from distsearch.system import expanded

_RESUMABLE = (["run"], ["optima"])


def main() -> None:
    # Before NumPy loads, or every rank would start a thread for every core.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    gc.set_threshold(100_000)  # imports and numba's compiler make millions of objects, and little garbage
    atexit.register(gc.freeze)  # or leaving takes a third of a second, to collect what numba and SciPy are made of
    from distsearch.parallel.stop import StopRequest

    stop = StopRequest()  # its clock starts now
    if [word for word in sys.argv[1:] if word != "--alone"][:1] in _RESUMABLE:
        stop.__enter__()  # before the slow imports
    from distsearch.cli.app import app
    from distsearch.cli.ranks import common_options, join_ranks
    from distsearch.parallel.launcher import LauncherError

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app.callback()(common_options)
    with ExitStack() as stack:
        try:
            app(join_ranks(expanded(sys.argv[1:]), stack), prog_name="distsearch", obj=stop)
        except (InputError, LauncherError, StorageError) as error:
            print(f"distsearch: {error}", file=sys.stderr, flush=True)
            sys.exit(exit_code(error))
        finally:
            stop.ignore_signals()
