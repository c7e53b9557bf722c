"""The check of the lists that a lab is given, against the rules on their rows of values.

It shares nothing with the code that deals the rows. It reads the planned trials, knows an item by its text, and counts.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, groupby
from typing import NamedTuple

from distsearch.fmri.designs.trials.items import Pairing, RowDuration, RowPool
from distsearch.fmri.designs.trials.plan import PlannedRun, PlannedTrial
from distsearch.fmri.designs.trials.task import Group, Task
from distsearch.wording import counted, quoted

_PARTNERS = "constraints.partners"


class Breach(NamedTuple):
    key: str  # of the job's rule
    text: str


class _Showing(NamedTuple):
    run: int  # from 0
    number: int  # of the trial in its run, from 1
    kind: int
    item: tuple[str, ...]
    trial: PlannedTrial

    def __str__(self) -> str:
        return f"trial {self.number} of run {self.run + 1}"


def item_breaches(task: Task, runs: Sequence[PlannedRun]) -> list[Breach]:
    """Every way in which these runs break a rule on what they show; none for a sound design."""
    kind_of = {kind.name: index for index, kind in enumerate(task.kinds)}
    showings = []
    for run, planned in enumerate(runs):
        for number, trial in enumerate(planned.trials, 1):
            if trial.row:
                kind = kind_of[trial.name]
                showings.append(_Showing(run, number, kind, _group(task, kind).labels[trial.row - 1], trial))
    breaches = [breach for pool in task.row_pools for breach in _miscounts(task, pool, showings)]
    for pairing in (pairing for pairing in task.pairings if pairing.same_row):
        breaches += _in_run(pairing, showings) if pairing.lags else _from_earlier_runs(pairing, showings)
    return [*breaches, *_close_showings(task, showings), *_wrong_lengths(task, runs, showings)]


def _group(task: Task, kind: int) -> Group:
    return task.groups[task.kinds[kind].group]


def _named(item: tuple[str, ...]) -> str:
    return quoted(item[0])


def _is_of(pool: RowPool, showing: _Showing) -> bool:
    return showing.kind in pool.kinds and pool.run in (None, showing.run)


def _miscounts(task: Task, pool: RowPool, showings: list[_Showing]) -> Iterator[Breach]:
    key = f"trials[{task.kinds[pool.kinds[0]].group + 1}]"
    items = {_group(task, pool.kinds[0]).labels[row - 1] for row in pool.rows}
    own = [showing for showing in showings if _is_of(pool, showing)]
    for showing in own:
        if showing.item not in items:
            yield Breach(f"{key}.values", f"{showing} shows {_named(showing.item)}, which is for other trials")
    scopes = [(f"{key}.values", "the design", own, 0)]
    if pool.spread:
        for run, some in groupby(own, lambda showing: showing.run):
            scopes.append((f"{key}.spread_items", f"run {run + 1}", list(some), 1))
        for (run, block), some in groupby(own, lambda showing: (showing.run, showing.trial.block)):
            scopes.append((f"{key}.spread_items", f"block {block + 1} of run {run + 1}", list(some), 1))
    for rule, where, shown, slack in scopes:
        counts = Counter(showing.item for showing in shown)
        (fewest, rare), (most, common) = (pick((counts[item], item) for item in items) for pick in (min, max))
        if most - fewest > slack:
            times = f"{_named(common)} {counted(most, 'time')}, and {_named(rare)} {counted(fewest, 'time')}"
            yield Breach(rule, f"{where} shows {times}")


def _in_run(pairing: Pairing, showings: list[_Showing]) -> Iterator[Breach]:
    """Each follower names a partner of its own, which is of the right kind, at the right lag, with the same item."""
    assert pairing.lags
    free = {(showing.run, showing.number): showing for showing in showings if showing.kind in pairing.first}
    for showing in (showing for showing in showings if showing.kind in pairing.then):
        partner = free.pop((showing.run, showing.trial.partner or 0), None)
        is_near = partner and pairing.lags[0] <= showing.number - partner.number <= pairing.lags[1]
        if not (partner and is_near and partner.item == showing.item):
            yield Breach(_PARTNERS, f"{showing} shows {_named(showing.item)}, and no partner of its own does")


def _from_earlier_runs(pairing: Pairing, showings: list[_Showing]) -> Iterator[Breach]:
    unused = {showing.item: showing.run for showing in reversed(showings) if showing.kind in pairing.first}
    for showing in showings:
        if showing.kind in pairing.then and unused.pop(showing.item, showing.run) >= showing.run:
            text = f"{showing} shows {_named(showing.item)}, and no partner of its own in an earlier run does"
            yield Breach(_PARTNERS, text)


def _close_showings(task: Task, showings: list[_Showing]) -> Iterator[Breach]:
    first_showing: dict[tuple[int, int], _Showing] = {}
    by_item: dict[tuple[int, tuple[str, ...]], list[tuple[_Showing, _Showing, int]]] = {}
    for showing in showings:
        partner = showing.trial.partner if showing.kind in task.followers else None
        first = first_showing[showing.run, showing.number] = first_showing.get((showing.run, partner or 0), showing)
        gap = max((pool.gap for pool in task.row_pools if _is_of(pool, first)), default=0)
        by_item.setdefault((showing.run, showing.item), []).append((showing, first, gap))
    for own in (own for own in by_item.values() if any(gap for _, _, gap in own)):
        for (one, its_first, its_gap), (other, first, gap) in combinations(own, 2):
            between = other.number - one.number - 1
            if first is not its_first and between < max(gap, its_gap):
                spread = f"trials[{task.kinds[first.kind].group + 1}].spread_items"
                yield Breach(
                    "constraints.min_between_items" if between < task.min_between_items else spread,
                    f"{other} shows {_named(other.item)} again after {counted(between, 'other trial')}",
                )


def _wrong_lengths(task: Task, runs: Sequence[PlannedRun], showings: list[_Showing]) -> Iterator[Breach]:
    """A run whose events have their rows' lengths must still end within the scans that everyone has."""
    for showing in showings:
        kind = task.kinds[showing.kind]
        for step, event in zip(kind.steps, showing.trial.events, strict=True):
            if isinstance(step.duration, RowDuration):
                key, last = f"trials[{kind.group + 1}].values", runs[showing.run].trials[-1].events[-1]
                if abs(event.duration - step.duration.seconds[(showing.trial.row or 0) - 1]) > 1e-6:
                    yield Breach(key, f"{showing} lasts {event.duration:g} s, which is not its row's length")
                if last.onset + last.duration + last.pause + task.lead_out > task.seconds[showing.run] + 1e-6:
                    yield Breach(key, f"run {showing.run + 1} is longer than its {task.seconds[showing.run]:g} s")
