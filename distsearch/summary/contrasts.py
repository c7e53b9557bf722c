"""What a lab asks of each contrast: how precise it is, and how many people it needs."""

from distsearch.summary.part import Part, flat


class ContrastResult(Part):
    """One contrast under the job's own analysis. Over a range of rho, each figure is the worst.

    The canonical GLM is the job's, or if it names none, SPM's response with the job's drift and noise.
    """

    name: str
    """The contrast as it was written."""
    weights: list[float]
    """Its row c of weights over the regressors."""
    precision: float
    """Its precision at its own worst shape and amplitudes, which may lie below a `min_phi` from a grid. It is 0 if
    the contrast cannot be estimated, and the figures that then have no value are null.
    """
    canonical_efficiency: float
    """The inverse of its variance in the canonical GLM, which is `1 / c inv(X'X) c'`."""
    vif: float | None
    """Mumford's contrast VIF, which is its variance over what uncorrelated regressors would give. The regressors are
    centred and not whitened. It can be below 1.
    """
    bias: float | None
    """The canonical GLM's largest error over all shapes and all amplitudes from -1 to 1, as a share of the
    contrast's largest possible value.
    """
    leak: float | None
    """The same largest error, among the amplitudes for which the contrast is truly 0."""
    noise_gain: float | None
    """Its standard error at the response's peak, in noise with an SD of 1."""
    canonical_noise_gain: float | None
    """The same standard error in the canonical GLM."""
    event_seconds: list[float]
    """The mean durations of its regressors' events."""
    degrees_of_freedom: int
    """The number of scans, less the drift terms and the regressors."""


class Answers(Part):
    """What a contrast's precision means for a study. Effects are in percent signal change, and no answer is null."""

    standard_error: float | None
    """The standard error of one person's estimate."""
    smallest_effect: float | None
    """The smallest effect that one person's scans show with 80% power."""
    people: int | None
    """The number of people that a t test needs for 80% power."""
    power: float | None
    """The power with the number of people in `power.people`."""
    reliability: float | None
    """The share of the variance between people's estimates that is due to their true effects."""


class GlmAnswers(Part):
    """Under a GLM: the two parts of the standard error, and the answers for the least favourable shape."""

    noise_error: float | None
    """The part of the standard error that the noise causes, under a GLM."""
    trial_spread_error: float | None
    """The part of the standard error that differences between single trials cause."""
    smallest_effect_at_least_capture: float | None
    """The `smallest_effect` for the shape of which the GLM captures least."""
    people_at_least_capture: int | None
    """The `people` for that shape."""
    power_at_least_capture: float | None
    """The `power` for that shape."""
    reliability_at_least_capture: float | None
    """The `reliability` for that shape."""


class MissingRuns(Part):
    """Where runs are fitted apart, the shares of people who have runs that cannot estimate a contrast."""

    share_short_of_a_run: float
    """The share of people who have a run in which the contrast cannot be estimated. See
    docs/glm.md#runs-are-fitted-apart.
    """
    share_without_estimate: float
    """The share of people who have no run in which it can. If that is everyone, the power is for all runs fitted
    together.
    """


class StreakEffect(Part):
    """The longest series of a contrast's events that nothing interrupts."""

    streak_events: int
    """The length of the longest series of one of the contrast's regressors that nothing interrupts."""
    streak_effect: float
    """What the effect of one event comes to over that series, with saturation."""


class ContrastPower(Part):
    """The power of one contrast."""

    name: str
    """The contrast."""
    answers: Answers = flat()
    """The answers for a GLM's mean capture, or for the nonlinear fit's worst case."""
    canonical: Answers | None = None
    """For the nonlinear fit, the answers if the response is SPM's and is fitted as such."""
    glm: GlmAnswers | None = flat(default=None)
    """The further answers under a GLM."""
    missing: MissingRuns | None = flat(default=None)
    """The people who lack runs, where runs are fitted apart."""
    streak: StreakEffect | None = flat(default=None)
    """What the effect comes to in a block of events."""

    @property
    def alternative(self) -> Answers | None:
        """The answers under the second of the analysis's two assumptions about the response."""
        if not self.glm:
            return self.canonical
        return Answers(
            standard_error=None,
            smallest_effect=self.glm.smallest_effect_at_least_capture,
            people=self.glm.people_at_least_capture,
            power=self.glm.power_at_least_capture,
            reliability=self.glm.reliability_at_least_capture,
        )


class Power(Part):
    """The keys of `[power]` that were used, and each contrast's answers. See docs/glm.md#power."""

    model: str | None = None
    """The GLM that the answers are for."""
    tsnr: float
    """The temporal signal-to-noise ratio."""
    effect: float | None
    """The contrast's mean over people, in percent signal change."""
    spread: float | None
    """The SD of people's true effects."""
    alpha: float
    """The two-sided level of the test."""
    trial_spread: float | None = None
    """The SD of single events' amplitudes."""
    people: int | None
    """The group size whose power was asked for."""
    groups: int | None = None
    """With 2, the effect is the difference between two groups, and the people are for each."""
    runs: str | None = None
    """Whether the GLM fits the runs `apart` or `together`."""
    lag: float | None = None
    """For a time course, the seconds after an onset at which it is tested."""
    contrasts: list[ContrastPower]
    """The answers for each contrast."""
