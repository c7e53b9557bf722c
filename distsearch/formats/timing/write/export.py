"""The registry of export formats, and how their files reach the disk."""

import errno
import secrets
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsearch.errors import InputError, StorageError
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.write.afni import AfniWriter
from distsearch.formats.timing.write.bids import BidsWriter
from distsearch.formats.timing.write.fsl import FslWriter
from distsearch.formats.timing.write.optseq import OptseqWriter
from distsearch.formats.timing.write.psychopy import PsychopyWriter
from distsearch.formats.timing.write.schedule import Schedule, slot_schedule
from distsearch.formats.timing.write.spm import SpmWriter
from distsearch.formats.timing.write.writer import Writer

WRITERS: dict[str, type[Writer]] = {
    "bids": BidsWriter,
    "fsl": FslWriter,
    "afni": AfniWriter,
    "spm": SpmWriter,
    "optseq": OptseqWriter,
    "psychopy": PsychopyWriter,
}
EXPORT_FORMATS = tuple(WRITERS)


@dataclass(frozen=True)
class Exported:
    files: list[Path]
    notes: list[str]  # for the user to read


def export_design(
    experiment: Experiment, design: np.ndarray, format: str, folder: Path, *, overwrite: bool = False
) -> Exported:
    """Write `design`, one label 0..Q for each slot, into `folder` with the onsets that were scored."""
    return export_schedule(slot_schedule(experiment, design), format, folder, overwrite=overwrite)


def export_schedule(schedule: Schedule, format: str, folder: Path, *, overwrite: bool = False) -> Exported:
    if format not in WRITERS:
        raise InputError(f"Unknown export format {quoted(format)}. Use one of {', '.join(EXPORT_FORMATS)}.")
    writer = WRITERS[format](schedule)
    files = {folder / name: content for name, content in writer.files().items()}
    notes = writer.notes()
    try:
        _write(folder, files, overwrite)
        notes += _neighbour_notes(folder, list(files))
    except OSError as error:
        kind = StorageError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO) else InputError
        raise kind(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from None
    return Exported(list(files), notes)


def _write(folder: Path, files: dict[Path, bytes], overwrite: bool) -> None:
    """Nothing is replaced until every file has been checked and written in full."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder to export into.")
    changed = {path: content for path, content in files.items() if not _holds(path, content)}
    for path in changed:
        if path.is_dir():
            raise InputError(f"{path}: a folder is in the way of this file. Export to another folder.")
        if not overwrite and (path.exists() or path.is_symlink()):
            raise InputError(
                f"{path}: exists with other content, so nothing was written. "
                "Export to another folder, or replace it with --force."
            )
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {path: folder / f".{secrets.token_hex(8)}.part" for path in changed}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(changed[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _neighbour_notes(folder: Path, files: list[Path]) -> list[str]:
    others = sorted(path.name for path in folder.glob(f"*{files[0].suffix}") if path not in files)
    if not others:
        return []
    return [f"{folder} also holds files that are not part of this design: {', '.join(others)}."]
