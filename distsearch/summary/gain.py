"""What a design gains over others. A gain is a ratio of precisions, so 1 is none."""

from typing import Literal

from distsearch.summary.part import Part, flat

MeasureCode = Literal["least-gain", "criterion", "worst-case"]


class GainRange(Part):
    """From the least favourable shape of response to the most. Both are None if the other design shows nothing."""

    least_gain: float | None
    """The precision over that of the design it is held against, for the least favourable shape of response. A gain
    of 1 is none, and it is null if the other design shows nothing.
    """
    most_gain: float | None
    """The same ratio for the most favourable shape."""


class Standing(Part):
    """Another design's gain over random ones."""

    gain: GainRange = flat()
    """Its gain."""
    predictability: float | None
    """The z-score of its strongest simple pattern."""


class RandomGain(Part):
    """A GLM's gain over the median of random designs."""

    random_designs: int
    """The number of random designs whose median the gain is over."""
    gain: GainRange = flat()
    """The gain over that median."""
    best_random: Standing
    """The best of those random designs."""
    random_phi: list[float]
    """The median precision of the random designs, for each shape and noise."""


class ContrastGain(Part):
    """One contrast's gain."""

    name: str
    """The contrast."""
    gain: GainRange = flat()
    """Its gain."""


class SourceGain(Part):
    """A GLM's gain over the lab's own design."""

    gain: GainRange = flat()
    """The gain for all contrasts together."""
    contrasts: list[ContrastGain]
    """The gain for each contrast."""
    minutes: float
    """The minutes for which the lab's own design scans."""


class Measured(Part):
    """A design and the median random one, by a measure that grows in proportion to scan time."""

    measure: str
    """The measure's heading."""
    code: MeasureCode
    """A name for the measure that programs can rely on."""
    design: float
    """The value of this design."""
    random: float
    """The median value of the random designs."""
    random_minutes: float | None
    """The minutes for which a random design must be scanned to match this one."""

    @property
    def gain(self) -> GainRange:
        ratio = self.design / self.random if self.random > 0 else None
        return GainRange(least_gain=ratio, most_gain=ratio)


class Gain(Part):
    """The gain under the job's own analysis."""

    minutes: float
    """The minutes for which this design scans."""
    random_designs: int
    """The number of random designs that were scored."""
    random_design_minutes: float
    """The minutes for which one of those scans."""
    measures: list[Measured]
    """The job's own measure comes first, and the worst-case precision last."""
