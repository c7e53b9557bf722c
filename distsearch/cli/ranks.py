"""Joining the processes that a launcher started, and starting some."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Annotated

import typer

from distsearch.about import __version__
from distsearch.parallel.environment import ALONE, speaks_for_host

# These have no work to share. Each process does its own, since none can know that another has the same.
_UNSHARED = {"score", "export", "report", "status", "verify", "cache"}
_ALONE_HELP = f"Run as one process, whatever launcher started it. Goes with any command; {ALONE}=1 does the same."


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distsearch {__version__}")
        raise typer.Exit


def common_options(
    alone: Annotated[bool, typer.Option("--alone", help=_ALONE_HELP)] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Only declares them: `join_ranks` has acted on --alone before the arguments are parsed."""


def join_ranks(words: list[str], stack: ExitStack) -> list[str]:
    """Join the other ranks, or resolve to run alone, until `stack` closes. Returns the arguments to parse.

    It comes before parsing, because a rank that left over a mistyped option would keep the others waiting.
    """
    from distsearch.parallel.launcher import LauncherError, connect
    from distsearch.parallel.same_task import require_same_command

    arguments = _without_alone(words)
    if arguments != words or _UNSHARED.intersection(arguments[:1]):
        stack.enter_context(_running_alone())
    if not arguments or {"--help", "--version"}.intersection(arguments):  # Starting MPI can abort a process.
        _silence_if(not speaks_for_host(), stack)
        return arguments
    try:
        ranks = connect()
    except LauncherError:
        if arguments[0] == "init":  # It joins only so that one process writes the file, which a second would refuse.
            stack.enter_context(_running_alone())
            return arguments
        _silence_if(not speaks_for_host(), stack)
        raise
    _silence_if(ranks.rank != 0, stack)  # A rank's own failure goes to the real stderr.
    require_same_command(ranks, arguments)
    return arguments


def start_ranks(count: int) -> None:
    """Run this command line again on `count` ranks, in place of this process. It returns only on those ranks."""
    from distsearch.parallel.launcher import connect
    from distsearch.parallel.local_ranks import become_launcher

    if connect().size != count:
        words = sys.argv[1:]
        as_started = sys.orig_argv[-len(words) :] == words
        program = sys.orig_argv[1 : -len(words)] if as_started else ["-m", "distsearch"]
        become_launcher(count, [sys.executable, *program, *_without_alone(words)])


def _without_alone(words: list[str]) -> list[str]:
    end = words.index("--") if "--" in words else len(words)
    return [word for word in words[:end] if word != "--alone"] + words[end:]


@contextmanager
def _running_alone() -> Iterator[None]:
    before = os.environ.get(ALONE)
    os.environ[ALONE] = "1"
    try:
        yield
    finally:
        del os.environ[ALONE]
        if before is not None:
            os.environ[ALONE] = before


def _silence_if(silent: bool, stack: ExitStack) -> None:
    if silent:
        stack.enter_context(redirect_stdout(io.StringIO()))
        stack.enter_context(redirect_stderr(io.StringIO()))
