"""Phi of trial designs, from a table of the area under each response."""

import math

import numpy as np

from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.designs.trials.pauses import ResponseTime
from distsearch.fmri.designs.trials.task import Task, TrialModel
from distsearch.fmri.designs.trials.templates import draw_indices_of
from distsearch.fmri.kernels.gram import Sums, new_sums
from distsearch.fmri.kernels.lanes import LANES, lane_array
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, EventTable, Templates
from distsearch.fmri.kernels.trials.gram import HrfTable, Segments, build_trial_sums
from distsearch.fmri.model.hrf import HRF_SECONDS, HrfFamily
from distsearch.fmri.model.parameters import Grid

NODE_SECONDS, POWERS = 0.1, 6
MOST_SEGMENTS = 64


def longest_event(task: Task) -> float:
    """The longest duration in seconds, counting a sustained event as one for each trial."""
    lengths = [block.cue_seconds for block in task.all_blocks]
    for kind in task.kinds:
        own = [s.duration.high if isinstance(s.duration, ResponseTime) else s.duration for s in kind.steps]
        pauses = sum(max([task.pools[step.pool].high, *task.pools[step.pool].listed]) for step in kind.steps)
        lengths.append(sum(own) + pauses if any(block.sustained for block in task.all_blocks) else max(own))
    return max(lengths)


def _area_series(family: HrfFamily, shape: np.ndarray, lags: np.ndarray, spacing: float) -> np.ndarray:
    """The area under the three curves near each of evenly spaced lags, as a power series: (powers, lags, 3)."""
    points, weights = (spacing / 2 * each for each in np.polynomial.legendre.leggauss(POWERS - 1))
    times = np.add.outer(points, lags)
    heights = family.curve(np.maximum(times, family.earliest).ravel(), *shape).reshape(*times.shape, 3)
    heights = heights * (times >= family.earliest - 1e-12)[..., None]
    powers = np.arange(1, POWERS)
    series = np.tensordot(np.linalg.inv(np.vander(points, increasing=True)) / powers[:, None], heights, 1)
    to_end = np.tensordot(weights, heights, 1).cumsum(axis=0)
    return np.concatenate([[to_end - np.tensordot((spacing / 2) ** powers, series, 1)], series])


def _drift_bases(model: TrialModel, rhos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's first scan when all are table end to end, and their bases (rhos, scans, most terms)."""
    task = model.experiment
    scans = [task.scans(seconds) for seconds in task.seconds]
    starts = np.cumsum([0, *scans])
    basis = np.zeros((len(rhos), starts[-1], model.drift.terms(max(scans), task.tr)))
    for noise, rho in enumerate(rhos):
        for start, count in zip(starts, scans, strict=False):
            own = model.drift_basis(count, rho)
            basis[noise, start : start + count, : own.shape[1]] = own
    return starts, basis


class TrialScorer(GenomeScorer):
    """Scores designs that keep the job's counts and pauses, and so its runs' lengths."""

    model: TrialModel

    def __init__(self, model: TrialModel, templates: Templates, grid: Grid) -> None:
        super().__init__(model, grid)
        self.templates = templates
        tr = float(model.experiment.tr)
        nodes = math.ceil(tr / NODE_SECONDS - 1e-9)
        lead = math.ceil(-model.family.earliest / tr) + 1
        window = int((HRF_SECONDS + longest_event(model.experiment)) / tr) + 4
        lags = tr / nodes * np.arange(-lead * nodes, window * nodes)
        areas = lane_array(self.shape_sets, POWERS, nodes, lead + window, 3)
        for index, shape in enumerate(grid.shapes):
            series = _area_series(model.family, shape, lags, tr / nodes).reshape(POWERS, -1, nodes, 3)
            stop = LANES if index == len(grid.shapes) - 1 else index % LANES + 1  # the last fills its block
            areas[index // LANES, ..., index % LANES : stop] = series.swapaxes(1, 2)[..., None]
        starts, basis = _drift_bases(model, grid.rhos)
        rhos = np.array(grid.rhos, dtype=float)
        self.hrf = HrfTable(areas, POWERS, tr, lead, HRF_SECONDS, starts, rhos, basis, self.shape_set, self.noise)
        self.table = self.new_table()
        self.segments = self._new_segments(MOST_SEGMENTS, 4 * window)
        self.uncertain = self._new_segments(templates.part_step.shape[1] if templates.covariance.any() else 0, window)
        self._sums = self.new_sums(self.block_count, held=1)
        self.gram = self._sums.gram

    def build(self, design: np.ndarray, start: int, stop: int) -> None:
        self.load(design, self.hrf, self._sums, self.table, start, stop)

    def load(self, design: np.ndarray, hrf: HrfTable, sums: Sums, table: EventTable, start: int, stop: int) -> None:
        table.genes[:] = genes = design.reshape(table.genes.shape[1:])
        if len(self.templates.paced) > 1:
            table.draw_indices[:] = draw_indices_of(self.model.experiment, genes[:, KIND])
        build_trial_sums(self.templates, hrf, sums, self.segments, self.uncertain, table, start, stop)

    def new_sums(self, blocks: int, held: int) -> Sums:
        draws = len(self.templates.paced)
        _, scans, terms = self.hrf.basis.shape
        return new_sums(blocks, held, self.model.regressors, draws * scans, draws * self.model.experiment.runs * terms)

    def new_table(self) -> EventTable:
        draws, trials, steps = self.templates.paced.shape
        parts = self.templates.part_step.shape[1] + 2
        return EventTable(
            genes=np.zeros((2, trials, PAUSES + steps), np.int32),
            draw_indices=np.zeros((2, trials), np.int64),
            starts=np.zeros((2, draws, trials)),
            events=np.zeros((2, draws, trials, parts, 4)),
            changes=np.zeros((2 * draws * parts * (np.diff(self.templates.run_start).max() + 4), 5)),
        )

    def _new_segments(self, count: int, room: int) -> Segments:
        rows, drift = lane_array(count, room, 3), lane_array(count, self.hrf.basis.shape[2], 3)
        return Segments(np.zeros((count, 5), np.int64), rows, drift, np.zeros(self.model.regressors, np.int64))
