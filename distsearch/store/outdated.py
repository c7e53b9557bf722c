"""The one way in which a design leaves its place.

Any design that has been written may have been shown to someone, and then its files are the record of what they saw.
So none is deleted or overwritten, even with `--force`: it is moved into a numbered folder that is never used again.
"""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from distsearch.store.atomic import cannot_write

OUTDATED = "outdated"


def set_aside(folder: Path, names: Iterable[str], archive: str = OUTDATED) -> Path | None:
    """Move those of these files that exist, in order, to a new `archive`/N in the claimed `folder`, and return that.

    The names are paths within the folder, and stay the same within the new one. It returns None if none exists.
    """
    found = [name for name in dict.fromkeys(names) if os.path.lexists(folder / name)]
    if not found:
        return None
    try:
        used = [int(path.name) for path in (folder / archive).glob("*") if path.name.isdecimal()]
        place = folder / archive / str(max(used, default=0) + 1)
        for name in found:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(folder / name, place / name)  # a subfolder may be on another disk
    except OSError as error:
        raise cannot_write(folder / archive, error) from error
    return place
