"""What a lab's GLM gets from a design, and what was assumed. docs/glm.md defines these figures."""

from distsearch.summary.contrasts import Power
from distsearch.summary.gain import GainRange, RandomGain
from distsearch.summary.part import Part, flat
from distsearch.summary.precision import Point


class AssumedNoise(Part):
    """The keys of `[noise]` that were used. There is either a range of `rho` or a slow part."""

    rho: list[float] | None = None
    """The lowest and the highest correlation of AR(1) noise."""
    slow_share: float | None = None
    """The share of the noise's variance that is slow."""
    slow_seconds: float | None = None
    """The time constant of the slow part."""
    drift_order: int
    """The order of the polynomial drift."""
    high_pass: float | None
    """The period of the high-pass filter, in seconds."""


class AssumedResponses(Part):
    """The keys of `[hrf]` that were used: the ranges of the true response's shape, and how it saturates."""

    family: str
    """The curve of the response."""
    time_to_peak: list[float]
    """The range of p1, in seconds."""
    time_to_onset: list[float]
    """The range of p6, in seconds."""
    undershoot: list[float] | None = None
    """The range of the undershoot's weight."""
    saturation: float
    """The share that a brief response loses just after another."""
    recovery: float
    """The seconds in which that loss falls by a factor of e."""


class Capture(Part):
    """The share of a true effect that the estimate shows, over the shapes of response."""

    least: float
    """The least capture."""
    mean: float
    """The mean capture, over shapes that are 1 s apart."""
    most: float
    """The greatest capture."""


class GlmContrast(Part):
    """One contrast under the GLM. See docs/glm.md#metrics."""

    name: str
    """The contrast as it was written."""
    weights: list[float]
    """Its weights over the regressors."""
    efficiency: float
    """The inverse of its estimate's variance."""
    precision: float
    """The least, over the shapes, of the efficiency times the squared capture. It is the squared t of an effect of
    1.
    """
    capture: Capture
    """The share of a true effect that the estimate shows. A note warns of a least below 20%."""
    common_leak: float
    """Its largest estimate when it is truly 0 and the other amplitudes, modulators aside, are as near to 1 as they
    can be.
    """
    saturated_precision: float
    """The precision if responses saturate."""
    saturated_capture: Capture
    """The capture if responses saturate."""
    saturated_common_leak: float
    """The common leak if responses saturate."""
    gain: GainRange | None = flat(default=None)
    """Its gain over the job's random designs."""


class SingleTrials(Part):
    """The correlation of estimated with true amplitudes of single events. See docs/glm.md#single-trials."""

    lsa: float | None
    """The correlation in one GLM with a column for each event. It is null if no regressor has two events in a run."""
    lss: float | None
    """The correlation in a GLM for each event, in which the others are pooled by regressor."""
    ridge: float | None
    """The correlation under the best ridge regression, which stands for GLMsingle."""
    cut_off: int | None = None
    """The number of events that are not counted, because the run ends before their response has risen."""


class ModelGain(Part):
    """One model of a list."""

    model: str
    """The model's name."""
    gain: GainRange = flat()
    """The gain under that model."""


class GlmResult(Part):
    """What a GLM gets from the design. Under a list of models, the gains are over all, and the rest is for the
    first.
    """

    model: str
    """The GLM's name, in nilearn's spelling."""
    window: list[float] | None = None
    """The first and the last lag of a time course."""
    step: float | None = None
    """The seconds between the lags of a time course."""
    hrf: AssumedResponses | None = None
    """The true responses that were assumed. A time course assumes none."""
    noise: AssumedNoise
    """The noise that was assumed."""
    min_phi: float
    """The least precision, over shapes that are 0.1 s apart and three undershoots."""
    worst: Point
    """Where that least precision lies."""
    saturated_min_phi: float
    """The least precision if responses saturate."""
    contrasts: list[GlmContrast]
    """The figures of each contrast."""
    power: Power | None = None
    """The standard errors and the people needed."""
    single_trials: SingleTrials | None = None
    """How well single trials can be estimated, if a `trial_spread` was given."""
    over_random: RandomGain | None = flat(default=None)
    """The gain over random designs, which only a job has."""
    models: list[ModelGain] | None = None
    """The gain under each model of a list."""

    @property
    def least_gain(self) -> float | None:
        return self.over_random.gain.least_gain if self.over_random else None
