"""What the dynamic program costs, and where that is too much."""

from distsearch.fmri.designs.slots.band import band_layout
from distsearch.fmri.designs.slots.experiment import Experiment, SlotModel

MOST_MEGABYTES = 128
MOST_STEPS = 800_000_000  # in one pass, which then takes about half a second
QUICK_STEPS = 5_000_000  # a pass that only looks for a design cuts the band down to this


def whole_band(experiment: Experiment) -> int:
    """How many earlier labels a state must hold for the program to be exact."""
    return max(band_layout(experiment)[2], 1)


def steps(experiment: Experiment, band: int) -> int:
    """A pass tries each label in each slot after each state."""
    return experiment.slots * (experiment.types + 1) ** (band + 1)


def why_no_bound(model: SlotModel) -> str | None:
    """A sentence for the user if this model has no bound, and otherwise None."""
    if model.optimality != "A":
        return f"There is no bound for {model.optimality}-optimality: the proof holds for A-optimality only."
    experiment = model.experiment
    labels, band = experiment.types + 1, whole_band(experiment)
    counted = min(band, 64)  # already far past both limits
    size = labels**counted * (experiment.slots + 16)  # a byte a slot, and two float64 values
    if size <= MOST_MEGABYTES * 10**6 and steps(experiment, counted) <= MOST_STEPS:
        return None
    return (
        f"There is no bound: responses overlap up to {band} slots apart, so the proof would follow "
        f"{labels}^{band} label sequences through {experiment.slots} slots, which is past its limit of "
        f"{MOST_MEGABYTES} MB or {MOST_STEPS // 10**6} million steps a pass. "
        "A longer ISI, shorter stimuli or fewer conditions make it smaller."
    )
