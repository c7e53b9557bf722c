"""What a design gains over a typical random one, by the job's own measures."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsearch.evaluation.baselines import Baselines
from distsearch.fmri.criteria.base import Aim, Measure
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.study.study import Study
from distsearch.store.result import Surface
from distsearch.summary.gain import Gain, MeasureCode, Measured
from distsearch.summary.whole import Summary

_NEAR = 1.02  # times the worst value
_MARGIN = 0.4  # seconds of shape, up to the coarse grid's next

EFFICIENCY = "Worst-case efficiency (min-RE)"


def worst_case(study: Study, design: np.ndarray) -> float:
    """A design's `min_phi`, searched only round the shapes that come near the worst on the coarse grid."""
    space = study.space
    scorer = EventScorer(study.model, study.designs.events(design))
    if study.has_one_analysis:  # all shapes are as quick as one
        return float(scorer.phi(space.fine_grid(study.model.regressors)).min())
    quick = study.designs.worst_case(space, coarse=True)
    grid = quick.scorer.grid
    by_shape = quick.survey(design).values.reshape(len(grid.rhos), len(grid.shapes), -1).min(axis=(0, 2))
    near = grid.shapes[by_shape <= _NEAR * by_shape.min()]
    peak, onset = (
        (max(low, round(float(each.min()) - _MARGIN, 1)), min(high, round(float(each.max()) + _MARGIN, 1)))
        for each, (low, high) in zip(near.T, (space.time_to_peak, space.time_to_onset), strict=True)
    )
    return study.designs.examine(scorer, replace(space, time_to_peak=peak, time_to_onset=onset)).worst.phi


def minutes_of(study: Study, runs: list[Events]) -> float:
    return sum(run.share * run.scans for run in runs) * study.model.experiment.tr / 60


class Typical(NamedTuple):
    """The typical random design's worst case and length. No result has a part in them."""

    min_phi: float
    minutes: float

    @classmethod
    def of(cls, study: Study, design: np.ndarray) -> "Typical":
        return cls(worst_case(study, design), minutes_of(study, study.designs.events(design)))


def own_measures(study: Study, denominators: Surface | None) -> dict[str, Measure]:
    """What the search aimed at, where that is not the worst-case precision."""
    if table := denominators:
        return {EFFICIENCY: Aim(table.grid, table.values.reshape(table.grid.shape)).objective(study.designs).value}
    return study.criterion.measures()


def gain_of(
    baselines: Baselines,
    runs: list[Events],
    summary: Summary,
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
    typical: Callable[[], Typical] | None = None,
) -> Gain:
    """The job's own measures come first, given a valid `design`. `typical` waits for a rank that works that out."""
    study, merit = baselines.study, summary.merit
    assert merit
    values: list[tuple[str, MeasureCode, float, float]] = []
    if study.criterion.is_least_gain:
        values.append((str(study.criterion.measure), "least-gain", merit.value or 0.0, 1.0))
    if design is not None and not study.designs.broken_by(design):
        # The search's own scorer flatters a self-paced design, so the reported value stands where it is the measure.
        reported = None if merit.linear else merit.value
        for name, score in own_measures(study, denominators).items():
            median = np.median([score(each) for each in baselines.random(baselines.median_count)])
            values.append((name, "criterion", float(reported or score(design)), float(median)))
    # A design that was given as times may be longer or shorter than the job's.
    their_phi, theirs = typical() if typical else Typical.of(study, baselines.typical)
    values.append(("Worst-case precision", "worst-case", summary.worst_case.min_phi, their_phi))
    measures = []
    for name, code, own, random in values:
        needed = theirs * own / random if random > 0 else None
        measures.append(Measured(measure=name, code=code, design=own, random=random, random_minutes=needed))
    return Gain(
        minutes=minutes_of(study, runs),
        random_designs=baselines.median_count,
        random_design_minutes=theirs,
        measures=measures,
    )
