"""What a lab's GLM gets from a design, and what was assumed. docs/glm.md defines these figures."""

from distsearch.summary.contrasts import Power
from distsearch.summary.gain import GainRange, RandomGain
from distsearch.summary.part import Part, flat
from distsearch.summary.precision import Point


class AssumedNoise(Part):
    """The keys of [noise]. It has either a range of `rho` or a slow part."""

    rho: list[float] | None = None
    slow_share: float | None = None
    slow_seconds: float | None = None
    drift_order: int
    high_pass: float | None


class AssumedResponses(Part):
    """The keys of [hrf]: the ranges of the true response's shape, and how it saturates."""

    family: str
    time_to_peak: list[float]
    time_to_onset: list[float]
    undershoot: list[float] | None = None
    saturation: float
    recovery: float


class Capture(Part):
    """The share of a true effect that the estimate shows, over the shapes of response."""

    least: float
    mean: float
    most: float


class GlmContrast(Part):
    """One contrast, if responses add and then if they saturate."""

    name: str
    weights: list[float]
    efficiency: float  # 1 / variance
    precision: float  # the least efficiency times capture squared
    capture: Capture
    common_leak: float  # the most that it shows of a response that all events share
    saturated_precision: float
    saturated_capture: Capture
    saturated_common_leak: float
    gain: GainRange | None = flat(default=None)  # over a job's random designs


class SingleTrials(Part):
    """Each method's correlation of estimated with true amplitudes; None if no regressor has two events in a run."""

    lsa: float | None
    lss: float | None
    ridge: float | None
    cut_off: int | None = None  # events that are not counted, as the run ends before their response has risen


class ModelGain(Part):
    """One model of a list."""

    model: str
    gain: GainRange = flat()


class GlmResult(Part):
    """Under a list of models, the gains are over all of them, and every other figure is for the first."""

    model: str  # in nilearn's spelling
    window: list[float] | None = None  # of a time course
    step: float | None = None
    hrf: AssumedResponses | None = None  # a time course assumes no shape
    noise: AssumedNoise
    min_phi: float
    worst: Point
    saturated_min_phi: float
    contrasts: list[GlmContrast]
    power: Power | None = None
    single_trials: SingleTrials | None = None
    over_random: RandomGain | None = flat(default=None)  # only a job has random designs
    models: list[ModelGain] | None = None

    @property
    def least_gain(self) -> float | None:
        return self.over_random.gain.least_gain if self.over_random else None
