"""Fit a job's counts to a scan time, keeping their proportions and the job's rules."""

import math
from collections.abc import Iterator
from copy import deepcopy
from itertools import accumulate
from typing import Any, cast

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.designs.trials.task import Task
from distsearch.job.read import read_job
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import MOST_TRIALS, RulesSection, TrialJob
from distsearch.job.study.kinds import catalog_of, events_of
from distsearch.job.study.trials import task_of
from distsearch.job.variants import Fields

EXACT_FILL = 0.95  # exact proportions are preferred to rounded ones if they fill this share of the time
LEAST_FILL = 0.5
MOST_DISTORTION = 0.1  # by which rounding may change one count against another
GOLDEN_RATIO = (5**0.5 - 1) / 2


def scan_seconds(job: Job) -> float:
    """The length of all runs together."""
    if isinstance(job, TrialJob):
        has_own_durations = any(group.duration_columns for group in job.trials)
        return sum((task_of(job)[0] if has_own_durations else _timing(job)).seconds)
    given = job.experiment
    return len(given.run_offsets) * (given.lead_in + given.slots * given.isi + given.lead_out)


def fitted(fields: Fields, minutes: float) -> Fields:
    """The job with as many trials, or slots, as fit into `minutes` over all its runs."""
    job = read_job(fields)
    return _fitted_trials(job, fields, minutes) if isinstance(job, TrialJob) else _fitted_slots(job, fields, minutes)


def _fitted_slots(job: Job, fields: Fields, minutes: float) -> Fields:
    given = job.experiment
    slots = given.slots + math.floor((60 * minutes - scan_seconds(job)) / len(given.run_offsets) / given.isi + 1e-9)
    if slots < 1:
        raise InputError(f"{minutes:g} minutes leave no room for a slot beside lead_in and lead_out")
    fields = deepcopy(fields)
    fields["experiment"]["slots"] = slots
    if job.constraints.counts:
        fields["constraints"]["counts"] = [round(count * slots / given.slots) for count in job.constraints.counts]
    return fields


def _timing(job: TrialJob) -> Task:
    """The task without its values and rules, which change no time and may not suit these counts.

    Where rows have durations of their own, their mean stands for them.
    """
    catalog, groups = catalog_of(job), []
    for given, group in zip(job.trials, catalog.groups, strict=True):
        steps = catalog.kinds[group.kinds[0]].steps
        events = []
        for event, step in zip(events_of(given), steps, strict=True):
            duration = step.seconds if isinstance(event.duration, str) else event.duration
            events.append(event.model_copy(update={"modulators": [], "duration": duration}))
        unset = dict.fromkeys(("duration", "untied", "ties", "run_column", "spread_items"), None)
        groups.append(given.model_copy(update={**unset, "values": {}, "events": events}))
    return task_of(job.model_copy(update={"trials": groups, "constraints": RulesSection()}))[0]


def _trial_job(fields: Fields) -> TrialJob:
    return cast(TrialJob, read_job(fields))


def _fitted_trials(job: TrialJob, fields: Fields, minutes: float) -> Fields:
    own = _timing(job)
    overhead = float(own.before.sum()) + own.runs * own.lead_out
    if 60 * minutes <= overhead:
        raise InputError(
            f"{minutes:g} minutes leave no time for trials: lead_in, lead_out, rests and cues take {overhead:g} s"
        )
    ideal = (60 * minutes - overhead) / max(sum(own.seconds) - overhead, 1e-6)
    if (per_run := ideal * own.trials / own.runs) > MOST_TRIALS:
        raise InputError(
            f"{minutes:g} minutes would hold about {per_run:,.0f} trials in a run, and the limit is {MOST_TRIALS:,}. "
            "Add runs"
        )
    counts = np.unique(_flat([section[key] for section, key in _count_tables(fields)]))
    obstacle = None
    for factor in _factors(counts[counts > 0], ideal):
        scaled = _scaled(fields, factor)
        try:
            timing = _timing(_trial_job(scaled))
            if sum(timing.seconds) <= 60 * minutes + 1e-6:
                _adapt_rules(scaled, own, timing)
                task = task_of(_trial_job(scaled))[0]
                task.ordering.check()
                if sum(task.seconds) <= 60 * minutes + 1e-6:  # with room for the longest rows
                    return scaled
        except InputError as error:
            obstacle = obstacle or f"With {factor:.2f} times its counts: {error}"
    obstacle = obstacle or f"Its own take {sum(own.seconds) / 60:.1f}, and cannot be scaled by {ideal:.2f}"
    raise InputError(f"no counts in the job's proportions fit {minutes:g} minutes and keep its rules. {obstacle}")


def _factors(counts: np.ndarray, ideal: float) -> Iterator[float]:
    """Factors for the counts, best first, each of which rounds them differently.

    `ideal` would fill the time. Listed pauses and rounding make that inexact, so slightly larger ones are tried too.
    """
    unit = int(np.gcd.reduce(counts))
    exact = np.arange(math.floor(1.02 * ideal * unit), 0, -1) / unit
    yield from exact[exact >= EXACT_FILL * ideal].tolist()
    steps = [np.arange(0.5, 1.1 * ideal * count) / count for count in counts]  # where a rounded count goes up
    for factor in np.unique(np.concatenate(steps).round(12))[::-1] + 1e-9:
        ratios = np.rint(factor * counts) / counts
        if ratios.min() >= LEAST_FILL * ideal and ratios.max() <= (1 + MOST_DISTORTION) * ratios.min():
            yield float(factor)


def _count_tables(fields: Fields) -> Iterator[tuple[Fields, str]]:
    """Each section and key that holds a count, or lists of counts."""
    for group in fields["trials"]:
        yield from ((group, key) for key in ("count", "run_counts", "total") if key in group)
    for block in fields.get("blocks", {}).values():
        yield from ((block["trials"], name) for name in block["trials"])


def _times(counts: Any, factor: float) -> Any:
    return [_times(each, factor) for each in counts] if isinstance(counts, list) else round(factor * counts)


def _flat(counts: Any) -> list[int]:
    return [count for each in counts for count in _flat(each)] if isinstance(counts, list) else [counts]


def _scaled(fields: Fields, factor: float) -> Fields:
    scaled = deepcopy(fields)
    for section, key in _count_tables(scaled):
        section[key] = _times(section[key], factor)
    if scaled != fields:
        _interleave(scaled["experiment"], "iti")
        for group in scaled["trials"]:
            for event in group.get("events", []):
                _interleave(event, "pause")
    return scaled


def _interleave(section: Fields, key: str) -> None:
    """A run takes a list of pauses from its start. Reorder it so that any first part is a fair sample of it."""
    if isinstance(pauses := section.get(key), list):
        ranks = ((0.5 + GOLDEN_RATIO * np.arange(len(pauses))) % 1).argsort().argsort()
        section[key] = np.sort(pauses)[ranks].tolist()


def _adapt_rules(fields: Fields, old: Task, new: Task) -> None:
    """Keep the share of switches, and keep a pinned trial at its distance from the start of its block."""
    rules = fields.get("constraints", {})
    if "switches" in rules:
        rules["switches"] = round(rules["switches"] * new.trials / old.trials)
    if "pinned" in rules:
        moved = {_moved_pin(text, old, new): kinds for text, kinds in rules["pinned"].items()}
        if len(moved) < len(rules["pinned"]):
            raise InputError("constraints.pinned: the blocks would be too short for their pinned trials")
        rules["pinned"] = moved


def _moved_pin(text: str, old: Task, new: Task) -> str:
    if not text.isdecimal():  # counted from the end
        return text
    positions = set()
    for before, after in zip(old.blocks, new.blocks, strict=True):
        starts = [list(accumulate((block.size for block in run[:-1]), initial=1)) for run in (before, after)]
        block = max(int(np.searchsorted(starts[0], int(text), side="right")) - 1, 0)
        positions.add(int(text) - starts[0][block] + starts[1][block])
    if len(positions) > 1:
        raise InputError(f"constraints.pinned: trial {text} would move to different trials in different runs")
    return str(positions.pop())
