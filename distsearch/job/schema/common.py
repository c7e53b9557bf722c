"""The job: its keys, their types and their limits. Each key's docstring is its entry in the manual's reference."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_serializer, model_validator

from distsearch.fmri.model import time_course
from distsearch.fmri.model.glm import GLMS
from distsearch.fmri.model.parameters import COARSE_ANGLE_STEP, COARSE_SHAPE_STEP, RHO_STEP
from distsearch.fmri.model.power import MOST_PEOPLE
from distsearch.fmri.model.stimuli import Saturation

MOST_TYPES = 12
MOST_SLOTS = 50_000

SLOW_NOISE = {"slow_share": 0.65, "slow_seconds": 5.0}
# The defaults under a GLM, where they differ from the nonlinear fit's.
GLM_DEFAULTS: dict[str, dict[str, Any]] = {
    "hrf": {
        "time_to_peak": [4.0, 6.0],
        "estimate": False,
        "saturation": Saturation.share,
        "recovery": Saturation.recovery,
    },
    "objective": {"criterion": "maximin-gain"},
    "optima": {"shape_step": 0.5},
}
UNDERSHOOTS = [0.0, 0.33]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_range(values: list[float]) -> list[float]:
    if len(values) not in (1, 2) or values[0] > values[-1]:
        raise ValueError("write one number, or [lowest, highest]")
    return [values[0], values[-1]]


def _numbered(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if type(value) is not int or not 1 <= value <= MOST_TYPES:
        raise ValueError(f'write a list of names, like ["faces", "houses"], or a number from 1 to {MOST_TYPES}')
    return [f"condition{label}" for label in range(1, value + 1)]


def _usable_names(names: list[str]) -> list[str]:
    if len(set(names)) < len(names) or not all(name.strip() and "\0" not in name for name in names):
        raise ValueError("give each condition a name of its own that is not blank")
    return names


def _analysis_name(name: object) -> str:
    """In nilearn's spelling, however it was spaced."""
    tidy = " + ".join(part.strip() for part in str(name).lower().split("+"))
    if tidy not in (*GLMS, *time_course.NAMES, "nonlinear"):
        responses = ", ".join(f'"{name}"' for name, glm in GLMS.items() if not glm.derivative)
        raise ValueError(
            f'use one of {responses}, each with or without " + derivative"; or "fir", "tent" or "nonlinear"'
        )
    return tidy


def _analysis_names(given: object) -> str | list[str]:
    """One name, or a list of several."""
    names = list(dict.fromkeys(map(_analysis_name, as_list(given))))
    if len(names) != 1 and not (names and GLMS.keys() >= set(names)):
        raise ValueError('a list is of fixed responses, like ["spm", "fsl-gamma + derivative"]')
    return names if len(names) > 1 else names[0]


def _as_window(values: list[float]) -> list[float]:
    if len(values) != 2 or values[1] <= max(values[0], 0):
        raise ValueError("write [first, last] in seconds from the onset, like [0.0, 20.0]")
    return values


def _weights(value: Any) -> Any:
    if isinstance(value, str) or (
        isinstance(value, list) and all(type(x) in (int, float) and abs(x) <= 1e6 for x in value)
    ):
        return value
    raise ValueError('write a list of contrasts, like [[1, -1]] or ["faces - houses"], with weights up to 1e6')


Names = Annotated[
    list[str],
    Field(min_length=1, max_length=MOST_TYPES),
    BeforeValidator(_numbered),
    AfterValidator(_usable_names),
]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Step = Annotated[float, Field(ge=0.001, le=3600)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=MOST_SLOTS)]
Range = Annotated[list[float], BeforeValidator(as_list), AfterValidator(_as_range)]
RhoRange = Annotated[list[Annotated[float, Field(gt=-1, lt=1)]], BeforeValidator(as_list), AfterValidator(_as_range)]
ShareRange = Annotated[list[Share], BeforeValidator(as_list), AfterValidator(_as_range)]
Beta = Annotated[list[Annotated[float, Field(ge=0.1, le=100)]], Field(min_length=2, max_length=2)]
Contrast = Annotated[list[float] | str, BeforeValidator(_weights)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    # Left out of a dump while they are None, or false by default, since older versions refuse unknown keys.
    only_if_set: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unset(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        values = {key: (getattr(self, key), type(self).model_fields[key].default) for key in self.only_if_set}
        unset = [key for key, (value, default) in values.items() if value is None or value is default is False]
        return {key: value for key, value in dump(self).items() if key not in unset}


class ExperimentSection(Section):
    """A slot job's experiment is a grid of equal slots, each of which holds the onset of one condition or nothing."""

    conditions: Names
    """The conditions' names, or their number, which names them `condition1`, `condition2` and so on."""
    slots: Count
    """The number of slots in a run."""
    isi: Step
    """The seconds from the start of one slot to the start of the next."""
    tr: Annotated[float, Field(ge=0.05, le=60)]
    """The seconds from one scan to the next."""
    run_offsets: Annotated[list[Annotated[float, Field(ge=-3600, le=3600)]], Field(min_length=1, max_length=32)] = [0.0]
    """The design is shown in one run for each of these numbers, with its onsets moved by so many seconds."""
    durations: Annotated[list[Annotated[float, Field(ge=0, le=120)]], BeforeValidator(as_list)] = [0.0]
    """The seconds that a stimulus lasts, for each condition or for all. A duration of 0 is an impulse."""
    lead_in: Seconds = 0.0
    """The seconds of scanning before the first slot."""
    lead_out: Seconds = 0.0
    """The seconds of scanning after the last slot."""


class AnalysisSection(Section):
    """This section names the GLM that you will fit. Without it, the design is for the paper's nonlinear fit."""

    only_if_set = ("window", "step", "runs")

    model: Annotated[str | list[str], BeforeValidator(_analysis_names)]
    """A fixed response is `"spm"`, `"glover"`, `"fsl-gamma"`, `"afni-block"` or `"afni-gam"`, each with or without
    `" + derivative"`, and a list of those makes one design for them all. `"fir"` and `"tent"` estimate a time
    course. `"nonlinear"` is the paper's fit, and the only choice for a slot job. See docs/glm.md#the-model.
    """
    window: Annotated[list[Annotated[float, Field(ge=-60, le=120)]], AfterValidator(_as_window)] | None = None
    """The first and the last lag of a time course, in seconds from an onset. By default it is `[0.0, 20.0]`."""
    step: Annotated[float, Field(ge=0.05, le=60)] | None = None
    """The seconds between the lags of a time course. By default it is the TR."""
    runs: Literal["apart", "together"] | None = None
    """Whether power is for a fit of each run by itself, as by default, or for one fit of all runs. It changes no
    design.
    """

    @property
    def models(self) -> list[str]:
        return list(as_list(self.model))


class NoiseSection(Section):
    """The noise is either AR(1), or white noise plus a slow part. Drift is removed from each run by itself."""

    only_if_set = ("rho", *SLOW_NOISE, "rho_is_stated")

    rho: RhoRange | None = [0.3, 0.3]
    """The correlation of neighbouring scans in AR(1) noise. With a range, the worst case is over all of it."""
    slow_share: Share | None = None
    """The share of the noise's variance that is slow. This and `slow_seconds` replace `rho`, in trial jobs only."""
    slow_seconds: Annotated[float, Field(ge=0.01, le=600)] | None = None
    """The time constant of the slow part, in seconds."""
    drift_order: Annotated[int, Field(ge=0, le=20)] = 2
    """The order of the polynomial drift that the analysis removes from each run."""
    high_pass: Annotated[float, Field(ge=1)] | None = None
    """The period in seconds of a cosine high-pass filter, as in SPM and nilearn. By default there is none."""
    rho_is_stated: bool = False
    """You need never write this. In a stored trial job with no GLM, it tells a stated 0.3 from the default."""

    @model_validator(mode="before")
    @classmethod
    def _slow_in_place_of_rho(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: value for key, value in given.items() if value is not None or key not in cls.only_if_set}
        if not given.keys() & SLOW_NOISE:
            return given
        if "rho" in given:
            raise ValueError("rho is for AR(1) noise, and slow_share and slow_seconds replace it; keep one kind")
        return SLOW_NOISE | given | {"rho": None}


class HrfSection(Section):
    """This section says which haemodynamic responses may be the true one. The design must serve them all."""

    only_if_set = ("undershoot", "saturation", "recovery")

    family: str = "double-gamma"
    """The curve of the response: `"double-gamma"`, `"inverse-logit"`, or one that you register from Python."""
    time_to_peak: Range = [6.0, 9.0]
    """The paper's p1, in seconds from 3 to 14. SPM's response has 6, and a response peaks near p1 - 1 + p6."""
    time_to_onset: Range = [0.0, 2.0]
    """The paper's p6, a delay of the whole response, in seconds from -2 to 8. SPM's response has 0."""
    estimate: bool = True
    """Whether the nonlinear analysis fits the response's shape. Either way, the worst case is over all shapes."""
    undershoot: ShareRange | None = None
    """The weight of the second gamma. A range is taken at its ends and its middle. With no GLM it is fixed at 1/6."""
    saturation: Share | None = None
    """The share that a brief response loses just after another. It enters power and plans, and changes no design."""
    recovery: Annotated[float, Field(ge=0.01, le=120)] | None = None
    """The seconds in which that loss falls by a factor of e."""


class WeightsSection(Section):
    """These are the weights of the terms of the `"linear"` criterion. See docs/method.md#the-linear-criterion."""

    detection: Weight = 0.0
    """The weight of the contrasts' precision for a known response."""
    estimation: Weight = 0.0
    """The weight of the precision of the response's time course."""
    counterbalance: Weight = 0.0
    """The weight of having each condition follow each as often as `proportions` imply."""
    frequency: Weight = 0.0
    """The weight of having the conditions in the given `proportions`."""


class PriorSection(Section):
    """This is the distribution over which the `"bayesian"` criterion takes its mean."""

    time_to_peak: Beta = [1.0, 1.0]
    """The parameters (a, b) of a Beta law over the range of `hrf.time_to_peak`. The default is uniform."""
    time_to_onset: Beta = [1.0, 1.0]
    """The parameters (a, b) of a Beta law over the range of `hrf.time_to_onset`. The default is uniform."""
    directions: Literal["any", "positive"] = "any"
    """Whether the conditions' amplitudes may have any signs, or are all positive."""


class ObjectiveSection(Section):
    """This section says what the design is to be good at."""

    criterion: Literal["maximin", "maximin-gain", "maximin-efficient", "local", "bayesian", "linear"] = "maximin"
    """What is maximised. See docs/job-file.md#choose-a-criterion."""
    optimality: Literal["A", "D"] = "A"
    """`"A"` minimises the sum of the contrasts' variances. `"D"` minimises the volume of their confidence region,
    and needs contrasts that are linearly independent.
    """
    contrasts: Annotated[list[Contrast], Field(min_length=1, max_length=100)] | None = None
    """All that you will test, as sums such as `["faces - houses", "(a + b) / 2 - c"]` or as rows of weights such as
    `[[1, -1]]`. By default each regressor is tested against rest.
    """
    theta: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], BeforeValidator(as_list)] | None = None
    """The amplitudes at which the `"local"` criterion is taken. By default they are all 1."""
    p: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    """The shape `[p1, p6]` at which the `"local"` criterion is taken, by default the lower ends of the ranges. Under
    a GLM a third number is the undershoot, by default the middle one.
    """
    prior: PriorSection | None = None
    """The distribution for the `"bayesian"` criterion."""
    weights: WeightsSection | None = None
    """The weights of the `"linear"` criterion. By default it weighs detection alone."""
    proportions: list[Annotated[float, Field(gt=0, le=1e6)]] | None = None
    """The conditions' shares of the trials that the `"linear"` criterion aims at. By default they follow the counts,
    or are equal.
    """
    lag_step: Step | None = None
    """The seconds between the lags at which the `"linear"` criterion estimates the response. By default it takes
    every lag that is scanned.
    """


class ConstraintsSection(Section):
    """A slot job's design keeps these rules exactly, and so do its local optima and its baselines."""

    counts: Annotated[list[Count], BeforeValidator(as_list)] | None = None
    """The number of trials in a run, for each condition or for all. By default the search chooses them."""
    max_repeats: Count | None = None
    """The most trials of one condition in a row. Slots of rest do not interrupt a streak."""
    min_gap: Seconds = 0.0
    """The least seconds from one onset to the next. With a small `isi`, this and `max_gap` optimise the jitter."""
    max_gap: Step | None = None
    """The most seconds from one onset to the next."""
    allow_overlap: bool = False
    """Whether a stimulus may start before the one before it has ended."""
    not_first: Annotated[list[str], BeforeValidator(as_list)] = []
    """The conditions that may not be the first trial."""
    not_last: Annotated[list[str], BeforeValidator(as_list)] = []
    """The conditions that may not be the last trial."""


class OptimaSection(Section):
    """This section sets the grid of the table of local optima, on which the relative efficiency is taken."""

    only_if_set = ("prove",)

    shape_step: Annotated[float, Field(ge=0.02, le=20)] = COARSE_SHAPE_STEP
    """The seconds between the table's times to peak, and between its times to onset."""
    angle_step: Annotated[float, Field(ge=0.025, le=0.5)] = COARSE_ANGLE_STEP
    """The angle between the table's directions of the amplitudes, as a multiple of pi."""
    rho_step: Annotated[float, Field(ge=0.02, le=2)] = RHO_STEP
    """The step between the table's values of `rho`, if the job has a range."""
    prove: bool = False
    """Whether a slot job also proves a lower limit on its min-RE. See docs/bound.md#a-proven-min-re."""


class SearchSection(Section):
    """This section steers the work. A draw heeds only `seed`, `designs`, `generations` and `checkpoint_every`."""

    strategy: Literal["full", "reduced", "cyclic"] = "full"
    """`"reduced"` and `"cyclic"` are the paper's shortcuts, for slot jobs with a maximin criterion and
    interchangeable conditions. See docs/method.md#strategies.
    """
    method: Literal["memetic", "ga"] = "memetic"
    """`"memetic"` anneals every new design. `"ga"` is the paper's genetic algorithm alone, for slot jobs."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """The seed of all random choices. It fixes a draw on any number of ranks, and with `islands` it fixes a search."""
    islands: Annotated[int, Field(ge=1, le=16_384)] | None = None
    """The number of populations that a search evolves side by side. By default there is one for each rank."""
    generations: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """A search runs exactly so many generations. A draw's chains are lengthened or shortened in proportion to it,
    from a usual 4 up to 128.
    """
    patience: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """Without `generations`, a search stops when so many generations have gained under 0.2% for a GLM, 0.1% for
    other trial jobs, 0.02% for slots, or 1e-7 for `"ga"`. The default is 3 to 12 by the job, and 200 for `"ga"`.
    """
    topology: Literal["ring", "all-to-all"] = "ring"
    """Whether an island gets migrants from one neighbour, or from all other islands."""
    migration_interval: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """The generations between two migrations. The default is 1, and 50 for `"ga"`."""
    migrants: Annotated[int, Field(ge=0, le=20)] = 1
    """How many of its best designs each island sends."""
    designs: Annotated[int, Field(ge=1, le=100)] = 1
    """How many designs to make. Draws are independent, and searched designs differ in a quarter of their trials
    where they can. To give each person a design, use `[cohort]`.
    """
    bound: bool = True
    """Whether a slot job proves how far its design is from the best possible. See docs/bound.md."""
    gap: Annotated[float, Field(gt=0, lt=1)] | None = None
    """A search also stops when its design is within this share of the proven bound."""
    checkpoint_every: Annotated[float, Field(ge=0)] = 60.0
    """The seconds between two checkpoints."""


class PowerSection(Section):
    """This section adds standard errors and the people needed, and changes no design. See docs/glm.md#power."""

    only_if_set = ("effect", "spread", "trial_spread", "people", "groups")

    tsnr: Annotated[float, Field(gt=0, le=1e6)]
    """The mean signal over the noise's SD where you will test, after smoothing and drift removal and before
    whitening.
    """
    effect: Annotated[float, Field(gt=0, le=100)] | None = None
    """The contrast's mean over people, in percent signal change."""
    spread: Annotated[float, Field(ge=0, le=100)] | None = None
    """The SD of people's true effects, in percent signal change. With `effect`, it gives the people needed."""
    alpha: Annotated[float, Field(ge=1e-12, le=0.5)] = 0.05
    """The two-sided level of the test."""
    trial_spread: Annotated[float, Field(ge=0, le=100)] | None = None
    """The SD of single events' amplitudes, in percent signal change. By default they do not vary."""
    people: Annotated[int, Field(ge=2, le=MOST_PEOPLE)] | None = None
    """A group size whose power you want."""
    groups: Annotated[int, Field(ge=1, le=2)] | None = None
    """Write 2 if `effect` is the difference between two groups' means. The numbers of people are then for each
    group.
    """


class ReportSection(Section):
    """This section is for the page that `distsearch report` writes."""

    title: Annotated[str, Field(pattern=r"\S", max_length=200)]
    """The page's heading."""


class Job(Section):
    """A job file's contents, with every default filled in. `load_job` makes and checks one.

    Each section is an attribute, and so is each of its keys, as in `job.experiment.tr`. A job cannot be changed.
    `model_dump()` gives it as nested dictionaries, which you can edit and load again. See
    docs/reference/job-keys.md.
    """

    experiment: ExperimentSection
    """The timing of the scans and of the runs."""
    analysis: AnalysisSection | None = None
    """The GLM that will be fitted. It is None for the nonlinear fit, however the job spelt that."""
    noise: NoiseSection = NoiseSection()
    """The noise and the drift."""
    hrf: HrfSection = HrfSection()
    """The responses that may be the true one."""
    objective: ObjectiveSection = ObjectiveSection()
    """The contrasts and the criterion."""
    constraints: ConstraintsSection = ConstraintsSection()
    """The rules that every design keeps."""
    optima: OptimaSection = OptimaSection()
    """The grid of the table of local optima."""
    search: SearchSection = SearchSection()
    """The seed and the effort."""
    power: PowerSection | None = None
    """What the standard errors and the people needed assume."""
    report: ReportSection | None = None
    """The report's title."""

    @model_serializer(mode="wrap")
    def _without_unset(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Scripts take every entry for a section, so one that is absent is left out."""
        return {name: section for name, section in dump(self).items() if section is not None}

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_analysis(cls, given: Any) -> Any:
        return _with_stated_rho(with_analysis_defaults(given)) if isinstance(given, dict) else given


def _with_stated_rho(job: dict[str, Any]) -> dict[str, Any]:
    """Mark a rho of 0.3 that a nonlinear trial job states. A dump has the default as a range, beside `drift_order`."""
    noise, rules = job.get("noise"), job.get("constraints")
    if "trials" not in job or job.get("analysis") or not isinstance(noise, dict):
        return job
    is_first_edition = isinstance(rules, dict) and rules.get("edition") == 1
    is_stated = noise.get("rho") in (0.3, [0.3]) or (noise.get("rho") == [0.3, 0.3] and "drift_order" not in noise)
    return job | {"noise": noise | {"rho_is_stated": True}} if is_stated and not is_first_edition else job


def with_analysis_defaults(job: dict[str, Any]) -> dict[str, Any]:
    """A job's sections with a GLM's defaults filled in, or without [analysis] if it names the nonlinear fit.

    What is malformed is passed on, for validation to name.
    """
    try:
        analysis = AnalysisSection.model_validate(job.get("analysis"))
    except ValueError:
        return job
    if analysis.model_dump() == {"model": "nonlinear"}:
        return job | {"analysis": None}
    given = {key: job.get(key, {}) for key in (*GLM_DEFAULTS, "noise")}
    given = {
        key: each.model_dump(exclude_unset=True) if isinstance(each, Section) else each for key, each in given.items()
    }
    if not all(isinstance(each, dict) for each in given.values()):
        return job
    filled = {key: GLM_DEFAULTS.get(key, {}) | each for key, each in given.items()}
    if filled["hrf"].get("family", "double-gamma") == "double-gamma":
        filled["hrf"].setdefault("undershoot", UNDERSHOOTS)
    if filled["noise"].get("rho") is None:
        filled["noise"] = SLOW_NOISE | filled["noise"]
    return job | filled
