"""The options that stand for the keys of a job's [power], declared once for every command that takes them."""

from distsearch.cli.common import OptionTable, offering

_OPTIONS: OptionTable = {
    "tsnr": (float | None, "RATIO", "For power: the temporal SNR, such as 80."),
    "effect": (float | None, "PERCENT", "For power: the signal change."),
    "spread": (float | None, "PERCENT", "For power: its SD between people."),
    "alpha": (float | None, "LEVEL", "For power: two-sided; 0.05 by default."),
    "people": (int | None, "N", "For power: the size of your group."),
    "groups": (int | None, "N", "For power: 2 if the effect is between two groups."),
    "trial_spread": (float | None, "PERCENT", "For power and single trials: the SD of events' amplitudes."),
}
with_power_options = offering("power", _OPTIONS)
