"""The rules on the order of trials that a lab's runs keep."""

from collections import Counter
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from distsearch.draft.behaviour import says, words
from distsearch.draft.blocks import TimedBlock
from distsearch.timing.read.steps.cells import Event
from distsearch.timing.read.steps.structure import Trial
from distsearch.wording import some

LEAST_SUCCESSIONS = 3  # times that one kind must have followed another, and no other, for that to be a rule
_SHUFFLES = 400
_LEVEL = 0.01  # at which a permutation test takes a streak's limit or an absent pair for a rule
_FIRST_SHOWINGS = frozenset({"first", "new", "novel", "initial"})
_REPEATS = frozenset({"second", "old", "repeat", "repeated", "again", "immediate", "delayed"})

Order = list[str]


def rules_of(runs: list[list[TimedBlock]]) -> dict[str, Any]:
    """The keys of [constraints], in the names of families."""
    blocks = [[[trial.kind.family for trial in block.trials] for block in run] for run in runs]
    orders = [[name for block in run for name in block] for run in blocks]
    rng = np.random.default_rng(0)
    shuffles = [
        [[block[at] for block in run for at in rng.permutation(len(block))] for run in blocks] for _ in range(_SHUFFLES)
    ]
    streaks = _longest_streaks(orders)
    shuffled_streaks = [_longest_streaks(each) for each in shuffles]
    kinds = {trial.kind for run in runs for block in run for trial in block.trials}
    events = {kind.family: [step.name for step in kind.steps if step.name] for kind in kinds}
    # Where a trial is a block of one stimulus, two in a row would make a longer block than the lab has.
    wholes = {name for name, own in events.items() if len(own) > 2 * len(set(own))}
    most = max(streaks.values())
    limits = dict.fromkeys(streaks, most) if _is_rare([max(own.values()) <= most for own in shuffled_streaks]) else {}
    for name, longest in streaks.items():
        if name in wholes or _is_rare([own[name] <= longest for own in shuffled_streaks], len(streaks)):
            limits[name] = longest
    barred = _barred(orders, shuffles, events)
    limits |= {first: 1 for first, second in sorted(barred) if first == second}
    rules = {
        "max_repeats": limits,
        "not_next": [list(pair) for pair in sorted(barred) if pair[0] != pair[1]],
        "pinned": _pins_after_cues(runs) | _pins(orders, shuffles),
        "partners": _partners(orders),
    }
    return {key: value for key, value in rules.items() if value}


def _is_rare(happened: list[bool], tests: int = 1) -> bool:
    return sum(happened) <= _LEVEL * len(happened) / tests


def _longest_streaks(orders: list[Order]) -> dict[str, int]:
    longest: dict[str, int] = {}
    for name, streak in (each for order in orders for each in groupby(order)):
        longest[name] = max(longest.get(name, 0), len(list(streak)))
    return longest


def _pairs(orders: list[Order]) -> Counter[tuple[str, str]]:
    return Counter(pair for order in orders for pair in pairwise(order))


def _barred(orders: list[Order], shuffles: list[list[Order]], events: dict[str, list[str]]) -> set[tuple[str, str]]:
    """Pairs that never occur: beside a succession that always holds, or though nearly every shuffle has them."""
    seen = _pairs(orders)
    shuffled = [_pairs(each) for each in shuffles]
    possible = {pair for own in shuffled for pair in own}
    absent = possible - set(seen)
    barred = {pair for pair in absent if _is_rare([pair not in own for own in shuffled], len(possible))}

    def meeting(pair: tuple[str, str]) -> tuple[str, str]:
        return events[pair[0]][-1], events[pair[1]][0]

    met = Counter(meeting(pair) for pair in seen.elements())
    for side in (0, 1):
        partners = Counter(pair[side] for pair in met)
        bound = {pair[side] for pair, count in met.items() if partners[pair[side]] == 1 and count >= LEAST_SUCCESSIONS}
        barred |= {pair for pair in absent if meeting(pair)[side] in bound and meeting(pair) not in met}
    return barred


def _pins(orders: list[Order], shuffles: list[list[Order]]) -> dict[str, str]:
    """Kinds that stand at the same places in every run: once at an end, evenly spaced, or too alike for chance."""
    pins: dict[str, str] = {}
    is_reused = len(orders) > 1 and all(order == orders[0] for order in orders)
    counts = Counter(orders[0])
    cycle = list(counts)
    repeats = all(order == (cycle * len(order))[: len(order)] for order in orders)
    if repeats and len(cycle) > 1 and min(counts.values()) > LEAST_SUCCESSIONS:
        return {"1": cycle[0]}  # the barred pairs keep the rest of a fixed cycle
    for name in counts:
        places = {tuple(at + 1 for at, each in enumerate(order) if each == name) for order in orders}
        if all(order.count(name) == 1 and order[-1] == name for order in orders):
            places = {(-1,)}
        if len(places) > 1:
            continue
        [own] = places
        steps = set(np.diff(own).tolist())
        is_frame = own in ((1,), (-1,)) and max(counts.values()) > 2
        is_spaced = len(own) >= 3 and len(steps) == 1 and min(steps) > 2
        is_shared = len(orders) > 1 and not is_reused and len(orders[0]) > 4 * len(own)
        again = [all(order[at - (at > 0)] == name for order in each for at in own) for each in shuffles]
        if not all(again) and (is_frame or ((is_spaced or is_shared) and not any(again))):
            pins |= dict.fromkeys(map(str, own), name)
    return pins


def _pins_after_cues(runs: list[list[TimedBlock]]) -> dict[str, list[str]]:
    """Where a cue is always followed by one kind of its block's several. A pin holds in every run."""
    firsts: dict[str, list[str]] = {}
    for block in (block for run in runs for block in run):
        if block.cue:
            firsts.setdefault(block.cue.kind.name, []).append(block.trials[0].kind.family)
    bound = {cue: own[0] for cue, own in firsts.items() if len(own) >= LEAST_SUCCESSIONS and len(set(own)) == 1}
    allowed: list[list[set[str]]] = []
    places = set()
    for run in runs:
        allowed.append([])
        for block in run:
            held = {trial.kind.family for trial in block.trials}
            start = len(allowed[-1])
            allowed[-1] += [held] * len(block.trials)
            if block.cue and block.cue.kind.name in bound and len(held) > 1:
                allowed[-1][start] = {bound[block.cue.kind.name]}
                places.add(start)
    shared = [at for at in sorted(places) if at < min(map(len, allowed))]
    return {str(at + 1): sorted({name for run in allowed for name in run[at]}) for at in shared}


def _partners(orders: list[Order]) -> list[dict[str, Any]]:
    """Kinds that are named as repeats, if in every run each has an earlier first showing to itself."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name in sorted({name for order in orders for name in order}):
        alike.setdefault(tuple(word for word in words(name) if word not in _FIRST_SHOWINGS | _REPEATS), []).append(name)
    rules = []
    for names in alike.values():
        then = [name for name in names if says(name, _REPEATS)]
        first = [name for name in names if name not in then]
        lags: list[int] = []
        for order in orders:
            firsts, repeats = (np.flatnonzero(np.isin(order, own)) for own in (first, then))
            lags += (repeats - firsts[: len(repeats)]).tolist() if len(firsts) == len(repeats) else [0]
        if first and lags and min(lags) > 0:
            rules.append({"first": first, "then": then, "after": [min(lags), max(lags)]})
    return rules


def planned_repeats(runs: list[list[Trial]], notes: list[str]) -> list[str]:
    """The columns whose stimuli come again sooner than by chance."""
    repeated: list[str] = []
    labels: list[str] = []
    for column in sorted({column for run in runs for trial in run for event in trial for column in event.items}):
        shown = [[event for trial in run for event in [e for e in trial if column in e.items][:1]] for run in runs]
        if _return_soon(shown, column):
            stays = [len(list(own)) for run in shown for _, own in groupby(event.items[column] for event in run)]
            # What never stands alone or as a pair is more likely a block's or a problem's name than a repeat.
            (labels if min(stays) > 2 and column != "stim_file" else repeated).append(column)
    if labels:
        notes.append(
            f"The values under {some(labels)} stay for several trials in a row, and are taken for labels that the job "
            "need not keep. If they are repeated stimuli, name their column stim_file."
        )
    return repeated


def _return_soon(runs: list[list[Event]], column: str) -> bool:
    """Whether its items return in later trials sooner than in any shuffle of them. If not, any order suits them."""
    rng = np.random.default_rng(0)
    lags = np.zeros(1 + _SHUFFLES)  # summed, in the files and then in each shuffle
    for shown in runs:
        for name in sorted({event.condition for event in shown}):
            places = np.flatnonzero([event.condition == name for event in shown])
            stimuli = np.unique([shown[at].items[column] for at in places], return_inverse=True)[1]
            for number in range(len(lags)):
                dealt = rng.permutation(stimuli) if number else stimuli
                order = np.argsort(dealt, kind="stable")
                lags[number] += np.diff(places[order])[np.diff(dealt[order]) == 0].sum()
    return bool(lags[0] < lags[1:].min())
