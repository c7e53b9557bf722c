"""What a lab asks of each contrast: how precise it is, and how many people it needs. docs/report.md defines these."""

from distsearch.summary.part import Part, flat


class ContrastResult(Part):
    """One contrast under the job's own analysis. One that cannot be estimated has 0 and None."""

    name: str
    weights: list[float]
    precision: float  # at its own worst case
    canonical_efficiency: float
    vif: float | None
    bias: float | None
    leak: float | None
    noise_gain: float | None  # its standard error at the response's peak, in noise with an SD of 1
    canonical_noise_gain: float | None
    event_seconds: list[float]  # the mean durations of its regressors' events
    degrees_of_freedom: int


class Answers(Part):
    """Errors and effects are in percent signal change. What has no answer is None."""

    standard_error: float | None
    smallest_effect: float | None  # that one person's scans show with 80% power
    people: int | None  # needed for 80% power
    power: float | None  # with the people that the job has
    reliability: float | None  # the share of the variance between people's estimates that is true


class GlmAnswers(Part):
    """Under a GLM: the two parts of the standard error, and the answers for the least favourable shape."""

    noise_error: float | None
    trial_spread_error: float | None
    smallest_effect_at_least_capture: float | None
    people_at_least_capture: int | None
    power_at_least_capture: float | None
    reliability_at_least_capture: float | None


class MissingRuns(Part):
    """Where runs are fitted apart, the shares of people who have runs that cannot estimate a contrast."""

    share_short_of_a_run: float  # in one run or more
    share_without_estimate: float  # in all. If that is everyone, the runs are fitted together


class StreakEffect(Part):
    """The longest series of a contrast's events that nothing interrupts."""

    streak_events: int
    streak_effect: float  # what the effect of one event comes to over it, with saturation


class ContrastPower(Part):
    name: str
    answers: Answers = flat()
    canonical: Answers | None = None  # for the nonlinear fit: if the response is SPM's, and is fitted as such
    glm: GlmAnswers | None = flat(default=None)
    missing: MissingRuns | None = flat(default=None)
    streak: StreakEffect | None = flat(default=None)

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
    """The keys of [power] that were used, and each contrast's answers."""

    model: str | None = None  # the GLM's name
    tsnr: float
    effect: float | None
    spread: float | None
    alpha: float
    trial_spread: float | None = None
    people: int | None
    groups: int | None = None  # with 2, the effect is their difference, and people are for each
    runs: str | None = None  # whether a GLM fits them "apart" or "together"
    lag: float | None = None  # of a time course, the seconds after an onset at which it is tested
    contrasts: list[ContrastPower]
