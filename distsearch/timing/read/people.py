"""Tell whose each timing file is, by its name or its folder's."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from distsearch.errors import InputError
from distsearch.timing.names import natural_order
from distsearch.timing.read.formats.registry import list_files

_PERSON = re.compile(r"(?:^|[-_. ])(sub-[^\W_]+|(?:sub|subj|subject|participant)[-_ ]?[0-9]+)", re.IGNORECASE)
_LEVELS = 4  # the file, func, session and subject


def files_by_person(paths: Sequence[Path], format: str | None) -> dict[str, list[Path]]:
    """Each person's files or folders, if they are of several people. Those of nobody are under ""."""
    people: dict[str, list[Path]] = {}
    for path in (part for given in paths for part in _parts(given, format)):
        people.setdefault(_person(path), []).append(path)
    return {name: people[name] for name in sorted(people, key=natural_order)} if len(people.keys() - {""}) > 1 else {}


def _person(path: Path) -> str:
    names = reversed(path.absolute().parts[-_LEVELS:])
    return next((found[1] for name in names if (found := _PERSON.search(name))), "")


def _parts(path: Path, format: str | None) -> list[Path]:
    """The people's folders or files in a folder that holds several; else the path itself."""
    with suppress(OSError, InputError):  # reading the path then says what is wrong with it
        if path.is_dir():
            folder = path / "participants" if (path / "participants").is_dir() else path  # a cohort's result
            folders = [each for each in folder.iterdir() if each.is_dir() and _PERSON.search(each.name)]
            parts = sorted(folders, key=lambda each: natural_order(each.name)) or list_files([folder], format, [])
            if len(set(map(_person, parts))) > 1:
                return parts
    return [path]
