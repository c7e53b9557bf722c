"""How well a participant could guess the trials that timing files hold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsearch.fmri.designs.event_patterns import predictability_of_events
from distsearch.fmri.model.events import Events
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.conditions import RESPONSE
from distsearch.timing.read.steps.rules import has_word
from distsearch.timing.read.steps.structure import Structure, Trial, UnclearTrials, structure_of

Contrasts = Sequence[Mapping[str, float]]  # each one's weights, by condition
MOST_KINDS = 32
_MEASURED = f"{RESPONSE}|rts?|reaction|latency|acc|accuracy|correct|ratings?|confidence|choice"
UNNOTICED = 0.07  # seconds


def predictability_metrics(
    runs: list[list[Event]], starts: Sequence[str] = (), contrasts: Contrasts = ()
) -> dict[str, Any]:
    """`predictability` and `notes`, and the `trials` of each run that they are for. `starts` is --trial-start."""
    try:
        trials, structure = shown_trials(runs, starts)
    except UnclearTrials as doubt:  # no other figure depends on what a trial is
        return {"predictability": None, "notes": [f"No predictability is given. {doubt}"], "trials": []}
    value, pattern = predictability_of(trials, contrasts)
    notes = list(structure.notes)
    if pattern:
        notes.append(
            f"A participant could guess what comes next: {pattern}. Timing files do not show which of that the task "
            "demands; `distsearch evaluate` allows for a job's blocks and rules."
        )
    if pattern and not (starts or structure.notes) and all(len(trial) == 1 for run in trials for trial in run):
        notes.append("Each row is taken as a trial. If several make up one, name its first with --trial-start.")
    return {"predictability": value, "notes": notes, "trials": trials}


def shown_trials(runs: list[list[Event]], starts: Sequence[str]) -> tuple[list[list[Trial]], Structure]:
    """Each run's trials without key presses and blocks' cues, and the structure that they were taken from."""
    structure = structure_of(_without_signed_rows(runs), starts)
    if not starts and any(event.trial for run in runs for event in run):  # a block's cue is marked as no trial
        return [[trial for trial in run if trial[0].trial] for run in structure.trials], structure
    return structure.without(structure.presses), structure


def _without_signed_rows(runs: list[list[Event]]) -> list[list[Event]]:
    """A modulator may have rows of its own, as in FSL's files. They give their weights to what starts with them."""
    signed = {event.condition for run in runs for event in run if event.weight < 0}
    if all(event.condition in signed for run in runs for event in run):
        return [[replace(event, values={event.condition: event.weight}) for event in run] for run in runs]
    found = []
    for run in runs:
        values: dict[float, dict[str, float]] = {}
        for event in run:
            if event.condition in signed:
                values.setdefault(event.onset, {})[event.condition] = event.weight
        shown = [event for event in run if event.condition not in signed]
        found.append([replace(event, values=event.values | values.get(event.onset, {})) for event in shown])
    return found


def predictability_of(runs: list[list[Trial]], contrasts: Contrasts = ()) -> tuple[float, str | None]:
    """Of the order of whole trials and the pauses between them, with any noticeable pattern in words."""
    kinds = list(dict.fromkeys(tuple(event.condition for event in trial) for run in runs for trial in run))
    if len(kinds) > MOST_KINDS:
        return predictability_of([[trial[:1] for trial in run] for run in runs], contrasts)
    timed = [
        Events.plain(
            np.array([trial[0].onset for trial in run]),
            np.array([trial[-1].end - trial[0].onset for trial in run]),
            np.array([kinds.index(tuple(event.condition for event in trial)) + 1 for trial in run], dtype=np.int64),
            0,
        )
        for run in runs
    ]
    if _is_steady(timed):
        timed = [replace(run, onsets=np.arange(len(run.labels)) * 1.0, durations=0 * run.durations) for run in timed]
    weights = np.array([[sum(contrast.get(name, 0.0) for name in kind) for kind in kinds] for contrast in contrasts])
    names = [" + ".join(kind) for kind in kinds]
    return predictability_of_events(timed, names, modulators=_shown_values(runs), contrasts=weights)


def _shown_values(runs: list[list[Trial]]) -> dict[str, np.ndarray]:
    """Each modulator's value or NaN for every trial, but for what the participant gave and no design can plan."""
    rows = [{column: x for event in trial for column, x in event.values.items()} for run in runs for trial in run]
    columns = sorted({column for row in rows for column in row if not has_word(column, _MEASURED)})
    return {column: np.array([row.get(column, np.nan) for row in rows]) for column in columns}


def _is_steady(runs: list[Events]) -> bool:
    """A log's times waver by a frame or two. Nobody notices, but a late trial makes a long pause and then a short."""
    gaps = np.concatenate([np.diff(run.onsets) for run in runs])
    lengths = np.concatenate([run.durations[:-1] for run in runs])
    return len(gaps) > 0 and min(gaps.std(), (gaps - lengths).std()) < UNNOTICED
