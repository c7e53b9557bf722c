"""A run's output folder: who may use it, and how far it has come."""

import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from distsearch.errors import InputError, StorageError
from distsearch.runner.control import Observer, Update
from distsearch.runner.state import FINISHED, State
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, is_full, is_stale, remove_leftovers, retry_if_stale, write_text
from distsearch.store.hdf5 import DamagedFile, read_tree
from distsearch.store.lock import claim, is_claimed
from distsearch.store.lock_lease import LEASE_SECONDS, Holder
from distsearch.system import is_read_only

RESULT, PROGRESS = "result.h5", "progress.json"
SEARCHES, UNFINISHED = "searches.json", "unfinished"  # a farm's list of its searches, and their checkpoints
SEARCH_RESULT = "search result"  # the format of what `run_search` writes
CLAIM_WAIT_SECONDS = 3.0  # the ranks of a killed launcher take a moment to die
PROGRESS_SECONDS = 2.0
_SHOWN_LENGTH = 60  # characters; a longer list is compared entry by entry


@contextmanager
def claim_folder(folder: Path) -> Iterator[None]:
    def explain_wait(holder: Holder) -> None:
        logging.getLogger("distsearch").warning(
            f"{folder} was claimed by {holder}, which is silent. Waiting up to {LEASE_SECONDS:.0f} s to be sure "
            "that it has ended."
        )

    with ExitStack() as stack:
        try:
            retry_if_stale(lambda: folder.mkdir(parents=True, exist_ok=True))
            if retry_if_stale(lambda: is_read_only(folder)):
                raise PermissionError(0, "it is read-only")
            stack.enter_context(claim(folder, CLAIM_WAIT_SECONDS, explain_wait))
        except OSError as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
            if is_full(cause) or is_stale(cause):
                raise cannot_write(folder, cause) from None
            raise InputError(
                f"{folder}: cannot write to this folder ({cause.strerror or cause}); choose another --out"
            ) from None
        remove_leftovers(folder)
        yield


def differences(old: Any, new: Any, key: str = "") -> dict[str, str]:
    """A phrase for each value that differs between two nested mappings, by its key, such as `trials[2].count`."""
    if old == new:
        return {}
    if all(side is None or isinstance(side, dict) for side in (old, new)):
        old, new = old or {}, new or {}
        parts = [(old.get(name), new.get(name), f"{key}.{name}" if key else name) for name in old | new]
    elif isinstance(old, list) and isinstance(new, list) and max(len(repr(old)), len(repr(new))) > _SHOWN_LENGTH:
        if len(old) != len(new):
            return {key: f"the length of {key} was {len(old):,} and is now {len(new):,}"}
        parts = [(*pair, f"{key}[{number}]") for number, pair in enumerate(zip(old, new, strict=True), 1)]
    else:
        return {key: f"{key} was {old!r:.200} and is now {new!r:.200}"}
    return {inner: phrase for part in parts for inner, phrase in differences(*part).items()}


@dataclass
class ProgressFile(Observer):
    """Passes everything on, and keeps the latest update where `status` finds it."""

    folder: Path
    inner: Observer
    _phase = ""
    _written = 0.0

    def say(self, text: str) -> None:
        self.inner.say(text)

    def update(self, update: Update) -> None:
        self.inner.update(update)
        if update.phase != self._phase or time.monotonic() - self._written >= PROGRESS_SECONDS:
            with suppress(StorageError):  # the next checkpoint reports a full disk, on every rank
                write_text(self.folder / PROGRESS, json.dumps({"format_version": 1} | asdict(update)))
            self._phase = update.phase
            self._written = time.monotonic()


def _stored_summary(path: Path) -> dict[str, Any]:
    with suppress(DamagedFile):
        return json.loads(read_tree(path, SEARCH_RESULT)["summary"])
    return json.loads(read_tree(path, "result")["summary"])


def _farm_status(folder: Path) -> dict[str, Any]:
    """Which of a farm's searches are done; nothing if the folder holds no farm."""
    with suppress(OSError, ValueError, KeyError):
        listed = json.loads((folder / SEARCHES).read_text())
        done = [name for name, file in listed["files"].items() if (folder / file).exists()]
        return {"unit": listed["unit"], "total": len(listed["files"]), "done": done}
    return {}


def status(folder: Path) -> dict[str, Any]:
    """What a folder's run is doing. Nothing is locked or written."""
    running = folder.is_dir() and is_claimed(folder)
    tree, fallback = checkpoint.load_checkpoint(folder) if folder.is_dir() else (None, None)
    farm = _farm_status(folder)
    if tree is None and not running and not farm:
        if not (folder / RESULT).exists():
            raise InputError(f"{folder} holds no run. Give the folder that was passed to `distsearch run --out`")
        summary = _stored_summary(folder / RESULT)
        return {"state": FINISHED if summary["finished"] else "stopped", "best": summary["value"]}
    found: dict[str, Any] = {"state": "running" if running else "stopped", "note": fallback} | farm
    if farm and not (tree or running) and len(farm["done"]) == farm["total"]:
        found["state"] = FINISHED
    if tree:
        state = State.from_tree(tree)
        is_search = "coolings" not in tree  # draws have no islands or generations, and none of them is the best
        found |= {"phase": state.phase, "seconds": round(state.seconds, 1)}
        found["islands"] = state.island_count if is_search else None
        if state.phase == FINISHED and not running:
            found["state"] = FINISHED
        if state.islands and is_search:
            found["generation"] = state.generation
            best = max(float(island.fitness[0]) for island in state.islands)
            is_valid = best >= 0 if "job" in tree else best > -math.inf  # below 0, a job's only ranks invalid designs
            found["best"] = best if is_valid else None
        with suppress(OSError):
            found["checkpoint_age"] = round(time.time() - (folder / checkpoint.CURRENT).stat().st_mtime, 1)
    with suppress(OSError, ValueError):
        found["progress"] = json.loads((folder / PROGRESS).read_text()) if running else None
    if progress := found.get("progress"):
        found["phase"] = progress["phase"]  # newer than the checkpoint's
    return {key: value for key, value in found.items() if value is not None}
