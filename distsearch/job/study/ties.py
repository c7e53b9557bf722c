"""Stimuli tied to trials: a column of a group's values that names its kinds, or the levels of a factor."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.fmri.designs.trials.task import Group, RowPool
from distsearch.job.schema.trials import GroupSection, TrialJob
from distsearch.wording import counted, listing

_HEADERS_OF_KINDS = ("trial", "kind", "condition", "trial_type", "trial_name")
_MISSPELT = 0.75  # difflib's similarity


class TieError(InputError):
    """A job's rows of values cannot be matched with its trials."""


def _plain(cell: object) -> str:
    """Without letter case, and with an underscore for each gap between words."""
    text = f"{cell:g}" if isinstance(cell, float) else str(cell)
    return re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", text.strip().casefold())


@dataclass(frozen=True)
class _Factor:
    """What a column can name: a factor's levels, or with no `name` the kinds themselves."""

    name: str | None
    of_kind: tuple[str, ...]  # the level of each kind of the group

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(self.of_kind))

    def level_of(self, cell: object) -> str | None:
        alike = [level for level in self.levels if _plain(level) == _plain(cell)]
        return str(cell) if str(cell) in alike else alike[0] if len(alike) == 1 else None

    def is_headed(self, column: str) -> bool:
        return _plain(column) in ([_plain(self.name)] if self.name else _HEADERS_OF_KINDS)


@dataclass(frozen=True)
class _Tie:
    column: str
    factor: _Factor
    levels: list[str | None]  # that each row names


def _factors(given: GroupSection) -> list[_Factor]:
    if not isinstance(given.names, dict):
        return [_Factor(None, tuple(given.names))]
    cells = list(product(*given.names.values()))
    factors = [_Factor(name, tuple(cell[at] for cell in cells)) for at, name in enumerate(given.names)]
    return [*factors, _Factor(None, tuple(map("_".join, cells)))]


def _tie_of(column: str, cells: list[Any], given: GroupSection, job_levels: set[str]) -> _Tie | None:
    """The factor that a column names, or nearly names."""
    modulates = any(column in event.modulators for event in given.events or [])
    ties = []
    for factor in _factors(given):
        tie = _Tie(column, factor, [factor.level_of(cell) for cell in cells])
        named = sum(level is not None for level in tie.levels)
        others = {_plain(cell) for cell, level in zip(cells, tie.levels, strict=True) if level is None}
        if factor.is_headed(column) and (named or (factor.name and not modulates)):
            ties.append((True, named, tie))
        elif modulates or any(re.fullmatch(r"[-+.\d]+", level) for level in factor.levels):
            # Numbers meet by chance, so only a column that has just these levels counts.
            if not modulates and set(tie.levels) == set(factor.levels):
                ties.append((False, named, tie))
        elif (named and others <= job_levels) or _is_near(factor, named / len(cells), others):
            ties.append((False, named, tie))
    return max(ties, key=lambda each: each[:2])[2] if ties else None


def _is_near(factor: _Factor, share_named: float, others: set[str]) -> bool:
    """Half of the rows name a level, or the few other words are each a level misspelt."""
    levels = [_plain(level) for level in factor.levels]
    if len(levels) == 1:
        return False
    misspelt = [each for each in others if difflib.get_close_matches(each, levels, 1, _MISSPELT)]
    is_numbered = any(re.search(r"\d", each) for each in others)
    return share_named >= 0.5 or (len(misspelt) == len(others) <= len(levels) and not is_numbered)


def _ties(job: TrialJob, given: GroupSection) -> list[_Tie]:
    """A column that has a factor's name for its header takes that factor from any other column."""
    job_levels = {_plain(level) for group in job.trials for factor in _factors(group) for level in factor.levels}
    columns = {name: cells for name, cells in given.values.items() if name not in (given.untied or [])}
    ties = [tie for name, cells in columns.items() if (tie := _tie_of(name, cells, given, job_levels))]
    headed = [tie.factor for tie in ties if tie.factor.is_headed(tie.column)]
    return [tie for tie in ties if tie.factor.is_headed(tie.column) or tie.factor not in headed]


def with_row_pools(job: TrialJob, index: int, group: Group) -> Group:
    """The job's group `index`, with its rows pooled by the kinds that may show them."""
    given = job.trials[index]
    key = f"trials[{index + 1}]"
    if unknown := [name for name in given.untied or [] if name not in given.values]:
        raise InputError(f"{key}.untied: {unknown[0]!r} is no column of this group's values")
    if not given.values:
        return group
    ties = _ties(job, given)
    fits = np.ones((group.rows, len(group.kinds)), dtype=bool)
    for tie in ties:
        _check_spelling(key, tie, given.values[tie.column])
        fits &= np.array(tie.levels)[:, None] == np.array(tie.factor.of_kind)
    if not fits.any(axis=1).all():
        row = int(fits.any(axis=1).argmin())
        cells = listing([f"{tie.column} = {given.values[tie.column][row]!r}" for tie in ties])
        raise TieError(
            f"{key}.values: row {row + 1} has {cells}, and no kind of trial is all of these. Mend the row; or if one "
            f'column does not say which trials a row is for, name it, like untied = ["{ties[-1].column}"]'
        )
    pools: dict[tuple[int, ...], list[int]] = {}
    for kind, rows in enumerate(fits.T):
        pools.setdefault(tuple((np.flatnonzero(rows) + 1).tolist()), []).append(kind)
    columns = tuple(tie.column for tie in ties)
    row_pools = tuple(RowPool(tuple(group.kinds[at] for at in own), rows, columns) for rows, own in pools.items())
    return replace(group, row_pools=row_pools, note=_note(key, given, list(pools.values())))


def _check_spelling(key: str, tie: _Tie, cells: list[Any]) -> None:
    if None not in tie.levels:
        return
    row = tie.levels.index(None)
    what = f"the levels of {tie.factor.name!r}" if tie.factor.name else "this group's kinds of trial"
    raise TieError(
        f"{key}.values: the column {tie.column!r} seems to name {what}, but row {row + 1} has {cells[row]!r}, and not "
        f"{listing([repr(level) for level in tie.factor.levels], 'or')} ({tie.levels.count(None)} of "
        f"{counted(len(cells), 'row')} below the header did not fit). Mend it; or if any trial may show any of these "
        f'values, add untied = ["{tie.column}"] to the group'
    )


def check_row_counts(key: str, group: Group, names: Sequence[str], counts: np.ndarray) -> None:
    """Every pool's rows must be shown equally often. `counts` is (runs, kinds)."""
    for pool in group.row_pools:
        rows = len(pool.rows)
        total = int(counts[:, list(pool.kinds)].sum())
        if rows and not total % rows:
            continue
        trials = f"{total} trials over {counted(len(counts), 'run')}"
        arithmetic = rows and f"({total} = {total // rows} x {rows} + {total % rows})"
        mend = "so they cannot be shown equally often. Change the count or the rows"
        if not pool.tied_by:
            raise InputError(f"{key}.values: {rows} rows do not divide the group's {trials} {arithmetic}, {mend}")
        kinds = listing([repr(names[kind]) for kind in pool.kinds])
        tied = f"{key}.values: by {listing([repr(column) for column in pool.tied_by])},"
        if not rows:
            raise TieError(f"{tied} 0 of the {group.rows} rows are for {kinds}, with {trials}. Add rows for them")
        raise TieError(f"{tied} {rows} rows are for {kinds}. They do not divide its {trials} {arithmetic}, {mend}")


def all_untied(job: TrialJob) -> TrialJob:
    """The job as versions before 4 took it: any trial of a group may show any of its rows."""
    groups = [group.model_copy(update={"untied": list(group.values) or None}) for group in job.trials]
    return job.model_copy(update={"trials": groups})


def _note(key: str, given: GroupSection, pools: list[list[int]]) -> str | None:
    """For file names that tell a condition which no column does. `pools` have indices among the group's kinds."""
    free = [each for each in _factors(given) if any(len({each.of_kind[kind] for kind in own}) > 1 for own in pools)]
    for column, factor in product(given.values, free):
        if column not in (given.untied or []) and _mention_levels(given.values[column], factor):
            return (
                f"The column {column!r} of {key}.values mentions {listing(factor.levels, 'or')} in every row, yet any "
                "of these trials may show any row. To keep each row with its own trials, add a column "
                f"{factor.name or 'condition'!r} that holds just that word."
            )
    return None


def _mention_levels(cells: list[Any], factor: _Factor) -> bool:
    """Whether each cell has one level as a word of its own, as "img/sad_01.jpg" has, and all levels occur."""
    patterns = [re.compile(rf"(?<![a-z]){re.escape(_plain(level))}s?(?![a-z])") for level in factor.levels]
    found = np.array([[bool(pattern.search(_plain(cell))) for pattern in patterns] for cell in cells])
    is_wordy = all(len(level) > 1 and not level.isdigit() for level in factor.levels)
    return bool(is_wordy and (found.sum(axis=1) == 1).all() and found.any(axis=0).all())


def contradiction(fields: Mapping[str, Any], runs: Sequence[PlannedRun]) -> str | None:
    """A warning if a stored design shows rows in trials that they do not name. `fields` are its job's."""
    job = TrialJob.model_validate({name: fields[name] for name in ("experiment", "trials")})
    ties_of_kind: dict[str, tuple[int, list[_Tie]]] = {}
    for given in job.trials:
        ties = _ties(job, given)
        ties_of_kind |= {name: (at, ties) for at, name in enumerate(_factors(given)[-1].of_kind)}
    wrong = []
    for run_number, run in enumerate(runs, 1):
        for number, trial in enumerate(run.trials, 1):
            kind, ties = ties_of_kind[trial.name]
            row = (trial.row or 0) - 1
            if tie := next((tie for tie in ties if tie.levels[row] not in (None, tie.factor.of_kind[kind])), None):
                wrong.append(
                    f"trial {number} of run {run_number} is {trial.name!r} and has {tie.column} = "
                    f"{trial.values[tie.column]!r}"
                )
    if not wrong:
        return None
    return (
        f"Warning: {len(wrong)} of {sum(len(run.trials) for run in runs)} trials show a row of values that names "
        f"another condition: {wrong[0]}. This design was made before rows were tied to their trials. Run the job "
        "again in a new folder before you scan with it."
    )
