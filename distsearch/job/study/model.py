"""The model and the parameter space that a job describes, whatever its kind of design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsearch.errors import BadKey, InputError
from distsearch.fmri.model import time_course
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.glm import GLMS
from distsearch.fmri.model.glm_metrics import GlmSetting
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, hrf_family
from distsearch.fmri.model.model import E, Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.fmri.model.slow_noise import WhitePlusSlow
from distsearch.fmri.model.stimuli import Saturation
from distsearch.job.contrasts import Means, parse_contrast
from distsearch.job.schema.common import HrfSection, Job, NoiseSection, PowerSection, with_analysis_defaults
from distsearch.job.schema.trials import FIRST_EDITION, TrialJob
from distsearch.job.study.analysis import analyses_of

MOST_DRIFT_TERMS = 200
# A time course's figures hold for any response, so one shape stands for all.
NO_SHAPES = HrfSection(time_to_peak=[6.0, 6.0], time_to_onset=[0.0, 0.0], estimate=False)


def model_of(job: Job, experiment: E, means: Means | None = None) -> Model[E]:
    family = hrf_family(job.hrf.family)
    for parameter in ("time_to_peak", "time_to_onset"):
        family.check_range(f"hrf.{parameter}", parameter, getattr(job.hrf, parameter))
    analysis, *others = analyses_of(job.analysis, experiment.tr)
    contrasts = _contrasts(job, experiment.conditions, means)
    model = Model(experiment, Drift(), family, contrasts, job.objective.optimality, analysis, others=tuple(others))
    return with_noise(model, job.noise)


def space_of(job: Job) -> ParameterSpace:
    is_course = job.analysis and job.analysis.model in time_course.NAMES
    return parameter_space(NO_SHAPES if is_course else job.hrf, job.noise, job.experiment.tr)


def with_noise(model: Model[E], noise: NoiseSection) -> Model[E]:
    drift = Drift(noise.drift_order, noise.high_pass)
    return replace(model, drift=drift, slow_noise=_slow_noise(noise, model.experiment.tr))


def parameter_space(hrf: HrfSection, noise: NoiseSection, tr: float) -> ParameterSpace:
    """Slow noise has one entry on the axis of rho, labelled with the correlation of neighbouring scans."""
    slow = _slow_noise(noise, tr)
    rhos = [round(slow.correlations(np.ones(1)).item(), 3)] if slow else noise.rho
    assert rhos
    rho, peak, onset = ((each[0], each[-1]) for each in (rhos, hrf.time_to_peak, hrf.time_to_onset))
    undershoot = (hrf.undershoot[0], hrf.undershoot[1]) if hrf.undershoot else None
    return ParameterSpace(rho, peak, onset, not hrf.estimate, undershoot)


def glm_setting_of(job: Job, model: Model) -> GlmSetting:
    """The job's own GLM. For a nonlinear job it is "spm" with a GLM's defaults, and any noise that the job chose."""
    # An earlier release's plan or cohort may grow, and its figures must all be of one kind.
    is_earlier = isinstance(job, TrialJob) and job.constraints.edition == FIRST_EDITION
    runs_apart = job.analysis.runs == "apart" if job.analysis and job.analysis.runs else not is_earlier
    if job.analysis:
        return GlmSetting(model, space_of(job), _saturation(job.hrf), runs_apart)
    is_default = job.noise.rho == NoiseSection().rho and not job.noise.rho_is_stated
    noise = job.noise.model_dump(exclude={"rho"} if is_default else None)
    setting = default_glm_setting(model, GLMS["spm"], noise, job.hrf.model_dump(include={"saturation", "recovery"}))
    return replace(setting, runs_apart=runs_apart)


def default_glm_setting(model: Model, analysis: Analysis, noise: dict[str, Any], hrf: dict[str, Any]) -> GlmSetting:
    """A model's experiment and contrasts under another GLM, with these keys of [noise] and [hrf]."""
    filled = with_analysis_defaults({"analysis": {"model": analysis.name}, "noise": noise, "hrf": hrf})
    own_noise = NoiseSection.model_validate(filled["noise"])
    own_hrf = HrfSection.model_validate(filled["hrf"]) if analysis.has_shapes else NO_SHAPES
    glm = with_noise(replace(model, family=DOUBLE_GAMMA, analysis=analysis), own_noise)
    return GlmSetting(glm, parameter_space(own_hrf, own_noise, model.experiment.tr), _saturation(own_hrf))


def check_analysis_keys(job: Job, has_trials: bool) -> None:
    """Refuse the keys that the job's analysis, or its kind of design, has no use for."""
    hrf, power = job.hrf, job.power
    for_trials = {
        "analysis.model": job.analysis,
        "noise.slow_share": job.noise.slow_share,
        "hrf.undershoot": hrf.undershoot,
        "hrf.saturation": hrf.saturation,
        "hrf.recovery": hrf.recovery,
        "power.trial_spread": power and power.trial_spread,
    }
    if not has_trials and (given := [key for key, value in for_trials.items() if value is not None]):
        raise InputError(
            f"{given[0]}: slot jobs keep to the paper's nonlinear fit and AR(1) noise. GLMs and slow noise are for "
            "trial jobs, which have [[trials]] in place of conditions, slots and isi; `distsearch init` writes one"
        )
    if hrf.undershoot and not job.analysis:
        raise InputError("hrf.undershoot: the nonlinear fit fixes it at 1/6. Remove it, or name a GLM in [analysis]")
    if hrf.undershoot and hrf.family != DOUBLE_GAMMA.name:
        raise InputError(f"hrf.undershoot: is for the {DOUBLE_GAMMA.name} family, and not {hrf.family!r}; remove it")
    if hrf.estimate and job.analysis:
        raise InputError("hrf.estimate: a GLM does not fit the response's shape; remove it")
    if power:
        check_power(power)


def check_power(power: PowerSection) -> None:
    if (power.effect is None) != (power.spread is None):
        missing = "effect" if power.effect is None else "spread"
        raise BadKey(f"power.{missing}", "is missing; the people needed depend on both effect and spread")
    if (power.people or power.groups == 2) and power.effect is None:
        key = "people" if power.people else "groups"
        raise BadKey(f"power.{key}", "a group's power depends on effect and spread; give both too")


def _slow_noise(noise: NoiseSection, tr: float) -> WhitePlusSlow | None:
    if noise.slow_share is None or noise.slow_seconds is None:
        return None
    return WhitePlusSlow(noise.slow_share, noise.slow_seconds, tr)


def _saturation(hrf: HrfSection) -> Saturation:
    given = {"share": hrf.saturation, "recovery": hrf.recovery}
    return Saturation(**{key: value for key, value in given.items() if value is not None})


def drift_terms(model: Model, scans: int) -> int:
    """Of one run, if they are within the limit."""
    if (terms := model.drift.terms(scans, model.experiment.tr)) > MOST_DRIFT_TERMS:
        raise BadKey(
            "noise.high_pass",
            f"a period of {model.drift.high_pass:g} s gives {terms} drift terms, and the limit "
            f"is {MOST_DRIFT_TERMS}. Use a longer period (it is in seconds, not Hz)",
        )
    return terms


def _contrasts(job: Job, conditions: Sequence[str], means: Means | None) -> tuple[tuple[float, ...], ...] | None:
    if job.objective.contrasts is None:
        return None
    try:
        rows = [parse_contrast(c, conditions, means) if isinstance(c, str) else c for c in job.objective.contrasts]
    except ValueError as error:
        raise InputError(f'objective.contrasts: {error}; write something like "a - b", or a row') from None
    for row in rows:
        if len(row) != len(conditions) or not all(abs(x) <= 1e6 for x in row) or max(map(abs, row)) < 1e-6:
            raise InputError(
                f"objective.contrasts: {row} must have one finite weight for each of the "
                f"{len(conditions)} conditions, and not all zero"
            )
    return tuple(map(tuple, rows))
