"""Turn nested mappings into the bytes of an HDF5 file, and back.

Run as a module, it makes a clean copy of a file that cannot be trusted: corrupt metadata can crash or
hang the HDF5 library, and then only that child process is lost.
"""

import hashlib
import io
import json
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from distsearch.store.axes import LABELS_ONLY, Axes, label_axes

FORMAT_VERSION = 5  # the newest that is read
USER_BLOCK = 512
_RESERVED = ("format", "format_version", "checksums")


def encode(kind: str, tree: Mapping[str, Any], version: int = 1, axes: Axes | None = None) -> bytes:
    """An HDF5 file with an empty user block. The attribute `checksums` lists every entry written."""
    if reserved := [key for key in _RESERVED if key in tree]:
        raise ValueError(f"the keys {reserved} are reserved")
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=USER_BLOCK, locking=False) as file:
        file.attrs["format"] = f"distsearch {kind}"
        file.attrs["format_version"] = version
        file.attrs["checksums"] = json.dumps(dict(_write_group(file, tree, "")))
        if axes:
            label_axes(file, axes)
    return buffer.getvalue()


def decode(image: bytes) -> dict[str, Any]:
    """The tree in an image that is known to be intact."""
    with h5py.File(io.BytesIO(image), "r", locking=False) as file:
        return _read_listed(file, check=False)


def _write_group(group: h5py.Group, tree: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """Write the entries, yielding the path and checksum of each."""
    for key, value in tree.items():
        if not isinstance(key, str) or key in ("", ".") or "/" in key or "\0" in key:
            raise ValueError(f"{key!r} cannot name an HDF5 entry")
        if value is None:
            continue
        if isinstance(value, Mapping):
            yield prefix + key, _checksum({})
            yield from _write_group(group.create_group(key), value, f"{prefix}{key}/")
        elif isinstance(value, np.ndarray | list | tuple):
            array = np.asarray(value)
            is_text = array.dtype.kind == "U"
            group[key] = array.astype(object).astype(h5py.string_dtype()) if is_text else array
            yield prefix + key, _checksum(array)
        else:
            scalar = value.item() if isinstance(value, np.generic) else value
            group.attrs[key] = _to_attribute(scalar)
            yield prefix + key, _checksum(scalar)


def _to_attribute(value: object) -> object:
    if isinstance(value, str):
        plain = "\0" not in value and value.encode(errors="replace").decode() == value
        return str.__str__(value) if plain else np.void(value.encode(errors="surrogatepass"))
    if isinstance(value, int) and not -(2**63) <= value < 2**63:  # As in a random generator's state.
        return np.array((str(value),), dtype=[("decimal", f"S{len(str(value))}")])
    if isinstance(value, int | float):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _from_attribute(value: Any) -> Any:
    if isinstance(value, np.void):
        return int(value["decimal"]) if value.dtype.names else value.tobytes().decode(errors="surrogatepass")
    return value.item() if isinstance(value, np.generic) else value


def _from_dataset(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.dtype.kind == "O":
        return np.array(dataset.asstr()[...], dtype=str)
    return dataset[...]


def _checksum(value: object) -> str:
    if isinstance(value, dict):
        return "group"
    if not isinstance(value, np.ndarray):
        return "attribute " + _digest(json.dumps(value).encode())
    if value.dtype.kind == "U":
        return "dataset " + _digest(json.dumps(value.tolist()).encode())
    return "dataset " + _digest(f"{value.dtype.str}{value.shape}".encode() + value.tobytes())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _read_listed(file: h5py.File, check: bool) -> dict[str, Any]:
    """The entries that `encode` wrote, in their order, without anything that was added since."""
    groups: dict[str, tuple[h5py.Group, dict[str, Any]]] = {"": (file, {})}
    for path, checksum in json.loads(file.attrs["checksums"]).items():
        parent, _, key = path.rpartition("/")
        group, tree = groups[parent]
        if checksum == "group":
            tree[key] = {}
            groups[path] = group[key], tree[key]
        elif checksum.startswith("dataset"):
            tree[key] = _from_dataset(group[key])
        else:
            tree[key] = _from_attribute(group.attrs[key])
        if check and _checksum(tree[key]) != checksum:
            raise ValueError(f"the entry {path} is not what was written")
    return groups[""][1]


def _read_all(group: h5py.Group) -> dict[str, Any]:
    tree = {key: _from_attribute(value) for key, value in group.attrs.items()}
    for key, item in group.items():
        if LABELS_ONLY not in item.attrs:
            tree[key] = _read_all(item) if isinstance(item, h5py.Group) else _from_dataset(item)
    return tree


def _clean_copy(image: bytes, kind: str, accept: str) -> bytes:
    """A line of JSON with the file's format and version and, if those are ours, a fresh image."""
    with h5py.File(io.BytesIO(image), "r", locking=False) as file:
        name, version = str(file.attrs.get("format", "")), int(file.attrs.get("format_version", 0))
        line = json.dumps([name, version]).encode() + b"\n"
        if name != f"distsearch {kind}" or not 1 <= version <= FORMAT_VERSION:
            return line
        tree = _read_all(file) if accept == "edited" else _read_listed(file, check=True)
    return line + encode(kind, {key: value for key, value in tree.items() if key not in _RESERVED})


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(_clean_copy(sys.stdin.buffer.read(), *sys.argv[1:]))
    except Exception as error:  # h5py raises nearly every kind on a corrupt file.
        sys.exit(str(error))
