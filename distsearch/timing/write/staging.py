"""Write many files so that none is replaced until all have been checked and written in full."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distsearch.errors import InputError, StorageError
from distsearch.store.lock import claim
from distsearch.store.outdated import set_aside

# These are hidden, so that neither a BIDS validator nor a pattern such as */sub-01/* meets them.
_LOCK, _DRAFTS, _OUTDATED = ".export.lock", ".export.part", ".outdated"
WAIT_SECONDS = 60.0  # for another export into the same folder


class Staging:
    """Files that wait in `drafts` for their places in `folder`. Names are relative, with / between their parts."""

    def __init__(self, folder: Path, drafts: Path, overwrite: bool) -> None:
        self._folder = folder
        self._drafts = drafts
        self._overwrite = overwrite
        self._waiting: list[str] = []
        self.outdated: Path | None = None  # where `commit` has put the files that it replaced

    def conflicts(self, name: str, content: bytes) -> bool:
        """Whether something else has that name."""
        path = self._folder / name
        return (path.exists() or path.is_symlink()) and not _holds(path, content)

    def add(self, name: str, content: bytes) -> Path:
        path = self._folder / name
        if _holds(path, content):
            return path
        if path.is_dir():
            raise InputError(f"{path}: a folder is in the way of this file. Export to another folder.")
        for parent in (self._folder / each for each in Path(name).parents):
            if not parent.is_dir() and (parent.exists() or parent.is_symlink()):
                raise InputError(f"{parent}: a file is in the way of this folder. Export to another folder.")
        if not self._overwrite and self.conflicts(name, content):
            raise InputError(
                f"{path}: exists with other content, so nothing was written. "
                "Export to another folder, or replace it with --force."
            )
        (self._drafts / str(len(self._waiting))).write_bytes(content)
        self._waiting.append(name)
        return path

    def commit(self) -> None:
        self.outdated = set_aside(self._folder, self._waiting, _OUTDATED)
        for index, name in enumerate(self._waiting):
            path = self._folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self._drafts / str(index), path)  # a subject's folder may be on another disk


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Staging]:
    """The files that were added are put in place if the block ends without an error. Other exports wait for that."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file. Name a folder to export into.")
        folder.mkdir(parents=True, exist_ok=True)
        with claim(folder / _LOCK, WAIT_SECONDS):
            # Not one of tempfile's folders: on Windows, files from those stay closed to the user's colleagues.
            (folder / _DRAFTS).mkdir(exist_ok=True)
            try:
                staging = Staging(folder, folder / _DRAFTS, overwrite)
                yield staging
                staging.commit()
            finally:
                shutil.rmtree(folder / _DRAFTS, ignore_errors=True)
    except OSError as error:
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
        kind = StorageError if cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO) else InputError
        raise kind(f"{folder}: cannot write there ({cause.strerror}). Choose another folder.") from None


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
