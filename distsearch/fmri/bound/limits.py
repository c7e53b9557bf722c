"""What the dynamic program costs, and so how far it can follow the responses."""

from distsearch.fmri.bound.patterns import count_patterns
from distsearch.fmri.bound.relabelling import is_symmetric
from distsearch.fmri.designs.slots.band import band_layout
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel

MOST_MEGABYTES = 128
MOST_STEPS = 800_000_000  # in one pass, which then takes about half a second
QUICK_STEPS = 5_000_000  # a pass that only looks for a design cuts the band down to this
STEPS_A_PATTERN = 2  # labels are tried eight at once, and patterns singly
SHORT_SECONDS, USELESS_SECONDS = 16.0, 8.0  # of the band


def whole_band(experiment: Experiment) -> int:
    """How many earlier labels a state must hold for the program to be exact."""
    return max(band_layout(experiment)[2], 1)


def follows_patterns(types: int, averaged: bool) -> bool:
    """With two conditions there are half as many patterns as label sequences, which does not pay."""
    return averaged and types > 2


def _states(experiment: Experiment, band: int, averaged: bool) -> int:
    if follows_patterns(experiment.types, averaged):
        return count_patterns(experiment.types, band)
    return int((experiment.types + 1) ** band)


def steps(experiment: Experiment, band: int, averaged: bool = False) -> int:
    """A pass tries each label in each slot after each state."""
    each = STEPS_A_PATTERN if follows_patterns(experiment.types, averaged) else 1
    return each * experiment.slots * _states(experiment, band + 1, averaged)


def widest_band(experiment: Experiment, averaged: bool = False, most_steps: int = MOST_STEPS) -> int:
    """The widest band, up to the whole, whose pass keeps within the steps and the memory; but at least 1."""
    for band in range(2, whole_band(experiment) + 1):
        size = _states(experiment, band, averaged) * (experiment.slots + 16)  # a byte a slot, and two float64 values
        if size > MOST_MEGABYTES * 10**6 or steps(experiment, band, averaged) > most_steps:
            return band - 1
    return whole_band(experiment)


def is_short(experiment: Experiment, band: int) -> bool:
    """Whether a band leaves out so much that it loosens a bound by more than a few percent."""
    return band < whole_band(experiment) and band * experiment.isi < SHORT_SECONDS


def why_no_bound(model: SlotModel) -> str | None:
    """A line for the user if this model has no bound, and otherwise None."""
    experiment = model.experiment
    if experiment.isi >= 1:
        return None
    band = widest_band(experiment, is_symmetric(model))
    if band == whole_band(experiment) or band * experiment.isi >= USELESS_SECONDS:
        return None
    return (
        f"There is no bound: with slots {experiment.isi:g} s apart the proof can follow only "
        f"{band * experiment.isi:g} s of each response; an isi of 1 s or more has one."
    )


def why_no_ceilings(model: SlotModel) -> str | None:
    """The same for the ceilings of a table, which has too many points for the work that a narrow band needs."""
    experiment = model.experiment
    if (band := whole_band(experiment)) == widest_band(experiment):
        return None
    return (
        f"Responses overlap up to {band} slots apart, so each point's proof would follow {experiment.types + 1}^{band} "
        f"label sequences through {experiment.slots} slots, which is past its limit of {MOST_MEGABYTES} MB or "
        f"{MOST_STEPS // 10**6} million steps a pass. "
        "A longer ISI, shorter stimuli or fewer conditions make it smaller."
    )
