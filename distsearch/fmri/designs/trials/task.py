"""A task as its job describes it: kinds of trial, their events and pauses, and the runs that hold them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from distsearch.fmri.designs.ordering import Ordering
from distsearch.fmri.designs.pattern_statistics import REVISION
from distsearch.fmri.designs.trials.items import Pairing, RowDuration, RowPool
from distsearch.fmri.designs.trials.pauses import PER_SECOND, PausePool, ResponseTime
from distsearch.fmri.designs.views import View
from distsearch.fmri.model.model import Model


@dataclass(frozen=True)
class Step:
    """One event of a trial, and the pause after it."""

    name: str | None  # with {outcome} and {switch} still to fill; None for time that no regressor models
    duration: float | ResponseTime | RowDuration
    pool: int
    modulators: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        """The time that the schedule sets aside for the event; where each row has its own, their mean."""
        if isinstance(law := self.duration, RowDuration):
            return float(np.mean(law.seconds))
        if isinstance(law, ResponseTime):
            return law.mean if law.self_paced else law.high
        return float(law)

    @property
    def longest(self) -> float:
        if isinstance(law := self.duration, RowDuration):
            return max(law.seconds)
        return law.high if isinstance(law, ResponseTime) else law

    def seconds_of(self, row: int) -> float:
        """The time that is set aside in a trial that shows this row, from 1."""
        return self.duration.seconds[row - 1] if isinstance(self.duration, RowDuration) else self.seconds

    @property
    def pace(self) -> ResponseTime | None:
        """The law of its duration, if the trial goes on as soon as the participant has answered."""
        return self.duration if isinstance(self.duration, ResponseTime) and self.duration.self_paced else None

    def regressor(self, outcome: str, switched: bool) -> str:
        assert self.name
        return self.name.replace("{outcome}", outcome).replace("{switch}", "switch" if switched else "repeat")


@dataclass(frozen=True, eq=False)
class Group:
    """One [[trials]] section: kinds of trial that share their steps, outcomes and stimuli."""

    kinds: tuple[int, ...]
    outcomes: Mapping[str, float]  # probabilities; one outcome, with no name, where nothing depends on the participant
    values: Mapping[str, list] = field(default_factory=dict)  # by column, with a row for each stimulus
    matrices: Mapping[str, np.ndarray] = field(default_factory=dict)  # by kind of the group, or by previous and present
    labels: tuple[tuple[str, ...], ...] = ()  # what each row shows. Rows of two groups with one label are one item
    are_items: bool = False  # whether a column of text differs in every row, and so makes the labels
    rows_for: tuple[tuple[int, ...], ...] = ()  # for each of its kinds, the rows that it may show, from 1
    tied_by: tuple[str, ...] = ()  # the columns that say so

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


BlockOrder = tuple[tuple[str, ...], ...]  # the names of each run's blocks


@dataclass(frozen=True)
class CohortOrders:
    """The orders that a cohort deals out. Where there are none, everyone has the job's."""

    blocks: tuple[BlockOrder, ...] = ()
    runs: tuple[tuple[int, ...], ...] = ()  # which of the job's runs comes first, second and so on
    kinds: tuple[tuple[int, ...], ...] = ()  # of all trials, in place of `blocks` where each trial stands for a block

    @property
    def sizes(self) -> tuple[int, int]:
        """How many orders of blocks there are, and how many of runs."""
        return len(self.blocks or self.kinds) or 1, len(self.runs) or 1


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
    row_pools: tuple[RowPool, ...] = ()
    pairings: tuple[Pairing, ...] = ()
    min_between_items: int = 0
    value_notes: tuple[str, ...] = ()  # what the summary says of the rows of values
    views: tuple[View, ...] = ()  # that the tests of predictability take as orders of their own
    tests_revision: int = REVISION  # of those tests
    orders: CohortOrders = CohortOrders()
    arranged_from: "Task | None" = None  # the job's own task, if this is a participant's: see arrangements.py

    @property
    def as_written(self) -> "Task":
        return self.arranged_from or self

    @cached_property
    def conditions(self) -> tuple[str, ...]:
        """The regressors' names, in the order in which the job first gives them."""
        of_blocks = (name for block in self.as_written.all_blocks for name in (block.cue, block.sustained) if name)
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

    @property
    def later_partners(self) -> tuple[Pairing, ...]:
        """The rules whose `then` trials come in a later run than their partners."""
        return tuple(pairing for pairing in self.pairings if not pairing.lags)

    @cached_property
    def followers(self) -> frozenset[int]:
        """The kinds that show their partners' rows, and so are in no pool."""
        return frozenset(kind for pairing in self.pairings if pairing.same_row for kind in pairing.then)

    @cached_property
    def row_pool_of(self) -> np.ndarray:
        """(runs, kinds): an index into `row_pools`, or -1. Trials may exchange rows only if theirs is the same."""
        indices = np.full(self.ordering.counts.shape, -1)
        for index, pool in enumerate(self.row_pools):
            indices[slice(None) if pool.run is None else pool.run, list(pool.kinds)] = index
        return indices

    @cached_property
    def item_of(self) -> np.ndarray:
        """(groups, rows + 1): a number for what each row shows, or -1."""
        numbers: dict[tuple[str, ...], int] = {}
        items = np.full((len(self.groups), 1 + max(group.rows for group in self.groups)), -1)
        for own, group in zip(items, self.groups, strict=True):
            own[1 : 1 + group.rows] = [numbers.setdefault(label, len(numbers)) for label in group.labels]
        return items

    @cached_property
    def row_of(self) -> np.ndarray:
        """(groups, items): each group's row for each item, or 0."""
        rows = np.zeros((len(self.groups), self.item_of.max() + 1), np.int64)
        groups, own = np.nonzero(self.item_of >= 0)
        rows[groups, self.item_of[groups, own]] = own
        return rows

    def items_in(self, pool: RowPool) -> set[int]:
        return set(self.item_of[self.group_of[pool.kinds[0]], list(pool.rows)].tolist())

    def most_in_a_run(self, pool: RowPool) -> np.ndarray:
        """(runs,): how often a run can show one of a pool's rows."""
        trials = pool.cells(self.ordering.counts).sum(axis=1)
        return -(-trials // len(pool.rows)) if pool.spread else np.minimum(trials, trials.sum() // len(pool.rows))

    def rows_matter(self, kind: int) -> bool:
        """Whether the row that a trial shows can change the criterion, as a modulator or a duration."""
        values, steps = self.groups[self.kinds[kind].group].values, self.kinds[kind].steps
        return any(isinstance(step.duration, RowDuration) or values.keys() & set(step.modulators) for step in steps)

    @cached_property
    def row_seconds(self) -> np.ndarray:
        """(groups, rows + 1, most steps): how much longer than `step_seconds` each row makes each step."""
        longer = np.zeros((*self.item_of.shape, self.step_pool.shape[1]))
        for own, group in zip(longer, self.groups, strict=True):
            for at, step in enumerate(self.kinds[group.kinds[0]].steps):
                if isinstance(step.duration, RowDuration):
                    own[1 : 1 + group.rows, at] = np.array(step.duration.seconds) - step.seconds
        return longer

    @cached_property
    def room_for_rows(self) -> np.ndarray:
        """(runs,): the most that the rows' own durations can add to a run, whichever rows it is dealt."""
        counts, longer = self.ordering.counts, self.row_seconds.sum(axis=2)
        room = np.zeros(self.runs)
        for pool in self.row_pools if longer.any() else ():
            trials, most = pool.cells(counts), self.most_in_a_run(pool)
            for group, run in product(set(self.group_of[list(pool.kinds)]), range(self.runs)):
                own = trials[run, self.group_of[list(pool.kinds)] == group].sum()
                everyone = own // len(pool.rows) if pool.spread and own == trials[run].sum() else 0
                rows = np.sort(longer[group, list(pool.rows)])[::-1]
                spare = np.repeat(rows, most[run] - everyone)[: own - everyone * len(rows)]
                room[run] += everyone * rows.sum() + spare.sum()
        for pairing in (pairing for pairing in self.pairings if pairing.same_row and longer.any()):
            for group, run in product(set(self.group_of[list(pairing.then)]), range(self.runs)):
                own = counts[run, [kind for kind in pairing.then if self.group_of[kind] == group]].sum()
                rows = self.row_of[group, self._showable(pairing, run if pairing.lags else None)]
                room[run] += np.sort(longer[group, rows])[::-1][:own].sum()
        return room

    def _showable(self, pairing: Pairing, run: int | None) -> list[int]:
        """The items that a rule's first trials can show in a run, or in all runs, each as often as they can."""
        items = []
        for pool in (pool for pool in self.row_pools if pairing.first & set(pool.kinds)):
            items += list(self.items_in(pool)) * int(1 if run is None else self.most_in_a_run(pool)[run])
        for earlier in (each for each in self.pairings if each.same_row and each.then & pairing.first):
            items += self._showable(earlier, run if earlier.lags else None)
        return items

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
        """Each run's length, which no order changes. Time that its rows do not need goes to the lead-out."""
        events = self.ordering.counts @ self.step_seconds.sum(axis=1) + self.room_for_rows + self.lead_out
        pauses = [sum(int(pool.sum()) for pool in run) / PER_SECOND for run in self.pauses]
        return (events + pauses + [self.before[span].sum() for span in self.spans]).round(9).tolist()

    def scans(self, seconds: float) -> int:
        return int(np.ceil(seconds / self.tr - 1e-6))

    @property
    def is_self_paced(self) -> bool:
        return any(step.pace for kind in self.kinds for step in kind.steps)


TrialModel = Model[Task]
