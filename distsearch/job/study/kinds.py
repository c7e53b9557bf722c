"""The kinds of trial, groups, durations and pause pools that a job's [[trials]] describe."""

import math
import re
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.items import RowDuration
from distsearch.fmri.designs.trials.pauses import PausePool, ResponseTime
from distsearch.fmri.designs.trials.task import Group, Kind, Step
from distsearch.job.schema.trials import (
    LONGEST_EVENT,
    EventSection,
    GroupSection,
    JitterSection,
    ResponseSection,
    TrialJob,
)
from distsearch.job.study.values import as_number
from distsearch.wording import listing, some

MOST_KINDS = 64
_ORDINALS = ("first", "second", "third")


def fill(key: str, template: str, words: dict[str, str], later: tuple[str, ...] = ()) -> str:
    """Replace each {word} of a name, but for those that are filled `later`."""

    def word(found: re.Match[str]) -> str:
        if found[1] in words or found[1] in later:
            return words.get(found[1], found[0])
        known = listing([f"{{{name}}}" for name in (*words, *later)], "or")
        raise InputError(f"{key}: {template!r} has {found[0]}, which stands for nothing here; use {known}")

    return re.sub(r"\{([^{}]*)\}", word, template)


@dataclass
class Catalog:
    """All that the job's [[trials]] define, gathered a group at a time."""

    pools: list[PausePool]
    kinds: list[Kind] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    factors: dict[str, list[str]] = field(default_factory=dict)  # their levels
    levels: dict[str, list[int]] = field(default_factory=dict)  # the kinds that have each
    means: dict[str, dict[str, None]] = field(default_factory=dict)  # names for contrasts, and their regressors


def catalog_of(job: TrialJob) -> Catalog:
    step = job.experiment.time_step
    catalog = Catalog([_pause_pool("experiment.iti", "the pause between trials", job.experiment.iti, step)])
    for number, given in enumerate(job.trials, 1):
        _add_group(catalog, f"trials[{number}]", given, step)
    names = [kind.name for kind in catalog.kinds]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"trials.names: {twice[0]!r} names two kinds of trial. Give each its own; their events may share a name"
        )
    return catalog


def events_of(given: GroupSection) -> list[EventSection]:
    """A group's `duration` is short for one event that is named after the trial."""
    return given.events or [EventSection(name="{trial}", duration=given.duration or 0.0)]


def _add_group(catalog: Catalog, key: str, given: GroupSection, step: float) -> None:
    if given.events and given.duration is not None:
        raise InputError(f"{key}.duration: is short for a single event; with events, give each its own duration")
    events = events_of(given)
    factors = given.names if isinstance(given.names, dict) else {"trial": given.names}
    is_factorial = isinstance(given.names, dict)
    if (count := len(catalog.kinds) + math.prod(map(len, factors.values()))) > MOST_KINDS:
        raise InputError(
            f"{key}.names: that makes {count} kinds of trial, and the limit is {MOST_KINDS}. Put the rest in values"
        )
    group = _group(key, given, events, tuple(range(len(catalog.kinds), count)))
    pools = _add_pools(catalog, key, events, ["_".join(levels) for levels in product(*factors.values())], step)
    later = ("outcome", "switch") if given.outcomes else ("switch",)
    for levels in product(*factors.values()):
        cell = dict(zip(factors, levels, strict=True))
        steps = []
        for number, (event, pool) in enumerate(zip(events, pools, strict=True), 1):
            at = f"{key}.events[{number}]" if given.events else key
            name = event.name and fill(f"{at}.name", event.name, {"trial": "_".join(levels)} | cell, later)
            steps.append(
                Step(name, _duration(f"{at}.duration", event.duration, given.values), pool, tuple(event.modulators))
            )
            if is_factorial and event.name:
                _add_means(catalog, cell, event.name, steps[-1], list(group.outcomes))
        if is_factorial:
            for level in levels:
                catalog.levels.setdefault(level, []).append(len(catalog.kinds))
        catalog.kinds.append(Kind("_".join(levels), len(catalog.groups), tuple(steps)))
    if is_factorial:
        _add_factors(catalog, key, factors)
    catalog.groups.append(group)


def _add_pools(catalog: Catalog, key: str, events: list[EventSection], kinds: list[str], step: float) -> list[int]:
    """Add the pools of a group's pauses, and return the index of each event's. Pool 0 is the ITI."""
    pools = []
    for number, event in enumerate(events, 1):
        if event.pause is None and number == len(events):
            pools.append(0)
        else:
            name = f"the pause after {_event_words(events, number, kinds, name_kinds=bool(catalog.groups))}"
            pools.append(len(catalog.pools))
            catalog.pools.append(_pause_pool(f"{key}.events[{number}].pause", name, event.pause or [0.0], step))
    return pools


def _event_words(events: list[EventSection], number: int, kinds: list[str], name_kinds: bool) -> str:
    """An event in the lab's own names: "cue" for `cue_{trial}`, or else by the kinds of trial that it is part of."""
    stems = [re.sub(r"_?\{[^{}]*\}", "", event.name or "").strip("_ ") for event in events]
    trials = listing(kinds, "or") if len(kinds) <= 3 else f"{kinds[0]} and similar"
    if (stem := stems[number - 1]) and stems.count(stem) == 1:
        return f"{stem} in {trials} trials" if name_kinds else stem
    ordinal = _ORDINALS[number - 1] if number <= len(_ORDINALS) else f"{number}th"
    return f"the {ordinal} part of {trials} trials"


def _add_factors(catalog: Catalog, key: str, factors: dict[str, list[str]]) -> None:
    if taken := {"trial", "outcome", "switch"} & set(factors):
        raise InputError(f"{key}.names: {{{min(taken)}}} already has a meaning; give that factor another name")
    for factor, levels in factors.items():
        catalog.factors[factor] = list(dict.fromkeys(catalog.factors.get(factor, []) + levels))
    every = [level for levels in catalog.factors.values() for level in levels]
    if twice := [level for level in every if every.count(level) > 1]:
        raise InputError(
            f"{key}.names: {twice[0]!r} is a level of two factors, so a contrast could not tell which; rename one"
        )


def _add_means(catalog: Catalog, cell: dict[str, str], template: str, step: Step, outcomes: list[str]) -> None:
    """A regressor's name with some factors left out stands for the mean over their levels."""
    for kept in (kept for size in range(len(cell)) for kept in combinations(cell, size)):
        words = {factor: cell[factor] if factor in kept else "\0" for factor in cell}
        name = fill("", template, {"trial": "_".join(words.values())} | words, ("outcome", "switch"))
        short = Step(re.sub("_?\0", "", re.sub("^(\0_?)+", "", name)), 0.0, 0)
        if not short.name:
            continue
        for outcome, switched in product(outcomes, (True, False)):
            for suffix in ("", *(f"_by_{modulator}" for modulator in step.modulators)):
                regressors = catalog.means.setdefault(short.regressor(outcome, switched) + suffix, {})
                regressors[step.regressor(outcome, switched) + suffix] = None


def _group(key: str, given: GroupSection, events: list[EventSection], kinds: tuple[int, ...]) -> Group:
    outcomes = given.outcomes or {"": 1.0}
    if abs((total := sum(outcomes.values())) - 1) > 1e-6:
        terms = " + ".join(f"{share:g}" for share in outcomes.values())
        raise InputError(f"{key}.outcomes: the chances are {terms} = {total:g}. Make them sum to 1")
    if given.outcomes and not any("{outcome}" in (event.name or "") for event in events):
        raise InputError(
            f"{key}.outcomes: no event's name has {{outcome}} in it, so they would change nothing. "
            'Write events = [{ name = "{trial}_{outcome}", duration = ... }]'
        )
    if len({len(column) for column in given.values.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in given.values.items())
        raise InputError(f"{key}.values: the columns differ in length ({lengths}). Give each an entry for each row")
    for name, numbers in given.kind_values.items():
        if name in given.values or len(numbers) != len(kinds):
            raise InputError(f"{key}.kind_values.{name}: needs a name that no column has, and {len(kinds)} numbers")
    for name, matrix in given.matrices.items():
        if (
            name in given.values | given.kind_values
            or len(matrix) != len(kinds)
            or any(len(row) != len(kinds) for row in matrix)
        ):
            raise InputError(
                f"{key}.matrices.{name}: needs a name that no column has, and {len(kinds)} rows of {len(kinds)} "
                "numbers: a row for each previous kind of the group, and in it a number for each present one"
            )
    for event in events:
        if event.modulators and (not event.name or len(set(event.modulators)) < len(event.modulators)):
            raise InputError(f"{key}.events: an event with modulators needs a name, and may list each only once")
        for name in event.modulators:
            _check_modulator(key, name, given)
    matrices = {name: np.array(matrix, dtype=float) for name, matrix in (given.matrices | given.kind_values).items()}
    return Group(kinds, {name: share / total for name, share in outcomes.items()}, given.values, matrices)


def _check_modulator(key: str, name: str, given: GroupSection) -> None:
    if name not in (known := [*given.values, *given.kind_values, *given.matrices]):
        raise InputError(
            f"{key}.events: the modulator {name!r} is no column of values and no matrix; the group has "
            f"{listing([repr(each) for each in known] or ['none'])}"
        )
    table = next(table for table in ("values", "kind_values", "matrices") if name in getattr(given, table))
    key = f"{key}.{table}.{name}"
    cells = np.array(getattr(given, table)[name], dtype=object).ravel().tolist()
    if texts := [(row, cell) for row, cell in enumerate(cells, 1) if isinstance(cell, str)]:
        raise InputError(f"{key}: a modulator needs numbers, and row {texts[0][0]} has {texts[0][1]!r}")
    if (numbers := np.array(cells, dtype=float)).std() <= 1e-12 * np.abs(numbers).max():
        raise InputError(
            f"{key}: all {len(cells)} values are {cells[0]:g}, so this modulator is constant, with a standard "
            "deviation of 0. Vary them, or remove the modulator"
        )


def _pause_pool(key: str, name: str, given: list[float] | JitterSection, step: float) -> PausePool:
    if isinstance(given, list):
        return PausePool(key, name, tuple(given))
    low, mean, high = given.min, given.mean, given.max
    step = round(step, 6)
    if low > high:
        raise InputError(f"{key}: min = {low:g} is above max = {high:g}; swap them")
    if mean is not None and not low <= mean <= high:
        raise InputError(f"{key}: mean = {mean:g} is outside min = {low:g} to max = {high:g}. Choose a mean between")
    if given.law == "uniform":
        if mean is not None and not math.isclose(mean, (low + high) / 2):
            raise InputError(
                f"{key}: a uniform law from {low:g} to {high:g} s has the mean {(low + high) / 2:g}, not {mean:g}. "
                "Remove mean"
            )
        mean = (low + high) / 2
    if mean is None:
        raise InputError(f'{key}: needs a mean, which fixes the run\'s length; or law = "uniform"')
    if mean in (low, high):
        return PausePool(key, name, (mean,))
    top = low + step * int((high - low) / step + 1e-6)
    if mean > top + 1e-9:
        raise InputError(
            f"{key}: in steps of {step:g} s from {low:g} s, the longest pause is {top:g} s, which cannot give a mean "
            f"of {mean:g} s. Set a smaller experiment.time_step"
        )
    return PausePool(key, name, (), given.law, low, mean, high, step)


def _row_duration(key: str, column: str, values: dict[str, list]) -> RowDuration:
    if column not in values:
        known = f"; they are {some(values)}" if values else ""
        raise InputError(f"{key}: {column!r} is no column of this group's values{known}. Name one, or give seconds")
    seconds = [as_number(cell) or 0.0 for cell in values[column]]
    for row, (cell, own) in enumerate(zip(values[column], seconds, strict=True), 1):
        if not 0 < own <= LONGEST_EVENT:
            raise InputError(
                f"{key}: row {row} has {column} = {cell!r}, and a duration must be above 0 and at most "
                f"{LONGEST_EVENT}. Give it in seconds"
            )
    return RowDuration(column, tuple(round(own, 6) for own in seconds))


def _duration(
    key: str, given: float | str | ResponseSection, values: dict[str, list]
) -> float | ResponseTime | RowDuration:
    if isinstance(given, str):
        return _row_duration(key, given, values)
    if not isinstance(given, ResponseSection):
        return float(given)
    if not 0 < given.min < given.mean < given.max:
        raise InputError(
            f"{key}: needs 0 < min < mean < max, and they are {given.min:g}, {given.mean:g} and {given.max:g}"
        )
    widest = math.sqrt((given.mean - given.min) * (given.max - given.mean))
    if given.sd and not widest / 20 <= given.sd <= 0.95 * widest:
        raise InputError(
            f"{key}: with these limits and this mean, sd can be {widest / 20:.3g} to {0.95 * widest:.3g} s, "
            f"and not {given.sd:g}"
        )
    return ResponseTime(given.min, given.mean, given.max, given.sd, given.self_paced)
