"""Refuse rules that no order of trials keeps, with the arithmetic. None of this needs a compiled kernel."""

import math

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering
from distsearch.wording import counted, listing


def check_ordering(ordering: Ordering) -> None:
    for run, counts in enumerate(ordering.counts):
        where = f"run {run + 1}" if np.ptp(ordering.counts, axis=0).any() else "a run"
        allowed = _check_pins(ordering, counts, where)
        _check_repeats(ordering, counts, allowed, where)
        _check_followers(ordering, counts, allowed, where)
        _check_switches(ordering, counts, where)
        _check_partners(ordering, counts, where)
    _check_balance(ordering)


def _named(ordering: Ordering, kinds: Kinds) -> str:
    return listing([repr(ordering.names[kind]) for kind in sorted(kinds)], "or")


def _check_pins(ordering: Ordering, counts: np.ndarray, where: str) -> dict[int, Kinds]:
    """Returns the kinds that each pinned trial may have."""
    total, present = int(counts.sum()), frozenset(np.flatnonzero(counts).tolist())
    allowed: dict[int, Kinds] = {}
    for pin in ordering.pins:
        if not -total <= pin.place < total:
            written = pin.place + 1 if pin.place >= 0 else pin.place
            raise InputError(f"{pin.key}: {where} has {counted(total, 'trial')}, so it has no place {written}")
        trial = pin.place % total
        allowed[trial] = allowed.get(trial, present) & pin.allowed
        if not allowed[trial]:
            raise InputError(
                f"{pin.key}: none of the kinds in {where} ({_named(ordering, present)}) may be trial {trial + 1}. "
                "Allow at least one"
            )
    for kinds in set(allowed.values()):
        if (places := sum(each <= kinds for each in allowed.values())) > (have := counts[list(kinds)].sum()):
            raise InputError(
                f"{ordering.pins[-1].key}: {places} places must hold {_named(ordering, kinds)}, and {where} has "
                f"{counted(have, 'such trial')}. Pin or bar fewer"
            )
    return allowed


def _ends_closed(kinds: Kinds, allowed: dict[int, Kinds], ends: tuple[int, ...]) -> int:
    """How many of these trials are barred from having any of `kinds`."""
    return sum(not kinds & allowed.get(trial, kinds) for trial in ends)


def _check_repeats(ordering: Ordering, counts: np.ndarray, allowed: dict[int, Kinds], where: str) -> None:
    total = int(counts.sum())
    for family, most in ordering.repeats:
        count = int(counts[list(family)].sum())
        closed = _ends_closed(family, allowed, (0, total - 1))
        if count and count > most * (streaks := total - count + 1 - closed):
            barred = ", as it is barred from an end" if closed else ""
            raise InputError(
                f"constraints.max_repeats: in {where}, {counted(total - count, 'other trial')} cut "
                f"{_named(ordering, family)} into at most {counted(streaks, 'streak')} of {most}"
                f"{barred}: room for {most * streaks} of its {count} trials. "
                "Raise max_repeats, or even out the counts"
            )


def _check_followers(ordering: Ordering, counts: np.ndarray, allowed: dict[int, Kinds], where: str) -> None:
    follow = ordering.may_follow()
    for pairs, side, end in ((follow, "after", counts.sum() - 1), (follow.T, "before", 0)):
        for kind in np.flatnonzero(counts).tolist():
            others = counts @ pairs[kind] - pairs[kind, kind]
            closed = _ends_closed(frozenset([kind]), allowed, (end,))
            if (needed := counts[kind] - 1 + closed) > others:
                raise InputError(
                    f"constraints.not_next: in {where}, {counted(needed, 'trial')} of {ordering.names[kind]!r} need a "
                    f"trial {side} them, and only {others} may stand there. Bar fewer pairs"
                )


def _check_switches(ordering: Ordering, counts: np.ndarray, where: str) -> None:
    if ordering.switches is None:
        return
    sides = np.array(ordering.sides or range(len(counts)))
    sizes = np.bincount(sides[sides >= 0], counts[sides >= 0], minlength=1).astype(int)
    least = max(np.count_nonzero(sizes) - 1 - counts[sides < 0].sum(), 0)
    most = max(min(sizes.sum() - 1, 2 * (sizes.sum() - sizes.max())), 0)
    if not least <= ordering.switches <= most:
        raise InputError(
            f"constraints.switches: {listing([str(size) for size in sizes])} trials in {where} make {least} to {most} "
            f"switches, and not {ordering.switches}. Choose a number between"
        )


def _check_partners(ordering: Ordering, counts: np.ndarray, where: str) -> None:
    for rule in ordering.partners:
        first, then = (int(counts[list(kinds)].sum()) for kinds in (rule.first, rule.then))
        if then > first:
            raise InputError(
                f"constraints.partners: {where} has {then} trials of {_named(ordering, rule.then)}, and only {first} "
                f"of {_named(ordering, rule.first)} for them to follow. Change the counts"
            )
        if then and rule.lags[0] + then > counts.sum():
            raise InputError(
                f"constraints.partners: {then} trials that come at least {rule.lags[0]} after their partners need "
                f"{rule.lags[0] + then} places, and {where} has {counts.sum()}. Shorten the lag"
            )


def _check_balance(ordering: Ordering) -> None:
    for runs, pairs, each in ordering.balanced_scopes():
        counts, low, high = ordering.counts[runs].sum(axis=0), math.floor(each), math.ceil(each)
        for name, count, followers in zip(ordering.names, counts, pairs.sum(axis=1), strict=True):
            if not low * followers <= count <= high * followers + len(runs):
                raise InputError(
                    f"constraints.balanced_transitions: {counts.sum() - len(runs)} transitions over {pairs.sum()} "
                    f"pairs are {each:.3g} each, so {name!r} needs {low * followers} to {high * followers + len(runs)} "
                    f"trials, and it has {count}. Even out the counts"
                )
