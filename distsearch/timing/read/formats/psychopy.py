"""PsychoPy Builder's data files: which of their many times is the stimulus's, and when the scanner started."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from distsearch.timing.read.steps.cells import LOG_LAG, Event, Run, as_number, cut_at
from distsearch.timing.read.steps.conditions import RESPONSE
from distsearch.timing.read.steps.headers import Table, word
from distsearch.timing.read.steps.rules import Context, has_word, undecided
from distsearch.wording import quoted

_START_LIKE = re.compile(r"OnTime|(?i:[\W_]on_?time|start(_?time)?$)")
_NO_STIMULUS = "fix(ation)?s?(cross|dot|point)?|cross(hair)?|blank(screen)?|jitter(ed)?|iti|isi|mouse"
_PULSE = "(f?mri?|scan(ner)?)?(trig(ger)?s?|pulses?|ttl|sync)|scanner"
_TRIGGER = f"(wait(ing)?|get)?(for)?({_PULSE})(wait|key)?|(wait(for)?|start)(scan|f?mri)|(scan|f?mri)start"
_PULSE_KEY = re.compile(r"\W*(5|t|equal)(\.0)?\b")  # what the usual interfaces type for a pulse
_SAME_MOMENT = 0.05  # seconds; a routine and the components that open it start within a frame or two
_LONGEST_TR = 10.0
_LONGEST_LEAD = 32.0  # seconds before a log's first trial that may be part of the run


def is_onset_like(title: str) -> bool:
    """Stimonset is one word, but in ActionSet the letters only meet by chance."""
    return title.endswith(".started") or has_word(title, r"\w*(?<!ti|si)onsets?(time)?s?\w*")


def is_clock(times: list[float | None]) -> bool:
    """Whether times run on from row to row. They may start again with a new run or a new condition."""
    steps = [after - before for before, after in pairwise(time for time in times if time is not None)]
    return sum(step > _SAME_MOMENT for step in steps) >= 0.75 * sum(step != 0 for step in steps) and any(steps)


def is_on_clock(table: Table, index: int) -> bool:
    """Whether a column of onsets counts from the program's start: Builder's own, or a copy of one that starts late."""
    title = table.header.cells[index]
    own = np.array(table.numbers(index), dtype=float)
    logged = (np.array(table.numbers(at), dtype=float) for at in _started(table))
    is_copy = any(title == "thisRow.t" or np.allclose(own, times, 0, _SAME_MOMENT, equal_nan=True) for times in logged)
    return title.endswith(".started") or (is_copy and np.nanmin(own) > _LONGEST_LEAD)


def _started(table: Table) -> dict[int, str]:
    """The components' names, by the index of their .started column."""
    titles = enumerate(table.header.cells)
    return {index: title.removesuffix(".started") for index, title in titles if title.endswith(".started")}


def onset_candidates(table: Table) -> list[int]:
    """The columns that could give the trials' onsets; of those that give the same times, one."""
    return _candidates(table, is_onset_like) or _candidates(table, _START_LIKE.search)


def _candidates(table: Table, fits: Callable[[str], object]) -> list[int]:
    titles = table.header.cells
    times = {
        index: np.array(numbers, dtype=float)
        for index, title in enumerate(titles)
        if fits(title) and is_clock(numbers := table.numbers(index))
    }
    shown = [index for index in times if _is_stimulus(table, index)]
    filled = {index: int(np.isfinite(times[index]).sum()) for index in shown}
    distinct: list[int] = []
    # A component comes after its routine, and it is the component that says how long the stimulus stayed.
    for index in sorted(shown, key=lambda index: (not _has_end(table, index), -index)):
        same = (np.allclose(times[index], times[other], 0, _SAME_MOMENT, equal_nan=True) for other in distinct)
        if 4 * filled[index] >= max(filled.values()) and not any(same):
            distinct.append(index)
    return sorted(distinct)


def _part(table: Table, index: int, part: str) -> list[float | None]:
    """Another column of the same component. Of a list, as "store all keys" writes, the first number counts."""
    title = f"{table.header.cells[index].rpartition('.')[0]}.{part}"
    cells = table.column(table.header.cells.index(title)) if title in table.header.cells else [""] * len(table.rows)
    return [
        as_number(re.sub(r"^\[\s*(np\.float64\()?|[,)\]].*", "", cell) if cell[:1] == "[" else cell) for cell in cells
    ]


def _is_stimulus(table: Table, index: int) -> bool:
    title = table.header.cells[index]
    is_keyboard = title.endswith(".started") and title.replace(".started", ".rt") in table.header.cells
    is_response = has_word(title, RESPONSE) and not has_word(title, "cue")
    return not (is_keyboard or is_response or has_word(title, f"{_NO_STIMULUS}|{_TRIGGER}"))


def _has_end(table: Table, index: int) -> bool:
    return any(time is not None for time in _part(table, index, "stopped"))


def scanner_runs(table: Table, runs: list[list[Event]], is_alone: bool, context: Context) -> list[Run]:
    """Builder's clock starts with the program, and runs on through instructions and breaks."""
    given = sorted(context.reading.start)
    trials = sum(map(len, runs))
    triggers = _triggers(table, _is_named_trigger, trials, context)
    triggers = triggers or _triggers(table, lambda name: _got_only_pulses(table, name, trials), trials, context)
    starts = given if is_alone and len(given) > 1 else sorted(triggers)
    earliest = min(starts[:1] + given, default=-np.inf) - (_LONGEST_LEAD if given else LOG_LAG)
    early = [event.place for run in runs for event in run if event.onset < earliest]
    later = trials - len(early)
    if not given and len(early) * len(starts) >= 0.75 * later > 0:
        doubt = f"{len(early)} trials come before any trigger, and may be practice or a run whose trigger is not logged"
        raise undecided(early[0], doubt, "each run's first scan with --start")
    if later:
        note = "a trial before the scanner's start is left out as practice"
        runs = [context.without(run, lambda event: event.onset < earliest, "before the run", note) for run in runs]
    runs = [run for run in runs if run]
    if len(runs) == 1 and context.reading.run_column is None:
        runs = [run for run in cut_at(starts, runs[0]) if run]
    firsts = [min(event.onset for event in run) for run in runs]
    found: list[Run] = []
    for run, first, earlier in zip(runs, firsts, [-np.inf, *firsts], strict=False):
        start = max((time for time in triggers if earlier + LOG_LAG < time <= first + LOG_LAG), default=None)
        if start is not None and not (found and start < max(event.onset for event in found[-1].events)):
            found.append(Run(run, start, triggers[start]))
        elif given or max(firsts) <= _LONGEST_LEAD or (found and found[0].start_from in triggers.values()):
            found.append(Run(run))
        else:
            found.append(Run(run, first, "the first trial"))
            context.notes.append(
                f"{table.source}: no scanner trigger is logged, so each run is taken to start with its first trial. "
                "--start sets it."
            )
    if not (given or triggers) and max(firsts, default=0) <= _LONGEST_LEAD:
        context.notes.append(f"{table.source}: no scanner trigger is logged, so 0 is the first scan. --start sets it.")
    if not given and (waited := [run for run in found if run.start in triggers]):
        times = ", ".join(f"{run.start:.2f}" for run in waited)
        context.notes.append(
            f"{table.source}: a run starts where {waited[0].start_from} ends, at {times} s on PsychoPy's clock. "
            "--start sets it."
        )
    return found


def _is_named_trigger(name: str) -> bool:
    is_about_scan = has_word(name, "wait(ing)?|start") and has_word(name, "scan|f?mri?")
    return is_about_scan or has_word(name, _TRIGGER) or has_word(word(name), _TRIGGER)


def _got_only_pulses(table: Table, name: str, trials: int) -> bool:
    keys = [] if (index := table.find(f"{name}.keys")) is None else list(filter(None, table.column(index)))
    return 0 < 4 * len(keys) <= trials and all(map(_PULSE_KEY.match, keys))


def _triggers(table: Table, waits_for_scan: Callable[[str], bool], trials: int, context: Context) -> dict[float, str]:
    """The times at which a wait for the scanner ended, each with the component that waited."""
    titles = table.header.cells
    clocks = [table.numbers(at) for at, title in enumerate(titles) if title.endswith((".started", ".stopped"))]
    logged = np.nan_to_num(np.array(clocks, dtype=float), nan=-np.inf)
    before = np.maximum.accumulate(np.r_[0, logged.max(axis=0)[:-1]])  # the latest time above each row
    pressed: dict[float, str] = {}
    stopped: dict[tuple[int, float, float], str] = {}
    doubtful: dict[int, str] = {}  # by row
    for index, name in ((at, quoted(own)) for at, own in _started(table).items() if waits_for_scan(own)):
        parts = [*zip(table.numbers(index), _part(table, index, "rt"), _part(table, index, "stopped"), strict=True)]
        timed = {rt for start, rt, _ in parts if start is not None}  # Builder may repeat these on every later row
        doubtful |= {row: name for row, (_, rt, _) in enumerate(parts) if rt is not None and rt not in timed}
        waits = [
            (row, start, end, rt is not None)
            for row, (start, rt, stop) in enumerate(parts)
            if start is not None and (end := stop if rt is None else start + rt) is not None
            if rt is not None or end - start > _SAME_MOMENT  # a routine that is skipped ends at once
        ]
        if 4 * len(waits) > max(trials, 4):  # a wait for the next pulse in every trial
            waits = [wait for wait in waits if wait[2] - wait[1] > _LONGEST_TR]
        for row, start, end, by_key in waits:
            # With screen sync off, .started counts from the routine's own start.
            next_time = logged[logged >= end - LOG_LAG].min(initial=np.inf)
            if start < before[row] - _LONGEST_TR or (by_key and start <= 1 and next_time > end + _LONGEST_TR):
                doubtful[row] = name
            elif next((time for time in logged[:, row + 1 :].max(axis=0) if time >= 0), end) < end - 1:
                doubtful[row] = name  # the clock was set back
            elif by_key:
                pressed[end] = name
            else:
                stopped[row, start, end] = name
    for row, name in doubtful.items():
        if not context.reading.start and all(row != own for own, _, _ in stopped):
            raise undecided(
                table.rows[row].place,
                f"the time of {name} is missing or on another clock than the trials', as with screen sync off or a "
                "reset, so the first scan's time on PsychoPy's clock cannot be known",
                "it with --start",
            )
    # A routine may go on after the pulse that its keyboard logs.
    ends = {end: name for (_, start, end), name in stopped.items() if not any(start < key <= end for key in pressed)}
    # A loop may count the first pulses one by one.
    later = {b for a, b in pairwise(sorted(pressed)) if b - a <= _LONGEST_TR and pressed[a] == pressed[b]}
    return ends | {time: name for time, name in pressed.items() if time not in later}
