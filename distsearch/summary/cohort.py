"""A cohort's participants, and what their designs have in common. docs/cohort.md defines these figures."""

from distsearch.summary.part import Part
from distsearch.summary.shifts import Shift


class ParticipantResult(Part):
    """One participant of a cohort."""

    participant: int
    """Their number, from 1."""
    label: str
    """Their label in the names of files."""
    file: str
    """Their design's file, within the cohort's folder."""
    least_gain: float | None
    """Their design's gain over a random one, for the least favourable shape of response."""
    predictability: float
    """The z-score of the strongest simple pattern in their design."""
    within_limit: bool
    """Whether that is within `max_predictability`."""
    common_leaks: list[float]
    """What each contrast shows, under saturation, of a response that all events share."""
    saturation: list[float] | None = None
    """The `hrf.saturation` and `hrf.recovery` that those leaks are for."""
    value: float | None = None
    """Their design's value by the job's criterion. Release 0.1 did not store it."""
    min_phi: float | None = None
    """Their design's worst-case precision. Release 0.1 did not store it."""
    is_drawn: bool | None = None
    """It is true for a drawn design, and absent for a searched one."""
    block_order: int | None = None
    """Which of the orders of blocks in `cohort.balance.orders` they have, from 1."""
    run_order: int | None = None
    """Which of the orders of runs in `cohort.balance.orders` they have, from 1."""


class Spread(Part):
    """A figure over the participants."""

    least: float
    """Its least value."""
    median: float
    """Its median."""
    most: float
    """Its greatest value."""


class RowBalance(Part):
    """How evenly one pool of rows of `values` has been dealt over the participants."""

    group: int
    """The group of `[[trials]]` that the rows belong to, from 1."""
    rows: int
    """The number of rows."""
    kinds: dict[str, list[int]]
    """For each kind of trial, the fewest and the most times that a row has met it."""
    runs: list[list[int]]
    """For each run, the fewest and the most times that a row has stood in it."""


class OrderBalance(Part):
    """The orders of blocks and of runs that a cohort deals out. A list is empty if everyone has the job's order."""

    blocks: list[list[list[str]]]
    """For each order and each of the job's runs, the names of its blocks."""
    runs: list[list[int]]
    """For each order, which of the job's runs comes first, second and so on."""
    participants: list[list[int]]
    """How many participants have each order of blocks with each order of runs."""
    blocks_are_trials: bool
    """Whether each trial stands for a block, so that these orders fix the whole order of trials."""


class CohortBalance(Part):
    """The counterbalancing, as it is counted in the finished designs."""

    different_designs: int
    """How many of the participants' designs differ."""
    rows: list[RowBalance]
    """The balance of each pool of rows."""
    openings: list[dict[str, int]]
    """For each run, how often each kind of trial opens it."""
    orders: OrderBalance | None = None
    """The orders of blocks and of runs, if they are counterbalanced."""


class SharedLeak(Part):
    """One contrast's common leak, over people."""

    name: str
    """The contrast."""
    mean: float
    """The mean of its common leak over the participants."""
    standard_error: float | None
    """The standard error of that mean."""
    same_sign: int
    """How many participants' leaks have the sign of the mean."""
    is_shared: bool
    """Whether the mean is both large enough to matter and no accident."""


class Cohort(Part):
    """A cohort as a whole."""

    size: int
    """The number of participants that the job asks for."""
    weakest: int
    """The participant who gains least. The rest of the summary describes their design."""
    model: str
    """The GLM that the gains are for."""
    least_gain: Spread | None
    """The range of the participants' least gains."""
    predictability: Spread
    """The range of their predictabilities."""
    rotation: int | None
    """The number of participants after whom the balance of the stimuli is exact."""
    balance: CohortBalance
    """How evenly stimuli, opening trials and orders have been dealt."""
    common_leaks: list[SharedLeak]
    """The bias that each contrast keeps in a group mean. See docs/cohort.md#shared-bias."""
    shifts: dict[str, Shift] | None = None
    """The largest order effect that the cohort shares, in each family. See docs/cohort.md#order-effects."""
