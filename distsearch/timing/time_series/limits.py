"""How much of a time series is read, and what is said of a file that cannot be."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from distsearch.errors import InputError

KEPT_VALUES = 5_000_000  # beyond that, an even sample of the series is kept
MOST_SCANS = 20_000  # of a run


def check_scans(path: Path, scans: int, hint: str = "") -> None:
    if scans > MOST_SCANS:
        raise InputError(f"{path}: has {scans:,} scans, and the limit is {MOST_SCANS:,}. Give each run apart.{hint}")


def even_sample(scans: int, series: int) -> np.ndarray:
    """Without a regular step, which could fall in with an image's rows."""
    most = max(KEPT_VALUES // max(scans, 1), 1)
    return np.arange(series) if series <= most else np.sort(np.random.default_rng(0).choice(series, most, False))


@contextmanager
def reading(path: Path, kind: str, *faults: type[Exception]) -> Iterator[None]:
    faults += OSError, EOFError, ValueError, zlib.error
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the current folder.") from None
    except faults as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: cannot be read as {kind} ({cause}). Check that the file is whole.") from None
