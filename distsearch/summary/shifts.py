"""The order effects of one design, or those that several share. docs/cohort.md defines these figures."""

from distsearch.summary.part import Part


class Shift(Part):
    """One family's cell that is furthest from its mean over shuffles."""

    shift: float
    """Its distance from that mean, in standard deviations of one shuffle. For a place it is in standard errors."""
    cell: str
    """The cell, in words."""
    observed: float
    """The cell's value, which is a count, a mean in seconds, or a share of runs."""
    expected: float
    """The cell's mean value over shuffles."""
    shuffled: float
    """The largest shift that as many shuffles typically have."""
    limit: float
    """The largest shift that passes without a note."""


class Transitions(Part):
    """The shift of every transition from one kind of trial to the next."""

    kinds: list[str]
    """The kinds of trial."""
    shifts: list[list[float]]
    """The shifts with their signs, in a row for each kind and a column for each kind that comes straight after it."""


class SharedShifts(Part):
    """The order effects of several people whose files were given to `score`."""

    size: int
    """The number of people."""
    shifts: dict[str, Shift]
    """The largest order effect that they share, in each family."""


class People(Part):
    """Several people whose timing files were scored with no job."""

    subjects: list[str]
    """The people whose files were given to `score`, as the files name them."""
    cohort: SharedShifts
    """With such files, the order effects that those people share."""
