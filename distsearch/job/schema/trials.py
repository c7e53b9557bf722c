"""A trial job: its keys, their types and their limits. Each key's docstring is its entry in the manual's reference."""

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
    """A pause that varies is written as a table with these keys. See docs/trials.md#pauses."""

    law: Literal["uniform", "exponential"] | None = None
    """The law whose quantiles the pauses are. Without one, distsearch chooses the pauses within the limits."""
    min: Gap
    """The shortest pause, in seconds."""
    mean: Gap | None = None
    """The mean pause, in seconds. A uniform law needs none."""
    max: Gap
    """The longest pause, in seconds."""


class ResponseSection(Section):
    """A duration that the participant sets is a table with these keys. See
    docs/trials.md#what-the-participant-decides.
    """

    min: Short
    """The shortest response time, in seconds."""
    mean: Short
    """The mean response time, in seconds."""
    max: Short
    """The longest response time, in seconds. So much time is set aside, unless the event is self-paced."""
    sd: Annotated[float, Field(ge=0.001)] | None = None
    """The SD of the response times. By default they follow a Beta law whose parameters sum to 6."""
    self_paced: bool = False
    """Whether what follows starts at the response, and not at the end of the time set aside."""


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
    """An event is one part of a trial, such as a cue, a target or feedback."""

    name: Template | None = None
    """The regressor that the event feeds, once `{trial}`, `{outcome}`, `{switch}` and any `{FACTOR}` are filled in.
    An event with no name only takes time.
    """
    duration: Duration = 0.0
    """The seconds that the event lasts, where 0 is an impulse. It may also be a response time, or the name of a
    column of `values` that has each row's seconds.
    """
    pause: Pause | None = None
    """The seconds from the event's end to the next one's start: a number, a list to deal out, or a table. After a
    trial's last event it is by default the `iti`.
    """
    modulators: Annotated[list[Name], BeforeValidator(as_list)] = []
    """The columns of `values`, `kind_values` or `matrices` that scale the event's response. Each adds the regressor
    `EVENT_by_COLUMN`.
    """


class GroupSection(Section):
    """Each `[[trials]]` is a group of kinds of trial that are built alike. See docs/trials.md."""

    names: KindNames
    """The kinds of trial. A table of factors and their levels makes a kind for each combination."""
    count: Counts | None = None
    """The trials of each kind in every run: one number for all kinds, or one for each."""
    run_counts: list[Counts] | None = None
    """In place of `count`, such a count for each run, as in `[[10, 10], [20, 0]]`."""
    total: Counts | None = None
    """In place of `count`, the trials of each kind over all runs, which are split as evenly as can be."""
    duration: Duration | None = None
    """In place of `events`, the duration of a single event that is named after the trial."""
    events: Annotated[list[EventSection], Field(min_length=1, max_length=16)] | None = None
    """The events of a trial, in their order."""
    outcomes: Probabilities | None = None
    """What the participant may bring about, with chances that sum to 1. One outcome is drawn for each trial,
    independently, and all its events share it.
    """
    values: dict[str, Annotated[list[Any], BeforeValidator(_cells)]] = {}
    """The stimuli and the modulators' values, as columns with an entry for each row. In a job file it may instead be
    the name of a CSV, TSV or Excel file beside the job. See docs/stimuli.md.
    """
    untied: Several | None = None
    """The columns of `values` that say nothing about which trials a row is for."""
    kind_values: dict[Name, list[Annotated[float, Field(ge=-1e100, le=1e100)]]] = {}
    """Modulators that the kind fixes, with a number for each kind, as in `kind_values.load = [1, 3, 5]`."""
    matrices: dict[Name, list[list[Annotated[float, Field(ge=-1e100, le=1e100)]]]] = {}
    """Modulators that depend on the trial before, with a row for each previous kind of the group and a column for
    each present one. A trial that follows none of the group has the weight 0.
    """
    ties: dict[str, dict[str, Annotated[Several, Field(min_length=1)]]] | None = None
    """For a column of `values`, which kinds, levels or families each of its values stands for. See
    docs/stimuli.md#which-trials-a-row-is-for.
    """
    run_column: str | None = None
    """The column of `values` that names each row's run."""
    spread_items: bool | None = None
    """Whether each run and each block shows the rows evenly. By default it does if the rows are items. See
    docs/stimuli.md#items.
    """

    only_if_set = ("untied", "ties", "run_column", "spread_items")

    @property
    def duration_columns(self) -> list[str]:
        """The columns of its values that give events their lengths."""
        durations = [event.duration for event in self.events] if self.events else [self.duration]
        return [duration for duration in durations if isinstance(duration, str)]


class CueSection(Section):
    """A block's cue is an event before its first trial."""

    name: Template = "cue_{block}"
    """The regressor that the cue feeds. `{block}` stands for the block's name."""
    duration: Short = 0.0
    """The seconds that the cue lasts."""
    pause: Gap = 0.0
    """The seconds from the cue's end to the block's first trial."""


class BlockSection(Section):
    """Each of these describes a block that `experiment.blocks` names. See docs/trials.md#blocks."""

    trials: Annotated[dict[str, Annotated[int, Field(ge=0, le=MOST_TRIALS)]], Field(min_length=1)]
    """The block's trials of each kind, in place of `count`. A level or a family gives each of its kinds so many."""
    cue: CueSection | None = None
    """An event before the block's first trial."""
    sustained: Template | None = None
    """The name of a regressor that lasts from the block's first trial to the end of its last one's pause."""
    rest: Seconds | None = None
    """The seconds of rest after the block, in place of `experiment.rest`."""


class TaskSection(Section):
    """This section lays out the runs of a trial job."""

    tr: Annotated[float, Field(ge=0.05, le=60)]
    """The seconds from one scan to the next."""
    iti: Pause = [0.0]
    """The seconds from a trial's end to the next one's start: a number, a list to deal out, or a table."""
    runs: Annotated[int, Field(ge=1, le=MOST_RUNS)] = 1
    """The number of runs. Each has its own order, and the criterion is for all of them together."""
    blocks: Annotated[Any, AfterValidator(_block_order)] = 1
    """A number cuts each run into so many stretches, with every kind split evenly among them. A list names a run's
    blocks in their order, and a list of such lists does so for each run.
    """
    rest: Seconds = 0.0
    """The seconds of rest that are added between blocks."""
    lead_in: Seconds = 0.0
    """The seconds of scanning before a run's first trial."""
    lead_out: Seconds = 0.0
    """The seconds of scanning after the pause of a run's last trial."""
    time_step: Annotated[float, Field(ge=0.001, le=60)] = 0.1
    """The grain of jittered pauses, in seconds. Each is its `min` plus a whole number of these steps."""
    switch_between: Several = []
    """A factor, or a list of kinds and families. Going from one to another is a switch. By default any change of
    kind is one.
    """
    sessions: Annotated[list[Annotated[int, Field(ge=1, le=MOST_RUNS)]], Field(min_length=1)] | None = None
    """The runs in each visit, as in `[4, 2]`, and `runs` is then their sum. Exported files get `ses-01` and so on,
    and number each visit's runs from 1.
    """

    only_if_set = ("sessions",)

    @model_validator(mode="before")
    @classmethod
    def _runs_of_the_sessions(cls, given: Any) -> Any:
        sessions = given.get("sessions") if isinstance(given, dict) else None
        is_sound = isinstance(sessions, list) and sessions and all(type(runs) is int and runs > 0 for runs in sessions)
        return {"runs": sum(sessions or [])} | given if is_sound else given


class PartnersSection(Section):
    """Each of these rules gives every `then` trial an earlier `first` trial to itself. See docs/stimuli.md#partners."""

    first: Several
    """The kinds that come first."""
    then: Several
    """The kinds that follow a partner."""
    after: After
    """How many places earlier the partner stands: a number, or `[least, most]`. With `"later run"`, it stands in any
    earlier run.
    """
    same_row: bool | None = None
    """Whether the later trial shows its partner's row of `values`. By default it does if both draw on the same
    items.
    """

    only_if_set = ("same_row",)


class RulesSection(Section):
    """These rules hold within each run and across its blocks. A family or a level may stand for a kind."""

    max_repeats: Repeats | None = None
    """The most trials in a row: one number for every kind, or a table such as `{ stop = 2, plus = 3 }`."""
    min_between: Repeats | None = None
    """The fewest other trials between two trials of a kind: one number for every kind, or a table."""
    max_between: Repeats | None = None
    """The most other trials between two trials of a kind: one number for every kind, or a table. The trials before
    the first and after the last are not limited.
    """
    min_between_items: Annotated[int, Field(ge=0, le=MOST_TRIALS)] | None = None
    """The fewest other trials between two showings of one stimulus. See docs/stimuli.md#items."""
    not_first: Several = []
    """The kinds that may not open a run."""
    not_last: Several = []
    """The kinds that may not end a run."""
    not_next: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = []
    """Pairs such as `[["catch", "win"]]`, in which the second never comes straight after the first."""
    pinned: dict[str, Several] = {}
    """The kinds that may stand at a place, as in `{ 1 = "standard", -1 = ["a", "b"] }`, where -1 is the last."""
    balanced_transitions: Literal["run", "experiment"] | None = None
    """Over each run, or over the whole experiment, each kind follows each equally often, to within one and barred
    pairs aside. With unequal counts, each pair comes within one of its expected count.
    """
    switches: Annotated[int, Field(ge=0, le=MOST_TRIALS)] | None = None
    """The exact number of switches in a run, as `experiment.switch_between` defines them."""
    partners: Annotated[list[PartnersSection], BeforeValidator(as_list)] = []
    """Rules by which one trial repeats or answers an earlier one."""
    max_predictability: Annotated[Any, AfterValidator(_limit)] = 0.0
    """The limit on simple patterns: a number from -1 up, or `"none"`. With `max_bits = "none"` its default is 0. See
    docs/predictability.md.
    """
    max_bits: Annotated[Any, AfterValidator(_budget)] = None
    """How much of a design may be foreseen, in bits for each trial: a number, `"default"` or `"none"`. With `"none"`
    the design is searched for and not drawn, and may hold rules that can be learnt. That is also the default if
    `max_predictability` is `"none"`. See docs/drawing.md#the-budget.
    """
    edition: Annotated[int, Field(ge=FIRST_EDITION, le=EDITION)] = EDITION
    """Write 1 for the methods and defaults of release 0.1, which leaves `max_bits` unset and searches. See
    docs/upgrading.md.
    """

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
    """Each of these is one run of your own design."""

    seconds: Annotated[float, Field(gt=0, le=1e5)]
    """The length of the run."""
    trials: Annotated[list[str], Field(min_length=1, max_length=MOST_TRIALS)]
    """The kinds of its trials, in their order."""
    onsets: list[Annotated[float, Field(ge=-1e5, le=1e5)]]
    """The onsets of all their events, and then the end of the last pause."""


class SourceSection(Section):
    """`init --from` writes your own design here, for the result to be compared with. It changes no design."""

    checksum: str
    """A digest of the job's trials. If you edit their kinds, counts or durations, the comparison ends with a note."""
    runs: Annotated[list[SourceRunSection], Field(min_length=1, max_length=MOST_RUNS)]
    """The runs of your design."""


class CohortSection(Section):
    """With this section, each participant gets a design of their own. See docs/cohort.md."""

    participants: Annotated[int, Field(ge=1, le=MOST_PARTICIPANTS)]
    """The number of participants. You may raise it later, and the earlier ones keep their designs."""
    block_order: Annotated[Any, AfterValidator(_orders_of_blocks)] = None
    """`"balanced"` counterbalances the order of the blocks over the participants. You may instead list the orders to
    deal out, each written like `experiment.blocks`.
    """
    run_order: Annotated[Any, AfterValidator(_orders_of_runs)] = None
    """`"balanced"` counterbalances the order of runs that differ. You may instead list the orders by the runs'
    numbers, as in `[[1, 2, 3], [3, 2, 1]]`.
    """
    balance: bool = True
    """Whether the designs are drawn so that their order effects cancel over the group. That costs part of the gain."""
    newcomers_predictability: Annotated[float, Field(ge=-1, le=1e6)] | None = None
    """You need never write this. In the stored job of a cohort that release 0.1 began, it is the
    `max_predictability` of the participants who are added now.
    """

    only_if_set = ("block_order", "run_order", "newcomers_predictability")


class TrialJob(Job):
    """A job with `[[trials]]`."""

    experiment: TaskSection  # type: ignore[assignment]
    """The timing of the scans and of the runs."""
    constraints: RulesSection = RulesSection()  # type: ignore[assignment]
    """The rules that every design keeps."""
    trials: Annotated[list[GroupSection], Field(min_length=1, max_length=64)]
    """The groups of kinds of trial."""
    blocks: dict[Name, BlockSection] = {}
    """The named blocks."""
    families: dict[Name, Several] = {}
    """Each line, such as `plus = ["paired", "unpaired"]`, gives several kinds one name for use in rules."""
    source: SourceSection | None = None
    """The design that the job was made from."""
    cohort: CohortSection | None = None
    """The participants."""
