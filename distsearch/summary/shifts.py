"""The order effects of one design, or those that several share. docs/cohort.md defines these figures."""

from distsearch.summary.part import Part


class Shift(Part):
    """One family's cell that is furthest from its mean over shuffles."""

    shift: float  # in standard deviations of one shuffle; for a place, in standard errors
    cell: str  # in words
    observed: float  # a count, a mean in seconds, or a share of runs
    expected: float
    shuffled: float  # the largest shift that as many shuffles typically have
    limit: float


class Transitions(Part):
    kinds: list[str]
    shifts: list[list[float]]  # with their signs; a row for each kind, and a column for each that comes straight after


class SharedShifts(Part):
    size: int
    shifts: dict[str, Shift]  # by family


class People(Part):
    """Several people whose timing files were scored with no job."""

    subjects: list[str]  # as the files name them
    cohort: SharedShifts  # under the keys that a cohort's summary has
