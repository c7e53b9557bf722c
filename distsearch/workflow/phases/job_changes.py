"""How a job differs from the one that a folder's run was made with."""

from collections.abc import Mapping
from typing import Any

from distsearch.job.figure_keys import with_figure_keys
from distsearch.runner.folder import differences


def job_changes(old: dict[str, Any], new: dict[str, Any], value_files: Mapping[int, str]) -> dict[str, str]:
    """A phrase for each key that differs. `value_files` names the file of each group's values, by its number."""
    changes = differences(with_figure_keys(old, new), new)
    for number, file in value_files.items():
        prefix = f"trials[{number}].values."
        if cells := [key for key in changes if key.startswith(prefix)]:
            changes = {key: phrase for key, phrase in changes.items() if key not in cells}
            tables = (job["trials"][number - 1]["values"] for job in (old, new))
            changes[prefix] = f"in {file}, {_table_change(*tables)}"
    return changes


def _table_change(old: dict[str, list[Any]], new: dict[str, list[Any]]) -> str:
    if old.keys() != new.keys():
        return f"the columns were {', '.join(old) or 'none'} and are now {', '.join(new)}"
    before, now = (len(next(iter(table.values()))) for table in (old, new))
    if before != now:
        return f"there were {before:,} rows under the header and are now {now:,}"
    cells = [(row, column) for row in range(now) for column in new if old[column][row] != new[column][row]]
    row, column = cells[0]
    change = (
        f"{column} in row {row + 1} under the header was {old[column][row]!r:.200} and is now {new[column][row]!r:.200}"
    )
    return change if len(cells) == 1 else f"{change} (the first of {len(cells):,} cells that differ)"
