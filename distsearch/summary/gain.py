"""What a design gains over others. A gain is a ratio of precisions, so 1 is none."""

from typing import Literal

from distsearch.summary.part import Part, flat

MeasureCode = Literal["least-gain", "criterion", "worst-case"]


class GainRange(Part):
    """From the least favourable shape of response to the most. Both are None if the other design shows nothing."""

    least_gain: float | None
    most_gain: float | None


class Standing(Part):
    """Another design's gain over random ones."""

    gain: GainRange = flat()
    predictability: float | None


class RandomGain(Part):
    """A GLM's gain over the median of random designs."""

    random_designs: int
    gain: GainRange = flat()
    best_random: Standing
    random_phi: list[float]  # that median, in each scenario


class ContrastGain(Part):
    name: str
    gain: GainRange = flat()


class SourceGain(Part):
    """A GLM's gain over the lab's own design."""

    gain: GainRange = flat()
    contrasts: list[ContrastGain]
    minutes: float  # that the lab's design scans for


class Measured(Part):
    """A design and the median random one, by a measure that grows in proportion to scan time."""

    measure: str  # its heading
    code: MeasureCode
    design: float
    random: float
    random_minutes: float | None  # that the random design needs to match this one

    @property
    def gain(self) -> GainRange:
        ratio = self.design / self.random if self.random > 0 else None
        return GainRange(least_gain=ratio, most_gain=ratio)


class Gain(Part):
    """The gain under the job's own analysis."""

    minutes: float  # of scanning
    random_designs: int
    random_design_minutes: float
    measures: list[Measured]  # the job's own first, and the worst-case precision last
