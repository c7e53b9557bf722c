"""The `glm` block of a summary, for any events. docs/glm.md defines its metrics."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from distsearch.fmri.model.contrast_metrics import contrast_names, degrees_of_freedom, peak_heights_of
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm import unit_effects
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP, Grid, ParameterSpace
from distsearch.fmri.model.power import PowerSettings
from distsearch.fmri.model.single_trials import single_trial_correlations
from distsearch.fmri.model.stimuli import Saturation
from distsearch.fmri.model.worst_case import least

MEAN_SHAPE_STEP = 1.0  # seconds between the shapes that a mean capture is taken over
POOR_CAPTURE = 0.2


@dataclass(frozen=True, eq=False)
class GlmSetting:
    """A model whose analysis is a GLM, and the true responses that it may meet."""

    model: Model
    space: ParameterSpace
    saturation: Saturation = field(default_factory=Saturation)

    def grid(self, shape_step: float) -> Grid:
        return self.space.grid(shape_step, np.zeros((1, self.model.regressors)))

    def assumptions(self) -> dict[str, Any]:
        """The analysis, the response and the noise, by their job keys."""
        space, model = self.space, self.model
        ranges = {key: getattr(space, key) for key in ("time_to_peak", "time_to_onset", "undershoot")}
        hrf: dict[str, Any] = {"family": model.family.name}
        hrf |= {key: list(span) for key, span in ranges.items() if span}
        hrf |= {"saturation": self.saturation.share, "recovery": self.saturation.recovery}
        noise: dict[str, Any] = {"rho": list(space.rho)}
        if model.slow_noise:
            noise = {"slow_share": model.slow_noise.share, "slow_seconds": model.slow_noise.seconds}
        noise |= {"drift_order": model.drift.order, "high_pass": model.drift.high_pass}
        return {"model": model.analysis.name, "hrf": hrf, "noise": noise}


def glm_metrics(
    setting: GlmSetting,
    runs: Sequence[Events],
    names: Sequence[str | None] | None = None,
    power: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """What the GLM gets from these runs, ready for JSON. Over a range of rho, each metric is the worst.

    `names` are the contrasts'. `power` has the keys of a job's [power], and adds `power`; with a trial spread it
    also adds `single_trials`.
    """
    model, grid = setting.model, setting.grid(FINE_SHAPE_STEP)
    scorers = [GlmScorer(model, runs, rho) for rho in grid.rhos]
    linear = [scorer.captures(grid.shapes) for scorer in scorers]
    saturated = [scorer.captures(grid.shapes, setting.saturation) for scorer in scorers]
    worst = least(grid, np.concatenate(list(map(GlmScorer.phi, scorers, linear))))
    coarse = setting.grid(MEAN_SHAPE_STEP).shapes
    common = common_response(model, runs)
    contrasts: list[dict[str, Any]] = [
        {"name": name, "weights": row.tolist(), "efficiency": float(1 / variance)}
        for name, row, variance in zip(
            contrast_names(model, names),
            model.contrast_matrix,
            np.max([scorer.variances for scorer in scorers], axis=0),
            strict=True,
        )
    ]
    for prefix, saturation, captures in (("", None, linear), ("saturated_", setting.saturation, saturated)):
        precisions = np.vstack(list(map(GlmScorer.contrast_phi, scorers, captures))).min(axis=0)
        means = np.min([scorer.captures(coarse, saturation).mean(axis=0) for scorer in scorers], axis=0)
        leaks = np.vstack([scorer.estimates(grid.shapes, common, saturation) for scorer in scorers])
        for entry, precision, mean, own, leak in zip(
            contrasts, precisions, means, np.vstack(captures).T, leaks.T, strict=True
        ):
            entry[f"{prefix}precision"] = float(precision)
            entry[f"{prefix}capture"] = {"least": float(own.min()), "mean": float(mean), "most": float(own.max())}
            entry[f"{prefix}common_leak"] = float(leak[np.abs(leak).argmax()])
    metrics = setting.assumptions() | {
        "min_phi": worst.phi,
        "worst": worst.place(),
        "saturated_min_phi": float(np.min(list(map(GlmScorer.phi, scorers, saturated)))),
        "contrasts": contrasts,
    }
    if power:
        metrics |= _power_metrics(scorers, grid.rhos, runs, contrasts, PowerSettings(**power))
    return metrics


def capture_notes(glm: Mapping[str, Any]) -> list[str]:
    """A warning for each contrast of `glm_metrics` that some true shape all but hides. No gain shows that."""
    return [
        f"For some shapes of response the GLM shows as little as {each['capture']['least']:z.0%} of the effect in "
        f"{each['name']}, so that contrast may find nothing however good the order is. Longer or more varied pauses "
        "between its events help."
        for each in glm["contrasts"]
        if each["efficiency"] > 0 and each["capture"]["least"] < POOR_CAPTURE
    ]


def common_response(model: Model, runs: Sequence[Events]) -> np.ndarray:
    """Amplitudes of 1 for all regressors but modulators, less each contrast's own effect: (r, regressors)."""
    amplitudes = np.ones(model.regressors)
    for run in runs:
        amplitudes[run.labels[run.weights != 1] - 1] = 0
    rows = model.contrast_matrix
    return amplitudes - (rows @ amplitudes)[:, None] * unit_effects(rows)


def _power_metrics(
    scorers: list[GlmScorer],
    rhos: np.ndarray,
    runs: Sequence[Events],
    contrasts: list[dict[str, Any]],
    settings: PowerSettings,
) -> dict[str, Any]:
    model, trial_spread = scorers[0].model, settings.trial_spread or 0.0
    peaks = peak_heights_of(model, runs)
    noise_sds = [100 / settings.tsnr * model.noise_scale(runs, rho) for rho in rhos]
    from_noise = peaks * np.max([sd * np.sqrt(each.variances) for sd, each in zip(noise_sds, scorers, strict=True)], 0)
    from_trials = np.zeros(len(peaks))
    if trial_spread:
        from_trials = peaks * trial_spread * np.sqrt(np.max([scorer.trial_variances() for scorer in scorers], axis=0))
    freedom = degrees_of_freedom(model, runs)
    entries = []
    for each, noise_error, trial_error in zip(contrasts, from_noise.tolist(), from_trials.tolist(), strict=True):
        error = float(np.hypot(noise_error, trial_error))
        mean, lowest = (settings.answers(error, freedom, each["saturated_capture"][key]) for key in ("mean", "least"))
        parts = {"noise_error": noise_error, "trial_spread_error": trial_error}
        entries.append(
            {"name": each["name"]}
            | mean
            | (parts if mean["standard_error"] else dict.fromkeys(parts))
            | {f"{key}_at_least_capture": value for key, value in lowest.items() if key != "standard_error"}
        )
    power = {"model": model.analysis.name} | asdict(settings) | {"trial_spread": trial_spread, "contrasts": entries}
    if not trial_spread:
        return {"power": power}
    by_rho = [single_trial_correlations(each, trial_spread / sd) for sd, each in zip(noise_sds, scorers, strict=True)]
    return {"power": power, "single_trials": min(by_rho, key=lambda each: each["ridge"] or 0.0)}
