"""What a BIDS data set says about an events file: the TR in a sidecar, and the scans in an image's header."""

import json
import re
import zlib
from pathlib import Path

from distsearch.errors import InputError
from distsearch.text import read_text
from distsearch.timing.read.steps.cells import as_number
from distsearch.timing.read.steps.rules import Context, is_same_tr, undecided
from distsearch.wording import some

_LEVELS = 4  # func, session, subject and the data set


def is_events_file(path: Path) -> bool:
    return path.name.lower().endswith("_events.tsv")


def entities(path: Path) -> dict[str, str]:
    """Such as {"sub": "01", "run": "1"}."""
    pairs = re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", path.name)
    return {key: value.lstrip("0") if key == "run" else value for key, value in pairs}


def stated_scans(events: Path, context: Context) -> int | None:
    """The scans of the images that an events file serves, if any can be read. Their TR goes to `context`."""
    if not is_events_file(events):
        return None
    try:
        trs = {image: _sidecar_tr(image) for image in _images(events) or [events]}
    except (InputError, OSError) as error:
        if context.given_tr is None:
            raise InputError(str(error)) from None
        return None
    given = context.given_tr or 0.0
    trs = {image: tr for image, tr in trs.items() if tr and is_same_tr(tr[0], given)} or trs
    for stated in filter(None, trs.values()):
        context.state_tr(*stated)
    if len(runs := {entities(image).get("run") for image in trs}) > 1 and not context.job:
        context.notes.append(f"{events}: serves {len(runs)} runs, and is scored as one. Give a copy for each run.")
    if context.job or context.reading.scans:
        return None
    scans = {count: image.name for image in trs if (count := _volumes(image))}
    if len(scans) > 1:
        raise undecided(events, f"it serves images of different lengths, {some(scans.values())}", "--scans")
    return next(iter(scans), None)


def _images(events: Path) -> list[Path]:
    """The images, or their sidecars, that have all of the file's entities: its own if it has one."""
    own = entities(events)
    folder = events.absolute().parent
    is_above = (folder / "dataset_description.json").exists() or folder.name.startswith(("sub-", "ses-"))
    patterns = ["", "func/", "*/func/", "*/*/func/"] if is_above else [""]
    found = sorted(path for below in patterns for path in folder.glob(f"{below}*_bold.*"))
    served = [path for path in found if own.items() <= entities(path).items() and "sub" in entities(path) | own]
    served = served or [path for path in found if entities(path) == own]
    nearest = [path for path in served if path.parent == served[-1].parent]
    return [path for path in nearest if entities(path).keys() - {"echo", "part"} == own.keys()] or nearest


def _sidecar_tr(image: Path) -> tuple[float, Path] | None:
    """From the nearest and most specific sidecar that gives one, as BIDS inherits them."""
    own = entities(image)
    for folder in image.absolute().parents[:_LEVELS]:
        sidecars = [path for path in sorted(folder.glob("*bold.json")) if _applies(entities(path), own)]
        for sidecar in sorted(sidecars, key=lambda path: -len(entities(path))):
            try:
                tr = json.loads(read_text(sidecar)).get("RepetitionTime")
            except (ValueError, AttributeError, RecursionError):
                raise InputError(f"{sidecar}: cannot be read as JSON. Mend it, or give --tr.") from None
            if (seconds := as_number(str(tr))) is not None:
                return seconds, sidecar
        if (folder / "dataset_description.json").exists():
            break
    return None


def _applies(sidecar: dict[str, str], image: dict[str, str]) -> bool:
    """All echoes and parts of a run have one TR."""
    return all(image.get(key) == value for key, value in sidecar.items() if key not in ("echo", "part"))


def _volumes(image: Path) -> int | None:
    """Only the header is read, and unchecked: no flaw in its other fields matters here."""
    if not image.name.endswith((".nii", ".nii.gz")):
        return None
    from nibabel import Nifti1Header, Nifti2Header  # slow to import, and few files have an image
    from nibabel.openers import ImageOpener

    try:
        with ImageOpener(str(image)) as file:
            block = file.read(Nifti2Header.sizeof_hdr)
    except (OSError, EOFError, zlib.error):
        return None
    for kind in (Nifti1Header, Nifti2Header):
        if len(block) >= kind.sizeof_hdr:
            header = kind(block[: kind.sizeof_hdr], check=False)
            if header["sizeof_hdr"] == kind.sizeof_hdr and header["dim"][0] >= 4 and header["dim"][4] > 1:
                return int(header["dim"][4])
    return None
