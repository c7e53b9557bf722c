"""A design's worst cases, its value by the job's criterion, and what is proven of that."""

from distsearch.summary.part import Part


class Point(Part):
    """One setting of the noise, the response's shape and the amplitudes."""

    rho: float
    time_to_peak: float
    time_to_onset: float
    undershoot: float | None = None
    theta: list[float]  # each regressor's amplitude; all are 0 where they play no part

    @property
    def shape(self) -> list[float]:
        return [self.time_to_peak, self.time_to_onset, *([] if self.undershoot is None else [self.undershoot])]


class WorstCase(Part):
    """The least precision Phi over all that is unknown."""

    min_phi: float  # on the fine grid
    worst: Point
    grid: str  # that grid, in words
    refined_min_phi: float  # the least that was found between its points
    refined_worst: Point


class Efficiency(Part):
    """The least share that a design keeps of the precision of each point's best known design."""

    min_re: float
    min_re_at: Point
    re_grid: str  # in words
    refined_min_re: float | None = None  # with shapes between the grid's as well, round those where it binds
    min_re_proven: float | None = None  # against ceilings that no design can exceed


class Merit(Part):
    """A design's value by the criterion that its job names."""

    criterion: str
    value: float | None  # None if it cannot be told yet
    min_rg: float | None = None  # for the paper's two strategies
    linear: dict[str, float] | None = None  # the terms of the linear criterion
    linear_scales: dict[str, float] | None = None  # the best F_d and F_e, by which those are divided


class Proof(Part):
    """A value that no design exceeds."""

    upper_bound: float
    gap: float  # 1 - value / upper_bound
