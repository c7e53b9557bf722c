"""A task as its job describes it: kinds of trial, their events and pauses, and the runs that hold them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from distsearch.fmri.designs.ordering import Ordering
from distsearch.fmri.designs.trials.pauses import PER_SECOND, PausePool, ResponseTime
from distsearch.fmri.model.model import Model
from distsearch.wording import counted, listing


@dataclass(frozen=True)
class Step:
    """One event of a trial, and the pause after it."""

    name: str | None  # with {outcome} and {switch} still to fill; None for time that no regressor models
    duration: float | ResponseTime
    pool: int
    modulators: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        """The time that the schedule sets aside for the event."""
        if isinstance(law := self.duration, ResponseTime):
            return law.mean if law.self_paced else law.high
        return law

    @property
    def pace(self) -> ResponseTime | None:
        """The law of its duration, if the trial goes on as soon as the participant has answered."""
        return self.duration if isinstance(self.duration, ResponseTime) and self.duration.self_paced else None

    def regressor(self, outcome: str, switched: bool) -> str:
        assert self.name
        return self.name.replace("{outcome}", outcome).replace("{switch}", "switch" if switched else "repeat")


@dataclass(frozen=True)
class RowPool:
    """Rows of a group's values, and the kinds of trial that may show them."""

    kinds: tuple[int, ...]
    rows: tuple[int, ...]  # from 1
    tied_by: tuple[str, ...] = ()  # the columns that say so


@dataclass(frozen=True, eq=False)
class Group:
    """One [[trials]] section: kinds of trial that share their steps, outcomes and stimuli."""

    kinds: tuple[int, ...]
    outcomes: Mapping[str, float]  # probabilities; one outcome, with no name, where nothing depends on the participant
    values: Mapping[str, list] = field(default_factory=dict)  # by column, with a row for each stimulus
    matrices: Mapping[str, np.ndarray] = field(default_factory=dict)  # by kind of the group, or by previous and present
    row_pools: tuple[RowPool, ...] = ()  # one, unless rows are tied to kinds; none without values
    note: str | None = None  # if its values look as if they should be tied

    @property
    def rows(self) -> int:
        return len(next(iter(self.values.values()), []))

    def weights(self, modulator: str) -> np.ndarray:
        """A modulator's column or matrix, z-scored."""
        numbers = np.array(self.matrices[modulator] if modulator in self.matrices else self.values[modulator], float)
        return (numbers - numbers.mean()) / numbers.std()

    def weight_after(self, modulator: str, previous: int | None, kind: int) -> float:
        """A trial's weight in one of `matrices`; 0 if that looks back, and no trial of the group came before."""
        weights = self.weights(modulator)[..., self.kinds.index(kind)]
        if weights.ndim == 0:
            return float(weights)
        return float(weights[self.kinds.index(previous)]) if previous in self.kinds else 0.0


@dataclass(frozen=True)
class Kind:
    name: str
    group: int
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Block:
    size: int  # trials
    rest: float = 0.0  # before it
    name: str | None = None
    cue: str | None = None  # the regressor of an instruction between the rest and the first trial
    cue_seconds: float = 0.0
    cue_pause: float = 0.0
    sustained: str | None = None  # the regressor from the first trial's onset to the end of the last one's pause

    @property
    def cue_lead(self) -> float:
        """From the cue's onset to the first trial's."""
        return self.cue_seconds + self.cue_pause


@dataclass(frozen=True, eq=False)
class Task:
    """Times are in seconds. Trials are indexed through all runs."""

    tr: float
    lead_in: float
    lead_out: float
    time_step: float
    kinds: tuple[Kind, ...]
    groups: tuple[Group, ...]
    pools: tuple[PausePool, ...]
    blocks: tuple[tuple[Block, ...], ...]  # of each run
    ordering: Ordering
    max_predictability: float | None
    definition: str  # the job's keys that it was made from, as JSON
    sessions: tuple[int, ...] = ()  # the number of runs in each visit; none if the job names no visits

    @cached_property
    def conditions(self) -> tuple[str, ...]:
        """The regressors' names, in the order in which the job first gives them."""
        of_blocks = (name for block in self.all_blocks for name in (block.cue, block.sustained) if name)
        return tuple(dict.fromkeys([*self._trial_regressors(), *of_blocks]))

    def _trial_regressors(self) -> Iterator[str]:
        for kind in self.kinds:
            for outcome in self.groups[kind.group].outcomes:
                for step in (step for step in kind.steps if step.name):
                    for name in (step.regressor(outcome, switched) for switched in (True, False)):
                        yield from (name, *(f"{name}_by_{modulator}" for modulator in step.modulators))

    @property
    def runs(self) -> int:
        return len(self.blocks)

    @property
    def session_of(self) -> list[int]:
        """Each run's visit, from 0."""
        return [session for session, runs in enumerate(self.sessions or [self.runs]) for _ in range(runs)]

    @property
    def all_blocks(self) -> list[Block]:
        return [block for run in self.blocks for block in run]

    @cached_property
    def spans(self) -> list[slice]:
        """Each run's trial indices."""
        return [slice(start, stop) for start, stop in pairwise(self.ordering.run_start.tolist())]

    @property
    def trials(self) -> int:
        """The number of trials in all runs."""
        return self.spans[-1].stop

    @cached_property
    def step_pool(self) -> np.ndarray:
        """(kinds, most steps): the pool of the pause after each step; -1 past a kind's last."""
        steps = max(len(kind.steps) for kind in self.kinds)
        return np.array([[step.pool for step in kind.steps] + [-1] * (steps - len(kind.steps)) for kind in self.kinds])

    @cached_property
    def step_seconds(self) -> np.ndarray:
        """(kinds, most steps): each step's duration."""
        seconds = np.zeros(self.step_pool.shape)
        seconds[self.step_pool >= 0] = [step.seconds for kind in self.kinds for step in kind.steps]
        return seconds

    @cached_property
    def group_of(self) -> np.ndarray:
        return np.array([kind.group for kind in self.kinds])

    @cached_property
    def row_pools(self) -> list[RowPool]:
        return [pool for group in self.groups for pool in group.row_pools]

    @cached_property
    def row_pool_of(self) -> np.ndarray:
        """(kinds,): an index into `row_pools`, or -1. Trials may exchange rows only if theirs is the same."""
        indices = np.full(len(self.kinds), -1)
        for index, pool in enumerate(self.row_pools):
            indices[list(pool.kinds)] = index
        return indices

    @cached_property
    def pauses(self) -> list[list[np.ndarray]]:
        """For each run, each pool's pauses in microseconds."""
        uses = [(pool, (self.step_pool == index).sum(axis=1)) for index, pool in enumerate(self.pools)]
        return [[pool.pauses(int(counts @ use)) for pool, use in uses] for counts in self.ordering.counts]

    @cached_property
    def before(self) -> np.ndarray:
        """(trials,): seconds of lead-in, rest and cue before each trial."""
        before = np.zeros(self.trials)
        before[self.block_starts] = [block.rest + block.cue_lead for block in self.all_blocks]
        before[[span.start for span in self.spans]] += self.lead_in
        return before

    @property
    def block_starts(self) -> np.ndarray:
        """The first trial of every block, through all runs."""
        return np.cumsum([0] + [block.size for block in self.all_blocks])[:-1]

    @cached_property
    def seconds(self) -> list[float]:
        """Each run's length, which no order changes."""
        events = self.ordering.counts @ self.step_seconds.sum(axis=1) + self.lead_out
        pauses = [sum(int(pool.sum()) for pool in run) / PER_SECOND for run in self.pauses]
        return (events + pauses + [self.before[span].sum() for span in self.spans]).round(9).tolist()

    def notes(self) -> list[str]:
        """What may surprise about the rows of values."""
        notes = [group.note for group in self.groups if group.note]
        totals = self.ordering.counts.sum(axis=0)
        for number, group in enumerate(self.groups, 1):
            shown = {totals[list(pool.kinds)].sum() // len(pool.rows): pool for pool in group.row_pools}
            if len(shown) > 1:
                each = [f"{counted(n, 'time')} for {self.kinds[pool.kinds[0]].name!r}" for n, pool in shown.items()]
                notes.append(f"Each row of trials[{number}].values is shown {listing(each)}.")
        return notes

    def scans(self, seconds: float) -> int:
        return int(np.ceil(seconds / self.tr - 1e-6))

    @property
    def is_self_paced(self) -> bool:
        return any(step.pace for kind in self.kinds for step in kind.steps)


TrialModel = Model[Task]
