"""A run's checkpoint, with the one before it to fall back on."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from distsearch.errors import InputError
from distsearch.store.atomic import write_bytes
from distsearch.store.hdf5 import DamagedFile, MissingFile, read_intact, read_tree, write_tree
from distsearch.store.lock import confirm_claim

CURRENT = "checkpoint.h5"
PREVIOUS = "checkpoint.previous.h5"
_KIND = "checkpoint"


def save_checkpoint(folder: Path, tree: Mapping[str, Any]) -> None:
    """Write a new checkpoint, for a caller that has claimed the folder."""
    confirm_claim(folder)
    current = folder / CURRENT
    # Copied, not renamed, so that the current one is never missing; and only if it is good.
    with suppress(MissingFile, DamagedFile):
        write_bytes(folder / PREVIOUS, read_intact(current, _KIND), like=current)
    write_tree(current, _KIND, tree)


def load_checkpoint(folder: Path, dispensable: bool = False) -> tuple[dict[str, Any] | None, str | None]:
    """The newest good checkpoint, and a note if that is the previous one; (None, None) if there was none.

    If all are damaged, that is an error, unless the caller can do without: they are `dispensable`.
    """
    problems: list[str] = []
    any_damaged = False
    for path in (folder / CURRENT, folder / PREVIOUS):
        try:
            tree = read_tree(path, _KIND)
        except MissingFile:
            problems.append(f"{path} is missing")
        except DamagedFile as error:
            problems.append(error.problem)
            any_damaged = True
        else:
            return tree, f"{problems[0]}; using the previous checkpoint, {path}." if problems else None
    if dispensable or not any_damaged:
        return None, None
    raise InputError(
        f"No checkpoint can be used: {', and '.join(problems)}. Restore one from a copy; or, to start "
        "afresh, pass --force or choose another output folder."
    )
