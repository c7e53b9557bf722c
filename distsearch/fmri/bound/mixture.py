"""The mixture of designs with the best worst case over a few points, and the multipliers that go with it."""

from dataclasses import dataclass

import numpy as np

from distsearch.fmri.bound.certificate import Certificate
from distsearch.fmri.bound.pool import DesignPool
from distsearch.fmri.model.nonlinear import estimators
from distsearch.fmri.model.parameters import unit

MOST_NEWTON_STEPS = 30
CENTRING, TO_BOUNDARY = 0.15, 0.95


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: np.ndarray  # (designs,), with sum 1
    level: float  # its least Phi / reference over the points
    certificate: Certificate
    newton_steps: int


class MasterProblem:
    """The restricted master problem: maximise the least log(Phi / reference) at `points`, concave in the shares."""

    def __init__(self, pool: DesignPool, points: np.ndarray, references: np.ndarray) -> None:
        self.model, grid = pool.scorer.model, pool.scorer.grid
        self.points, self.references = grid.points(points), references
        self.thetas = unit(self.points[:, 3:])
        self.grams, self.drifts = pool.at(points // len(grid.thetas))
        # Newton's method needs only the columns [E, L], of which there are types + 2.
        count, types = self.thetas.shape
        mixing = np.zeros((count, types, 3, types + 2))
        mixing[:, np.arange(types), 0, np.arange(types)] = 1
        mixing[:, :, 1, types] = mixing[:, :, 2, types + 1] = self.thetas
        mixing = mixing.reshape(count, 1, 3 * types, types + 2)
        self._squares, self._trends = mixing.mT @ self.grams @ mixing, self.drifts @ mixing
        self._squares[~self.thetas.any(axis=1), :, types:, types:] = np.eye(2)
        self._contrasts = np.vstack([self.model.contrast_matrix.T, np.zeros((2, len(self.model.contrast_matrix)))])

    def _derivatives(self, shares: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's log(Phi / reference) and its gradient, and minus the weighted sum of the Hessians."""
        trend = _mix(shares, self._trends)
        root = np.linalg.inv(np.linalg.cholesky(_mix(shares, self._squares) - trend.mT @ trend))
        solved = root.mT @ (root @ self._contrasts)
        variance = (solved * self._contrasts).sum(axis=(1, 2))
        solved /= np.sqrt(variance)[:, None, None]
        # Each design's Gram matrix of [E, L, S] times the mixture's solution: its rows for S, then the rest.
        fitted = trend @ solved
        misfit = _times(self._trends, solved) - fitted[:, None]
        rest = _times(self._squares, solved) - _times(self._trends.mT, fitted) - _times_left(trend.mT, misfit)
        gradients = np.einsum("njpr,npr->nj", rest, solved)
        factor = np.concatenate([misfit, _times_left(root, rest)], axis=2) * np.sqrt(weights)[:, None, None, None]
        factor = factor.swapaxes(0, 1).reshape(len(shares), -1)
        curvature = 2 * factor @ factor.T - gradients.T * weights @ gradients
        return -np.log(variance * self.references), gradients, curvature

    def solve(self, start: np.ndarray, tolerance: float) -> Mixture:
        """A primal-dual interior-point method, from near the shares `start`, to a relative `tolerance`.

        Stopping short of the optimum keeps the multipliers central, and such ones give better bounds.
        """
        count, designs = self.grams.shape[:2]
        shares, weights = 0.9 * start / start.sum() + 0.1 / designs, np.full(count, 1 / count)
        logs, gradients, curvature = self._derivatives(shares, weights)
        slack, gains = logs - logs.min() + 0.02, weights @ gradients
        costs = gains.max() - gains + 0.02
        for taken in range(1, MOST_NEWTON_STEPS + 1):  # noqa: B007
            barrier = max(CENTRING * (weights @ slack + shares @ costs), tolerance / 2) / (count + designs)
            system = np.block(
                [
                    [curvature + np.diag(costs / shares), -gradients.T, np.ones((designs, 1)), np.zeros((designs, 1))],
                    [gradients, np.diag(slack / weights), np.zeros((count, 1)), -np.ones((count, 1))],
                    [np.ones(designs), np.zeros(count + 2)],
                    [np.zeros(designs), np.ones(count), np.zeros(2)],
                ]
            )
            right = np.concatenate([gains + barrier / shares, barrier / weights - logs, [0, 0]])
            by_share, by_weight, _ = np.split(np.linalg.solve(system, right), [designs, designs + count])
            by_cost = (barrier - costs * by_share) / shares - costs
            by_slack = (barrier - slack * by_weight) / weights - slack
            moves = (shares, by_share), (weights, by_weight), (costs, by_cost), (slack, by_slack)
            length = TO_BOUNDARY / max(TO_BOUNDARY, *((-move / now).max() for now, move in moves))
            shares, weights, costs, slack = (now + length * move for now, move in moves)
            logs, gradients, curvature = self._derivatives(shares, weights)
            gains = weights @ gradients
            if gains.max() - gains @ shares + weights @ logs - logs.min() < tolerance:
                break
        certificate = self._certificate(shares, weights * np.exp(logs.min() - logs))
        return Mixture(shares, float(np.exp(logs.min())), certificate, taken)

    def _certificate(self, shares: np.ndarray, weights: np.ndarray) -> Certificate:
        drift = _mix(shares, self.drifts)
        by_column, covariance = estimators(
            self.model.contrast_matrix, _mix(shares, self.grams) - drift.mT @ drift, self.thetas
        )
        by_column /= np.trace(covariance, axis1=1, axis2=2)[:, None, None]
        count, _, rows = by_column.shape
        by_type = by_column.reshape(count, -1, 3, rows)
        by_drift = (drift @ by_column).reshape(count, self.model.experiment.runs, -1, rows)
        scans = self.model.experiment.scans
        series = [
            self.model.drift_basis(scans, rho) @ each for rho, each in zip(self.points[:, 0], by_drift, strict=True)
        ]
        return Certificate(
            self.points.astype(float),
            weights / weights.sum(),
            self.references,
            by_type[:, :, 0].copy(),
            -np.einsum("nq,nqar->nar", self.thetas, by_type[:, :, 1:]),
            np.array(series),
        )


def _mix(shares: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """(n, designs, a, b) to (n, a, b)."""
    count, designs, *shape = matrices.shape
    return (shares @ matrices.reshape(count, designs, -1)).reshape(count, *shape)


def _times(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(n, designs, a, b) times (n, b, c), as one product a point, which is far quicker than one a design."""
    return (matrices.reshape(len(right), -1, right.shape[1]) @ right).reshape(*matrices.shape[:3], -1)


def _times_left(left: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return _times(matrices.mT, left.mT).mT
