"""The paper's criterion as plain dense NumPy, to stand in for its MATLAB programs."""

import numpy as np

from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.problem import DesignProblem
from distsearch.fmri.model.hrf import HRF_SECONDS
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid


class DenseProblem(DesignProblem):
    """min Phi_A for one run of impulses, with an ISI that is a multiple of the TR.

    It is vectorised over the grid, and every design is scored at every point.
    """

    def __init__(self, model: Model, grid: Grid, designs: DesignClass) -> None:
        super().__init__(designs)
        experiment, rho = model.experiment, grid.rhos[0]
        lags = np.arange(int(HRF_SECONDS / experiment.tr) + 1)
        basis, whitener = model.drift_basis(experiment.scans, rho), model.noise(rho).whiten(np.eye(experiment.scans))
        self._projector = whitener - basis @ (basis.T @ whitener)
        self._since = np.arange(experiment.scans)[:, None] - lags  # the scan of an onset that is seen at each lag
        self._scans_a_slot = round(experiment.isi / experiment.tr)
        self._curves = np.array([model.family.curve(experiment.tr * lags, *shape) for shape in grid.shapes])
        self._thetas = grid.thetas

    def fitness(self, genome: np.ndarray, floor: float) -> float:
        types, (scans, lags), shapes = self.designs.types, self._since.shape, len(self._curves)
        onsets = np.zeros(scans + lags)  # negative indices reach the zeros at the end
        onsets[: scans : self._scans_a_slot] = self.designs.expand(genome)
        x = self._projector @ np.hstack([onsets[self._since] == label for label in range(1, types + 1)])
        inner = (x.T @ x).reshape(types, lags, types, lags).transpose(0, 2, 1, 3)
        curves = self._curves[:, None, None]
        gram = curves.mT @ inner @ curves  # (shapes, types, types, 3, 3)
        pairs = np.einsum("nq,np->nqp", self._thetas, self._thetas).reshape(len(self._thetas), -1)
        slopes = (pairs @ gram[..., 1:, 1:].reshape(shapes, -1, 4)).reshape(shapes, -1, 2, 2)
        cross = (self._thetas @ gram[..., 0, 1:]).swapaxes(1, 2)
        try:
            information = gram[:, None, :, :, 0, 0] - cross @ np.linalg.solve(slopes, cross.mT)
            return float(max((1 / np.trace(np.linalg.inv(information), axis1=2, axis2=3)).min(), 0))
        except np.linalg.LinAlgError:
            return 0.0
