"""What a BIDS data set says about an events file: the TR in a sidecar, and the scans in an image's header."""

import gzip
import json
import re
import struct
import zlib
from pathlib import Path

from distsearch.errors import InputError
from distsearch.formats.text import read_text

_LEVELS = 4  # func, session, subject and the data set


def is_events_file(path: Path) -> bool:
    return path.name.lower().endswith("_events.tsv")


def entities(path: Path) -> dict[str, str]:
    """Such as {"sub": "01", "run": "1"}."""
    pairs = re.findall(r"(?:^|_)([a-z]+)-([^\W_]+)(?=_)", path.name)
    return {key: value.lstrip("0") if key == "run" else value for key, value in pairs}


def sidecar_tr(events: Path) -> tuple[float, Path] | None:
    """From the nearest and most specific sidecar that gives one, as BIDS inherits them."""
    own = entities(events)
    for folder in events.absolute().parents[:_LEVELS] if is_events_file(events) else ():
        sidecars = [path for path in sorted(folder.glob("*bold.json")) if _applies(entities(path), own)]
        for sidecar in sorted(sidecars, key=lambda path: -len(entities(path))):
            try:
                tr = json.loads(read_text(sidecar)).get("RepetitionTime")
            except (ValueError, AttributeError, RecursionError):
                raise InputError(f"{sidecar}: cannot be read as JSON. Mend it, or give --tr.") from None
            if type(tr) in (int, float):
                return float(tr), sidecar
        if (folder / "dataset_description.json").exists():
            break
    return None


def _applies(image: dict[str, str], events: dict[str, str]) -> bool:
    """One events file serves all echoes and parts of a run."""
    return all(events.get(key) == value for key, value in image.items() if key not in ("echo", "part"))


def image_scans(events: Path) -> int | None:
    """The volumes of the NIfTI-1 image beside an events file, if one is there and can be read."""
    own = entities(events)
    for image in sorted(events.parent.glob("*_bold.nii*")) if is_events_file(events) else ():
        if not (_applies(entities(image), own) and own.keys() <= entities(image).keys()):
            continue
        try:
            with gzip.open(image) if image.suffix == ".gz" else image.open("rb") as file:
                header = file.read(348)
        except (OSError, EOFError, zlib.error):
            continue
        for order in "<>" if len(header) == 348 else "":
            size, axes, volumes = struct.unpack_from(f"{order}i36xh6xh", header)
            if size == 348 and axes == 4 and volumes > 1:
                return volumes
    return None
