"""A design's worst cases, its value by the job's criterion, and what is proven of that."""

from distsearch.summary.part import Part


class Point(Part):
    """One setting of the noise, the response's shape and the amplitudes."""

    rho: float
    """The correlation of the noise in neighbouring scans."""
    time_to_peak: float
    """The response's p1, in seconds."""
    time_to_onset: float
    """The response's p6, in seconds."""
    undershoot: float | None = None
    """The weight of the response's undershoot, under a GLM."""
    theta: list[float]
    """Each regressor's amplitude. All are 0 where they play no part."""

    @property
    def shape(self) -> list[float]:
        return [self.time_to_peak, self.time_to_onset, *([] if self.undershoot is None else [self.undershoot])]


class WorstCase(Part):
    """The least precision Phi over all that is unknown."""

    min_phi: float
    """The least precision on the fine grid, under the job's analysis. See
    docs/method.md#where-the-worst-case-is-taken.
    """
    worst: Point
    """Where that least precision lies."""
    grid: str
    """That grid, in words."""
    refined_min_phi: float
    """The least precision that was found between the grid's points."""
    refined_worst: Point
    """Where that lies."""


class Efficiency(Part):
    """The least share that a design keeps of the precision of each point's best known design."""

    min_re: float
    """The least relative efficiency, which is the precision over that of the best known design for the same point."""
    min_re_at: Point
    """Where that least efficiency lies."""
    re_grid: str
    """The grid that it is taken over, in words."""
    refined_min_re: float | None = None
    """The least efficiency once shapes are added between the grid's, round those where it is lowest."""
    min_re_proven: float | None = None
    """The least efficiency against ceilings that no design can exceed. See docs/bound.md#a-proven-min-re."""


class Merit(Part):
    """A design's value by the criterion that its job names."""

    criterion: str
    """The job's criterion."""
    value: float | None
    """The design's value by that criterion, or null if that cannot be told yet."""
    min_rg: float | None = None
    """The share of its worst case that a design keeps outside the region that was searched. See
    docs/method.md#strategies.
    """
    linear: dict[str, float] | None = None
    """The terms of the linear criterion."""
    linear_scales: dict[str, float] | None = None
    """The best detection and estimation, by which those terms are divided."""


class Proof(Part):
    """A value that no design exceeds."""

    upper_bound: float
    """A value of the criterion that no design can exceed. See docs/bound.md."""
    gap: float
    """The share by which the design falls short of that bound. It is `1 - value / upper_bound`, or in a large job a
    little more.
    """
