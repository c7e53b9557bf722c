"""A cohort's participants, and what their designs have in common. docs/cohort.md defines these figures."""

from distsearch.summary.part import Part
from distsearch.summary.shifts import Shift


class ParticipantResult(Part):
    participant: int  # from 1
    label: str
    file: str  # of the design, within the cohort's folder
    least_gain: float | None
    predictability: float
    within_limit: bool  # of predictability
    common_leaks: list[float]  # what each contrast shows, under saturation, of a response that all events share
    saturation: list[float] | None = None  # the hrf.saturation and hrf.recovery that those leaks are for
    is_drawn: bool | None = None  # None for a design that was searched
    block_order: int | None = None  # which of the cohort's `balance.orders` they have, from 1
    run_order: int | None = None


class Spread(Part):
    """A figure over the participants."""

    least: float
    median: float
    most: float


class RowBalance(Part):
    """For one pool of rows of values, the fewest and the most times that a row has met each kind and each run."""

    group: int  # of [[trials]], from 1
    rows: int
    kinds: dict[str, list[int]]
    runs: list[list[int]]


class OrderBalance(Part):
    """The orders of blocks and of runs that a cohort deals out. A list is empty if everyone has the job's order."""

    blocks: list[list[list[str]]]  # for each order and each of the job's runs, the names of its blocks
    runs: list[list[int]]  # for each order, which of the job's runs comes first, second and so on
    participants: list[list[int]]  # how many have each order of blocks with each order of runs
    blocks_are_trials: bool  # whether each trial stands for a block, so that the orders leave none to search


class CohortBalance(Part):
    different_designs: int
    rows: list[RowBalance]
    openings: list[dict[str, int]]  # for each run, how often each kind of trial opens it
    orders: OrderBalance | None = None


class SharedLeak(Part):
    """One contrast's common leak, over people."""

    name: str
    mean: float
    standard_error: float | None
    same_sign: int  # the people whose leak has the sign of the mean
    is_shared: bool  # whether the mean is both notable and no accident


class Cohort(Part):
    size: int  # that the job asks for
    weakest: int  # the participant who gains least, whose design the rest of the summary is of
    model: str
    least_gain: Spread | None
    predictability: Spread
    rotation: int | None  # the participants after whom the balance is exact
    balance: CohortBalance
    common_leaks: list[SharedLeak]
    shifts: dict[str, Shift] | None = None  # by family
