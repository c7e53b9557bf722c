"""The one way from events to a summary. It needs no job, and every figure is computed from the events alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import GlmSetting, capture_notes, glm_result, lost_lag_notes
from distsearch.fmri.model.glm_power import missing_run_notes
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import ParameterSpace
from distsearch.fmri.model.power import PowerSettings, power_metrics
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import Examination, examine_all
from distsearch.summary.glm import AssumedNoise
from distsearch.summary.precision import Point, WorstCase
from distsearch.summary.provenance import Provenance
from distsearch.summary.whole import Order, Summary


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """All that events are scored under."""

    format_version: int  # the first that can hold such a summary
    model: Model
    space: ParameterSpace
    noise: AssumedNoise  # the model's, as the user gave it
    glm: GlmSetting | None  # the GLM that a lab would fit. Its model may be `model` itself
    names: Sequence[str | None] | None  # of the contrasts
    power: Mapping[str, Any] | None  # the keys of [power]
    examine: Callable[[EventScorer, ParameterSpace], Examination] = examine_all
    lengths_are_known: bool = True  # of the runs; else they were made long enough to cut off no response


def outline(setting: Setting, runs: list[Events], order: Order) -> tuple[Summary, Examination]:
    """A summary with no more than the worst case, and the examination that found it."""
    examined = setting.examine(EventScorer(setting.model, runs), setting.space)
    worst_case = WorstCase(
        min_phi=examined.worst.phi,
        worst=Point.from_json(examined.worst.place()),
        grid=examined.words,
        refined_min_phi=examined.refined.phi,
        refined_worst=Point.from_json(examined.refined.place()),
    )
    summary = Summary(
        format_version=setting.format_version,
        analysis=setting.model.analysis.name,
        shape_known=setting.space.shape_known,
        noise=setting.noise,
        optimality=setting.model.optimality,
        worst_case=worst_case,
        order=order,
        provenance=Provenance.now(),
        notes=[],
    )
    if setting.lengths_are_known:
        summary = summary.noting("cut-off", cut_off_notes(setting.model, runs, setting.space))
    return summary, examined


def explained(setting: Setting, runs: list[Events], summary: Summary) -> Summary:
    """An outline with the contrasts, the GLM's figures and the power. Any that it has already are replaced."""
    power = PowerSettings(**setting.power) if setting.power else None
    contrasts = contrast_metrics(setting.model, runs, setting.space, setting.names, summary.worst_case.worst)
    summary = replace(summary, contrasts=contrasts, power=None)
    if setting.glm:
        glm = glm_result(setting.glm, runs, setting.names, power)
        summary = replace(summary, glm=glm).noting("poor-capture", capture_notes(glm))
        summary = summary.noting("lost-lags", lost_lag_notes(setting.glm, runs))
        summary = summary.noting("missing-runs", missing_run_notes(glm.power) if glm.power else [])
    if summary.glm and summary.has_one_analysis:
        return replace(summary, power=summary.glm.power)
    return replace(summary, power=power_metrics(contrasts, power)) if power else summary
