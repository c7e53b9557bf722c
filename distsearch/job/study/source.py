"""The lab's own design, which `init --from` keeps in a job as `[source]`, so that a result can be held against it.

The job keeps its schedule and no metric. It is scored like any design of the job, with the outcomes left open, so the
comparison follows every edit of the contrasts, the noise or the scanning.
"""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np

from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.pauses import microseconds
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.fmri.model.events import Events
from distsearch.job.schema.common import Job
from distsearch.job.schema.trials import SourceSection, TrialJob

_SAME_LENGTH = 0.02


@dataclass(frozen=True)
class LabDesign:
    runs: list[Events] | None  # as `DesignSpace.events` gives them; None if the job is no longer about these trials
    notes: list[str]


def source_of(job: Job, designs: DesignSpace) -> LabDesign | None:
    """None for a job that has no `[source]`."""
    if not (isinstance(job, TrialJob) and job.source and isinstance(designs, TrialSpace)):
        return None
    task, given = designs.task, job.source
    if given.checksum != trials_checksum(task) or not _fits(task, given):
        note = (
            "There is no comparison with your own design: the job's trials (their kinds, counts, durations, values or "
            "block cues) are no longer those of [source]. Undo that edit, or remove [source]."
        )
        return LabDesign(None, [note])
    runs = designs.events(source_genes(task, given).ravel())
    draws = given.runs * (len(runs) // task.runs)
    runs = [
        replace(run, onsets=run.onsets + own.onsets[0] - task.before[span.start], scans=task.scans(own.seconds))
        for run, own, span in zip(runs, draws, task.spans * (len(runs) // task.runs), strict=True)
    ]
    before, now = sum(run.seconds for run in given.runs), sum(task.seconds)
    if abs(now - before) <= _SAME_LENGTH * before:
        return LabDesign(runs, [])
    note = f"This job scans for {now:.0f} s and your own design for {before:.0f} s, which is part of their difference."
    return LabDesign(runs, [note])


def trials_checksum(task: Task) -> str:
    """Of all that must stay as it is for a schedule of these trials to remain the same design."""
    kinds = {}
    for kind, counts in zip(task.kinds, task.ordering.counts.T.tolist(), strict=True):
        values = task.groups[kind.group].values
        steps = [(step.seconds, [values.get(name) for name in step.modulators]) for step in kind.steps]
        kinds[kind.name] = counts, steps
    blocks = [
        (start, block.size, block.cue_seconds, block.cue_pause)
        for start, block in zip(task.block_starts.tolist(), task.all_blocks, strict=True)
        if block.cue or block.sustained
    ]
    return hashlib.sha256(json.dumps([kinds, blocks], sort_keys=True).encode()).hexdigest()[:12]


def _fits(task: Task, given: SourceSection) -> bool:
    steps = {kind.name: len(kind.steps) for kind in task.kinds}
    return len(given.runs) == task.runs and all(
        [run.trials.count(name) for name in steps] == counts.tolist()
        and len(run.trials) == counts.sum()
        and len(run.onsets) == sum(steps[name] for name in run.trials) + 1
        for run, counts in zip(given.runs, task.ordering.counts, strict=True)
    )


def source_genes(task: Task, given: SourceSection) -> np.ndarray:
    """The schedule as a design's genes. Its pauses are its own, and need not be the job's."""
    genes = np.zeros((task.trials, PAUSES + task.step_pool.shape[1]), np.int64)
    genes[:, KIND] = [task.ordering.names.index(name) for run in given.runs for name in run.trials]
    has_step = task.step_pool[genes[:, KIND]] >= 0
    pauses = np.zeros(has_step.shape)
    pauses[has_step] = np.concatenate([np.diff(run.onsets) for run in given.runs])
    before_next = np.append(task.before[1:], 0)
    before_next[[span.stop - 1 for span in task.spans]] = 0
    pauses[np.arange(task.trials), has_step.sum(axis=1) - 1] -= before_next
    genes[:, PAUSES:] = microseconds(pauses - task.step_seconds[genes[:, KIND]])
    for index, group in enumerate(task.groups):
        if group.rows:  # which are listed in the order of the source's trials
            own = np.flatnonzero(task.group_of[genes[:, KIND]] == index)
            genes[own, ROW] = np.arange(len(own)) % group.rows + 1
    return genes
