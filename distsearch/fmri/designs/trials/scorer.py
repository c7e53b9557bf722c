"""Phi of trial designs, from a table of the area under each response."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.designs.trials.task import Task, TrialModel
from distsearch.fmri.designs.trials.templates import draw_indices_of
from distsearch.fmri.kernels.gram import Sums
from distsearch.fmri.kernels.lanes import lane_array
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, EventTable, Templates
from distsearch.fmri.kernels.trials.gram import HrfTable, Segments, Steps, build_trial_sums
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.time_course import STEP_SLACK, TimeCourse

NODE_SECONDS, POWERS = 0.1, 6
MOST_SEGMENTS = 64
TAP_TOLERANCE = 1e-9


def longest_event(task: Task) -> float:
    """The longest duration in seconds, counting a sustained event as one for each trial."""
    lengths = [block.cue_seconds for block in task.all_blocks]
    for kind in task.kinds:
        own = [step.longest for step in kind.steps]
        pauses = sum(max([task.pools[step.pool].high, *task.pools[step.pool].listed]) for step in kind.steps)
        lengths.append(sum(own) + pauses if any(block.sustained for block in task.all_blocks) else max(own))
    return max(lengths)


def _area_series(model: TrialModel, shape: np.ndarray, lags: np.ndarray, spacing: float) -> np.ndarray:
    """The area under the analysis's curves near evenly spaced lags, as a power series: (powers, lags, curves)."""
    points, weights = (spacing / 2 * each for each in np.polynomial.legendre.leggauss(POWERS - 1))
    times = np.add.outer(points, lags)
    heights = model.curves(shape, np.maximum(times, model.family.earliest).ravel()).reshape(*times.shape, -1)
    heights[times < model.family.earliest - 1e-12] = 0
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
        tr, course = float(model.experiment.tr), model.analysis
        lead = math.ceil(-model.family.earliest / tr) + 1
        if isinstance(course, TimeCourse):
            steps, seconds = (
                Steps(len(course.lags), course.first, course.step, course.has_tents, STEP_SLACK),
                course.last,
            )
            window, areas = int((course.last - course.first) / tr) + 4, lane_array(1, POWERS, 1, 1)
        else:
            steps, seconds = Steps(), HRF_SECONDS
            window = int((HRF_SECONDS + longest_event(model.experiment)) / tr) + 4
            areas = self._tabulated_areas(lead, window)
        starts, basis = _drift_bases(model, grid.rhos)
        taps = np.array([model.noise(rho).taps(TAP_TOLERANCE) for rho in grid.rhos])
        table_set = grid.fits[self.noise] * self.shape_sets + self.shape_set
        self.hrf = HrfTable(areas, POWERS, tr, lead, seconds, starts, taps, basis, table_set, self.noise, steps)
        window += taps.shape[1] - 2
        self.table = self.new_table()
        self.segments = self._new_segments(MOST_SEGMENTS, 4 * window)
        self.uncertain = self._new_segments(templates.part_step.shape[1] if templates.covariance.any() else 0, window)
        self._sums = self.new_sums(self.block_count, held=1)
        self.gram = self._sums.gram

    def _tabulated_areas(self, lead: int, window: int) -> np.ndarray:
        """`HrfTable.areas`: each set of shapes under the first analysis, and then under any others."""
        tr, width, shapes = self.model.experiment.tr, self.packing.shapes, self.grid.shapes
        nodes = math.ceil(tr / NODE_SECONDS - 1e-9)
        lags = tr / nodes * np.arange(-lead * nodes, window * nodes)
        areas = lane_array(self.grid.analyses * self.shape_sets, POWERS, nodes, lead + window, *self.packing.columns)
        for block, (fit, start) in zip(
            areas, product(range(self.grid.analyses), range(0, len(shapes), width)), strict=True
        ):
            model = self.model.fitted_with(fit)
            series = np.array([_area_series(model, shape, lags, tr / nodes) for shape in shapes[start:][:width]])
            series = series.reshape(len(series), POWERS, lead + window, nodes, -1).swapaxes(2, 3)
            block[:] = self.packing.pack(series[np.minimum(np.arange(width), len(series) - 1)])
        return areas

    @cached_property
    def stationary_filters(self) -> np.ndarray:
        """Each noise's whitening far from a run's start, as a matrix over the scans of the table of responses."""
        scans = self.hrf.areas.shape[3]
        lags = np.subtract.outer(np.arange(scans), np.arange(scans))
        taps = np.pad(self.hrf.taps[:, -1], ((0, 0), (0, scans)))
        return np.tril(taps[:, lags])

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
        regressors, axes, gram = self.model.regressors, self.packing.columns, self.packing.gram
        zeros = self.packing.zeros
        columns = zeros(held, regressors, draws * scans, *axes)
        drift = zeros(held, regressors, draws * self.model.experiment.runs * terms, *axes)
        unused = lane_array(0)
        return Sums(columns, drift, zeros(blocks, *gram), unused, unused, zeros(held, *gram), unused)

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
        rows = self.packing.zeros(count, room, *self.packing.columns)
        drift = self.packing.zeros(count, self.hrf.basis.shape[2], *self.packing.columns)
        return Segments(np.zeros((count, 5), np.int64), rows, drift, np.zeros(self.model.regressors, np.int64))
