"""Read SPM's multiple-conditions files."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.formats.text import read_bytes
from distsearch.formats.timing.names import quoted, some
from distsearch.formats.timing.read.cells import Event
from distsearch.formats.timing.read.options import Context
from distsearch.formats.timing.read.runs import Found, in_run_order
from distsearch.formats.timing.read.sources import Source

_HIGHEST_POWER = 6  # as in SPM's menus


def read(sources: list[Source], context: Context) -> Found:
    if context.reading.unit is None:
        context.notes.append("SPM's files do not store their unit. Read as seconds; otherwise give --unit scans.")
    return Found("spm", [_events(source.path) for source in in_run_order(sources)], [])


def _events(path: Path) -> list[Event]:
    """One run. Parametric and time modulators come as the events' values."""
    fields = _variables(path)
    if "names" not in fields or "onsets" not in fields:
        found = some(name for name in fields if not name.startswith("__")) or "none"
        raise InputError(f"{path}: SPM conditions need the variables names, onsets and durations. It has {found}.")
    try:
        names = [str(np.ravel(name)[0]).strip() for name in fields["names"].ravel()]
        cells = {key: fields[key].ravel() for key in ("onsets", "durations") if key in fields}
        if any(cell.dtype != object or len(cell) != len(names) for cell in cells.values()):
            raise InputError(f"{path}: onsets and durations must be cell arrays as long as names, {len(names)}.")
        if len(set(names)) < len(names):
            raise InputError(f"{path}: two conditions have the same name. Give each its own.")
        events = []
        for index, name in enumerate(names):
            place = f"{path}, condition {quoted(name)}"
            onsets = _numbers(cells["onsets"][index])
            durations = _numbers(cells["durations"][index]) if "durations" in cells else np.empty(0)
            values = _modulators(fields, index, onsets)
            if len(durations) > 1 and len(durations) != len(onsets):
                raise InputError(
                    f"{place}: {len(durations)} durations for {len(onsets)} onsets. Give one, or one each."
                )
            if any(len(column) != len(onsets) for column in values.values()):
                raise InputError(f"{place}: a modulator does not have one value for each of the {len(onsets)} onsets.")
            durations = np.resize(durations if len(durations) else np.nan, len(onsets))
            for trial in np.flatnonzero(~np.isnan(onsets)):  # NaN is a common stand-in for a condition without trials
                own = {key: float(column[trial]) for key, column in values.items() if np.isfinite(column[trial])}
                duration = None if np.isnan(durations[trial]) else float(durations[trial])
                events.append(Event(place, float(onsets[trial]), duration, name, values=own))
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, KeyError, AttributeError):
        raise InputError(f"{path}: names must hold text, and onsets, durations and pmod numbers, as in SPM.") from None
    return events


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import, and only this format needs it

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: this is MATLAB's -v7.3 format. Save the conditions again with -v7.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data))
    except Exception:  # a damaged file raises errors of many kinds
        raise InputError(f"{path}: cannot be read as a MATLAB file. Save SPM's conditions again with -v7.") from None


def _numbers(cell: Any) -> np.ndarray:
    numbers = np.asarray(cell, dtype=float).ravel()
    if np.isinf(numbers).any() or (np.size(cell) and np.asarray(cell).dtype.kind == "U"):
        raise ValueError
    return numbers


def _modulators(fields: dict[str, Any], index: int, onsets: np.ndarray) -> dict[str, np.ndarray]:
    found = []
    if index < np.size(fields.get("tmod", ())):
        found.append(("time", onsets, _numbers(fields["tmod"].ravel()[index]).sum()))
    if index < np.size(fields.get("pmod", ())):
        entry = fields["pmod"].ravel()[index]
        for name, values, order in zip(*(entry[key].ravel() for key in ("name", "param", "poly")), strict=True):
            if np.size(name):
                found.append((str(np.ravel(name)[0]), _numbers(values), _numbers(order).sum()))
    return {
        name if power == 1 else f"{name}{power}": values**power
        for name, values, order in found
        for power in range(1, min(int(order), _HIGHEST_POWER) + 1)
    }
