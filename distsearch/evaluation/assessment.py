"""What a job adds to a design's summary: its criterion, its table of optima, and the designs to gain over."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distsearch.errors import InputError
from distsearch.evaluation.baselines import baselines_of
from distsearch.evaluation.cohort import with_all_under_this_job
from distsearch.evaluation.gain import Typical, gain_of
from distsearch.evaluation.glm_gain import contrast_names, over_random, over_source
from distsearch.evaluation.summarise import Setting, explained, outline
from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import least
from distsearch.fmri.optima import OptimaTable
from distsearch.fmri.refinement import Refinement, refine
from distsearch.job.options import power_keys
from distsearch.job.slips import slip_notes
from distsearch.job.study.source import source_of
from distsearch.job.study.study import Study
from distsearch.store.result import Result, Surface
from distsearch.store.versions import job_version
from distsearch.summary.glm import AssumedNoise
from distsearch.summary.part import Json
from distsearch.summary.precision import Efficiency, Point
from distsearch.summary.whole import Order, Summary

_CAUTIOUS = "The proven min-RE is against all designs, even those that break the constraints, so it is cautious."

PowerOptions = Mapping[str, float | None]  # the command line's, which stand in for keys of the job's [power]


@dataclass(frozen=True, eq=False)
class Assessment:
    """A design's worst cases, and the surfaces that they lie on."""

    summary: Summary
    phi: Surface
    efficiency: Surface | None


def setting_of(study: Study, options: PowerOptions | None = None) -> Setting:
    options = options or {}
    if options.get("trial_spread") is not None and not study.glm:
        raise InputError("--trial-spread: is for trial jobs; slot jobs keep to the paper's model. Leave it out")
    return Setting(
        format_version=max(study.designs.format_version, job_version(study.job.model_dump())),
        model=study.model,
        space=study.space,
        noise=AssumedNoise.from_json(study.job.noise.model_dump()),
        glm=study.glm,
        names=contrast_names(study),
        power=power_keys(study.job.power, options),
        examine=study.designs.examine,
    )


def assess(study: Study, runs: list[Events], described: Json, found: Findings) -> Assessment:
    """What it takes to rank designs, and all that a stopped run has time for. `described` is by the design space."""
    summary, examined = outline(setting_of(study), runs, Order.from_json(described))
    summary = summary.noting("slip", slip_notes(study.job)).noting("order", described["notes"])
    scorer = EventScorer(study.model, runs)
    surface = None
    if found.table:
        layout = study.frame.layout
        phi = scorer.phi(layout.whole)
        values = phi / layout.reference(found.table)
        worst = least(layout.whole, values)
        proven = None if found.ceilings is None else float((phi / layout.on_whole_grid(found.ceilings)).min())
        at = Point.from_json(worst.place())
        efficiency = Efficiency(min_re=worst.phi, min_re_at=at, re_grid=layout.words, min_re_proven=proven)
        summary, surface = replace(summary, efficiency=efficiency), Surface.over(layout.whole, values)
        if proven is not None and study.designs.has_constraints:
            summary = summary.noting("cautious-proof", [_CAUTIOUS])
    summary = replace(summary, merit=study.criterion.merit(scorer, summary, found))
    return Assessment(summary, Surface.over(examined.grid, examined.values), surface)


def with_refined_min_re(
    study: Study,
    runs: list[Events],
    summary: Summary,
    table: OptimaTable,
    map_over: Callable[..., Iterable[np.ndarray]] = map,
) -> tuple[Summary, Refinement]:
    assert summary.efficiency
    layout, scorer = study.frame.layout, EventScorer(study.model, runs)
    refinement = refine(layout, table, scorer, map_over)
    least_re = min(summary.efficiency.min_re, refinement.min_re(layout, scorer))
    return replace(summary, efficiency=replace(summary.efficiency, refined_min_re=least_re)), refinement


def completed(
    study: Study,
    runs: list[Events],
    summary: Summary,
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
    options: PowerOptions | None = None,
    typical: Callable[[], Typical] | None = None,
) -> Summary:
    """An assessment's summary with all other figures. It keeps any gains over random designs, which are slow."""
    earlier = summary.glm
    summary = explained(setting_of(study, options), runs, summary)
    if summary.glm:
        glm, source = over_random(study, runs, summary.glm, earlier), source_of(study.job, study.designs)
        gain = over_source(study, runs, source.runs, glm) if source and source.runs else None
        summary = replace(summary, glm=glm, source=gain).noting("source", source.notes if source else [])
    if summary.gain:
        return summary
    return replace(summary, gain=gain_of(baselines_of(study), runs, summary, design, denominators, typical))


def refreshed(study: Study, result: Result, folder: Path, options: PowerOptions | None = None) -> Summary:
    """A stored summary with what an earlier release or a stop left out, and with the figures of the study's job."""
    summary = with_all_under_this_job(study, result.metrics, folder).noting("slip", slip_notes(study.job))
    return completed(study, study.designs.events(result.design), summary, result.design, result.denominators, options)


def by_todays_tests(study: Study, design: np.ndarray, summary: Summary) -> Summary:
    """A stored summary with the predictability and the warnings that this release gives its design."""
    described = study.designs.describe(design)
    then, order = summary.order.predictability, Order.from_json(described)
    summary = replace(summary, order=order)
    if then is not None and abs(then - (order.predictability or 0)) > 0.005:
        note = (
            f"The version that found this design gave it a predictability of {then:.2f}. "
            "The figure here is by today's tests, which are more."
        )
        summary = summary.noting("earlier-tests", [note])
    cut_off = cut_off_notes(study.model, study.designs.events(design), study.space)
    return summary.noting("order", described["notes"]).noting("cut-off", cut_off)
