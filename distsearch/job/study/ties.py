"""Stimuli tied to trials: by a column of values that names kinds or levels, or by a group's `ties`."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.ordering import Kinds
from distsearch.fmri.designs.trials.plan import PlannedRun
from distsearch.fmri.designs.trials.task import Group
from distsearch.job.schema.trials import GroupSection, TrialJob
from distsearch.job.study.values import as_number
from distsearch.wording import counted, listing, some

_HEADERS_OF_KINDS = ("trial", "kind", "condition", "trial_type", "trial_name")
_MISSPELT = 0.75  # difflib's similarity


class TieError(InputError):
    """A job's rows of values cannot be matched with its trials."""


def cell_text(cell: object) -> str:
    """A cell as a key of `ties` would spell it."""
    return f"{cell:g}" if isinstance(cell, float) else str(cell).lower() if isinstance(cell, bool) else str(cell)


def plain(cell: object) -> str:
    """Without letter case, and with an underscore for each gap between words."""
    return re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", cell_text(cell).strip().casefold())


@dataclass(frozen=True)
class Factor:
    """What a column can name: a factor's levels, or with no `name` the kinds themselves."""

    name: str | None
    of_kind: tuple[str, ...]  # the level of each kind of the group

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(self.of_kind))

    def level_of(self, cell: object) -> str | None:
        alike = [level for level in self.levels if plain(level) == plain(cell)]
        return str(cell) if str(cell) in alike else alike[0] if len(alike) == 1 else None

    def is_headed(self, column: str) -> bool:
        return plain(column) in ([plain(self.name)] if self.name else _HEADERS_OF_KINDS)


@dataclass(frozen=True)
class _Tie:
    column: str
    factor: Factor
    levels: list[str | None]  # that each row names


def factors_of(given: GroupSection) -> list[Factor]:
    if not isinstance(given.names, dict):
        return [Factor(None, tuple(given.names))]
    cells = list(product(*given.names.values()))
    factors = [Factor(name, tuple(cell[at] for cell in cells)) for at, name in enumerate(given.names)]
    return [*factors, Factor(None, tuple(map("_".join, cells)))]


def _tie_of(column: str, cells: list[Any], given: GroupSection, job_levels: set[str]) -> _Tie | None:
    """The factor that a column names, or nearly names."""
    modulates = any(column in event.modulators for event in given.events or [])
    ties = []
    for factor in factors_of(given):
        tie = _Tie(column, factor, [factor.level_of(cell) for cell in cells])
        named = sum(level is not None for level in tie.levels)
        others = {plain(cell) for cell, level in zip(cells, tie.levels, strict=True) if level is None}
        if factor.is_headed(column) and (named or (factor.name and not modulates)):
            ties.append((True, named, tie))
        elif modulates or any(re.fullmatch(r"[-+.\d]+", level) for level in factor.levels):
            # Numbers meet by chance, so only a column that has just these levels counts.
            if not modulates and set(tie.levels) == set(factor.levels):
                ties.append((False, named, tie))
        elif (named and others <= job_levels) or _is_near(factor, named / len(cells), others):
            ties.append((False, named, tie))
    return max(ties, key=lambda each: each[:2])[2] if ties else None


def _is_near(factor: Factor, share_named: float, others: set[str]) -> bool:
    """Half of the rows name a level, or the few other words are each a level misspelt."""
    levels = [plain(level) for level in factor.levels]
    if len(levels) == 1:
        return False
    misspelt = [each for each in others if difflib.get_close_matches(each, levels, 1, _MISSPELT)]
    is_numbered = any(re.search(r"\d", each) for each in others)
    return share_named >= 0.5 or (len(misspelt) == len(others) <= len(levels) and not is_numbered)


def _ties(job: TrialJob, given: GroupSection) -> list[_Tie]:
    """A column that has a factor's name for its header takes that factor from any other column."""
    job_levels = {plain(level) for group in job.trials for factor in factors_of(group) for level in factor.levels}
    spoken_for = {*(given.untied or []), *(given.ties or {}), *given.duration_columns, given.run_column}
    columns = {name: cells for name, cells in given.values.items() if name not in spoken_for}
    ties = [tie for name, cells in columns.items() if (tie := _tie_of(name, cells, given, job_levels))]
    headed = [tie.factor for tie in ties if tie.factor.is_headed(tie.column)]
    return [tie for tie in ties if tie.factor.is_headed(tie.column) or tie.factor not in headed]


def with_ties(job: TrialJob, index: int, group: Group, kinds_named: Callable[[str, list[str]], Kinds]) -> Group:
    """The job's group `index`, with the rows that each of its kinds may show. `kinds_named` looks up a key's names."""
    given = job.trials[index]
    key = f"trials[{index + 1}]"
    stated = given.ties or {}
    for option, named in (("untied", given.untied or []), ("ties", stated)):
        if unknown := [name for name in named if name not in given.values]:
            raise InputError(
                f"{key}.{option}: {unknown[0]!r} is no column of this group's values: {some(given.values)}"
            )
    if both := stated.keys() & set(given.untied or []):
        raise InputError(f"{key}.untied: {min(both)!r} also has ties. Remove one or the other")
    if not given.values:
        return group
    ties = _ties(job, given)
    fits = np.ones((group.rows, len(group.kinds)), dtype=bool)
    for tie in ties:
        _check_spelling(key, tie, given.values[tie.column])
        fits &= np.array(tie.levels)[:, None] == np.array(tie.factor.of_kind)
    is_elsewhere = np.zeros(group.rows, dtype=bool)  # a table that groups share may have rows for only the other
    for column, meanings in stated.items():
        kinds = {cell: kinds_named(f"{key}.ties.{column}", names) for cell, names in meanings.items()}
        own = np.array([[kind in each for kind in group.kinds] for each in _looked_up(key, column, given, kinds)])
        fits &= own
        is_elsewhere |= ~own.any(axis=1)
    columns = (*(tie.column for tie in ties), *stated)
    if (unfit := ~fits.any(axis=1) & ~is_elsewhere).any():
        row = int(unfit.argmax())
        cells = listing([f"{column} = {given.values[column][row]!r}" for column in columns])
        raise TieError(
            f"{key}.values: row {row + 1} has {cells}, and no kind of trial is all of these. Mend the row; or if one "
            f'column does not say which trials a row is for, name it, like untied = ["{columns[-1]}"]'
        )
    rows_for = tuple(tuple((np.flatnonzero(rows) + 1).tolist()) for rows in fits.T)
    return replace(group, rows_for=rows_for, tied_by=columns)


def _looked_up(key: str, column: str, given: GroupSection, kinds: Mapping[str, Kinds]) -> Iterator[Kinds]:
    """The kinds that each cell of a column stands for. A cell may differ from its key in case, or as 1.0 from 1."""

    def form(cell: object) -> object:
        return plain(cell) if (number := as_number(cell)) is None else number

    alike = {form(cell): each for cell, each in kinds.items()}
    for row, cell in enumerate(given.values[column], 1):
        if (found := kinds.get(cell_text(cell)) or alike.get(form(cell_text(cell)))) is None:
            raise InputError(
                f"{key}.ties.{column}: row {row} has {cell!r}, and ties are given only for {some(kinds)}. "
                "Mend the row, or say which trials that value stands for"
            )
        yield found


def _check_spelling(key: str, tie: _Tie, cells: list[Any]) -> None:
    if None not in tie.levels:
        return
    row = tie.levels.index(None)
    what = f"the levels of {tie.factor.name!r}" if tie.factor.name else "this group's kinds of trial"
    raise TieError(
        f"{key}.values: the column {tie.column!r} seems to name {what}, but row {row + 1} has {cells[row]!r}, and not "
        f"{listing([repr(level) for level in tie.factor.levels], 'or')} ({tie.levels.count(None)} of "
        f"{counted(len(cells), 'row')} below the header did not fit). Mend it; or say with ties.{tie.column} "
        "which trials each value stands for; or if any trial may show any of these values, add "
        f'untied = ["{tie.column}"] to the group'
    )


def all_untied(job: TrialJob) -> TrialJob:
    """The job as versions before 4 took it: any trial of a group may show any of its rows."""
    groups = [group.model_copy(update={"untied": list(group.values) or None}) for group in job.trials]
    return job.model_copy(update={"trials": groups})


def contradiction(fields: Mapping[str, Any], runs: Sequence[PlannedRun]) -> str | None:
    """A warning if a stored design shows rows in trials that they do not name. `fields` are its job's."""
    job = TrialJob.model_validate({name: fields[name] for name in ("experiment", "trials")})
    ties_of_kind: dict[str, tuple[int, list[_Tie]]] = {}
    for given in job.trials:
        ties = _ties(job, given)
        ties_of_kind |= {name: (at, ties) for at, name in enumerate(factors_of(given)[-1].of_kind)}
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
