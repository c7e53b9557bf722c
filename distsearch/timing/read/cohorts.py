"""Read several people's timing files as orders of trials and pauses, with the same kinds for everyone."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.own_shuffles import ShownCohort, ShownRun
from distsearch.timing.names import natural_order
from distsearch.timing.read.discover import discover_design
from distsearch.timing.read.own_designs import design_trials, is_design_table, number_in
from distsearch.timing.read.steps.options import Reading
from distsearch.timing.read.steps.predictability import MOST_KINDS, UNNOTICED, shown_trials
from distsearch.timing.read.steps.rests import rests_among
from distsearch.timing.read.steps.structure import Trial

_BETWEEN = (0, 0)  # the pool of the pauses between trials
Pool = tuple[int, int]  # for any other, the events that its trials have, and the one that it follows


class _Run(NamedTuple):
    kinds: list[str]
    pauses: list[list[float]]  # after each event of each trial; NaN if unknown
    cuts: list[int]


def read_cohort(
    people: Mapping[str, list[Path]], tr: float | None, format: str | None, reading: Reading
) -> ShownCohort:
    if nobodys := people.get(""):
        raise InputError(f"{nobodys[0]}: neither its name nor its folder's says whose it is, as sub-01 would.")
    reading = replace(reading, scans=(), timeline=None)  # neither changes an order
    if reading == Reading() and all(len(own) == 1 and is_design_table(own[0]) for own in people.values()):
        return _as_cohort([_planned_runs(path) for [path] in people.values()])
    events = [discover_design(paths, tr, format, reading).trials for paths in people.values()]
    runs = iter(shown_trials([run for person in events for run in person], reading.trial_start)[0])
    return _as_cohort(_timed_runs([[run for run in islice(runs, len(person)) if run] for person in events]))


def _planned_runs(path: Path) -> list[_Run]:
    """A design.tsv also names its kinds, and has its null trials and the pause before each rest."""
    runs = []
    for trials in design_trials(path):
        ends = [sum(number_in(trial[-1], column) for column in ("onset", "duration", "pause")) for trial in trials]
        cuts = [at for at in range(1, len(trials)) if number_in(trials[at][0], "onset") > ends[at - 1] + UNNOTICED]
        pauses = [[number_in(line, "pause") for line in trial] for trial in trials]
        runs.append(_Run([trial[0]["trial_name"] for trial in trials], pauses, cuts))
    return runs


def _timed_runs(people: list[list[list[Trial]]]) -> list[list[_Run]]:
    everyones = [run for person in people for run in person]
    has_many_kinds = len({_kind(trial) for run in everyones for trial in run}) > MOST_KINDS
    # Where a response ends an event and the next keeps to the clock, the pauses would only show the response times.
    by_onsets = {
        pool for pool, (onsets, ends) in _gaps_by_pool(everyones).items() if np.std(onsets) < np.std(ends) - UNNOTICED
    }
    found = []
    for person in people:
        pauses = [_pauses(run, by_onsets) for run in person]
        rests = rests_among([np.array([own[-1] for own in run[:-1]]) for run in pauses]) if person else []
        for run, cuts in zip(pauses, rests, strict=True):
            for at in cuts:
                run[at - 1][-1] = np.nan
        kinds = [[_kind(trial[:1] if has_many_kinds else trial) for trial in run] for run in person]
        found.append(list(map(_Run, kinds, pauses, rests)))
    return found


def _kind(trial: Trial) -> str:
    return " + ".join(event.condition for event in trial)


def _pool(events: int, event: int) -> Pool:
    return _BETWEEN if event == events else (events, event)


def _pauses(run: list[Trial], by_onsets: set[Pool]) -> list[list[float]]:
    """After each event of each trial, from its end; or from its onset, in the pools that are `by_onsets`."""
    onsets = iter([*(event.onset for trial in run for event in trial), np.nan][1:])
    return [
        [
            next(onsets) - (event.onset if _pool(len(trial), at) in by_onsets else event.end)
            for at, event in enumerate(trial, 1)
        ]
        for trial in run
    ]


def _gaps_by_pool(runs: Sequence[list[Trial]]) -> dict[Pool, np.ndarray]:
    """Two rows of the times to the next event: from each event's onset, and from its end."""
    gaps = defaultdict(list)
    for run in runs:
        events = [(_pool(len(trial), at), event) for trial in run for at, event in enumerate(trial, 1)]
        for (pool, event), (_, following) in pairwise(events):
            gaps[pool].append((following.onset - event.onset, following.onset - event.end))
    return {pool: np.transpose(own) for pool, own in gaps.items()}


def _as_cohort(people: list[list[_Run]]) -> ShownCohort:
    runs = [run for person in people for run in person]
    if not all(people):
        raise InputError("One person's files hold no trials. Leave them out.")
    names = sorted({kind for run in runs for kind in run.kinds}, key=lambda name: (natural_order(name), name))
    if len(names) > 2 * MOST_KINDS:
        raise InputError(f"These people have {len(names)} kinds of trial between them. Join some with --merge.")
    seconds: dict[Pool, list[float]] = defaultdict(list)
    for trial in (trial for run in runs for trial in run.pauses):
        for at, pause in enumerate(trial, 1):
            seconds[_pool(len(trial), at)] += [pause] if np.isfinite(pause) else []
    pools = sorted(pool for pool, own in seconds.items() if own and np.std(own) > UNNOTICED)

    def shown(run: _Run) -> ShownRun:
        pauses = [
            [trial[event - 1] if events in (0, len(trial)) else np.nan for trial in run.pauses]
            for events, event in pools
        ]
        kinds = np.array([names.index(kind) for kind in run.kinds])
        return ShownRun(kinds, np.reshape(pauses, (len(pools), len(kinds))), run.cuts)

    words = {
        "the pause between trials" if pool == _BETWEEN else f"the pause after event {pool[1]} of {pool[0]}": pool
        != _BETWEEN
        for pool in pools
    }
    return ShownCohort(names, words, [[shown(run) for run in person] for person in people])
