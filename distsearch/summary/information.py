"""What a drawn design has spent of its budget of information. docs/drawing.md defines these figures."""

from distsearch.summary.part import Part


class CurvePoint(Part):
    """One point of the curve of gain against bits."""

    bits: float
    """The bits that are spent for each trial."""
    gain: float
    """The job's criterion over that of a typical random design, as a mean over the draws that spend so many."""


class Information(Part):
    """What a draw has spent. Bits are for each trial, and are estimates. See docs/drawing.md."""

    budget: float
    """The most bits that may be spent."""
    bits: float
    """The bits that were spent."""
    standard_error: float
    """The standard error of `bits`."""
    limit_bits: float
    """The part of `bits` that the hard limits cost."""
    max_predictability: float | None
    """The hard limit on simple patterns."""
    mean_gain: float
    """The gain of `curve` at `bits`."""
    curve: list[CurvePoint]
    """What other budgets would gain."""
    own_gains: list[float]
    """The same measure for this design, or for each drawn participant's."""
    guessed_by_chance: float
    """The share of a shuffle's trials whose kind the best guess gets right."""
    guessed_at_most: float
    """The most that the bits allow that share to be in a draw, for someone who knows the method."""
    disagreement: float
    """How far the Markov chains disagree with each other, as R-hat."""
    has_mixed: bool
    """Whether that is at most 1.1. If it is not, the bits are uncertain."""
    is_balanced: bool
    """Whether the designs were drawn so that a cohort's order effects cancel."""
    unbalanced_gain: float | None = None
    """What `mean_gain` would be without that balance."""
