"""The headline of a trial job: what a lab's GLM gains from a design, whichever shape the response has."""

from dataclasses import replace

import numpy as np

from distsearch.evaluation.baselines import for_experiment, ratios
from distsearch.evaluation.gain import minutes_of
from distsearch.fmri.designs.glm_baseline import GlmBaseline
from distsearch.fmri.model.events import Events
from distsearch.job.study.study import Study
from distsearch.summary.gain import ContrastGain, GainRange, RandomGain, SourceGain, Standing
from distsearch.summary.glm import GlmResult, ModelGain


def _extremes(values: np.ndarray, yardstick: np.ndarray) -> GainRange:
    gains = ratios(values, yardstick).tolist()
    return GainRange(least_gain=min(gains, default=None), most_gain=max(gains, default=None))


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


def gain_of_runs(study: Study, runs: list[Events]) -> GainRange:
    """A summary's `glm.least_gain` and `most_gain` alone, for a trial job."""
    baseline = baseline_of(study)
    return _extremes(baseline.score(runs)[0], baseline.median_phi)


def least_gain(study: Study, runs: list[Events]) -> float | None:
    return gain_of_runs(study, runs).least_gain


def contrast_names(study: Study) -> list[str | None]:
    """The contrasts that the job wrote as text."""
    return [each if isinstance(each, str) else None for each in study.job.objective.contrasts or []]


def over_random(study: Study, runs: list[Events], glm: GlmResult, earlier: GlmResult | None = None) -> GlmResult:
    """`glm` with the gains of the design and of each contrast. Those of an `earlier` one are kept if they can be."""
    baseline = baseline_of(study)
    if earlier and earlier.over_random and len(earlier.over_random.random_phi) == baseline.grid.size:
        whole, gains, models = earlier.over_random, [each.gain for each in earlier.contrasts], earlier.models
    else:
        phi, contrast_phi = baseline.score(runs)
        gains = list(map(_extremes, contrast_phi.T, np.median(baseline.contrast_phi, axis=0).T))
        models = _by_model(baseline, phi)
        best = int(ratios(baseline.phi, baseline.median_phi).min(axis=1, initial=np.inf).argmax())
        predictability = study.designs.describe(baseline.designs[best])["predictability"]
        whole = RandomGain(
            random_designs=len(baseline.designs),
            gain=_extremes(phi, baseline.median_phi),
            best_random=Standing(
                gain=_extremes(baseline.phi[best], baseline.median_phi), predictability=predictability
            ),
            random_phi=baseline.median_phi.tolist(),
        )
    contrasts = [replace(each, gain=gain) for each, gain in zip(glm.contrasts, gains, strict=True)]
    return replace(glm, contrasts=contrasts, over_random=whole, models=models)


def _by_model(baseline: GlmBaseline, phi: np.ndarray) -> list[ModelGain] | None:
    """None unless the job has a list of models."""
    analyses = baseline.setting.model.analyses
    own, medians = (np.split(each, len(analyses)) for each in (phi, baseline.median_phi))
    gains = zip(analyses, map(_extremes, own, medians), strict=True)
    return [ModelGain(model=analysis.name, gain=gain) for analysis, gain in gains] if analyses[1:] else None


def over_source(study: Study, runs: list[Events], source: list[Events], glm: GlmResult) -> SourceGain:
    """The same gains, over another design of the task in place of random ones."""
    baseline = baseline_of(study)
    phi, contrast_phi = baseline.score(runs)
    their_phi, their_contrast_phi = baseline.score(source)
    contrasts = [
        ContrastGain(name=each.name, gain=_extremes(own, theirs))
        for each, own, theirs in zip(glm.contrasts, contrast_phi.T, their_contrast_phi.T, strict=True)
    ]
    return SourceGain(gain=_extremes(phi, their_phi), contrasts=contrasts, minutes=minutes_of(study, source))
