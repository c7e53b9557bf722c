"""SPM's multiple-conditions files, and its models in SPM.mat."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.text import read_bytes
from distsearch.timing.read.formats.foreign import SPM_BATCH, foreign
from distsearch.timing.read.steps.analysis import StatedAnalysis
from distsearch.timing.read.steps.cells import Event, Run, cut_at
from distsearch.timing.read.steps.rules import Context, check_limit
from distsearch.timing.read.steps.runs import Found
from distsearch.timing.read.steps.sources import Source
from distsearch.wording import quoted, some

_HIGHEST_POWER = 6  # as in SPM's menus
_MODELS = {"hrf": "spm", "hrf (with time derivative)": "spm + derivative"}
_MOST_BYTES = 256 * 2**20  # an SPM.mat also describes every scan


class _Condition(NamedTuple):
    name: str
    onsets: np.ndarray
    durations: np.ndarray
    modulators: list[tuple[str, np.ndarray, float]]  # each one's name, values and polynomial order
    orthogonalised: bool


def read(sources: list[Source], context: Context) -> Found:
    runs = []
    standardised = True
    for path in (source.path for source in sources):
        fields = _variables(path)
        standardised &= b"standardised modulators" in fields.get("__header__", b"")  # as our own exports say
        try:
            if "SPM" in fields:
                runs += _model_runs(path, fields["SPM"].flat[0], context)
            else:
                runs.append(Run(context.in_seconds(_events(str(path), _conditions(path, fields)))))
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, KeyError, AttributeError):
            wanted = "a first-level model, with Sess" if "SPM" in fields else "text in names, and numbers elsewhere"
            raise InputError(f"{path}: must hold {wanted}, as SPM does.") from None
        if context.reading.unit is None and "SPM" not in fields:
            context.notes.append("SPM's files do not store their unit. Read as seconds; otherwise give --unit scans.")
    return Found("spm", runs, standardised=standardised)


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import, and only this format needs it

    data = read_bytes(path, _MOST_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: this is MATLAB's -v7.3 format. Save it again with -v7.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data))
    except Exception:  # a damaged file raises errors of many kinds
        raise InputError(f"{path}: cannot be read as a MATLAB file. Save it again with -v7.") from None


def _conditions(path: Path, fields: dict[str, Any]) -> list[_Condition]:
    if "matlabbatch" in fields or "jobs" in fields:
        raise foreign(path, *SPM_BATCH)
    if "names" not in fields or "onsets" not in fields:
        found = some(name for name in fields if not name.startswith("__")) or "none"
        raise InputError(f"{path}: SPM conditions need the variables names, onsets and durations. It has {found}.")
    names = [_text(name) for name in fields["names"].ravel()]
    if any(
        fields[key].dtype != object or fields[key].size != len(names) for key in fields.keys() & {"onsets", "durations"}
    ):
        raise InputError(f"{path}: onsets and durations must be cell arrays as long as names, {len(names)}.")
    conditions = []
    for index, name in enumerate(names):
        own = {key: array.ravel()[index] for key, array in fields.items() if key[0] != "_" and index < np.size(array)}
        onsets = _numbers(own["onsets"])
        modulators = [("time", onsets, _numbers(own.get("tmod", 0)).sum())]
        if "pmod" in own:
            entries = zip(*(own["pmod"][key].ravel() for key in ("name", "param", "poly")), strict=True)
            modulators += [(_text(n), _numbers(x), _numbers(order).sum()) for n, x, order in entries if np.size(n)]
        orthogonalised = bool(_numbers(own.get("orth", 1)).all())
        conditions.append(_Condition(name, onsets, _numbers(own.get("durations", [])), modulators, orthogonalised))
    return conditions


def _model_runs(path: Path, model: Any, context: Context) -> list[Run]:
    tr = float(_numbers(model["xY"].flat[0]["RT"])[0])
    context.state_tr(tr, path)
    basis = model["xBF"].flat[0]
    unit = "s" if "UNITS" in basis.dtype.names and _text(basis["UNITS"]) == "secs" else "scans"
    if "name" in basis.dtype.names:
        lags = _fir_lags(basis)
        name = "fir" if lags else _MODELS.get(_text(basis["name"]))
        unmet = () if name else (f"the basis set {_text(basis['name'])!r}",)
        context.analyses.append(StatedAnalysis(str(path), name, _high_pass(model), lags=lags, unmet=unmet))
    sessions = []
    for number, session in enumerate(model["Sess"].ravel(), 1):
        conditions = []
        for own in session["U"].ravel():
            entries = own["P"].ravel() if "P" in own.dtype.names else []
            modulators = [
                (name, _numbers(entry["P"]), _numbers(entry["h"]).sum())
                for entry in entries
                if (name := _text(entry["name"])) != "none"
            ]
            orthogonalised = "orth" not in own.dtype.names or bool(_numbers(own["orth"]).all())
            times = _numbers(own["ons"]), _numbers(own["dur"])
            conditions.append(_Condition(_text(own["name"]), *times, modulators, orthogonalised))
        sessions.append(Run(context.in_seconds(_events(f"{path}, session {number}", conditions), unit)))
    scans = _numbers(model["nscan"])
    if len(sessions) == 1 < len(scans):  # as spm_fmri_concatenate leaves it
        context.notes.append(f"{path}: its one session joins {len(scans)} runs, which are scored apart.")
        starts = ((scans.cumsum() - scans) * tr).tolist()
        runs = cut_at(starts, sessions[0].events, early=1e-6)
        sessions = [Run(events).moved(start) for events, start in zip(runs, starts, strict=True)]
    return [replace(run, scans=int(count), scans_from=path.name) for run, count in zip(sessions, scans, strict=True)]


def _fir_lags(basis: Any) -> tuple[float, int] | None:
    """The window's length and the order, if the basis is a finite impulse response."""
    if _text(basis["name"]) != "Finite Impulse Response" or not {"length", "order"} <= set(basis.dtype.names):
        return None
    seconds, order = (float(_numbers(basis[key]).sum()) for key in ("length", "order"))
    return (seconds, round(order)) if 0 < seconds < np.inf and 1 <= order < np.inf else None


def _high_pass(model: Any) -> float | None:
    """Of the first session, as SPM's batch gives all the same. Without a filter it is infinite."""
    if "xX" not in model.dtype.names or "K" not in (matrix := model["xX"].flat[0]).dtype.names:
        return None
    seconds = float(matrix["K"].flat[0]["HParam"].flat[0]) if matrix["K"].dtype.names else np.inf
    return seconds if np.isfinite(seconds) else None


def _events(source: str, conditions: list[_Condition]) -> list[Event]:
    """Parametric and time modulators come as the events' values."""
    if len({condition.name for condition in conditions}) < len(conditions):
        raise InputError(f"{source}: two conditions have the same name. Give each its own.")
    events: list[Event] = []
    for name, onsets, durations, modulators, orthogonalised in conditions:
        place = f"{source}, condition {quoted(name)}"
        check_limit(place, len(events) + len(onsets), "events")
        columns = {
            column if power == 1 else f"{column}{power}": values**power
            for column, values, order in modulators
            for power in range(1, min(int(order), _HIGHEST_POWER) + 1)
        }
        if len(durations) > 1 and len(durations) != len(onsets):
            raise InputError(f"{place}: {len(durations)} durations for {len(onsets)} onsets. Give one, or one each.")
        if any(len(values) != len(onsets) for values in columns.values()):
            raise InputError(f"{place}: a modulator does not have one value for each of the {len(onsets)} onsets.")
        durations = np.resize(durations if len(durations) else np.nan, len(onsets))
        for index, (onset, duration) in enumerate(zip(onsets.tolist(), durations.tolist(), strict=True)):
            own = {column: float(values[index]) for column, values in columns.items() if np.isfinite(values[index])}
            given = None if np.isnan(duration) else duration
            events.append(
                Event(f"{place}, onset {index + 1}", onset, given, name, values=own, orthogonalised=orthogonalised)
            )
    return events


def _text(cell: Any) -> str:
    """Of a string, or of the first in a cell array."""
    while isinstance(cell, np.ndarray):
        cell = cell.flat[0]
    return str(cell).strip()


def _numbers(cell: Any) -> np.ndarray:
    numbers = np.asarray(cell, dtype=float).ravel()
    if np.isinf(numbers).any() or (np.size(cell) and np.asarray(cell).dtype.kind == "U"):
        raise ValueError
    return numbers
