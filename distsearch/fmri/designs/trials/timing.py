"""From a trial design to its events."""

from dataclasses import replace

import numpy as np

from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.task import Task
from distsearch.fmri.designs.trials.templates import draw_indices_of, paced_draws, parts_of
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW, Templates
from distsearch.fmri.model.events import Events, Uncertainty


def genes_of(task: Task, design: np.ndarray) -> np.ndarray:
    """(trials, 2 + steps): the kind, the row of values from 1 or else 0, and each step's pause in microseconds."""
    return design.reshape(task.trials, -1)


def row_seconds_of(task: Task, genes: np.ndarray) -> np.ndarray:
    """(trials, steps): how much longer than `Step.seconds` each trial's row makes its steps."""
    return task.row_seconds[task.group_of[genes[:, KIND]], genes[:, ROW]]


def spare_seconds(task: Task, genes: np.ndarray) -> np.ndarray:
    """(runs,): the time that is kept for longer rows than these, and so goes to the lead-out."""
    used = np.bincount(task.ordering.run_of, row_seconds_of(task, genes).sum(axis=1))
    return np.maximum(task.room_for_rows - used, 0.0)


def onsets_of(task: Task, genes: np.ndarray, added: np.ndarray | float = 0.0) -> np.ndarray:
    """(trials, steps + 1): each step's onset in its run, and last the end of the trial's last pause."""
    lengths = task.step_seconds[genes[:, KIND]] + row_seconds_of(task, genes) + added + genes[:, PAUSES:] / PER_SECOND
    lengths = np.column_stack([task.before, lengths])
    return np.vstack([lengths[span].cumsum().reshape(lengths[span].shape) for span in task.spans]).round(9)


def expected_events(task: Task, templates: Templates, genes: np.ndarray, pace_draws: int) -> list[Events]:
    """All that may happen in each run. Self-paced runs are there many times, on draws that no search has seen."""
    draws = paced_draws(task, pace_draws, seed=0)[:, draw_indices_of(task, genes[:, KIND])]
    runs = [run for added in draws for run in _events(task, templates, genes, added, None)]
    return [replace(run, share=1 / len(draws)) for run in runs]


def drawn_events(task: Task, templates: Templates, genes: np.ndarray, rng: np.random.Generator) -> list[Events]:
    """Each run's events for one simulated participant, whose outcomes and response times are drawn."""
    kinds = genes[:, KIND]
    happens = np.zeros(templates.part_step[kinds].shape, dtype=bool)
    for kind in np.unique(kinds):
        trials = np.flatnonzero(kinds == kind)
        parts = list(parts_of(task, kind))
        probabilities = task.groups[task.kinds[kind].group].outcomes
        outcomes = rng.choice(list(probabilities), len(trials), p=list(probabilities.values()))
        nodes = {}
        for step in sorted({part.step for part in parts}):
            odds = {part.node: part.node_chance for part in parts if part.step == step}
            nodes[step] = rng.choice(list(odds), len(trials), p=list(odds.values()))
        for at, part in enumerate(parts):
            happens[trials, at] = np.isin(outcomes, list(part.outcomes)) & (nodes[part.step] == part.node)
    added = paced_draws(task, 1, int(rng.integers(2**63)))[0, draw_indices_of(task, kinds)]
    return _events(task, templates, genes, added, happens)


def _events(
    task: Task, templates: Templates, genes: np.ndarray, added: np.ndarray, happens: np.ndarray | None
) -> list[Events]:
    """`added` is the participant's seconds in each step. `happens` picks the parts; None gives their expectation."""
    kinds = genes[:, KIND]
    times = onsets_of(task, genes, added)
    previous = np.roll(kinds, 1)
    previous[templates.run_start[:-1]] = len(task.kinds)
    planned_ends = onsets_of(task, genes)[:, -1]
    spare = spare_seconds(task, genes)
    added = added + row_seconds_of(task, genes)
    out = []
    for run, span in enumerate(task.spans):
        trial, part = np.nonzero(np.arange(templates.part_step.shape[1]) < templates.parts[kinds[span], None])
        trial += span.start
        kind = kinds[trial]
        weights = templates.row_weights[templates.group[kind], genes[trial, ROW], templates.part_column[kind, part]]
        weights = weights * templates.part_after[kind, part, previous[trial]]
        kept = weights != 0
        if happens is not None:
            kept &= happens[trial, part]
        trial, part, kind, weights = trial[kept], part[kept], kind[kept], weights[kept]
        step = templates.part_step[kind, part]
        of_blocks = _block_events(task, run, times[span])
        seconds = templates.part_seconds[kind, part] + added[trial, step]
        onsets, durations, regressors = np.hstack(
            [[times[trial, step], seconds, templates.part_regressor[kind, part]], of_blocks]
        )
        weights = np.append(weights, np.ones(of_blocks.shape[1]))
        uncertainty = None
        if happens is None and (templates.part_leader[kind, part] >= 0).any():
            uncertainty = _uncertainty(templates, trial - span.start, kind, part, of_blocks.shape[1])
        scans = task.scans(planned_ends[span.stop - 1] + spare[run] + task.lead_out)
        out.append(Events(onsets, durations, regressors.astype(np.int64) + 1, weights, scans, uncertainty))
    return out


def _uncertainty(
    templates: Templates, trial: np.ndarray, kind: np.ndarray, part: np.ndarray, certain: int
) -> Uncertainty:
    """Probabilities and covariances of the trials' events, and of so many `certain` ones after them."""
    index = np.full((trial.max() + 1, templates.part_step.shape[1]), -1)
    index[trial, part] = np.arange(len(trial))
    covariances = templates.covariance[kind, part]
    one, other = np.nonzero((covariances != 0) & (index[trial] >= 0))
    probabilities = np.append(templates.part_chance[kind, part], np.ones(certain))
    pairs = np.column_stack([one, index[trial[one], other]])
    return Uncertainty(probabilities, np.pad(trial, (0, certain)), pairs, covariances[one, other])


def _block_events(task: Task, run: int, times: np.ndarray) -> np.ndarray:
    """(3, n): onsets, durations and regressors of a run's cues and sustained events."""
    rows = []
    for block in task.blocks[run]:
        start, end = times[0, 0], times[block.size - 1, -1]
        times = times[block.size :]
        if block.cue:
            rows.append((start - block.cue_lead, block.cue_seconds, task.conditions.index(block.cue)))
        if block.sustained:
            rows.append((start, end - start, task.conditions.index(block.sustained)))
    return np.array(rows).reshape(-1, 3).T
