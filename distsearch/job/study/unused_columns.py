"""Notes on columns of values that look meant for something and are put to no use, each with the line to add."""

import json
import re
from collections.abc import Iterator
from typing import Any

from distsearch.fmri.designs.trials.task import Group
from distsearch.job.schema.trials import GroupSection, TrialJob
from distsearch.job.study.pools import run_number
from distsearch.job.study.runs import KindLookup
from distsearch.job.study.ties import Factor, cell_text, factors_of, plain
from distsearch.job.study.values import as_number
from distsearch.wording import counted, listing

MOST_CATEGORIES = 12
_RUNS = re.compile(r"(.*_)?run(_?(n|nr|no|num|number|id|index))?")
_DURATIONS = re.compile(r"(.*_)?(dur|duration|length|secs?|seconds)(_.*)?")
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_UNKNOWN = "KIND"


def unused_column_notes(job: TrialJob, index: int, group: Group, lookup: KindLookup) -> Iterator[str]:
    given, key = job.trials[index], f"trials[{index + 1}]"
    modulators = {name for event in given.events or [] for name in event.modulators}
    used = {*(given.untied or []), *group.tied_by, *modulators, *given.duration_columns, given.run_column}
    for column in (column for column in given.values if column not in used):
        cells, words = given.values[column], _words(column)
        silence = f"If it only describes the stimuli, add it to untied, as in untied = [{_toml(column)}]."
        opening = f"The column {column!r} of {key}.values"
        if _RUNS.fullmatch(words) and all(map(run_number, cells)) and not given.run_column:
            if job.experiment.runs > 1 or len(set(cells)) > 1:
                yield (
                    f"{opening} looks like runs, yet any run may show any row. To keep each row in its run, add "
                    f"run_column = {_toml(column)} to the group. {silence}"
                )
        elif _DURATIONS.fullmatch(words) and None not in map(as_number, cells) and not given.duration_columns:
            yield (
                f"{opening} looks like durations, yet no event takes its length from it. If it gives each row's own "
                f"seconds, write duration = {_toml(column)} in {'that event' if given.events else 'the group'}. "
                f"{silence}"
            )
        elif categories := _loose_categories(cells, group):
            meanings = {cell: _meaning(cell, words, given, lookup) for cell in categories}
            line = ", ".join(f"{_toml_key(cell)} = {_toml(meaning)}" for cell, meaning in meanings.items())
            blanks = f", with a kind, a level or a family for each {_UNKNOWN}" if _UNKNOWN in meanings.values() else ""
            yield (
                f"{opening} has {counted(len(categories), 'value')} that recur, yet does not say which trials show a "
                f"row. To keep each row with its own trials, add ties.{_toml_key(column)} = {{ {line} }} to the "
                f"group{blanks}. {silence}"
            )
        elif factor := _mentioned_factor(cells, given, group):
            yield (
                f"{opening} mentions {listing(factor.levels, 'or')} in every row, yet any of these trials may show any "
                f"row. To keep each row with its own trials, add a column {factor.name or 'condition'!r} that holds "
                "just that word."
            )


def _words(header: str) -> str:
    """Such as "is_fearful" for "isFearful"."""
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))


def _toml(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)


def _toml_key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else _toml(text)


def _loose_categories(cells: list[Any], group: Group) -> list[str]:
    """A column's few values, if they recur, and differ among rows that several kinds share."""
    texts = [cell_text(cell) for cell in cells]
    categories = sorted(set(texts))
    shared = {rows for rows in group.rows_for if group.rows_for.count(rows) > 1}
    is_loose = any(len({texts[row - 1] for row in rows}) > 1 for rows in shared)
    return categories if is_loose and len(categories) <= min(MOST_CATEGORIES, len(cells) / 2) else []


def _meaning(cell: str, header: str, given: GroupSection, lookup: KindLookup) -> str | list[str]:
    """The trials that a cell most likely stands for. This is only ever suggested."""
    word, factors = plain(cell), factors_of(given)
    kinds = factors[-1].of_kind
    for factor in factors:
        # Any further word, as in is_not_sad, might turn the meaning round.
        named = [level for level in factor.levels if plain(level) == re.sub("^(is|was|has)_", "", header)]
        if len(named) == 1 and word in _YES + _NO:
            return _one_or_list(named if word in _YES else [level for level in factor.levels if level not in named])
    names = [name for name in lookup.known if any(lookup.names[kind] in kinds for kind in lookup.known[name])]
    if same := [name for name in names if plain(name) == word]:
        return same[0]
    if holding := [kind for kind in kinds if f"_{word}_" in f"_{plain(kind)}_"]:
        return _one_or_list(holding)
    levels = [level for factor in factors[:-1] or factors for level in factor.levels]
    begun = [level for level in levels if word and plain(level).startswith(word)]
    return begun[0] if len(begun) == 1 else _UNKNOWN


def _one_or_list(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _mentioned_factor(cells: list[Any], given: GroupSection, group: Group) -> Factor | None:
    """A factor that no column ties, one of whose levels is a word of each cell, as in "img/sad_01.jpg"."""
    for factor in factors_of(given):
        is_free = len(set(zip(group.rows_for, factor.of_kind, strict=True))) > len(set(group.rows_for))
        is_wordy = all(len(level) > 1 and not level.isdigit() for level in factor.levels)
        patterns = [re.compile(rf"(?<![a-z]){re.escape(plain(level))}s?(?![a-z])") for level in factor.levels]
        found = [[bool(pattern.search(plain(cell))) for pattern in patterns] for cell in cells]
        if is_free and is_wordy and all(sum(row) == 1 for row in found) and all(map(any, zip(*found, strict=True))):
            return factor
    return None
