"""The headline of a trial job: what a lab's GLM gains from a design, whichever shape the response has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distsearch.evaluation.baselines import FEWEST_RANDOM, TrialBaselines, for_experiment, ratios
from distsearch.fmri.designs.glm_baseline import PACE_DRAWS, GlmBaseline
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import glm_metrics
from distsearch.job.study.source import source_of
from distsearch.job.study.study import Study


def _extremes(values: np.ndarray, yardstick: np.ndarray) -> dict[str, float | None]:
    """Both are None if the yardstick shows nothing in any scenario."""
    gains = ratios(values, yardstick).tolist()
    return {"least_gain": min(gains, default=None), "most_gain": max(gains, default=None)}


def baseline_of(study: Study) -> GlmBaseline:
    """A trial job's random designs. A study draws them once, on first use."""
    assert study.glm_baseline
    return study.glm_baseline


def gains_by_shape(study: Study, runs: list[Events], other: Study | None = None) -> np.ndarray:
    """Phi of any runs over the median Phi of the job's random designs, in each scenario that has such a ratio.

    The runs may be of an `other` job's experiment.
    """
    baseline = scorer = baseline_of(study)
    if other:
        model = for_experiment(baseline.setting.model, other)
        scorer = replace(baseline, setting=replace(baseline.setting, model=model))
    return ratios(scorer.score(runs)[0], baseline.median_phi)


def least_gain(study: Study, runs: list[Events]) -> float | None:
    """A summary's `glm.least_gain` alone, for a trial job."""
    return min(gains_by_shape(study, runs).tolist(), default=None)


def contrast_names(study: Study) -> list[str | None]:
    """The contrasts that the job wrote as text."""
    return [each if isinstance(each, str) else None for each in study.job.objective.contrasts or []]


def glm_summary(study: Study, runs: list[Events], power: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A summary's `glm`: the GLM's metrics, with the gains of the design and of each contrast."""
    baseline = baseline_of(study)
    metrics = glm_metrics(baseline.setting, runs, contrast_names(study), power)
    phi, contrast_phi = baseline.score(runs)
    medians = np.median(baseline.contrast_phi, axis=0)
    for entry, own, median in zip(metrics["contrasts"], contrast_phi.T, medians.T, strict=True):
        entry |= _extremes(own, median)
    best = int(ratios(baseline.phi, baseline.median_phi).min(axis=1, initial=np.inf).argmax())
    random = {
        "random_designs": len(baseline.designs),
        "best_random": _standing(study, baseline.phi[best], baseline.median_phi, [baseline.designs[best]]),
        "random_phi": baseline.median_phi.tolist(),
    }
    return metrics | _extremes(phi, baseline.median_phi) | random


def with_power(study: Study, runs: list[Events], glm: dict[str, Any], power: Mapping[str, Any]) -> dict[str, Any]:
    """A summary's `glm` for other settings of power, which change no gain."""
    metrics = glm_metrics(baseline_of(study).setting, runs, contrast_names(study), power)
    keys = "power", "single_trials"
    kept = {key: value for key, value in glm.items() if key not in keys}
    return kept | {key: metrics[key] for key in keys if key in metrics}


def gain_over(study: Study, runs: list[Events], other: list[Events], names: list[str]) -> dict[str, Any]:
    """The same gains, over another design of the task in place of random ones. `names` are the contrasts'."""
    baseline = baseline_of(study)
    phi, contrast_phi = baseline.score(runs)
    their_phi, their_contrast_phi = baseline.score(other)
    contrasts = [
        {"name": name} | _extremes(own, theirs)
        for name, own, theirs in zip(names, contrast_phi.T, their_contrast_phi.T, strict=True)
    ]
    return _extremes(phi, their_phi) | {"contrasts": contrasts}


def glm_standings(study: Study, design: np.ndarray, glm: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By kind, the gains and predictability of what a lab might run instead. A typical one is a median by shape.

    `glm` is the design's summary, whose yardstick spares scoring the random designs again.
    """
    baseline = baseline_of(study)
    baselines = TrialBaselines(study)
    yardstick = np.array(glm["random_phi"])
    found = {}
    if (source := source_of(study.job, study.designs)) and source.runs:
        found["source"] = _standing(study, baseline.score(source.runs)[0], yardstick, [])
    found["typical"] = _standing(study, yardstick, yardstick, list(baselines.random(FEWEST_RANDOM)))
    found["random-gain"] = glm["best_random"]
    if shuffles := baselines.shuffles(design, FEWEST_RANDOM):
        phi = np.median([baseline.score(baseline.space.events(each, PACE_DRAWS))[0] for each in shuffles], axis=0)
        found["shuffle"] = _standing(study, phi, yardstick, shuffles)
    return found


def _standing(study: Study, phi: np.ndarray, yardstick: np.ndarray, designs: list[np.ndarray]) -> dict[str, Any]:
    """The gains of `phi`, and the median predictability of any `designs`."""
    scores = [study.designs.describe(each)["predictability"] for each in designs]
    return _extremes(phi, yardstick) | {"predictability": float(np.median(scores)) if scores else None}
