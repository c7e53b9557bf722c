"""The job: its keys, their types and their limits."""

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
    conditions: Names
    slots: Count
    isi: Step
    tr: Annotated[float, Field(ge=0.05, le=60)]
    run_offsets: Annotated[list[Annotated[float, Field(ge=-3600, le=3600)]], Field(min_length=1, max_length=32)] = [0.0]
    durations: Annotated[list[Annotated[float, Field(ge=0, le=120)]], BeforeValidator(as_list)] = [0.0]
    lead_in: Seconds = 0.0
    lead_out: Seconds = 0.0


class AnalysisSection(Section):
    only_if_set = ("window", "step", "runs")

    model: Annotated[str | list[str], BeforeValidator(_analysis_names)]
    window: Annotated[list[Annotated[float, Field(ge=-60, le=120)]], AfterValidator(_as_window)] | None = None
    step: Annotated[float, Field(ge=0.05, le=60)] | None = None
    runs: Literal["apart", "together"] | None = None  # how they are fitted, for power; None is apart

    @property
    def models(self) -> list[str]:
        return list(as_list(self.model))


class NoiseSection(Section):
    """AR(1) noise with `rho`; or else, with a `rho` of None, white noise plus a slow part."""

    only_if_set = ("rho", *SLOW_NOISE, "rho_is_stated")

    rho: RhoRange | None = [0.3, 0.3]
    slow_share: Share | None = None
    slow_seconds: Annotated[float, Field(ge=0.01, le=600)] | None = None
    drift_order: Annotated[int, Field(ge=0, le=20)] = 2
    high_pass: Annotated[float, Field(ge=1)] | None = None
    rho_is_stated: bool = False  # tells a nonlinear trial job's own 0.3 from the default, in a dump too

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
    only_if_set = ("undershoot", "saturation", "recovery")

    family: str = "double-gamma"
    time_to_peak: Range = [6.0, 9.0]
    time_to_onset: Range = [0.0, 2.0]
    estimate: bool = True
    undershoot: ShareRange | None = None
    saturation: Share | None = None
    recovery: Annotated[float, Field(ge=0.01, le=120)] | None = None


class WeightsSection(Section):
    detection: Weight = 0.0
    estimation: Weight = 0.0
    counterbalance: Weight = 0.0
    frequency: Weight = 0.0


class PriorSection(Section):
    time_to_peak: Beta = [1.0, 1.0]
    time_to_onset: Beta = [1.0, 1.0]
    directions: Literal["any", "positive"] = "any"


class ObjectiveSection(Section):
    criterion: Literal["maximin", "maximin-gain", "maximin-efficient", "local", "bayesian", "linear"] = "maximin"
    optimality: Literal["A", "D"] = "A"
    contrasts: Annotated[list[Contrast], Field(min_length=1, max_length=100)] | None = None
    theta: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], BeforeValidator(as_list)] | None = None
    p: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    prior: PriorSection | None = None
    weights: WeightsSection | None = None
    proportions: list[Annotated[float, Field(gt=0, le=1e6)]] | None = None
    lag_step: Step | None = None


class ConstraintsSection(Section):
    counts: Annotated[list[Count], BeforeValidator(as_list)] | None = None
    max_repeats: Count | None = None
    min_gap: Seconds = 0.0
    max_gap: Step | None = None
    allow_overlap: bool = False
    not_first: Annotated[list[str], BeforeValidator(as_list)] = []
    not_last: Annotated[list[str], BeforeValidator(as_list)] = []


class OptimaSection(Section):
    only_if_set = ("prove",)

    shape_step: Annotated[float, Field(ge=0.02, le=20)] = COARSE_SHAPE_STEP
    angle_step: Annotated[float, Field(ge=0.025, le=0.5)] = COARSE_ANGLE_STEP
    rho_step: Annotated[float, Field(ge=0.02, le=2)] = RHO_STEP
    prove: bool = False


class SearchSection(Section):
    strategy: Literal["full", "reduced", "cyclic"] = "full"
    method: Literal["memetic", "ga"] = "memetic"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    islands: Annotated[int, Field(ge=1, le=16_384)] | None = None
    generations: Annotated[int, Field(ge=1, le=10**9)] | None = None
    patience: Annotated[int, Field(ge=1, le=10**9)] | None = None
    topology: Literal["ring", "all-to-all"] = "ring"
    migration_interval: Annotated[int, Field(ge=1, le=10**9)] | None = None
    migrants: Annotated[int, Field(ge=0, le=20)] = 1
    designs: Annotated[int, Field(ge=1, le=100)] = 1
    bound: bool = True
    gap: Annotated[float, Field(gt=0, lt=1)] | None = None
    checkpoint_every: Annotated[float, Field(ge=0)] = 60.0


class PowerSection(Section):
    only_if_set = ("effect", "spread", "trial_spread", "people", "groups")

    tsnr: Annotated[float, Field(gt=0, le=1e6)]
    effect: Annotated[float, Field(gt=0, le=100)] | None = None
    spread: Annotated[float, Field(ge=0, le=100)] | None = None
    alpha: Annotated[float, Field(ge=1e-12, le=0.5)] = 0.05
    trial_spread: Annotated[float, Field(ge=0, le=100)] | None = None
    people: Annotated[int, Field(ge=2, le=MOST_PEOPLE)] | None = None
    groups: Annotated[int, Field(ge=1, le=2)] | None = None


class ReportSection(Section):
    title: Annotated[str, Field(pattern=r"\S", max_length=200)]


class Job(Section):
    """A job file's contents, with every default filled in. `load_job` makes and checks one."""

    experiment: ExperimentSection
    analysis: AnalysisSection | None = None  # None for the nonlinear fit, however the job spelt it
    noise: NoiseSection = NoiseSection()
    hrf: HrfSection = HrfSection()
    objective: ObjectiveSection = ObjectiveSection()
    constraints: ConstraintsSection = ConstraintsSection()
    optima: OptimaSection = OptimaSection()
    search: SearchSection = SearchSection()
    power: PowerSection | None = None
    report: ReportSection | None = None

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
