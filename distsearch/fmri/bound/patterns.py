"""Regular designs from the dynamic program, for a table of local optima to start from."""

import numpy as np

from distsearch.fmri.bound.ceilings import Prover
from distsearch.fmri.bound.generation import QUICK_STEPS
from distsearch.fmri.bound.limits import steps, whole_band, why_no_bound
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.model.parameters import Grid

POINTS = 32


def regular_designs(designs: SlotSpace, grid: Grid, start: np.ndarray) -> list[np.ndarray]:
    """With one type many optima repeat a pattern, which annealing finds only by luck and the program at once.

    With more types its designs leave some out, and are of use only in a mixture; so there are none.
    """
    model, experiment = designs.model, designs.model.experiment
    if model.regressors > 1 or why_no_bound(model) or steps(experiment, whole_band(experiment)) > QUICK_STEPS:
        return []
    prover, points = Prover(model), grid.points(np.unique(np.linspace(0, grid.size - 1, POINTS).astype(int)))
    met = np.unique(np.vstack([prover.designs_met(point, start) for point in points]), axis=0)
    return [design for design in met if not designs.broken_by(design)]
