"""Local optima between the shapes of a table, round those where a design's min-RE binds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.optima import OptimaTable, TableLayout, anneal_entry

MARGIN = 0.02  # a shape or a point comes near binding if its RE is within this share of min-RE
MOST_SHAPES = 24
MOST_ANNEALS = 32
MOST_SLOW_ANNEALS = 4  # where neighbours do not share optima, a point's search is long
STAGE = 4  # of the table's annealing, whose settings a point is searched with


@dataclass(frozen=True, eq=False)
class Refinement:
    """The best designs known at some more shapes, for each of a table's rhos and directions."""

    shapes: np.ndarray
    values: np.ndarray  # in the flat order of `layout.at(shapes).grid`
    designs: np.ndarray

    def joined(self, layout: TableLayout, table: OptimaTable) -> tuple[Grid, np.ndarray]:
        """The table's whole grid with these shapes as well, and the optimum at each of its points."""
        both, rhos = layout.at(np.vstack([layout.grid.shapes, self.shapes])), len(layout.grid.rhos)
        values = np.hstack([table.values.reshape(rhos, -1), self.values.reshape(rhos, -1)])
        return both.whole, both.on_whole_grid(values)

    def min_re(self, layout: TableLayout, scorer: EventScorer) -> float:
        """Over these shapes alone."""
        if not len(self.shapes):
            return np.inf
        between = layout.at(self.shapes)
        return float(_efficiency(scorer.phi(between.whole), between.on_whole_grid(self.values)).min())


def refine(
    layout: TableLayout, table: OptimaTable, scorer: EventScorer, map_over: Callable[..., Iterable[np.ndarray]] = map
) -> Refinement:
    """Add the shapes halfway between the table's where the scorer's design is least efficient.

    Each new point takes the best of its neighbours' designs, and those that come nearest to binding are annealed.
    `map_over` stands in for `map`, and may share out the annealing.
    """
    by_point = scorer.phi(layout.whole) / layout.reference(table)
    by_shape = by_point.reshape(len(layout.grid.rhos), len(layout.grid.shapes), -1).min(axis=(0, 2))
    shapes, neighbours = _shapes_between(layout.grid.shapes, by_shape)
    between = layout.at(shapes)
    optima = between.empty_table()
    if len(shapes):
        designs = table.designs.reshape(len(layout.grid.rhos), len(by_shape), -1, table.designs.shape[1])
        donors = between.donors(designs[:, neighbours].reshape(-1, designs.shape[3]))
        between.accept(optima, donors, *between.best_offers(enumerate(donors)))
        entries = _binding(between, optima, between.least_by_entry(scorer.phi(between.whole)))
        starts = [(entry, optima.designs[entry]) for entry in entries]
        between.offer(optima, np.array(list(map_over(partial(_annealed, layout, shapes), starts))))
    return Refinement(shapes, optima.values, optima.designs)


def _shapes_between(shapes: np.ndarray, efficiency: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Shapes halfway in p1, p6 or both, beside the least efficient ones; and the indices of their neighbours."""
    index = {tuple(shape): at for at, shape in enumerate(shapes.tolist())}
    peaks, onsets = (_spans(shapes[:, axis]) for axis in (0, 1))
    cells = []
    for peak, onset, rest in product(peaks, onsets, sorted({shape[2:] for shape in index})):
        corners = [index[(*pair, *rest)] for pair in product(peak, onset)]
        if len(corners) > 1 and efficiency[corners].min() <= (1 + MARGIN) * efficiency.min():
            cells.append(corners)
    cells = sorted(cells, key=lambda corners: efficiency[corners].min() + efficiency[corners].mean())[:MOST_SHAPES]
    middles = np.reshape([shapes[corners].mean(axis=0) for corners in cells], (-1, shapes.shape[1]))
    return middles.round(9), sorted({at for corners in cells for at in corners})


def _spans(values: np.ndarray) -> list[list[float]]:
    """Each tick of an axis alone, and each with the next."""
    ticks = np.unique(values).tolist()
    return [ticks[start : start + size] for size in (1, 2) for start in range(len(ticks) - size + 1)]


def _binding(layout: TableLayout, optima: OptimaTable, phi: np.ndarray) -> list[int]:
    efficiency = _efficiency(phi, optima.values)
    most = MOST_ANNEALS if layout.designs.neighbours_share_optima else MOST_SLOW_ANNEALS
    entries = np.argsort(efficiency, kind="stable")[:most]
    return entries[efficiency[entries] <= (1 + MARGIN) * efficiency.min()].tolist()


def _annealed(layout: TableLayout, shapes: np.ndarray, start: tuple[int, np.ndarray]) -> np.ndarray:
    return anneal_entry(layout.at(shapes), *start, STAGE)[1]


def _efficiency(phi: np.ndarray, optima: np.ndarray) -> np.ndarray:
    """A design that beats what was found is itself the best known."""
    return phi / np.maximum(optima, np.maximum(phi, np.finfo(float).tiny))
