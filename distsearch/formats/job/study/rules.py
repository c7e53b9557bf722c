"""The rules on the order of a trial job's trials."""

import re
from itertools import product

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds, Ordering, Partners, Pin, Quota
from distsearch.formats.job.schema.trials import TrialJob
from distsearch.formats.job.study.kinds import Cast

Quotas = tuple[tuple[Quota, ...], ...]


class Namer:
    """A rule may name a kind of trial, a level of a factor, or a family."""

    def __init__(self, job: TrialJob, cast: Cast) -> None:
        self.names, self.factors = tuple(kind.name for kind in cast.kinds), cast.factors
        self.all = frozenset(range(len(self.names)))
        self._known = {level: frozenset(kinds) for level, kinds in cast.levels.items()}
        self._known |= {name: frozenset([kind]) for kind, name in enumerate(self.names)}
        for name, members in job.families.items():
            if name in self._known or not members:
                raise InputError(f"families.{name}: needs at least one member, and a name that no kind or level has")
            self._known[name] = self.kinds(f"families.{name}", members)

    def kinds(self, key: str, names: list[str]) -> Kinds:
        if unknown := [name for name in names if name not in self._known]:
            raise InputError(f"{key}: {unknown[0]!r} is no kind of trial; use {', '.join(map(repr, self._known))}")
        return frozenset(kind for name in names for kind in self._known[name])


def ordering_of(job: TrialJob, namer: Namer, counts: np.ndarray, quotas: Quotas | None) -> Ordering:
    rules = job.constraints
    limits = dict.fromkeys(namer.names, rules.max_repeats) if isinstance(rules.max_repeats, int) else rules.max_repeats
    barred = (product(*(namer.kinds("constraints.not_next", [name]) for name in pair)) for pair in rules.not_next)
    return Ordering(
        names=namer.names,
        counts=counts,
        quotas=quotas,
        repeats=tuple((namer.kinds("constraints.max_repeats", [name]), most) for name, most in (limits or {}).items()),
        pins=_pins(job, namer),
        not_next=frozenset((first, second) for pairs in barred for first, second in pairs),
        balance=rules.balanced_transitions,
        sides=_sides(job, namer),
        switches=rules.switches,
        partners=_partners(job, namer),
    )


def _overlap(sets: list[Kinds]) -> bool:
    return sum(map(len, sets)) > len({kind for kinds in sets for kind in kinds})


def _pins(job: TrialJob, namer: Namer) -> tuple[Pin, ...]:
    rules = job.constraints
    ends = ("constraints.not_first", 0, rules.not_first), ("constraints.not_last", -1, rules.not_last)
    pins = [Pin(key, place, namer.all - namer.kinds(key, barred)) for key, place, barred in ends if barred]
    key = "constraints.pinned"
    for text, names in rules.pinned.items():
        if not re.fullmatch("-?[1-9][0-9]{0,3}", text):
            raise InputError(f"{key}: {text!r} is no place; write 1 for a run's first trial, and -1 for its last")
        pins.append(Pin(key, int(text) - (int(text) > 0), namer.kinds(key, names)))
    return tuple(pins)


def _sides(job: TrialJob, namer: Namer) -> tuple[int, ...] | None:
    key, names = "experiment.switch_between", job.experiment.switch_between
    if not names:
        return None
    sides = [namer.kinds(key, [side]) for name in names for side in namer.factors.get(name, [name])]
    if len(sides) < 2 or _overlap(sides):
        raise InputError(f"{key}: name one factor, or at least two kinds or families that share no trials")
    return tuple(next((at for at, side in enumerate(sides) if kind in side), -1) for kind in sorted(namer.all))


def _partners(job: TrialJob, namer: Namer) -> tuple[Partners, ...]:
    key = "constraints.partners"
    rules = tuple(
        Partners(namer.kinds(key, given.first), namer.kinds(key, given.then), (given.after[0], given.after[-1]))
        for given in job.constraints.partners
    )
    if any(not (rule.first and rule.then) or rule.first & rule.then or rule.lags[0] > rule.lags[1] for rule in rules):
        raise InputError(f"{key}: `first` and `then` must be different kinds, and `after` one number or [least, most]")
    if _overlap([rule.first for rule in rules]) or _overlap([rule.then for rule in rules]):
        raise InputError(
            f"{key}: a kind may be `first` in only one rule, and `then` in only one. Split it into two kinds "
            "whose events share a name"
        )
    return rules
