"""What a drawn design has spent of its budget of information. docs/drawing.md defines these figures."""

from distsearch.summary.part import Part


class CurvePoint(Part):
    bits: float  # for each trial
    gain: float  # the mean, over draws that spend so many, of the job's criterion over that of a random design


class Information(Part):
    """Bits are for each trial, and are estimates."""

    budget: float
    bits: float
    standard_error: float
    limit_bits: float  # the part of `bits` that the hard limits cost
    max_predictability: float | None  # one of those limits
    mean_gain: float  # as in `curve`, at `bits`
    curve: list[CurvePoint]
    own_gains: list[float]  # the same measure, for this design or for each drawn participant's
    guessed_by_chance: float  # the share of trials whose kind the best guess gets right in a shuffle
    guessed_at_most: float  # the same in such a draw, for someone who knows the method
    disagreement: float  # between the chains, as R-hat
    has_mixed: bool
    is_balanced: bool  # whether the draws keep each cell's mean at that of shuffles
    unbalanced_gain: float | None = None  # what `mean_gain` would be without that
