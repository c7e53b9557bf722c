"""Which rows make up one trial, such as a cue, its target and its feedback. Every command asks this module.

--trial-start decides, and after it a column that marks the trials. Failing those, rows are joined only where their
order or their timing leaves no other reading. Files that hint at more than that raise `UnclearTrials`.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise

import numpy as np

from distsearch.errors import InputError
from distsearch.timing.read.steps.cells import Event, cut_at
from distsearch.timing.read.steps.conditions import RESPONSE, named
from distsearch.timing.read.steps.rules import has_word
from distsearch.wording import listing, quoted, some

Trial = list[Event]
TOGETHER = 0.05  # seconds between onsets that count as one moment
STEADY = 0.12  # seconds by which a log's times may waver about one planned value
SHORT_STREAK = 3  # rows of one name that may be one trial, as a cue and its probe are; more make a block
_SLOWEST_RESPONSE = 2.5  # seconds from the end of its stimulus
_SOONER = 0.5  # seconds by which the pauses within trials must be shorter than all others, to show the trials
_MOST_STEPS = 6  # in a trial that was not asked for; a longer cycle is a fixed order of conditions
_MOST_CUT_SHORT = 0.25  # the share of an event's trials that may end with it, where the others go on
_FEWEST_TRIALS = 4  # that show a structure
_CHANCE = 0.001  # what a shuffle would give less often than this is taken to be planned


class UnclearTrials(InputError):
    """The files allow two groupings. The message says what was seen, and which option decides."""


@dataclass(frozen=True)
class Structure:
    trials: list[list[Trial]]  # of each run
    presses: set[str]  # conditions that the participant times; their rows are in the trials during which they come
    spanning: set[str]  # conditions that last through several trials, and are in none
    notes: list[str]

    def without(self, names: Collection[str]) -> list[list[Trial]]:
        kept = [[[event for event in trial if event.condition not in names] for trial in run] for run in self.trials]
        return [[trial for trial in run if trial] for run in kept]


def structure_of(
    runs: list[list[Event]], starts: Collection[str] = (), longest_streak: int = SHORT_STREAK
) -> Structure:
    """`runs` are by time, and `starts` is --trial-start.

    Rows of one condition that always come so many in a row are kept together, up to `longest_streak` of them.
    """
    openers = named("--trial-start", starts, [event.condition for run in runs for event in run])
    spanning = _spanning(runs)
    runs = [[event for event in run if event.condition not in spanning] for run in runs]
    presses = _presses(runs) - openers
    shown = [[event for event in run if event.condition not in presses] for run in runs]
    notes: list[str] = []
    if not starts and any(event.trial for run in runs for event in run):
        marked = [[list(rows) for _, rows in groupby(run, lambda event: event.trial or id(event))] for run in runs]
        return Structure(marked, presses, spanning, notes)
    streaks = {} if starts else _fixed_streaks(shown, longest_streak)
    steps = [_steps(run, streaks, openers) for run in shown]
    openers = openers or _openers([run for run in steps if run], streaks, notes)
    onsets = [[trial[0].onset for trial in _cut(run, openers)] for run in steps]
    trials = [cut_at(own, run, early=0) if run else [] for own, run in zip(onsets, runs, strict=True)]
    return Structure(trials, presses, spanning, notes)


def _spanning(runs: list[list[Event]]) -> set[str]:
    """Conditions whose rows mostly last through three others or more, of which two are alike."""
    spans: dict[str, list[bool]] = {}
    for run in runs:
        onsets = np.array([event.onset for event in run])
        for event in run:
            first, stop = np.searchsorted(onsets, [event.onset - TOGETHER, event.end - TOGETHER])
            inside = [other.condition for other in run[first:stop] if other is not event]
            spans.setdefault(event.condition, []).append(len(inside) >= 3 and len(set(inside)) < len(inside))
    spanning = {name for name, own in spans.items() if np.mean(own) > 0.5}
    return spanning if len(spanning) < len(spans) else set()


def _presses(runs: list[list[Event]]) -> set[str]:
    """Conditions that are named like a response, and come during a stimulus, or soon after it and at no set time."""
    lags: dict[str, list[float]] = {}
    for run in runs:
        is_named = {event.condition: has_word(event.condition, f"{RESPONSE}|click|rt") for event in run}
        shown = [event for event in run if not is_named[event.condition]]
        onsets = np.array([event.onset - TOGETHER for event in shown])
        for event in (event for event in run if is_named[event.condition]):
            before = np.searchsorted(onsets, event.onset)
            lags.setdefault(event.condition, []).append(event.onset - shown[before - 1].end if before else np.inf)
    return {
        name
        for name, own in lags.items()
        if np.mean(np.less(own, _SLOWEST_RESPONSE)) >= 0.9 and (np.median(own) < -TOGETHER or is_irregular(own))
    }


def is_irregular(seconds: Iterable[float]) -> bool:
    """Whether these times vary as reaction times do, and not between a few round values."""
    finite = np.array([each for each in seconds if np.isfinite(each)])
    if len(finite) < 3 or np.ptp(finite) < 0.15:
        return False
    return bool(np.mean(np.abs(finite - np.round(finite * 4) / 4) <= 0.04) < 0.8)


def _fixed_streaks(runs: list[list[Event]], longest: int) -> dict[str, int]:
    """How many rows in a row each condition has, if all that repeat always have one number, at a steady pace."""
    streaks: dict[str, list[list[Event]]] = {}
    for run in runs:
        for name, streak in groupby(run, lambda event: event.condition):
            events = list(streak)
            gaps = np.diff([event.onset for event in events])
            rests = np.flatnonzero(gaps > (2 * np.median(gaps) + 3 if len(gaps) > 2 else np.inf)) + 1
            streaks.setdefault(name, []).extend(events[a:b] for a, b in pairwise([0, *rests, len(events)]))
    found = {}
    for name, own in streaks.items():
        size = min(map(len, own))
        if max(map(len, own)) < 3 and (size == 1 or len(own) < _FEWEST_TRIALS):
            continue
        if own[0][0].values or len(streaks) == 1 or not 1 < size <= longest or any(len(each) % size for each in own):
            return {}
        times = np.reshape([(event.onset, event.duration) for streak in own for event in streak], (-1, size, 2))
        if size > SHORT_STREAK and max(np.ptp(np.diff(times[..., 0])), np.ptp(times[..., 1])) > 2 * STEADY:
            return {}
        found[name] = size
    return found


def _steps(run: list[Event], streaks: dict[str, int], openers: set[str]) -> list[Event]:
    """One event for all the rows that no trial can part: those that start together, and a fixed streak."""
    groups: list[list[Event]] = []
    for before, event in pairwise([*run[:1], *run]):
        goes_on = groups and event.condition == before.condition and len(groups[-1]) < streaks.get(event.condition, 1)
        if not (goes_on or (groups and event.onset - before.onset <= TOGETHER)):
            groups.append([])
        groups[-1].append(event)
    steps = []
    for rows in groups:
        name = next((row.condition for row in rows if row.condition in openers), rows[0].condition)
        steps.append(replace(rows[0], condition=name, duration=max(row.end for row in rows) - rows[0].onset))
    return steps


def _cut(run: list[Event], openers: set[str]) -> list[Trial]:
    cuts = [at for at, event in enumerate(run) if at == 0 or event.condition in openers]
    return [run[start:stop] for start, stop in pairwise([*cuts, len(run)])]


def _openers(runs: list[list[Event]], streaks: dict[str, int], notes: list[str]) -> set[str]:
    """The conditions that open a trial."""
    names = list(dict.fromkeys(event.condition for run in runs for event in run))
    if not names or streaks.keys() == set(names):  # one block follows another
        return set(names)
    openers = _by_order(runs)
    if not _are_trials(runs, openers):
        openers = set(names)
    prompt = _prompt(runs)
    for name in names:
        if name in prompt and _are_trials(runs, openers - {name}):
            openers.discard(name)
    trials = [_cut(run, openers) for run in runs]
    kinds = {tuple(event.condition for event in trial) for run in trials for trial in run}
    if len(kinds) == 1 and len(names) > 1:
        seen = f"{some(names)} always come in turn"
        if not prompt and _last_alike([event for run in runs for event in run], names):
            notes.append(f"{seen}, and last alike. If they make up one trial, name its first with --trial-start.")
            return set(names)
        notes.append(f"{seen}, and are taken as one kind of trial. If they are separate, give --trial-start '*'.")
    _check_successions(trials)
    _check_lengths_in_turn(runs)
    return openers


def _by_order(runs: list[list[Event]]) -> set[str]:
    """What opens a run opens a trial. So does all that follows an event which often ends one."""
    following: dict[str, list[str]] = {}
    for one, other in (pair for run in runs for pair in pairwise(run)):
        following.setdefault(one.condition, []).append(other.condition)
    openers = {run[0].condition for run in runs}
    ends = Counter({name: sum(other in openers for other in own) for name, own in following.items()})
    for run in runs:  # a run ends with a trial, but for a farewell that nothing ever follows
        ends.update([event.condition for event in run if event.condition in following][-1:])
    enders = {name for name, _ in ends.most_common(1)}
    while enders:
        openers.update(*(following.pop(name) for name in enders))
        shares = {name: np.mean([other in openers for other in own]) for name, own in following.items()}
        enders = {name for name, share in shares.items() if share > _MOST_CUT_SHORT}
    return openers


def _are_trials(runs: list[list[Event]], openers: set[str]) -> bool:
    """Whether these cuts give enough trials of several events, which are short and keep those in one order."""
    trials = [[event.condition for event in trial] for run in runs for trial in _cut(run, openers)]
    order: TopologicalSorter[tuple[str, int]] = TopologicalSorter()
    for trial in trials:
        numbered = [(name, trial[:at].count(name)) for at, name in enumerate(trial[:_MOST_STEPS])]
        for one, other in pairwise(numbered):
            order.add(other, one)
    try:
        order.prepare()
    except CycleError:
        return False
    # Among a few rows of many conditions, chance alone would keep one order.
    followers = Counter(name for trial in trials for name in trial[1:])
    return max(map(len, trials)) <= _MOST_STEPS and max(followers.values(), default=0) >= _FEWEST_TRIALS


def _prompt(runs: list[list[Event]]) -> set[str]:
    """Conditions that always come sooner after the row before than any that opens a run, as a shock after its cue."""
    pairs = [pair for run in runs for pair in pairwise(run)]
    waits: dict[str, list[float]] = {}
    for one, other in pairs:
        waits.setdefault(other.condition, []).append(other.onset - one.end)
    between = [wait for name in {run[0].condition for run in runs} for wait in waits.get(name, [])]
    repeated = {one.condition for one, other in pairs if one.condition == other.condition}
    least = min(between, default=0) - _SOONER
    return {
        name
        for name, own in waits.items()
        if name not in repeated and max(own) < least and 1 / math.comb(len(own) + len(between), len(own)) < _CHANCE
    }


def _last_alike(events: list[Event], names: Iterable[str]) -> bool:
    usual = [np.median([e.duration or 0 for e in events if e.condition == name]) for name in names]
    return bool(np.ptp(usual) <= max(STEADY, 0.1 * max(usual)))


def _check_successions(runs: list[list[Trial]]) -> None:
    """A trial that only follows certain events, and is unlike them, may be the rest of their trial."""
    trials = [trial for run in runs for trial in run]
    events = [event for trial in trials for event in trial]
    names = {event.condition for event in events}
    before: dict[str, set[str]] = {}
    for one, other in (pair for run in runs for pair in pairwise(run)):
        before.setdefault(other[0].condition, set()).add(one[-1].condition)
    for name, leaders in before.items():
        # Many designs bar a repeat, so one that follows all other trials shows nothing.
        others = {trial[-1].condition for trial in trials if trial[0].condition != name}
        if name in leaders or others <= leaders or any(run[0][0].condition == name for run in runs):
            continue
        share = np.mean([trial[-1].condition in leaders for trial in trials])
        chance = math.comb(len(names), len(leaders)) * share ** sum(trial[0].condition == name for trial in trials)
        if chance < _CHANCE and not _last_alike(events, [name, *leaders]):
            raise UnclearTrials(
                f"{quoted(name)} only ever follows {some(sorted(leaders))}, so it may be a part of that trial. Name "
                "each event that opens a trial with --trial-start, or give --trial-start '*' if every row does."
            )


def _check_lengths_in_turn(runs: list[list[Event]]) -> None:
    """Rows of one name whose durations go round a cycle are likely the unnamed events of a trial."""
    if len({event.condition for run in runs for event in run}) > 1:
        return
    for period in range(2, min(_MOST_STEPS, min(map(len, runs)) // _FEWEST_TRIALS) + 1):
        phases = [[event.duration or 0 for run in runs for event in run[at::period]] for at in range(period)]
        lengths = np.array([np.median(own) for own in phases])
        if max(map(np.ptp, phases)) <= STEADY < np.ptp(lengths):
            raise UnclearTrials(
                f"The rows last {listing([f'{seconds:.3g}' for seconds in lengths])} s in turn, so they may be the "
                "events of one trial. Name them by a column, as with --condition-column duration, or give "
                "--trial-start '*' if each row is a trial."
            )
