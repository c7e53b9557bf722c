"""Decide what each of a table's columns means."""

import re
from dataclasses import dataclass, field, replace

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.plan import COLUMNS as DESIGN_COLUMNS
from distsearch.timing.read.formats import psychopy
from distsearch.timing.read.steps.cells import as_number
from distsearch.timing.read.steps.conditions import RESPONSE
from distsearch.timing.read.steps.headers import HEADERS, Table, is_logged, kind_columns, rank, word
from distsearch.timing.read.steps.options import Reading
from distsearch.timing.read.steps.rules import has_word, undecided
from distsearch.wording import quoted, some

_CONDITION = r"(trial|stim|task|block|exp)?(cond|\w*condition)s?(name|num(ber)?|code|label|id)?"
_KIND = re.compile(r"(type|category|trialname|eventname)$|^event$")
_CODE = re.compile("(event|stim|stimulus|trial)?code")
_NOT_CONDITION = rf"({RESPONSE}|answers?|acc(uracy)?|(in)?correct|errors?|\w*file(name)?s?)(type|category|cond)?"
_EXACT = {"trialtype": "trial_type"}


@dataclass(frozen=True)
class EventColumns:
    """The indices of the columns that give one event of each row."""

    onset: int
    duration: int | None
    end: int | None
    condition: tuple[int, ...]
    prefix: str = ""  # tells it from the row's other events
    optional: bool = False  # whether it is nothing without a name
    of_block: bool = False  # whether it belongs to a block, and not to the row's trial


@dataclass(frozen=True)
class Columns:
    events: list[EventColumns]
    weight: int | None
    run: int | None
    trial: int | None = None  # where a column marks the rows of each trial
    is_plan: bool = False  # whether distsearch wrote the table for a trial job
    items: dict[str, int] = field(default_factory=dict)  # those that may name stimuli, by header

    def by_role(self) -> dict[str, list[int]]:
        roles = {role: [getattr(own, role) for own in self.events] for role in ("onset", "duration", "end")}
        roles["condition"] = [index for own in self.events for index in own.condition]
        roles |= {"weight": [self.weight], "run": [self.run], "trial": [self.trial]}
        return {role: [index for index in indices if index is not None] for role, indices in roles.items()}


def choose_columns(table: Table, reading: Reading, notes: list[str]) -> Columns:
    titles = table.header.cells
    is_design = set(DESIGN_COLUMNS) <= set(titles)
    is_plan = is_design or {"trial_number", "trial_name"} <= set(titles) or {"trial_number", "event1"} <= set(titles)
    if is_design:  # any other columns hold the trials' values
        conditions, weight_column = reading.condition_column or ("event",), reading.weight_column or "none"
        reading = replace(reading, condition_column=conditions, weight_column=weight_column)
    chosen = reading.onset_column or reading.condition_column or reading.duration_column
    events = ([] if chosen else _exported_events(table)) or _events(table, reading, notes)
    weight = _column(table, "weight", reading.weight_column, notes)
    if weight is not None and reading.weight_column is None and all(x is None for x in table.numbers(weight)):
        weight = None
    trial = titles.index("trial" if is_design else "trial_number") if is_plan else None
    items = {title: index for index, title in enumerate(titles) if _holds_items(table, index)}
    return Columns(events, weight, _column(table, "run", reading.run_column, notes), trial, is_plan, items)


def _holds_items(table: Table, index: int) -> bool:
    return index == table.find("stim_file") or any(as_number(cell) is None for cell in table.levels(index))


def named_column(table: Table, title: str, option: str) -> int:
    if (index := table.find(title)) is None:
        raise table.refusal(f"there is no column {quoted(title)}", f"Give {option} one of them.")
    return index


def _exported_events(table: Table) -> list[EventColumns]:
    """Our own PsychoPy files for trials of several events."""
    return [
        EventColumns(onset, table.find(f"{title}_duration"), None, (name,), optional=True, of_block=title[0] == "b")
        for name, title in enumerate(table.header.cells)
        if re.fullmatch(r"(event|block)\d+", title) and (onset := table.find(f"{title}_onset")) is not None
    ]


def _events(table: Table, reading: Reading, notes: list[str]) -> list[EventColumns]:
    onsets = [named_column(table, title, "--onset-column") for title in reading.onset_column]
    onsets = list(dict.fromkeys(onsets)) or [_onset(table, notes)]
    condition = tuple(
        named_column(table, title, "--condition-column") for title in reading.condition_column if title != "none"
    )
    if not reading.condition_column:
        condition = _condition(table, notes)
    events = []
    for onset in onsets:
        title = table.header.cells[onset]
        duration = _beside(table, title, "duration", "dur")
        ends = (_beside(table, title, ending) for ending in ("offset", "stopped", "end", "stop", "end_time"))
        end = next((index for index in ends if index is not None and _follows(table, index, onset)), None)
        if title.endswith(".started"):
            duration = None  # Builder's NAME.duration is how long a key was held
        is_plain = len(onsets) == 1 and rank("onset", title) is not None and not word(title).startswith("stim")
        if reading.duration_column or is_plain or not _filled(table, duration, end):
            shared = _column(table, "duration", reading.duration_column, notes)
            if not reading.duration_column and _filled(table, shared) and _share_rows(table, onsets):
                named = table.header.cells[shared or 0]
                doubt = f"a row has several events, and {quoted(named)} may be the length of each or of the whole trial"
                raise undecided(table.header.place, doubt, f"--duration-column {quoted(named)} or none")
            if shared is not None or reading.duration_column:
                duration, end = shared, None
        prefix = re.sub(r"(?i)onset|\.started$", "", title).strip("_-. ") or title if len(onsets) > 1 else ""
        events.append(EventColumns(onset, duration, end if duration is None else None, condition, prefix))
    return events


def _share_rows(table: Table, onsets: list[int]) -> bool:
    """E-Prime logs 0 for an object that a row did not show."""
    return any(sum(map(bool, row)) > 1 for row in zip(*map(table.numbers, onsets), strict=True))


def _follows(table: Table, end: int, onset: int) -> bool:
    """Mostly, unlike a stop signal's flag, or E-Prime's 0 for what it did not log."""
    pairs = zip(table.numbers(onset), table.numbers(end), strict=True)
    return sum(1 if b >= a else -1 for a, b in pairs if a is not None and b is not None) >= 0


def _filled(table: Table, *columns: int | None) -> bool:
    return any(value is not None for index in columns if index is not None for value in table.numbers(index))


def _beside(table: Table, onset: str, *endings: str) -> int | None:
    """The column that is named like an onset column, such as cue_duration for cue_onset."""
    parts = ("(?i)onset|started$|start", "(?i)(onset|start)_?time")
    titles = (re.sub(part, ending, onset, count=1) for ending in endings for part in parts)
    return next((index for title in titles if title != onset and (index := table.find(title)) is not None), None)


def _column(table: Table, role: str, given: str | None, notes: list[str]) -> int | None:
    if given is not None:
        return None if given == "none" else named_column(table, given, f"--{role}-column")
    titles = table.header.cells
    matches = sorted(
        (
            not table.levels(index),
            priority,
            title != _EXACT.get(HEADERS[role][priority], HEADERS[role][priority]),
            index,
        )
        for index, title in enumerate(titles)
        if (priority := rank(role, title)) is not None
    )
    if not matches:
        return None
    chosen = matches[0][-1]
    if len(matches) > 1:
        other = matches[1][-1]
        if matches[0][:-1] == matches[1][:-1] and table.column(chosen) != table.column(other):
            raise InputError(
                f"{table.header.place}: two columns give the {role}, {some([titles[chosen], titles[other]])}. "
                f"Rename one, or choose with --{role}-column."
            )
        notes.append(
            f"{table.header.place}: the {role} is read from {quoted(titles[chosen])}, not {quoted(titles[other])}."
        )
    return chosen


def _onset(table: Table, notes: list[str]) -> int:
    index = _column(table, "onset", None, notes)
    titles = table.header.cells
    if index is not None and word(titles[index]).startswith("onset"):
        return index
    candidates = psychopy.onset_candidates(table)
    # In a list of trials, "time" or "start" may count from the trial's own beginning, or be the trial's own.
    if index is not None and psychopy.is_clock(table.numbers(index)):
        named = [each for each in candidates if "onset" in word(titles[each])]
        if "onset" in word(titles[index]) or all(table.column(each) == table.column(index) for each in named):
            return index
        candidates = [index, *named]
    # A lab that logs an onset of its own, beside Builder's, does so for the analysis.
    if len(best := [each for each in candidates if not is_logged(titles[each])] or candidates) == 1:
        others = f", not {some(titles[each] for each in candidates if each not in best)}" if candidates[1:] else ""
        notes.append(f"{table.header.place}: onsets are read from {quoted(titles[best[0]])}{others}.")
        return best[0]
    if candidates:
        raise InputError(
            f"{table.header.place}: several columns could give onsets: {some((titles[i] for i in candidates), 30)}. "
            "Name one with --onset-column, or repeat that option for each event of a trial."
        )
    if index is not None and len(set(table.column(index))) > 0.8 * len(table.rows) and len(table.rows) < 8:
        return index
    raise table.refusal(
        "no column gives onsets", "Add a column onset with seconds from the first scan, or name it with --onset-column."
    )


def _condition(table: Table, notes: list[str]) -> tuple[int, ...]:
    index = _column(table, "condition", None, notes)
    if index is not None and table.levels(index):
        return (index,)
    titles = table.header.cells
    likely = [
        index
        for index in kind_columns(table)
        if has_word(titles[index], _CONDITION) or _KIND.search(word(titles[index]))
        if not has_word(titles[index], _NOT_CONDITION)
    ]
    likely = likely or [index for index in kind_columns(table) if _CODE.fullmatch(word(titles[index]))]
    if not likely:
        return ()
    others = f", not {some(titles[index] for index in likely[1:])}" if likely[1:] else ""
    notes.append(
        f"{table.header.place}: conditions are read from {quoted(titles[likely[0]])}{others}. "
        "--condition-column chooses another."
    )
    return (likely[0],)
