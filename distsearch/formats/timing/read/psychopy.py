"""PsychoPy Builder's data files: which of their many times is the stimulus's, and when the scanner started."""

import re
from bisect import bisect_right
from itertools import pairwise

import numpy as np

from distsearch.formats.timing.names import quoted
from distsearch.formats.timing.read.cells import Event, shifted
from distsearch.formats.timing.read.headers import ONSET_LIKE, Table

_LOGGED = re.compile(r"\.(started|stopped|keys|rt|corr|duration|t|ran|order)$|(^|\.)this(RepN|TrialN|N|Index)$")
_NO_STIMULUS = re.compile(r"(?i)fix|cross|blank|jitter|(^|[\W_])(iti|isi)|^key|resp(?!onse_?cue)|mouse|trigger|pulse")
_START_LIKE = re.compile(r"OnTime|(?i:[\W_]on_?time|start(_?time)?$)")
_TRIGGER = re.compile(r"(?i)trig|scanner|pulse|ttl|sync|wait.*(scan|mri)")
_LONGEST_LEAD = 32.0  # seconds before a log's first trial that may be part of the run
_SAME_MOMENT = 0.05  # seconds; a routine and the components that open it start within a frame or two


def is_logged(title: str) -> bool:
    return bool(_LOGGED.search(title))


def is_clock(times: list[float | None]) -> bool:
    """Whether times run on from row to row. They may start again with a new run or a new condition."""
    steps = [after - before for before, after in pairwise(time for time in times if time is not None)]
    return sum(step > _SAME_MOMENT for step in steps) >= 0.75 * sum(step != 0 for step in steps) and any(steps)


def onset_candidates(table: Table) -> list[int]:
    """The columns that could give the trials' onsets; of those that give the same times, one."""
    return _candidates(table, ONSET_LIKE) or _candidates(table, _START_LIKE)


def _candidates(table: Table, header: re.Pattern[str]) -> list[int]:
    titles = table.header.cells
    times = {
        index: np.array(numbers, dtype=float)
        for index, title in enumerate(titles)
        if header.search(title) and is_clock(numbers := table.numbers(index))
    }
    shown = [index for index in times if not _NO_STIMULUS.search(titles[index]) and not _is_keyboard(table, index)]
    filled = {index: int(np.isfinite(times[index]).sum()) for index in shown}
    distinct: list[int] = []
    # A component comes after its routine, and it is the component that says how long the stimulus stayed.
    for index in sorted(shown, key=lambda index: (not _has_end(table, index), -index)):
        same = (np.allclose(times[index], times[other], 0, _SAME_MOMENT, equal_nan=True) for other in distinct)
        if 4 * filled[index] >= max(filled.values()) and not any(same):
            distinct.append(index)
    return sorted(distinct)


def _part(table: Table, index: int, part: str) -> list[float | None]:
    """Another column of the same component."""
    title = f"{table.header.cells[index].rpartition('.')[0]}.{part}"
    return table.numbers(table.header.cells.index(title)) if title in table.header.cells else []


def _is_keyboard(table: Table, index: int) -> bool:
    return table.header.cells[index].replace(".started", ".rt") in set(table.header.cells) - {table.header.cells[index]}


def _has_end(table: Table, index: int) -> bool:
    return any(time is not None for time in _part(table, index, "stopped"))


def _scanner_starts(table: Table, trials: int) -> tuple[str, list[float]] | None:
    """The component that waited for the scanner, and the times at which each wait ended."""
    found = []
    for index, title in enumerate(table.header.cells):
        if title.endswith(".started") and _TRIGGER.search(title):
            pressed = zip(table.numbers(index), _part(table, index, "rt"), strict=False)
            times = [start + rt for start, rt in pressed if start is not None and rt is not None]
            times = times or [time for time in _part(table, index, "stopped") if time is not None]
            if times and 4 * len(times) <= max(trials, 4):  # more would be a wait in every trial
                found.append((title.removesuffix(".started"), sorted(times)))
    # The operator's key comes before the scanner's pulse.
    return max(found, key=lambda each: each[1][0], default=None)


def from_first_scans(table: Table, runs: list[list[Event]], notes: list[str]) -> list[list[Event]]:
    """Builder's clock starts with the program, and runs on through instructions and breaks."""
    events = [event for run in runs for event in run]
    component, starts = _scanner_starts(table, len(events)) or ("", [])
    numbers = [bisect_right(starts, event.onset + 0.1) for event in events]  # a key is logged up to a frame late
    if any(numbers):
        early = f" {numbers.count(0)} earlier trial(s) are left out." if 0 in numbers else ""
        used = sorted(set(numbers) - {0})
        notes.append(
            f"{table.source}: a run starts where {quoted(component)} ends, at "
            f"{', '.join(f'{starts[run - 1]:.2f}' for run in used)} s on PsychoPy's clock.{early} --start sets it."
        )
        pairs = list(zip(events, numbers, strict=True))
        return [shifted([event for event, own in pairs if own == run], starts[run - 1]) for run in used]
    firsts = [min(event.onset for event in run) for run in runs]
    if max(firsts) <= _LONGEST_LEAD:
        return runs
    notes.append(
        f"{table.source}: no scanner trigger is logged, so each run is taken to start with its first trial, at "
        f"{', '.join(f'{first:.2f}' for first in firsts)} s on PsychoPy's clock. --start sets it."
    )
    return [shifted(run, first) for run, first in zip(runs, firsts, strict=True)]
