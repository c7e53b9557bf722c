"""Priors on shape and direction, as quadrature rules for the Bayesian criterion."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import roots_jacobi

from distsearch.fmri.model.hrf import Range
from distsearch.fmri.model.parameters import Grid, ParameterSpace, sphere_sample

SAMPLED_DIRECTIONS = 64
UNIFORM = (1.0, 1.0)


@dataclass(frozen=True)
class Prior:
    """Independent Beta(a, b) laws over the ranges of p1 and p6, and uniform ones over rho and the undershoot.

    Directions are uniform on the sphere, or with `positive` on the part where no amplitude is negative.
    """

    time_to_peak: tuple[float, float] = UNIFORM
    time_to_onset: tuple[float, float] = UNIFORM
    positive: bool = False

    def quadrature(self, space: ParameterSpace, regressors: int) -> tuple[Grid, np.ndarray]:
        """Nodes, and weights (scenarios, thetas) that sum to 1."""
        rhos, by_rho = _gauss(space.rho, UNIFORM, per_unit=4)
        peaks, by_peak = _gauss(space.time_to_peak, self.time_to_peak, per_unit=1)
        # Phi ripples as the onset slides past the scans, so this axis needs the most nodes.
        onsets, by_onset = _gauss(space.time_to_onset, self.time_to_onset, per_unit=3.5)
        thetas, by_theta = (
            (np.zeros((1, regressors)), np.ones(1)) if space.shape_known else _directions(regressors, self.positive)
        )
        weights = np.einsum("r,p,o,t->rpot", by_rho, by_peak, by_onset, by_theta)
        axes = [peaks, onsets]
        if space.undershoot:
            undershoots, by_undershoot = _gauss(space.undershoot, UNIFORM, per_unit=4)
            axes.append(undershoots)
            weights = np.einsum("rpot,u->rpout", weights, by_undershoot)
        return Grid(rhos, np.array(list(product(*axes))), thetas), weights.reshape(-1, len(thetas))


def _gauss(span: Range, beta: tuple[float, float], per_unit: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = span
    nodes, weights = roots_jacobi(1 + int(np.ceil(per_unit * (high - low))), beta[1] - 1, beta[0] - 1)
    return low + (high - low) * (nodes + 1) / 2, weights / weights.sum()


def _directions(regressors: int, positive: bool) -> tuple[np.ndarray, np.ndarray]:
    if regressors == 1:
        return np.ones((1, 1)), np.ones(1)
    if regressors == 2:
        even = np.pi * np.arange(12) / 12, np.full(12, 1 / 12)  # ideal for a periodic integrand
        angles, weights = _gauss((0, np.pi / 2), UNIFORM, per_unit=4) if positive else even
        return np.column_stack([np.cos(angles), np.sin(angles)]), weights
    thetas = sphere_sample(regressors, SAMPLED_DIRECTIONS)
    return np.abs(thetas) if positive else thetas, np.full(len(thetas), 1 / len(thetas))
