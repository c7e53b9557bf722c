"""The cache of local optima: one HDF5 file, and a folder of small journal files that have yet to join it.

Entries only improve, so reading one twice is harmless. That is why adding and reading need no lock.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from distsearch.errors import InputError, StorageError
from distsearch.store.atomic import (
    allows_writing,
    cannot_write,
    is_stale,
    remove_leftovers,
    retry_if_stale,
    sync_folder,
)
from distsearch.store.axes import Axes, ceiling_axes, gene_axis, parameter_labels
from distsearch.store.cache_entries import CachedCeilings, Optima, best_of, round_points
from distsearch.store.hdf5 import Accept, MissingFile, damaged, read_tree, write_tree
from distsearch.store.lock import Busy, ClaimLost, claim, confirm_claim
from distsearch.store.lock_lease import Holder
from distsearch.system import copy_permissions

__all__ = ["CachedCeilings", "Optima", "OptimaCache", "round_points"]

Tables = dict[str, Optima]

_KIND = "cache"
_COLUMNS = ("points", "values", "designs", "stages")
CLAIM_WAIT_SECONDS = 10.0
ACCESS_TRIES = 5


class OptimaCache:
    """Tables of optima, one for each setting: a text with everything that changes the optimum.

    `edited=True` opens, for reading only, a cache that no longer matches its checksum, so that its
    entries can be checked one by one.
    """

    def __init__(self, path: Path, edited: bool = False) -> None:
        self.path = Path(path)
        self._file = Path(os.path.realpath(path))
        self._journal = self._file.parent / f"{self._file.name}.journal"
        self._accept: Accept = "edited" if edited else "exact"
        self._widths: dict[str, tuple[int, int]] | None = None  # Known once the cache has been checked.

    @property
    def writable(self) -> bool:
        """Whether `add` and `consolidate` store anything. If not, they do nothing."""
        folder = next(parent for parent in self._file.parents if os.path.lexists(parent))
        return self._accept == "exact" and all(map(_may_write, (self._file, folder, self._journal)))

    def read(self, setting: str) -> Optima | None:
        """The best entries so far, sorted by point; None if there are none."""
        return self.tables().get(setting)

    def tables(self) -> Tables:
        """Every setting's entries, in one pass over the files."""
        tables = self._combine(self._journal_files())
        self._widths = {setting: optima.widths for setting, optima in tables.items()}
        return tables

    def add(self, setting: str, optima: Optima) -> None:
        """Store entries durably. After the first call, the cost depends on these entries alone."""
        if len(optima) and self.writable:
            self._append({setting: optima})

    def merge_from(self, other: OptimaCache) -> None:
        """Take every entry of `other` that is new or better. `other` is not changed."""
        tables = other.tables()
        if not tables and not retry_if_stale(other.path.exists):
            raise MissingFile(f"{other.path} does not exist. Check the name.")
        if not self.writable:
            raise InputError(f"{self.path} is read-only. Allow writing to it and its folder, or use another.")
        self._append(tables)
        self.consolidate()

    def consolidate(self) -> None:
        """Fold the journal into the main file. If another job is too long at it, the journal stays."""
        if not self.writable or not os.path.lexists(self._journal):
            return
        lock_file = self._file.parent / f".{self._file.name}.lock"
        with suppress(Busy, ClaimLost), claim(lock_file, CLAIM_WAIT_SECONDS, on_silence=_give_up):
            if files := self._journal_files():
                tables = self._combine(files)
                confirm_claim(lock_file)
                write_tree(self._file, _KIND, _to_tree(tables), axes=_axes(tables))
            for file in files:
                with suppress(OSError):
                    file.unlink()
            remove_leftovers(self._file.parent)
            remove_leftovers(self._journal)
            with suppress(OSError):  # Not empty: another job has just added to it.
                self._journal.rmdir()

    def _append(self, tables: Tables) -> None:
        if self._widths is None:
            self.tables()  # Refuses a damaged or foreign file before anything is put beside it.
        assert self._widths is not None
        for setting, optima in tables.items():
            if not (np.isfinite(optima.values).all() and np.isfinite(optima.points).all()):
                raise ValueError("only finite points and values can be cached")
            if self._widths.setdefault(setting, optima.widths) != optima.widths:
                raise ValueError("points and designs must be as long as the others of their setting")
        self._write_journal(_to_tree(tables))
        if not retry_if_stale(self._file.exists):
            self.consolidate()

    def _write_journal(self, tree: Mapping[str, object], retries: int = 10) -> None:
        try:
            retry_if_stale(lambda: self._journal.mkdir(parents=True))
            copy_permissions(self._file, self._journal)
            sync_folder(self._file.parent)
        except FileExistsError:
            pass
        except OSError as error:
            raise cannot_write(self._journal, error) from error
        try:
            write_tree(self._journal / f"{secrets.token_hex(12)}.h5", _KIND, tree, like=self._file)
        except StorageError as error:
            # Another job's consolidation may have removed the empty folder under us.
            if not retries or not (isinstance(error.__cause__, FileNotFoundError) or is_stale(error)):
                raise
            self._write_journal(tree, retries - 1)

    def _journal_files(self) -> list[Path]:
        try:
            paths = retry_if_stale(lambda: sorted(self._journal.iterdir()))
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            advice = "Its server may be in trouble: try again" if is_stale(error) else "Check its mode"
            raise InputError(f"{self._journal} cannot be read ({error.strerror}). {advice}.") from error
        return [path for path in paths if path.suffix == ".h5" and not path.name.startswith(".")]

    def _combine(self, journal_files: Iterable[Path]) -> Tables:
        """The main file is read last: a journal file that has vanished meanwhile is in it by then."""
        parts: dict[str, list[Optima]] = {}
        for path in (*journal_files, self.path):
            with suppress(MissingFile):
                for setting, optima in _read_tables(path, self._accept):
                    parts.setdefault(setting, []).append(optima)
                    if optima.widths != parts[setting][0].widths:
                        raise damaged(path, "disagrees with the rest of the cache on a design's length")
        return {setting: best_of(found) for setting, found in parts.items()}


def _give_up(holder: Holder) -> None:
    """Waiting out a dead host's lease could take a job past its time limit, and the next job folds as well."""
    raise Busy(f"{holder} may still be folding")


def _may_write(path: Path) -> bool:
    """Other jobs remove the journal and remake it. Access is refused in between, so a refusal must repeat."""
    try:
        return retry_if_stale(lambda: any(allows_writing(path) for _ in range(ACCESS_TRIES)))
    except OSError as error:
        return isinstance(error, FileNotFoundError) or is_stale(error)  # The write will say what is wrong.


def _group_name(setting: str) -> str:
    return hashlib.sha256(setting.encode()).hexdigest()[:32]


def _axes(tables: Tables) -> Axes:
    """A table serves jobs whose conditions have any names, so they go by their numbers."""
    groups = {}
    for setting, optima in tables.items():
        conditions = range(1, _regressors(setting) + 1)
        names = {"points": ("entry", "parameter"), "designs": ("entry", gene_axis(optima.designs))}
        groups[_group_name(setting)] = Axes(
            names | dict.fromkeys(("values", "stages"), ("entry",)),
            {"parameter": parameter_labels(optima.widths[0], conditions)},
            {"ceilings": ceiling_axes("ceiling", optima.ceilings.multipliers.shape[1], conditions)}
            if optima.ceilings
            else {},
        )
    return Axes(groups=groups)


def _regressors(setting: str) -> int:
    try:
        return len(json.loads(setting)["contrast_gram"])
    except (ValueError, KeyError, TypeError):  # any text may be a setting
        return 0


def _to_tree(tables: Tables) -> dict[str, object]:
    return {
        _group_name(setting): {"setting": setting}
        | {name: getattr(optima, name) for name in _COLUMNS}
        | {"ceilings": vars(optima.ceilings) if optima.ceilings else None}
        for setting, optima in sorted(tables.items())
    }


def _read_tables(path: Path, accept: Accept) -> list[tuple[str, Optima]]:
    tables = []
    for name, group in retry_if_stale(lambda: read_tree(path, _KIND, accept)).items():
        if isinstance(group, dict):
            try:
                columns = {column: group[column] for column in _COLUMNS}
                ceilings = CachedCeilings(**group["ceilings"]) if "ceilings" in group else None
                tables.append((str(group["setting"]), Optima(**columns, ceilings=ceilings)))
            except (KeyError, TypeError, ValueError) as error:
                raise damaged(path, f"is damaged (the group {name} is not a table: {error})") from error
    return tables
