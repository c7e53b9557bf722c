"""HDF5 files that are written whole and checked before they are believed.

The 512-byte user block, which HDF5 ignores, holds a seal: a first line with the SHA-256 of everything
after that line, and a second with the format and its version.
"""

import errno
import hashlib
import json
import os
import stat
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from distsearch.errors import InputError
from distsearch.store import hdf5_image
from distsearch.store.atomic import write_bytes
from distsearch.store.axes import Axes
from distsearch.store.hdf5_image import FORMAT_VERSION, USER_BLOCK
from distsearch.store.versions import least_version

Accept = Literal["exact", "annotated", "edited"]

_SEAL = b"distsearch sha256 "
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
PARSE_TIMEOUT_SECONDS = 60.0


class DamagedFile(InputError):
    """A file is corrupt, cut short, or not the kind that was asked for. It has been left as it is."""

    def __init__(self, message: str, problem: str = "") -> None:
        super().__init__(message)
        self.problem = problem


class MissingFile(InputError):
    """There is no such file."""


def write_tree(
    path: Path, kind: str, tree: Mapping[str, Any], like: Path | None = None, axes: Axes | None = None
) -> None:
    """Store mappings as groups, arrays and lists as datasets, scalars and strings as attributes.

    None is left out. Keys hold no "/". The file is built in memory: h5py does not survive a full disk.
    """
    write_bytes(path, sealed_image(kind, tree, axes), like)


def sealed_image(kind: str, tree: Mapping[str, Any], axes: Axes | None = None) -> bytes:
    """The bytes that `write_tree` writes."""
    version = least_version(tree)
    label = json.dumps([f"distsearch {kind}", version]).encode() + b"\n"
    body = label.ljust(USER_BLOCK - len(_seal(b"")), b"\0") + hdf5_image.encode(kind, tree, version, axes)[USER_BLOCK:]
    return _seal(body) + body


def read_tree(path: Path, kind: str, accept: Accept | None = None) -> dict[str, Any]:
    """What `write_tree` stored, with Python scalars, and arrays in place of lists.

    `accept` says what may have happened to the file since: nothing ("exact", the default for checkpoints
    and caches); additions, which are ignored ("annotated", the default for other kinds); or any change
    ("edited"), for a caller that checks the content itself.
    """
    accept = accept or ("exact" if kind in ("checkpoint", "cache") else "annotated")
    if accept == "exact":
        return hdf5_image.decode(read_intact(path, kind))
    image = _read(path, kind)
    if _is_intact(image):
        _check_label(path, kind, image.split(b"\n", 2)[1])
    else:
        image = _parse_in_child(path, kind, image, accept)
    return hdf5_image.decode(image)


def read_intact(path: Path, kind: str) -> bytes:
    """The bytes of a file that is exactly as it was written. HDF5 is not asked to parse them."""
    image = _read(path, kind)
    if not image.startswith(_SEAL):
        raise damaged(path, f"is not a distsearch {kind} file")
    if not _is_intact(image):
        raise damaged(path, "is damaged or was edited (its checksum does not match)")
    _check_label(path, kind, image.split(b"\n", 2)[1])
    return image


def damaged(path: Path, problem: str) -> DamagedFile:
    mend = "It was left untouched: restore it from a copy, move it away, or name another file."
    return DamagedFile(f"{path} {problem}. {mend}", f"{path} {problem}")


def _seal(body: bytes | memoryview) -> bytes:
    return _SEAL + hashlib.sha256(body).hexdigest().encode() + b"\n"


def _is_intact(image: bytes) -> bool:
    return image.startswith(_seal(memoryview(image)[len(_seal(b"")) :]))


def _read(path: Path, kind: str, retries: int = 3) -> bytes:
    """The whole file, unless its start shows that it is something else, which could be huge."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # One look: another job may remove the file at any time.
            raise damaged(path, f"is not a distsearch {kind} file")
        with path.open("rb") as file:
            start = file.read(USER_BLOCK + len(_SIGNATURE))
            if start.startswith((_SEAL, _SIGNATURE)) or start.endswith(_SIGNATURE):
                return start + file.read()
    except FileNotFoundError as error:
        raise MissingFile(f"{path} does not exist. Check the name.") from error
    except OSError as error:
        if error.errno == errno.ESTALE and retries:  # Another NFS client replaced it under us.
            return _read(path, kind, retries - 1)
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from error
    raise damaged(path, f"is {'not' if start else 'empty, and not'} a distsearch {kind} file")


def _check_label(path: Path, kind: str, label: bytes) -> None:
    found, version = json.loads(label)
    if found != f"distsearch {kind}":
        other = f"a {found} file, " if found.startswith("distsearch ") else ""
        raise damaged(path, f"is {other}not a distsearch {kind} file")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this distsearch reads up to version {FORMAT_VERSION}. "
            "It was left untouched: upgrade distsearch."
        )
    if version < 1:
        raise damaged(path, "is damaged (it has no valid format version)")


def _parse_in_child(path: Path, kind: str, image: bytes, accept: Accept) -> bytes:
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", hdf5_image.__name__, kind, accept],
            input=image,
            capture_output=True,
            timeout=PARSE_TIMEOUT_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.TimeoutExpired as error:
        raise damaged(path, "is damaged (HDF5 hangs on it)") from error
    if child.returncode != 0:
        complaint = child.stderr.decode(errors="replace").splitlines() or ["HDF5 crashes on it"]
        raise damaged(path, f"is damaged ({complaint[-1]})")
    label, _, clean = child.stdout.partition(b"\n")
    _check_label(path, kind, label)
    return clean
