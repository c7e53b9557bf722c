"""The views of a trial job's order that are tested for patterns: its factors, families and contrasts."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from distsearch.fmri.designs.trials.task import Task, TrialModel
from distsearch.fmri.designs.views import View, distinct_views, views_of_contrasts, views_of_names
from distsearch.job.schema.trials import TrialJob
from distsearch.job.study.kinds import Catalog
from distsearch.job.study.runs import KindLookup


def views_of(job: TrialJob, catalog: Catalog, model: TrialModel) -> tuple[View, ...]:
    """The parts of the kinds' names count too, since `score` tests those in the exported files."""
    names = model.experiment.ordering.names
    weights = model.contrast_matrix @ _events_by_kind(model.experiment)
    return distinct_views([*_named_views(job, catalog), *views_of_names(names), *views_of_contrasts(names, weights)])


def _named_views(job: TrialJob, catalog: Catalog) -> Iterator[View]:
    lookup = KindLookup(job, catalog)
    for levels in catalog.factors.values():
        level_of = {kind: level for level in levels for kind in catalog.levels[level]}
        yield View.of([repr(level_of.get(kind, name)) for kind, name in enumerate(lookup.names)])
    for family in job.families:
        members = lookup.kinds("families", [family])
        yield View.of([repr(family) if kind in members else "the others" for kind in sorted(lookup.all)])


def _events_by_kind(task: Task) -> np.ndarray:
    """(regressors, kinds): how many events of each regressor a trial of each kind is expected to have."""
    events = np.zeros((len(task.conditions), len(task.kinds)))
    for index, kind in enumerate(task.kinds):
        outcomes = task.groups[kind.group].outcomes
        for step, outcome, switched in product(kind.steps, outcomes, (True, False)):
            if step.name:
                events[task.conditions.index(step.regressor(outcome, switched)), index] += outcomes[outcome] / 2
    return events
