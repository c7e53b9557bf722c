"""The options that stand for the keys of a job's [power], declared once for every command that takes them."""

from distsearch.cli.common import OptionTable, offering

_OPTIONS: OptionTable = {
    "tsnr": (float | None, "RATIO", "The temporal signal-to-noise ratio, such as 80. It adds standard errors."),
    "effect": (float | None, "PERCENT", "The effect that you expect, in percent signal change."),
    "spread": (float | None, "PERCENT", "The SD of that effect between people. It adds the people needed."),
    "alpha": (float | None, "LEVEL", "The two-sided level of the test, which is 0.05 by default."),
    "people": (int | None, "N", "A group size whose power you want."),
    "groups": (int | None, "N", "Give 2 if the effect is the difference between two groups."),
    "trial_spread": (float | None, "PERCENT", "The SD of single events' amplitudes, in percent signal change."),
}
with_power_options = offering("power", _OPTIONS)
