"""The pools of rows that a job's trials draw on, and the arithmetic that they must satisfy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Ordering
from distsearch.fmri.designs.trials.items import Pairing, RowPool
from distsearch.fmri.designs.trials.task import Group
from distsearch.job.schema.trials import FIRST_EDITION, GroupSection, TrialJob
from distsearch.job.study.ties import TieError
from distsearch.job.study.values import as_number
from distsearch.wording import counted, listing, quoted, some

# So many items in a table, and so many of them open to a trial, are enough for none to come twice in a row.
MANY_ITEMS, ENOUGH_CHOICE = 8, 4


class Pools:
    """Who shows which rows, under these pairings. Groups with one table share its rows if partners show them."""

    def __init__(self, job: TrialJob, groups: Sequence[Group], pairings: Sequence[Pairing], ordering: Ordering) -> None:
        self._job, self._groups, self._ordering = job, groups, ordering
        self._pairings = [pairing for pairing in pairings if pairing.same_row]
        self._group_of = {kind: index for index, group in enumerate(groups) for kind in group.kinds}
        self._followers = {kind for pairing in self._pairings for kind in pairing.then}
        paired = {groups[self._group_of[kind]].labels for each in self._pairings for kind in each.first | each.then}
        pools: dict[object, RowPool] = {}
        for index, group in enumerate(groups):
            for pool in self._of_group(index, group):
                table = group.labels if group.labels in paired else index
                if other := pools.get((table, pool.rows, pool.run)):
                    spread, gap = other.spread or pool.spread, max(other.gap, pool.gap)
                    pool = replace(other, kinds=other.kinds + pool.kinds, spread=spread, gap=gap)
                pools[table, pool.rows, pool.run] = pool
        self.all = tuple(pools.values())

    def _of_group(self, index: int, group: Group) -> Iterator[RowPool]:
        given, rules = self._job.trials[index], self._job.constraints
        spread = given.spread_items
        if spread is None:
            spread = (group.are_items and rules.edition > FIRST_EDITION) or bool(given.duration_columns)
        runs = _runs_of_rows(f"trials[{index + 1}]", given, len(self._ordering.counts))
        tied_by = (*group.tied_by, given.run_column) if given.run_column else group.tied_by
        for kind, rows in zip(group.kinds, group.rows_for, strict=False):
            for run in () if kind in self._followers else range(len(self._ordering.counts)) if runs else (None,):
                own = tuple(row for row in rows if not runs or runs[row - 1] == run)
                if own or run is None or self._ordering.counts[run, kind]:
                    is_many = group.rows >= MANY_ITEMS and len(own) >= ENOUGH_CHOICE
                    gap = max(rules.min_between_items or 0, int(spread and is_many)) if group.are_items else 0
                    yield RowPool((kind,), own, tied_by, run, spread, gap)

    def trials_of(self, pool: RowPool) -> int:
        return int(pool.cells(self._ordering.counts).sum())

    def divides(self, pool: RowPool) -> bool:
        """Whether its trials can show each of its rows, and equally often."""
        return bool(pool.rows and self.trials_of(pool)) and not self.trials_of(pool) % len(pool.rows)

    def behind(self, pairing: Pairing) -> list[RowPool]:
        """The pools whose rows a rule's later trials show."""
        pools = [pool for pool in self.all if pairing.first & set(pool.kinds)]
        return pools + [pool for each in self._pairings if each.then & pairing.first for pool in self.behind(each)]

    def key_of(self, pool: RowPool) -> str:
        return f"trials[{self._group_of[pool.kinds[0]] + 1}]"

    def labels(self, pool: RowPool) -> frozenset[tuple[str, ...]]:
        return frozenset(self._groups[self._group_of[pool.kinds[0]]].labels[row - 1] for row in pool.rows)

    def _named(self, pool: RowPool) -> str:
        return listing([repr(self._ordering.names[kind]) for kind in pool.kinds])

    def check(self) -> None:
        for pairing in (pairing for pairing in self._pairings if not pairing.lags):
            self._check_shown_once(self.behind(pairing))
        for pool in self.all:
            if not self.divides(pool):
                raise self._uneven(pool)
        shown = {label for pool in self.all for label in self.labels(pool)}
        for number, group in enumerate(self._groups, 1):
            if unshown := [row for row, label in enumerate(group.labels, 1) if label not in shown]:
                raise InputError(
                    f"trials[{number}].values: {counted(len(unshown), 'row')}, from row {unshown[0]} on, would never "
                    "be shown, as they are only for trials that show their partners' rows or are of another group. "
                    "Remove them, or change the ties"
                )

    def _check_shown_once(self, pools: list[RowPool]) -> None:
        """An item that comes back in a later run must have had only the one showing before."""
        for pool in pools:
            if pool.rows and (trials := self.trials_of(pool)) > len(pool.rows):
                raise InputError(
                    f"{self.key_of(pool)}.values: the {trials} trials of {self._named(pool)} each need an item of "
                    f"their own, or one that is meant to be new would have been shown before, and there are "
                    f"{len(pool.rows)}. Add {counted(trials - len(pool.rows), 'row')}, or lower the counts"
                )
        for one, other in combinations(self.all, 2):
            if (one in pools or other in pools) and (both := self.labels(one) & self.labels(other)):
                raise InputError(
                    f"{self.key_of(other)}.values: {counted(len(both), 'item')}, such as {quoted(min(both)[0])}, can "
                    f"be shown both in {self._named(one)} and in {self._named(other)} trials, so one that is meant to "
                    "be new may have been shown before. Give the groups the very same table, or tie each row to one"
                )

    def _uneven(self, pool: RowPool) -> InputError:
        group = self._groups[self._group_of[pool.kinds[0]]]
        key, rows, total = f"{self.key_of(pool)}.values", len(pool.rows), self.trials_of(pool)
        runs = f"over {counted(len(self._ordering.counts), 'run')}" if pool.run is None else f"in run {pool.run + 1}"
        trials = f"{total} trials {runs}"
        if set(group.kinds) & self._followers or not set(pool.kinds) <= set(group.kinds):
            trials = f"{total} trials of {self._named(pool)} {runs}, those that show a partner's row aside"
        below = f"The rows are counted below the header {some(group.values, 3)}"
        arithmetic = rows and f"({total} = {total // rows} x {rows} + {total % rows})"
        mend = f"so they cannot be shown equally often. Change the count or the rows. {below}"
        if not pool.tied_by:
            return InputError(f"{key}: {rows} rows do not divide the group's {trials} {arithmetic}, {mend}")
        tied, kinds = f"{key}: by {listing([repr(column) for column in pool.tied_by])},", self._named(pool)
        if not rows:
            return TieError(f"{tied} 0 of the {group.rows} rows are for {kinds}, with {trials}. Add rows. {below}")
        if not total:
            return TieError(f"{tied} {rows} rows are for {kinds}, with {trials}. Change the counts or the rows")
        return TieError(f"{tied} {rows} rows are for {kinds}. They do not divide its {trials} {arithmetic}, {mend}")


def _runs_of_rows(key: str, given: GroupSection, runs: int) -> list[int]:
    """The run that each row names, from 0; none without a `run_column`."""
    if (column := given.run_column) is None:
        return []
    if column not in given.values:
        raise InputError(f"{key}.run_column: {column!r} is no column of this group's values: {some(given.values)}")
    numbers = [run_number(cell) for cell in given.values[column]]
    for row, number in enumerate(numbers, 1):
        if not 1 <= number <= runs:
            raise InputError(
                f"{key}.run_column: row {row} has {column} = {given.values[column][row - 1]!r}, and the job's runs "
                f"are 1 to {runs}, counted through all sessions. Mend the row, or experiment.runs"
            )
    return [number - 1 for number in numbers]


def run_number(cell: object) -> int:
    """Of a cell such as 2, "02" or "run-2"; 0 if it names no run."""
    number = as_number(cell.casefold().removeprefix("run").lstrip("-_ ") if isinstance(cell, str) else cell)
    return int(number) if number and number.is_integer() and not str(cell).startswith("-") else 0
