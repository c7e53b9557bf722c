"""The design space of a trial job."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.criteria import CRITERIA
from distsearch.fmri.designs.keys import model_from_fields
from distsearch.fmri.designs.pattern_statistics import REVISION, WITHOUT_VIEWS
from distsearch.fmri.designs.trials.rotation import MOST_SHOWINGS, rotation_size
from distsearch.fmri.designs.trials.scorer import longest_event
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.designs.trials.task import Task, TrialModel
from distsearch.fmri.designs.trials.templates import SEARCH_DRAWS, parts_of
from distsearch.fmri.designs.views import View
from distsearch.fmri.model.events import MOST_SCANS
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import FINE_SHAPE_STEP, ParameterSpace
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.earlier import as_released, with_edition
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import FIRST_EDITION, TrialJob
from distsearch.job.study.analysis import check_trial_analysis
from distsearch.job.study.cohort_orders import with_cohort_orders
from distsearch.job.study.kinds import Catalog, catalog_of
from distsearch.job.study.model import drift_terms, model_of, space_of
from distsearch.job.study.runs import runs_of
from distsearch.job.study.stimuli import stimuli_of
from distsearch.job.study.views import views_of
from distsearch.wording import listing

MOST_REGRESSORS = 32
MOST_PARTS = 96
MOST_COLUMN_ENTRIES = 8_000_000  # at 192 bytes each
MOST_GRAM_ENTRIES = 100_000_000  # at 8 bytes each
MOST_SHAPE_SECONDS = 1_000_000  # shapes times the response's length, for the search's table of areas
_DEFINING = {"experiment", "trials", "constraints", "blocks", "families"}


def trial_space(job: TrialJob) -> TrialSpace:
    if job.search.method != "memetic":
        raise InputError("search.method: the paper's genetic algorithm is for slots; remove it from a trial job")
    task, catalog = task_of(job)
    task.ordering.check()
    if job.cohort:
        task = with_cohort_orders(task, job.cohort)
    space = space_of(job)
    model = model_of(job, task, {name: list(parts) for name, parts in catalog.means.items()})
    check_trial_analysis(job, model)
    if task.tests_revision > WITHOUT_VIEWS:
        task = replace(task, views=views_of(job, catalog, model))
        model = replace(model, experiment=task)
    _check_scans(model, space)
    _check_grid(model, space)
    if job.constraints.edition > FIRST_EDITION:
        _check_trials_take_time(task)
    if job.cohort:
        _check_cohort(job, task)
    trials = TrialSpace(model)
    if model.analysis.has_shapes:
        _check_estimable(trials, space)
    if task.min_between_items or task.followers:  # items that are only spread can always be dealt
        trials.genomes.check_dealing()
    return trials


def trial_space_from_key(fields: dict[str, Any]) -> TrialSpace:
    task, _ = task_of(TrialJob.model_validate(with_edition(fields["task"])))
    task = replace(task, views=tuple(View.of(list(map(str, labels))) for labels in fields.get("views", ())))
    return TrialSpace(model_from_fields(fields, task, Drift(fields["drift_order"], fields["high_pass"])))


def definition_of(job: Job) -> str:
    """The keys that a trial job's task is made from, as JSON."""
    return json.dumps(as_released(job.model_dump(include=_DEFINING, exclude={"constraints": {"max_bits"}})))


def task_of(job: TrialJob) -> tuple[Task, Catalog]:
    given = job.experiment
    limit = job.constraints.max_predictability
    if job.cohort and job.cohort.newcomers_predictability is not None:
        limit = job.cohort.newcomers_predictability
    if given.sessions and sum(given.sessions) != given.runs:
        raise InputError(
            f"experiment.sessions: these hold {' + '.join(map(str, given.sessions))} = {sum(given.sessions)} runs, and "
            f"experiment.runs is {given.runs}. Make them agree, or leave runs out"
        )
    catalog = catalog_of(job)
    blocks, ordering = runs_of(job, catalog)
    stimuli = stimuli_of(job, catalog, ordering)
    task = Task(
        given.tr, given.lead_in, given.lead_out, given.time_step, tuple(catalog.kinds), stimuli.groups,
        tuple(catalog.pools), blocks, stimuli.ordering, None if limit == "none" else limit, definition_of(job),
        sessions=tuple(given.sessions or ()), row_pools=stimuli.pools, pairings=stimuli.pairings,
        min_between_items=job.constraints.min_between_items or 0, value_notes=stimuli.notes,
        tests_revision=WITHOUT_VIEWS if job.constraints.edition == FIRST_EDITION else REVISION,
    )  # fmt: skip
    if not 1 <= (count := len(task.conditions)) <= MOST_REGRESSORS:
        raise InputError(
            f"trials: the events, outcomes and modulators make {count} regressors, and a job may have 1 to "
            f"{MOST_REGRESSORS}. {'Let events share a name' if count else 'Give an event a name'}"
        )
    parts = [sum(1 for _ in parts_of(task, kind)) for kind in range(len(task.kinds))]
    if not 1 <= max(parts) <= MOST_PARTS:
        raise InputError(
            f"trials: the events, outcomes, modulators and possible durations of {task.kinds[np.argmax(parts)].name!r} "
            f"make {max(parts)} combinations, and 1 to {MOST_PARTS} are allowed"
        )
    return task, catalog


def _check_trials_take_time(task: Task) -> None:
    """A search would pile such trials on one instant, since a linear model adds up their responses without end."""
    may_vanish = [
        not pool.low if pool.is_free else any(0 in run[index] for run in task.pauses)
        for index, pool in enumerate(task.pools)
    ]
    for kind in task.kinds:
        is_instant = all(may_vanish[step.pool] and not step.seconds for step in kind.steps)
        if is_instant and any(step.name for step in kind.steps):
            pool = task.pools[kind.steps[-1].pool]
            key = pool.key if pool.listed else f"{pool.key}.min"
            raise InputError(
                f"{key}: a trial of {kind.name!r} has a duration of 0, and the pause after it may be 0 too, so several "
                f"trials could start at the same instant. Raise {key} above 0, or give trials[{kind.group + 1}] the "
                "duration for which it is shown"
            )


def _check_cohort(job: TrialJob, task: Task) -> None:
    if job.search.designs > 1:
        raise InputError("search.designs: a cohort has one design for each participant; remove one or the other")
    if (task.orders.blocks or task.orders.runs) and CRITERIA[job.objective.criterion].needs_table:
        raise InputError(
            f'objective.criterion: "{job.objective.criterion}" needs a table of local optima, which is for one order '
            f"of blocks and runs. Remove it, or cohort.{'block_order' if task.orders.blocks else 'run_order'}"
        )
    for pool in task.row_pools:
        if rotation_size(pool.cells(task.ordering.counts), len(pool.rows)) > MOST_SHOWINGS:
            raise InputError(
                f"trials[{task.group_of[pool.kinds[0]] + 1}].values: {len(pool.rows):,} rows cannot be rotated over "
                "counts that share so small a factor with that number. Use rounder counts, or split the group"
            )


def _check_scans(model: TrialModel, space: ParameterSpace) -> None:
    task, regressors = model.experiment, model.regressors
    scans = [task.scans(seconds) for seconds in task.seconds]
    entries = sum(scans) * regressors * (SEARCH_DRAWS if task.is_self_paced else 1)
    if max(scans) > MOST_SCANS or entries > MOST_COLUMN_ENTRIES:
        raise InputError(
            f"experiment.tr: {max(task.seconds):g} s at a TR of {task.tr:g} s is {max(scans):,} scans in a run. The "
            f"limits are {MOST_SCANS:,} scans, and {MOST_COLUMN_ENTRIES:,} for all scans x regressors"
            f"{f' x {SEARCH_DRAWS} draws of the pace' if task.is_self_paced else ''} ({entries:,} here). "
            "Check that times are in seconds"
        )
    terms = [drift_terms(model, count) for count in scans]
    shape = 0 if space.shape_known else 2
    if model.analysis.is_glm:
        shape = regressors * (model.analysis.readout.shape[1] - 1)  # the derivatives, or the other lags
    if sum(scans) < (parameters := regressors + shape + sum(terms)) or min(np.subtract(scans, terms)) < 1:
        raise InputError(
            f"trials.count: there are {listing([str(count) for count in scans])} scans for {parameters} parameters "
            f"({regressors} regressors, {shape} of shape and {sum(terms)} of drift). "
            "Add trials, pauses or lead_out, shorten tr, or use less drift"
        )


def _check_grid(model: TrialModel, space: ParameterSpace) -> None:
    grid = space.grid(FINE_SHAPE_STEP, np.zeros((1, model.regressors)))
    longest = longest_event(model.experiment)
    entries = grid.shape[0] * (model.analysis.curve_count * model.regressors) ** 2
    seconds = len(grid.shapes) * (HRF_SECONDS + longest)
    if entries > MOST_GRAM_ENTRIES or seconds > MOST_SHAPE_SECONDS:
        raise InputError(
            f"hrf.time_to_peak: {len(grid.rhos)} rhos x {len(grid.shapes):,} shapes are too many for "
            f"{model.regressors} regressors and events of up to {longest:g} s. "
            "Narrow the ranges in [hrf] or of noise.rho"
        )


def _check_estimable(trials: TrialSpace, space: ParameterSpace) -> None:
    """Refuse regressors that are empty or collinear in several shuffles: they will be so in every design."""
    rng = np.random.default_rng(0)
    shuffles = min(1 + 2000 // trials.task.trials, 8)
    runs = [run for _ in range(shuffles) for run in trials.events(trials.random(rng))[: trials.task.runs]]
    shape = np.array([[np.mean(space.time_to_peak), np.mean(space.time_to_onset)]])
    gram = EventScorer(trials.model, runs).amplitude_grams(np.zeros(1), shape)[0]
    names = [repr(name) for name in trials.task.conditions]
    sizes = np.diag(gram)
    if unseen := [name for name, size in zip(names, sizes, strict=True) if size < 1e-11 * max(sizes.max(), 1)]:
        raise InputError(
            f"trials: no scan sees {listing(unseen)} vary, so it cannot be estimated. It never happens under these "
            "rules, or it needs more lead_out, or jitter"
        )
    eigenvalues, axes = np.linalg.eigh(gram / np.sqrt(np.outer(sizes, sizes)))
    if eigenvalues[0] < 1e-9:
        alike = [name for name, part in zip(names, axes[:, 0], strict=True) if abs(part) > 1e-3]
        raise InputError(
            f"trials: the regressors {listing(alike)} coincide: in every order one is a sum of multiples of the "
            f"other{'s' if len(alike) > 2 else ''}, so their contrasts cannot be estimated. Give them one name, "
            "remove one, or put a pause or a duration between them"
        )
