"""A trial job: its keys, their types and their limits."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from distsearch.job.schema.common import Job, Seconds, Section, as_list

MOST_RUNS = 32
MOST_TRIALS = 1000
MOST_PARTICIPANTS = 2000
LONGEST_EVENT = 120
LATER_RUN = "later run"
DRAWN_LIMIT = 6.0  # the default of max_predictability under a budget of information
FIRST_EDITION, EDITION = 1, 2  # of a trial job's methods and defaults: see job/earlier.py


def _usable(name: str) -> str:
    """Names go into tables as they are, so none may pass for a formula, a missing value or a second cell."""
    if not re.fullmatch(r'[\w{][^"]{0,79}', name) or not name.isprintable() or name != name.strip() or name == "n/a":
        raise ValueError("start a name with a letter or a digit, and keep it to 80 characters with no quotes or tabs")
    return name


def _plain(name: str) -> str:
    if "{" in name or "}" in name:
        raise ValueError("braces are for events' names")
    return _usable(name)


def _shape(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Section) else "<plain>"


def _duration_shape(value: Any) -> str:
    """Text that starts like a number, as "2 s" does, is a slip and names no column."""
    return "<text>" if isinstance(value, str) and not re.match(r"[-+.\d]", value) else _shape(value)


def _lags_shape(value: Any) -> str:
    return "<text>" if isinstance(value, str) else "<plain>"


def _later_run(value: str) -> str:
    if value != LATER_RUN:
        raise ValueError(f'write a number of trials, or [least, most], or "{LATER_RUN}"')
    return value


def _cells(column: Any) -> Any:
    cells = column if isinstance(column, list) else []
    if cells and all(type(cell) is str or (type(cell) in (int, float, bool) and abs(cell) < 1e100) for cell in cells):
        return column
    raise ValueError("write a list of numbers or texts, with one entry for each row")


def _limit(value: Any) -> Any:
    if value != "none" and not (type(value) in (int, float) and -1 <= value <= 1e6):
        raise ValueError('write a number from -1 up, or "none"')
    return value if value == "none" else float(value)


def _budget(value: Any) -> Any:
    if value not in (None, "default", "none") and not (type(value) in (int, float) and 0 < value <= 100):
        raise ValueError('write the bits for each trial, above 0, such as 0.1; or "default", or "none"')
    return float(value) if type(value) is int else value


def _block_order(value: Any) -> Any:
    runs = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
    named = all(isinstance(run, list) and run and all(type(name) is str for name in run) for run in runs)
    if not named and not (type(value) is int and 1 <= value <= MOST_TRIALS):
        raise ValueError("write the number of blocks in a run, or their names in order, or such a list for each run")
    return value


def _is_list_of(value: Any, item: type, depth: int) -> bool:
    if not depth:
        return type(value) is item
    is_sized = isinstance(value, list) and 0 < len(value) <= MOST_PARTICIPANTS
    return is_sized and all(_is_list_of(each, item, depth - 1) for each in value)


def _orders_of_blocks(value: Any) -> Any:
    if value not in (None, "balanced") and not (_is_list_of(value, str, 2) or _is_list_of(value, str, 3)):
        raise ValueError('write "balanced", or a list of orders such as [["easy", "hard"], ["hard", "easy"]]')
    return value


def _orders_of_runs(value: Any) -> Any:
    if value not in (None, "balanced") and not _is_list_of(value, int, 2):
        raise ValueError('write "balanced", or a list of orders of the runs\' numbers, such as [[1, 2], [2, 1]]')
    return value


Name = Annotated[str, AfterValidator(_plain)]
Template = Annotated[str, AfterValidator(_usable)]
Names = Annotated[list[Name], Field(min_length=1), BeforeValidator(as_list)]
Several = Annotated[list[str], BeforeValidator(as_list)]
Short = Annotated[float, Field(ge=0, le=LONGEST_EVENT)]
Gap = Annotated[float, Field(ge=0, le=600)]
Counts = Annotated[list[Annotated[int, Field(ge=0, le=10**6)]], Field(min_length=1), BeforeValidator(as_list)]
Most = Annotated[int, Field(ge=1, le=10**6)]
Probabilities = Annotated[dict[Name, Annotated[float, Field(gt=0, le=1)]], Field(min_length=1, max_length=32)]


class JitterSection(Section):
    law: Literal["uniform", "exponential"] | None = None
    min: Gap
    mean: Gap | None = None
    max: Gap


class ResponseSection(Section):
    min: Short
    mean: Short
    max: Short
    sd: Annotated[float, Field(ge=0.001)] | None = None
    self_paced: bool = False


_PLAIN, _TABLE, _BY_SHAPE = Tag("<plain>"), Tag("<table>"), Discriminator(_shape)
_TEXT = Tag("<text>")
Listed = Annotated[list[Gap], Field(min_length=1, max_length=MOST_TRIALS), BeforeValidator(as_list)]
Pause = Annotated[Annotated[Listed, _PLAIN] | Annotated[JitterSection, _TABLE], _BY_SHAPE]
Duration = Annotated[
    Annotated[Short, _PLAIN] | Annotated[str, _TEXT] | Annotated[ResponseSection, _TABLE],
    Discriminator(_duration_shape),
]
Lags = Annotated[list[Most], Field(min_length=1, max_length=2), BeforeValidator(as_list)]
After = Annotated[
    Annotated[Lags, _PLAIN] | Annotated[str, AfterValidator(_later_run), _TEXT], Discriminator(_lags_shape)
]
KindNames = Annotated[Annotated[Names, _PLAIN] | Annotated[dict[Name, Names], Field(min_length=1), _TABLE], _BY_SHAPE]
Repeats = Annotated[Annotated[Most, _PLAIN] | Annotated[dict[str, Most], _TABLE], _BY_SHAPE]


class EventSection(Section):
    name: Template | None = None
    duration: Duration = 0.0
    pause: Pause | None = None
    modulators: Annotated[list[Name], BeforeValidator(as_list)] = []


class GroupSection(Section):
    names: KindNames
    count: Counts | None = None
    run_counts: list[Counts] | None = None
    total: Counts | None = None
    duration: Duration | None = None
    events: Annotated[list[EventSection], Field(min_length=1, max_length=16)] | None = None
    outcomes: Probabilities | None = None
    values: dict[str, Annotated[list[Any], BeforeValidator(_cells)]] = {}
    untied: Several | None = None
    kind_values: dict[Name, list[Annotated[float, Field(ge=-1e100, le=1e100)]]] = {}
    matrices: dict[Name, list[list[Annotated[float, Field(ge=-1e100, le=1e100)]]]] = {}
    ties: dict[str, dict[str, Annotated[Several, Field(min_length=1)]]] | None = None
    run_column: str | None = None
    spread_items: bool | None = None

    only_if_set = ("untied", "ties", "run_column", "spread_items")

    @property
    def duration_columns(self) -> list[str]:
        """The columns of its values that give events their lengths."""
        durations = [event.duration for event in self.events] if self.events else [self.duration]
        return [duration for duration in durations if isinstance(duration, str)]


class CueSection(Section):
    name: Template = "cue_{block}"
    duration: Short = 0.0
    pause: Gap = 0.0


class BlockSection(Section):
    trials: Annotated[dict[str, Annotated[int, Field(ge=0, le=MOST_TRIALS)]], Field(min_length=1)]
    cue: CueSection | None = None
    sustained: Template | None = None
    rest: Seconds | None = None


class TaskSection(Section):
    tr: Annotated[float, Field(ge=0.05, le=60)]
    iti: Pause = [0.0]
    runs: Annotated[int, Field(ge=1, le=MOST_RUNS)] = 1
    blocks: Annotated[Any, AfterValidator(_block_order)] = 1
    rest: Seconds = 0.0
    lead_in: Seconds = 0.0
    lead_out: Seconds = 0.0
    time_step: Annotated[float, Field(ge=0.001, le=60)] = 0.1
    switch_between: Several = []
    sessions: Annotated[list[Annotated[int, Field(ge=1, le=MOST_RUNS)]], Field(min_length=1)] | None = None

    only_if_set = ("sessions",)

    @model_validator(mode="before")
    @classmethod
    def _runs_of_the_sessions(cls, given: Any) -> Any:
        sessions = given.get("sessions") if isinstance(given, dict) else None
        is_sound = isinstance(sessions, list) and sessions and all(type(runs) is int and runs > 0 for runs in sessions)
        return {"runs": sum(sessions or [])} | given if is_sound else given


class PartnersSection(Section):
    first: Several
    then: Several
    after: After
    same_row: bool | None = None

    only_if_set = ("same_row",)


class RulesSection(Section):
    max_repeats: Repeats | None = None
    min_between: Repeats | None = None
    max_between: Repeats | None = None
    min_between_items: Annotated[int, Field(ge=0, le=MOST_TRIALS)] | None = None
    not_first: Several = []
    not_last: Several = []
    not_next: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = []
    pinned: dict[str, Several] = {}
    balanced_transitions: Literal["run", "experiment"] | None = None
    switches: Annotated[int, Field(ge=0, le=MOST_TRIALS)] | None = None
    partners: Annotated[list[PartnersSection], BeforeValidator(as_list)] = []
    max_predictability: Annotated[Any, AfterValidator(_limit)] = 0.0
    max_bits: Annotated[Any, AfterValidator(_budget)] = None  # only the first edition leaves it so, and then searches
    edition: Annotated[int, Field(ge=FIRST_EDITION, le=EDITION)] = EDITION

    only_if_set = ("max_bits", "min_between", "max_between", "min_between_items")

    @model_validator(mode="before")
    @classmethod
    def _budget_and_limit(cls, given: Any) -> Any:
        """The default of each depends on the other."""
        if not isinstance(given, dict) or given.get("edition") == FIRST_EDITION:
            return given
        bits = given.get("max_bits")
        if bits is None:
            bits = "none" if given.get("max_predictability") == "none" else "default"
        return {"max_predictability": 0.0 if bits == "none" else DRAWN_LIMIT} | given | {"max_bits": bits}


class SourceRunSection(Section):
    seconds: Annotated[float, Field(gt=0, le=1e5)]
    trials: Annotated[list[str], Field(min_length=1, max_length=MOST_TRIALS)]  # their kinds, in order
    onsets: list[Annotated[float, Field(ge=-1e5, le=1e5)]]  # of all their events, and then the end of the last pause


class SourceSection(Section):
    """The design that the job was made from. It changes no design, and is what the result is compared with."""

    checksum: str
    runs: Annotated[list[SourceRunSection], Field(min_length=1, max_length=MOST_RUNS)]


class CohortSection(Section):
    participants: Annotated[int, Field(ge=1, le=MOST_PARTICIPANTS)]
    block_order: Annotated[Any, AfterValidator(_orders_of_blocks)] = None
    run_order: Annotated[Any, AfterValidator(_orders_of_runs)] = None
    balance: bool = True
    newcomers_predictability: Annotated[float, Field(ge=-1, le=1e6)] | None = None  # see job/earlier.py

    only_if_set = ("block_order", "run_order", "newcomers_predictability")


class TrialJob(Job):
    """A job with [[trials]]."""

    experiment: TaskSection  # type: ignore[assignment]
    constraints: RulesSection = RulesSection()  # type: ignore[assignment]
    trials: Annotated[list[GroupSection], Field(min_length=1, max_length=64)]
    blocks: dict[Name, BlockSection] = {}
    families: dict[Name, Several] = {}
    source: SourceSection | None = None
    cohort: CohortSection | None = None
