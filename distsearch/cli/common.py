"""What the commands share. Each imports what it needs when it runs, so that --help is quick and starts no MPI."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distsearch.cli.ranks import start_ranks
from distsearch.errors import STOPPED_EARLY
from distsearch.parallel.stop import parse_walltime

if TYPE_CHECKING:
    from distsearch.runner.control import Control

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file; `init` writes one.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's output folder.")]
CacheFile = Annotated[Path, typer.Argument(metavar="FILE", help="A cache of local optima.")]
Cache = Annotated[Path | None, typer.Option(metavar="FILE", help="A cache of local optima to use and add to.")]
Walltime = Annotated[
    str | None,
    typer.Option(
        metavar="90s|20m|12:00:00",
        help="Save and stop within this time. The work ends 5% sooner, but by a minute at most.",
    ),
]
Ranks = Annotated[int | None, typer.Option(metavar="N", min=1, help="Start this many ranks on this machine.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
Format = Annotated[
    str | None,
    typer.Option(
        help="One of bids, csv, psychopy, eprime, presentation, fsl, feat, afni, spm, optseq or labels. "
        "By default it is detected."
    ),
]


Options = dict[str, Any]
OptionTable = dict[str, tuple[Any, str, str]]  # each option's type, the name of its value, and its help
Command = Callable[..., None]


def offering(group: str, table: OptionTable, read: Callable[[Options], Options] = dict) -> Callable[[Command], Command]:
    """Offer these options in place of a command's parameter `group`, which receives what `read` makes of them."""

    def decorate(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.name != group]
        offered = {name: option for name, option in table.items() if all(name != each.name for each in own)}

        @wraps(command)
        def with_options(**given: Any) -> None:
            options = read({name: given.pop(name) for name in offered})
            command(**given, **{group: options})

        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)],
            )
            for name, (kind, metavar, text) in offered.items()
        ]
        with_options.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        with_options.__annotations__ = {each.name: each.annotation for each in own + added}
        return with_options

    return decorate


def show(lines: Iterable[object]) -> None:
    print(*lines, sep="\n", flush=True)


def is_root() -> bool:
    """For commands that have no use for more ranks."""
    from distsearch.parallel.environment import launcher_rank

    return launcher_rank() == 0


@contextmanager
def on_all_ranks(context: typer.Context, walltime: str | None = None, ranks: int | None = None) -> Iterator["Control"]:
    try:
        seconds = None if walltime is None else parse_walltime(walltime)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--walltime") from None
    stop = context.obj.__enter__()  # for good: a signal after the work is done must not spoil the exit
    if ranks and not stop.reason:  # New processes would not know of a signal that this one has had.
        start_ranks(ranks)
    from distsearch.cli.progress import showing_progress
    from distsearch.runner.control import Stopped, controlled

    try:
        with showing_progress() as observer, controlled(seconds, observer, stop=stop) as control:
            yield control
    except Stopped as reason:
        show([f"Stopped early by {reason}. What was found is in the cache, if any; the same command goes on."])
        raise typer.Exit(STOPPED_EARLY) from None
