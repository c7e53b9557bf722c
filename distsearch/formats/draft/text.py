"""The text of the trial job that keeps an existing design's trials, pauses and runs."""

import json
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.formats.timing import Discovered
from distsearch.formats.timing.names import natural_order, quoted, some
from distsearch.formats.timing.read.structure import Trial

_GRAINS = (0.1, 0.05, 0.025)  # seconds; pauses are rounded to the first, unless another keeps them exactly


@dataclass(frozen=True, eq=False)
class _Kind:
    name: str
    trials: list[Trial]  # of all runs
    counts: list[int]  # in each run
    durations: list[float]  # of each event
    gaps: np.ndarray  # (trials, events): seconds to the next onset; NaN after a run's last

    @property
    def events(self) -> list[str]:
        return [event.condition for event in self.trials[0]]

    def pauses(self, event: int) -> np.ndarray:
        gaps = self.gaps[:, event]
        return np.maximum(gaps[~np.isnan(gaps)] - self.durations[event], 0)


def draft_job(design: Discovered, runs: list[list[Trial]], contrasts: Sequence[str], notes: list[str]) -> str:
    """`runs` are the design's events, grouped into trials. What a job cannot keep goes into `notes`."""
    if not all(runs):
        raise InputError(f"Run {runs.index([]) + 1} has no trials, and a job's runs need some. Leave it out.")
    kinds = _kinds(runs, notes)
    if weighted := {event.condition for run in design.trials for event in run if event.weight != 1}:
        notes.append(f"A job has no weights, so those of {some(sorted(weighted))} are 1. --modulator keeps a column.")
    sizes = [len(run) for run in runs]
    iti = _pool(np.concatenate([kind.pauses(-1) for kind in kinds]), sizes)
    inner = {kind: [_pool(kind.pauses(at), kind.counts) for at in range(len(kind.durations) - 1)] for kind in kinds}
    busy = np.array([np.resize(iti, size).sum() for size in sizes])
    for kind, pools in inner.items():
        busy += [n * sum(kind.durations) + sum(np.resize(pool, n).sum() for pool in pools) for n in kind.counts]
    lead_in = round(max(float(np.mean([run[0][0].onset for run in runs])), 0.0), 1)
    # Rounded down, so that no run gains a scan.
    lead_out = np.floor(10 * (np.mean(design.scans) * design.tr - lead_in - busy.mean()) + 1e-6) / 10
    lines = ["[experiment]", _line("tr", design.tr), _line("runs", len(runs)), _line("lead_in", lead_in)]
    lines += [_line("lead_out", max(float(lead_out), 0.0)), ""]
    lines += ["# The pauses between trials that you use now. The search deals them out anew.", _line("iti", iti)]
    if len(iti) > 1 and max(iti) <= 600:
        limits = {"min": min(iti), "mean": round(float(np.mean(iti)), 2), "max": max(iti)}
        lines += ["# It gains more if it may also choose them:", f"# {_line('iti', limits)}"]
    lines += _groups(design, kinds, inner)
    lines += ["", "[objective]", "# What you will test; by default, each regressor against rest."]
    example = " - ".join(design.shown[:2])
    lines += [_line("contrasts", list(contrasts)) if contrasts else f"# contrasts = [{_value(example)}]"]
    lines += ["", "[constraints]", '# 0 is as hard to guess as a shuffle. "none" allows any pattern, blocks included.']
    return "\n".join([*lines, "max_predictability = 0", ""])


def _kinds(runs: list[list[Trial]], notes: list[str]) -> list[_Kind]:
    found: dict[tuple[str, ...], list[tuple[int, Trial, np.ndarray]]] = {}
    for number, run in enumerate(runs):
        for trial, following in zip(run, [*(trial[0].onset for trial in run[1:]), np.nan], strict=True):
            gaps = np.diff([event.onset for event in trial], append=following)
            found.setdefault(tuple(event.condition for event in trial), []).append((number, trial, gaps))
    kinds, changed = [], {}
    openers = [events[0] for events in found]
    for events, own in sorted(found.items(), key=lambda item: [natural_order(name) for name in item[0]]):
        trials, gaps, durations = [trial for _, trial, _ in own], np.array([gaps for _, _, gaps in own]), []
        for at, name in enumerate(events):
            lasting = np.array([trial[at].duration for trial in trials], dtype=float)
            known = gaps[~np.isnan(gaps[:, at]), at]
            usual, room = float(np.median(lasting)), float(np.median(known)) if len(known) else np.inf
            if room < 0.05 and usual > room + 0.05:
                raise InputError(
                    f"{trials[0][at].place}: {quoted(name)} starts together with the next event, and a job runs "
                    "events one after another. Leave one of the two out with --ignore."
                )
            durations.append(round(min(usual, room), 3))
            if np.abs(lasting - durations[-1]).max() > 0.05:
                changed[name] = durations[-1]
        alike = [other for other in found if other[0] == events[0]]
        name = events[0] if openers.count(events[0]) == 1 else f"{events[0]}_{sorted(alike).index(events) + 1}"
        counts = np.bincount([number for number, _, _ in own], minlength=len(runs)).tolist()
        kinds.append(_Kind(name, trials, counts, durations, gaps))
    if changed:
        listed = ", ".join(f"{quoted(name)} {duration:g} s" for name, duration in changed.items())
        notes.append(f"Durations that vary or overlap the next event are set to what is usual and fits: {listed}.")
    return kinds


def _pool(pauses: np.ndarray, counts: Sequence[int]) -> list[float]:
    """A list for the job, which repeats it and cuts it to each run's count of these pauses."""
    if not len(pauses):
        return [0.0]
    exact = (grain for grain in _GRAINS if np.allclose(pauses / grain, np.round(pauses / grain), atol=1e-3, rtol=0))
    grain, size, ordered = next(exact, _GRAINS[0]), max(counts), np.sort(pauses)
    if np.ptp(pauses) < grain / 2:
        return [round(float(pauses.mean()), 2)]
    # A run's last pause is not in the files; one of the usual length keeps the others as they are.
    missing = sum(counts) - len(ordered)
    ordered = np.sort(np.append(ordered, [ordered[(len(ordered) - 1) // 2]] * missing))
    picked = ordered[((np.arange(size) + 0.5) * len(ordered) / size).astype(int)]
    picked = np.round(picked / grain) * grain
    if min(counts) < size:  # then every beginning of the list must be a fair sample
        picked = picked[np.argsort(np.argsort((0.5 + np.arange(size) * (5**0.5 - 1) / 2) % 1))]
    return picked.round(3).tolist() if np.ptp(picked) else [round(float(picked[0]), 3)]


def _groups(design: Discovered, kinds: list[_Kind], inner: dict[_Kind, list[list[float]]]) -> list[str]:
    """Single events of one duration share a group; any other kind has its own."""
    modulated = {modulator.condition for modulator in design.modulators}
    groups: dict[object, list[_Kind]] = {}
    for kind in kinds:
        is_plain = kind.events == [kind.name] and kind.name not in modulated
        groups.setdefault(kind.durations[0] if is_plain else kind, []).append(kind)
    lines = []
    for key, members in groups.items():
        counts = np.array([kind.counts for kind in members]).T.tolist()
        lines += ["", "[[trials]]", _line("names", [kind.name for kind in members])]
        lines += [_line("count", counts[0]) if counts == counts[:1] * len(counts) else _line("run_counts", counts)]
        lines += _events(design, key, inner[key]) if isinstance(key, _Kind) else [_line("duration", key)]
    return lines


def _events(design: Discovered, kind: _Kind, pools: list[list[float]]) -> list[str]:
    lines, values = ["events = ["], dict[str, list[float]]()
    for at, name in enumerate(kind.events):
        event: dict[str, Any] = {"name": name, "duration": kind.durations[at]}
        event |= {"pause": pools[at]} if at < len(pools) else {}
        for modulator in (each for each in design.modulators if each.condition == name):
            column = [float(trial[at].values.get(modulator.column, modulator.mean)) for trial in kind.trials]
            if np.ptp(column) and values.setdefault(modulator.column, column) == column:
                event.setdefault("modulators", []).append(modulator.column)
        lines.append(f"  {_value(event)},")
    return [*lines, "]", *(_line(f"values.{_key(column)}", own) for column, own in values.items())]


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: Any) -> str:
    is_numbers = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
    text = _value(value[0] if is_numbers and len(value) == 1 and not key.startswith("values.") else value)
    if is_numbers and len(key) + len(text) > 116:
        text = "[\n" + textwrap.fill(text[1:-1] + ",", 118, initial_indent="  ", subsequent_indent="  ") + "\n]"
    return f"{key} = {text}"
