"""The `glm` block of a summary, for any events. docs/glm.md defines its metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distsearch.fmri.model.contrast_metrics import contrast_names
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm import unit_effects
from distsearch.fmri.model.glm_power import glm_power, noise_sd
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP, Grid, ParameterSpace
from distsearch.fmri.model.power import PowerSettings
from distsearch.fmri.model.single_trials import single_trial_correlations
from distsearch.fmri.model.stimuli import Saturation
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.fmri.model.worst_case import least
from distsearch.summary.glm import AssumedNoise, AssumedResponses, Capture, GlmContrast, GlmResult
from distsearch.summary.precision import Point
from distsearch.wording import some

MEAN_SHAPE_STEP = 1.0  # seconds between the shapes that a mean capture is taken over
POOR_CAPTURE = 0.2


@dataclass(frozen=True, eq=False)
class GlmSetting:
    """A model whose analysis is a GLM, and the true responses that it may meet."""

    model: Model
    space: ParameterSpace
    saturation: Saturation = field(default_factory=Saturation)
    runs_apart: bool = True  # whether power is for a fit of each run by itself

    def grid(self, shape_step: float) -> Grid:
        return self.space.grid(shape_step, np.zeros((1, self.model.regressors)))

    @property
    def responses(self) -> AssumedResponses | None:
        space = self.space
        if not self.model.analysis.has_shapes:
            return None
        return AssumedResponses(
            family=self.model.family.name,
            time_to_peak=list(space.time_to_peak),
            time_to_onset=list(space.time_to_onset),
            undershoot=list(space.undershoot) if space.undershoot else None,
            saturation=self.saturation.share,
            recovery=self.saturation.recovery,
        )

    @property
    def noise(self) -> AssumedNoise:
        slow, drift = self.model.slow_noise, self.model.drift
        noise = AssumedNoise(drift_order=drift.order, high_pass=drift.high_pass)
        if slow:
            return replace(noise, slow_share=slow.share, slow_seconds=slow.seconds)
        return replace(noise, rho=list(self.space.rho))


def glm_result(
    setting: GlmSetting,
    runs: Sequence[Events],
    names: Sequence[str | None] | None = None,
    power: PowerSettings | None = None,
) -> GlmResult:
    """What the GLM gets from these runs. Over a range of rho, each metric is the worst.

    `names` are the contrasts'. With a trial spread, `power` also adds the single trials.
    """
    model, grid = setting.model, setting.grid(FINE_SHAPE_STEP)
    scorers = [GlmScorer(model, runs, rho) for rho in grid.rhos]
    linear, saturated = (_Captured.of(setting, scorers, each) for each in (None, setting.saturation))
    worst = least(grid, linear.phi)
    variances = np.max([scorer.variances for scorer in scorers], axis=0)
    contrasts = [
        GlmContrast(
            name=name,
            weights=model.contrast_matrix[at].tolist(),
            efficiency=float(1 / variances[at]),
            precision=linear.precisions[at],
            capture=linear.captures[at],
            common_leak=linear.leaks[at],
            saturated_precision=saturated.precisions[at],
            saturated_capture=saturated.captures[at],
            saturated_common_leak=saturated.leaks[at],
        )
        for at, name in enumerate(contrast_names(model, names))
    ]
    single_trials = None
    if power and power.trial_spread:
        by_rho = [single_trial_correlations(each, power.trial_spread / noise_sd(each, power.tsnr)) for each in scorers]
        single_trials = min(by_rho, key=lambda each: each.ridge or 0.0)
    return GlmResult(
        **model.analysis.job_keys,
        hrf=setting.responses,
        noise=setting.noise,
        min_phi=worst.phi,
        worst=Point.from_json(worst.place()),
        saturated_min_phi=float(saturated.phi.min()),
        contrasts=contrasts,
        power=glm_power(scorers, contrasts, power, setting.saturation, setting.runs_apart) if power else None,
        single_trials=single_trials,
    )


class _Captured(NamedTuple):
    """Phi in every scenario, and each contrast's figures over the true shapes."""

    phi: np.ndarray
    precisions: list[float]
    captures: list[Capture]
    leaks: list[float]

    @classmethod
    def of(cls, setting: GlmSetting, scorers: list[GlmScorer], saturation: Saturation | None) -> "_Captured":
        fine, coarse = (setting.grid(step).shapes for step in (FINE_SHAPE_STEP, MEAN_SHAPE_STEP))
        captures = [scorer.captures(fine, saturation) for scorer in scorers]
        means = np.min([scorer.captures(coarse, saturation).mean(axis=0) for scorer in scorers], axis=0)
        common = common_response(setting.model, scorers[0].events)
        leaks = np.vstack([scorer.estimates(fine, common, saturation) for scorer in scorers])
        return cls(
            np.concatenate(list(map(GlmScorer.phi, scorers, captures))),
            np.vstack(list(map(GlmScorer.contrast_phi, scorers, captures))).min(axis=0).tolist(),
            [
                Capture(least=float(own.min()), mean=float(mean), most=float(own.max()))
                for own, mean in zip(np.vstack(captures).T, means, strict=True)
            ],
            [float(leak[np.abs(leak).argmax()]) for leak in leaks.T],
        )


def capture_notes(glm: GlmResult) -> list[str]:
    """A warning for each contrast that some true shape all but hides. No gain shows that."""
    return [
        f"For some shapes of response the GLM shows as little as {each.capture.least:z.0%} of the effect in "
        f"{each.name}, so that contrast may find nothing however good the order is. Longer or more varied pauses "
        "between its events help."
        for each in glm.contrasts
        if each.efficiency > 0 and each.capture.least < POOR_CAPTURE
    ]


def lost_lag_notes(setting: GlmSetting, runs: Sequence[Events]) -> list[str]:
    """Why a time course has a Phi of 0, if it has."""
    model, course = setting.model, setting.model.analysis
    if not isinstance(course, TimeCourse):
        return []
    lost = ~GlmScorer(model, runs, setting.space.rho[0]).estimable
    if not lost.any():
        return []
    names = [name for name, own in zip(model.experiment.conditions, lost, strict=True) if own.any()]
    lags = course.lags[lost.any(axis=0)]
    which = f"the lag of {lags[0]:g} s" if len(lags) == 1 else f"{len(lags)} lags from {lags[0]:g} to {lags[-1]:g} s"
    return [
        f"This design cannot estimate {which} for {some(names)}: no scan falls there, or other events always come at "
        "the same distance. So its precision is 0. More varied pauses, a longer step or a shorter window would help."
    ]


def common_response(model: Model, runs: Sequence[Events]) -> np.ndarray:
    """Amplitudes of 1 for all regressors but modulators, less each contrast's own effect: (r, regressors)."""
    amplitudes = np.ones(model.regressors)
    for run in runs:
        amplitudes[run.labels[run.weights != 1] - 1] = 0
    rows = model.contrast_matrix
    return amplitudes - (rows @ amplitudes)[:, None] * unit_effects(rows)
