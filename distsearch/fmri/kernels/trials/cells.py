"""The running values of the cells of `designs/order_effects.py`, their limits, and their term in a draw's weight."""

from typing import NamedTuple

import numpy as np

from distsearch.fmri.kernels.compiler import step
from distsearch.fmri.kernels.trials.event_table import KIND, NEW, NOW, PAUSES, Templates

LAGS = 2  # transitions are counted to the next trial, and to the one after it
SUM, COUNT = range(2)


class Cells(NamedTuple):
    """A cell's value is its sum, divided by its count if it has one. All are whole numbers, so none drifts."""

    part_cell: np.ndarray  # (trials,): the first kind's cell for that trial's quarter of its run
    place_cell: np.ndarray  # (trials,): likewise for its place
    wait_cell: np.ndarray  # (pools,): likewise for a pool's pauses within trials; -1 if they do not vary
    centre: np.ndarray  # (pools,): microseconds that are taken off each pause
    totals: np.ndarray  # (cells, 2): SUM and COUNT
    changes: np.ndarray  # (cells, 2): what a move would add to those
    is_touched: np.ndarray  # (cells,)
    touched: np.ndarray  # how many, then which
    multipliers: np.ndarray  # (cells,)
    limits: np.ndarray  # (cells, 3): the least, the most, and 1 / the standard deviation


@step
def _add(cells: Cells, cell: int, amount: int, count: int) -> None:
    cells.changes[cell, SUM] += amount
    cells.changes[cell, COUNT] += count
    if not cells.is_touched[cell]:
        cells.is_touched[cell] = True
        cells.touched[0] += 1
        cells.touched[cells.touched[0]] = cell


@step
def _tally(templates: Templates, cells: Cells, genes: np.ndarray, trial: int, sign: int) -> None:
    """Add `sign` times the terms that begin at one trial."""
    kinds = len(templates.group)
    kind, stop = genes[trial, KIND], templates.run_start[templates.run_of[trial] + 1]
    _add(cells, cells.part_cell[trial] + kind, sign, 0)
    _add(cells, cells.place_cell[trial] + kind, sign, 0)
    for lag in range(1, min(LAGS + 1, stop - trial)):
        _add(cells, ((lag - 1) * kinds + kind) * kinds + genes[trial + lag, KIND], sign, 0)
    for index in range(templates.steps[kind]):
        pool = templates.step_pool[kind, index]
        if cells.wait_cell[pool] >= 0:
            pause = sign * (genes[trial, PAUSES + index] - cells.centre[pool])
            _add(cells, cells.wait_cell[pool] + kind, pause, sign)
            if trial + 1 < stop:
                _add(cells, cells.wait_cell[pool] + kinds + genes[trial + 1, KIND], pause, sign)


@step
def _outside(limits: np.ndarray, value: float) -> float:
    return float(limits[2] * max(limits[0] - value, value - limits[1], 0.0))


@step
def weigh_cells(
    templates: Templates, cells: Cells, genes: np.ndarray, stretches: np.ndarray
) -> tuple[float, float, int]:
    """Gather a move's changes. Returns what it adds to the log weight, to the excess over the limits, and to the
    number of cells that are outside them.
    """
    done = 0
    for at in range(len(stretches)):
        for trial in range(max(stretches[at, 0] - LAGS, done), stretches[at, 1]):
            _tally(templates, cells, genes[NOW], trial, -1)
            _tally(templates, cells, genes[NEW], trial, 1)
        done = stretches[at, 1]
    weight = excess = 0.0
    outliers = 0
    for at in range(1, cells.touched[0] + 1):
        cell = cells.touched[at]
        total, count = cells.totals[cell, SUM], cells.totals[cell, COUNT]
        old = total / max(count, 1)
        new = (total + cells.changes[cell, SUM]) / max(count + cells.changes[cell, COUNT], 1)
        weight += cells.multipliers[cell] * (new - old)
        before, after = _outside(cells.limits[cell], old), _outside(cells.limits[cell], new)
        excess += after - before
        outliers += int(after > 0) - int(before > 0)
    return weight, excess, outliers


@step
def finish_cells(cells: Cells, keep: bool) -> None:
    """Keep or drop the changes that have been gathered."""
    for at in range(1, cells.touched[0] + 1):
        cell = cells.touched[at]
        for field in range(2):
            if keep:
                cells.totals[cell, field] += cells.changes[cell, field]
            cells.changes[cell, field] = 0
        cells.is_touched[cell] = False
    cells.touched[0] = 0


@step
def load_cells(templates: Templates, cells: Cells, genes: np.ndarray) -> int:
    """Count afresh, and return how many cells are outside their limits."""
    cells.totals.fill(0)
    for trial in range(len(genes)):
        _tally(templates, cells, genes, trial, 1)
    finish_cells(cells, np.bool_(True))
    outliers = 0
    for cell in range(len(cells.totals)):
        outliers += _outside(cells.limits[cell], cells.totals[cell, SUM] / max(cells.totals[cell, COUNT], 1)) > 0
    return outliers
