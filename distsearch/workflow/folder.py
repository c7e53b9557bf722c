"""A run's output folder: who may use it, what may go on in it, and how far it has come."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from distsearch.errors import InputError, StorageError
from distsearch.formats.job import Job
from distsearch.store import checkpoint
from distsearch.store.atomic import cannot_write, is_full, remove_leftovers, write_text
from distsearch.store.hdf5_image import FORMAT_VERSION
from distsearch.store.lock import claim, is_claimed
from distsearch.store.result import RESULT, load_result
from distsearch.workflow.control import Observer, Update
from distsearch.workflow.outputs import PROGRESS, SUMMARY, design_file, design_files
from distsearch.workflow.state import FINISHED, RunState

CLAIM_WAIT_SECONDS = 3.0  # the ranks of a killed launcher take a moment to die
PROGRESS_SECONDS = 2.0
BUDGET_KEYS = ("search.generations", "search.patience", "search.gap")
_AFRESH = "choose another --out, or pass --force to discard what is there"


@contextmanager
def claim_folder(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not folder.stat().st_mode & 0o222:
                raise PermissionError(0, "it is read-only")
            stack.enter_context(claim(folder, CLAIM_WAIT_SECONDS))
        except OSError as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
            if is_full(cause):
                raise cannot_write(folder, cause) from None
            raise InputError(
                f"{folder}: cannot write to this folder ({cause.strerror or cause}); choose another --out"
            ) from None
        remove_leftovers(folder)
        yield


def _flatten(fields: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in fields.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _changes(state: RunState, fresh: RunState) -> dict[str, tuple[Any, Any]]:
    # Validating again gives an older checkpoint the defaults of keys that have been added since.
    old, new = _flatten(Job.model_validate(state.job).model_dump()), _flatten(fresh.job)
    old["search.islands"], new["search.islands"] = (
        state.island_count,
        new["search.islands"] or state.island_count,
    )
    pairs = {key: (old.get(key), new.get(key)) for key in old | new if key != "search.checkpoint_every"}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _check_same_job(folder: Path, state: RunState, fresh: RunState) -> None:
    changes = _changes(state, fresh).items()
    if fixed := [f"{key} was {old!r} and is now {new!r}" for key, (old, new) in changes if key not in BUDGET_KEYS]:
        raise InputError(f"{folder} holds a run of another job: {'; '.join(fixed)}. Change it back, {_AFRESH}")
    if state.setting != fresh.setting:
        raise InputError(f"{folder} holds a run in which hrf.family had other curves. Restore them, {_AFRESH}")
    done = max((island.generation for island in state.islands), default=0)
    if (fresh.job["search"]["generations"] or done) < done:
        raise InputError(f"{folder} holds a run that is past search.generations, at {done}. Raise it, {_AFRESH}")


def resume_or_start(folder: Path, fresh: RunState, observer: Observer) -> RunState:
    """The state to go on from. Its phase is FINISHED only if there is nothing left to do."""
    tree, fallback = checkpoint.load_checkpoint(folder)
    outputs = (RESULT, SUMMARY, design_file(1))
    if tree is None:
        wanted = (*outputs, *design_files(fresh.job["search"]["designs"]), PROGRESS)
        if found := [name for name in wanted if (folder / name).exists()]:
            raise InputError(f"{folder} already holds {found[0]}, and no checkpoint to go on from; {_AFRESH}")
        return fresh
    state = RunState.from_tree(tree)
    _check_same_job(folder, state, fresh)
    if fallback:
        observer.say(fallback)
    extended = state.phase == FINISHED and _changes(state, fresh)
    state.job = fresh.job
    if state.phase == FINISHED and not extended and all((folder / name).exists() for name in outputs):
        observer.say(f"This run has already finished, and {folder} is left as it is.")
        return state
    verb = "Extending the finished run" if extended else "Resuming"
    done = min((island.generation for island in state.islands), default=0)
    observer.say(f"{verb} from the checkpoint in {folder} ({state.phase}, generation {done}).")
    if state.phase == FINISHED:
        state.phase = "search"
    return state


class ProgressFile(Observer):
    """Passes everything on, and keeps the latest update where `status` finds it."""

    def __init__(self, folder: Path, inner: Observer) -> None:
        self._path, self._inner = folder / PROGRESS, inner
        self._phase, self._written = "", 0.0

    def say(self, text: str) -> None:
        self._inner.say(text)

    def update(self, update: Update) -> None:
        self._inner.update(update)
        if update.phase != self._phase or time.monotonic() - self._written >= PROGRESS_SECONDS:
            with suppress(StorageError):  # the next checkpoint reports a full disk, on every rank
                write_text(self._path, json.dumps({"format_version": FORMAT_VERSION} | asdict(update)))
            self._phase, self._written = update.phase, time.monotonic()


def status(folder: Path) -> dict[str, Any]:
    """What a folder's run is doing. Nothing is locked or written."""
    running = folder.is_dir() and is_claimed(folder)
    tree, fallback = checkpoint.load_checkpoint(folder) if folder.is_dir() else (None, None)
    if tree is None and not running:
        if not (folder / RESULT).exists():
            raise InputError(f"{folder} holds no run. Give the folder that was passed to `distsearch run --out`")
        summary = load_result(folder).summary
        return {"state": FINISHED if summary["finished"] else "stopped", "best": summary["value"]}
    found: dict[str, Any] = {"state": "running" if running else "stopped", "note": fallback}
    if tree:
        state = RunState.from_tree(tree)
        found |= {"phase": state.phase, "seconds": round(state.seconds, 1), "islands": state.island_count}
        if state.phase == FINISHED and not running:
            found["state"] = FINISHED
        if state.islands:
            found["generation"] = min(island.generation for island in state.islands)
            found["best"] = max(float(island.fitness[0]) for island in state.islands)
        with suppress(OSError):
            found["checkpoint_age"] = round(time.time() - (folder / checkpoint.CURRENT).stat().st_mtime, 1)
    with suppress(OSError, ValueError):
        found["progress"] = json.loads((folder / PROGRESS).read_text()) if running else None
    if progress := found.get("progress"):
        found["phase"] = progress["phase"]  # newer than the checkpoint's
    return {key: value for key, value in found.items() if value is not None}
