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


class GlmAnswers(Part):
    """Under a GLM: the two parts of the standard error, and the answers for the least favourable shape."""

    noise_error: float | None
    trial_spread_error: float | None
    smallest_effect_at_least_capture: float | None
    people_at_least_capture: int | None
    power_at_least_capture: float | None


class ContrastPower(Part):
    name: str
    answers: Answers = flat()
    canonical: Answers | None = None  # for the nonlinear fit: if the response is SPM's, and is fitted as such
    glm: GlmAnswers | None = flat(default=None)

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
    contrasts: list[ContrastPower]
