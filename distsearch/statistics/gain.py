"""What a design gains over a typical random one. The summary and the report share this figure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria.base import Aim, Measure
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.parameters import COARSE_SHAPE_STEP
from distsearch.fmri.model.scorer import EventScorer
from distsearch.formats.job.study.study import Study
from distsearch.store.result import Surface

# Not the job's seed, so that all results of one experiment meet the same rivals, in `compare` too.
SEED = 0
FEWEST_RANDOM, MOST_RANDOM = 31, 101
_WORK = 3e7  # for all the random designs, in the units of `random_count`
_NEAR, _MARGIN = 1.02, 0.4  # times the worst value; and seconds of shape, up to the coarse grid's next

WORST_CASE, EFFICIENCY = "Worst-case precision", "Worst-case efficiency (min-RE)"


@dataclass(frozen=True, eq=False)
class RandomBaseline:
    """Random designs, from the worst to the best on a coarse grid."""

    designs: list[np.ndarray]

    @classmethod
    def drawn(cls, study: Study, draw: Callable[[np.random.Generator], np.ndarray]) -> "RandomBaseline":
        rng, quick = np.random.default_rng(SEED), study.designs.worst_case(study.space, coarse=True)
        return cls(sorted((draw(rng) for _ in range(random_count(study))), key=quick.value))

    @property
    def typical(self) -> np.ndarray:
        return self.designs[len(self.designs) // 2]


def random_count(study: Study) -> int:
    """Odd, so that the median is a design; and set by the job's size, not by a clock, so that it repeats."""
    scenarios = study.space.grid(COARSE_SHAPE_STEP, np.zeros((1, 1))).size
    scans = sum(run.scans for run in study.designs.events(study.designs.random(np.random.default_rng(SEED))))
    return int(np.clip(_WORK // (scenarios * study.model.regressors**2 * scans), FEWEST_RANDOM, MOST_RANDOM)) | 1


def best_of(designs: Iterable[np.ndarray], objective: Objective) -> np.ndarray:
    """The first design with the highest value. There must be at least one."""
    best = -np.inf
    for design in designs:
        if (value := objective.value(design, best)) > best:
            winner, best = design, value
    return winner


def worst_case(study: Study, design: np.ndarray) -> float:
    """As `min_phi` is taken, but only round the shapes that come near the worst on the coarse grid."""
    quick, space = study.designs.worst_case(study.space, coarse=True), study.space
    grid = quick.scorer.grid
    by_shape = quick.survey(design).values.reshape(len(grid.rhos), len(grid.shapes), -1).min(axis=(0, 2))
    near = grid.shapes[by_shape <= _NEAR * by_shape.min()]
    peak, onset = (
        (max(low, round(float(each.min()) - _MARGIN, 1)), min(high, round(float(each.max()) + _MARGIN, 1)))
        for each, (low, high) in zip(near.T, (space.time_to_peak, space.time_to_onset), strict=True)
    )
    scorer = EventScorer(study.model, study.designs.events(design))
    return study.designs.examine(scorer, replace(space, time_to_peak=peak, time_to_onset=onset)).worst.phi


def minutes_of(study: Study, runs: list[Events]) -> float:
    return sum(run.share * run.scans for run in runs) * study.model.experiment.tr / 60


def own_measures(study: Study, denominators: Surface | None) -> dict[str, Measure]:
    """What the search aimed at, where that is not the worst-case precision."""
    if table := denominators:
        return {EFFICIENCY: Aim(table.grid, table.values.reshape(table.grid.shape)).objective(study.designs).value}
    return study.criterion.measures()


def gain_metrics(
    study: Study,
    runs: list[Events],
    metrics: dict[str, Any],
    design: np.ndarray | None = None,
    denominators: Surface | None = None,
    field: RandomBaseline | None = None,
) -> dict[str, Any]:
    """The summary's `gain`, from its other `figures`. The job's own measures come first, given a valid `design`."""
    field = field or RandomBaseline.drawn(study, study.designs.random)
    values = {}
    if design is not None and not study.designs.broken_by(design):
        # The search's own scorer flatters a self-paced design, so the reported value stands where it is the measure.
        reported = None if study.criterion.parts(metrics) else metrics["value"]
        for name, score in own_measures(study, denominators).items():
            values[name] = reported or score(design), float(np.median([score(each) for each in field.designs]))
    values[WORST_CASE] = metrics["min_phi"], worst_case(study, field.typical)
    # A design that was given as times may be longer or shorter than the job's.
    theirs = minutes_of(study, study.designs.events(field.typical))
    return {
        "minutes": minutes_of(study, runs),
        "random_designs": len(field.designs),
        "measures": [
            {"measure": name, "design": float(own), "random": float(random)}
            | {"random_minutes": float(theirs * own / random) if random > 0 else None}
            for name, (own, random) in values.items()
        ],
    }
