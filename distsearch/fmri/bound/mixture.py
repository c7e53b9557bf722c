"""The mixture of designs with the best worst case over a few points, and the multipliers that go with it."""

from dataclasses import dataclass, replace

import numpy as np

from distsearch.fmri.bound.certificate import Certificate
from distsearch.fmri.bound.pool import DesignPool
from distsearch.fmri.model.nonlinear import estimators
from distsearch.fmri.model.parameters import unit

MOST_NEWTON_STEPS = 30
CENTRING, TO_BOUNDARY = 0.15, 0.95
COUNT_PENALTY = 5_000.0  # on log Phi, for half the squared excess of the counts as a share of all trials


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: np.ndarray  # (designs,), with sum 1
    weights: np.ndarray  # (points,), with sum 1
    level: float  # its least Phi / reference over the points, less any penalty
    penalty: float  # on its log Phi, for missing the counts
    count_multipliers: np.ndarray  # (types,)
    newton_steps: int


class MasterProblem:
    """The restricted master problem: maximise the least log(Phi / reference) at `points`, concave in the shares.

    A steep penalty holds the mixture's mean counts at `counts`, and its slope gives their multipliers.
    """

    def __init__(
        self, pool: DesignPool, points: np.ndarray, references: np.ndarray, counts: np.ndarray | None = None
    ) -> None:
        self.model, grid = pool.scorer.model, pool.scorer.grid
        self.points, self.references = grid.points(points), references
        self.thetas = unit(self.points[:, 3:])
        self.grams, self.drifts = pool.at(points // len(grid.thetas))
        self._averaged, self._counts = pool.averaged, counts
        self._trials = 1 if counts is None else counts.sum()
        self._excess = np.zeros((pool.count, 0)) if counts is None else pool.excess_over(counts) / self._trials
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
        variance, scaling = _variance(self._contrasts.T @ solved, self.model.optimality)
        solved = solved @ scaling
        # Each design's Gram matrix of [E, L, S] times the mixture's solution: its rows for S, then the rest.
        fitted = trend @ solved
        misfit = _times(self._trends, solved) - fitted[:, None]
        rest = _times(self._squares, solved) - _times(self._trends.mT, fitted) - _times_left(trend.mT, misfit)
        gradients = np.einsum("njpr,npr->nj", rest, solved)
        factor = np.concatenate([misfit, _times_left(root, rest)], axis=2) * np.sqrt(weights)[:, None, None, None]
        factor = factor.swapaxes(0, 1).reshape(len(shares), -1)
        if self.model.optimality == "D":
            changes = _times_left(solved.mT, rest) * np.sqrt(solved.shape[2] * weights)[:, None, None, None]
            changes = changes.swapaxes(0, 1).reshape(len(shares), -1)
            curvature = 2 * factor @ factor.T - changes @ changes.T
        else:
            curvature = 2 * factor @ factor.T - gradients.T * weights @ gradients
        stiffness = COUNT_PENALTY * self._excess @ self._excess.T
        logs = -np.log(variance * self.references) - shares @ stiffness @ shares / 2
        return logs, gradients - stiffness @ shares, curvature + stiffness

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
        weights = weights * np.exp(logs.min() - logs)
        excess = shares @ self._excess
        level, penalty = float(np.exp(logs.min())), float(COUNT_PENALTY * excess @ excess / 2)
        by_count = -COUNT_PENALTY * excess / self._trials * level * np.exp(penalty) / weights.sum()
        return Mixture(shares, weights / weights.sum(), level, penalty, by_count, taken)

    def certificate(self, mixture: Mixture) -> Certificate:
        """The multipliers with which each point's quadratic is the tangent of its Phi at the mixture."""
        count, experiment = len(self.points), self.model.experiment
        drift = _mix(mixture.shares, self.drifts)
        grams = _mix(mixture.shares, self.grams) - drift.mT @ drift
        by_column, covariance = estimators(self.model.contrast_matrix, grams, self.thetas)
        variance, scaling = _variance(covariance, self.model.optimality)
        by_column = by_column @ scaling / np.sqrt(variance)[:, None, None]
        by_type = by_column.reshape(count, experiment.types, 3, -1)
        by_run = (drift @ by_column).reshape(count, experiment.runs, -1, by_type.shape[3])
        bases = np.array([self.model.drift_basis(experiment.scans, rho) for rho in self.points[:, 0]])
        certificate = Certificate(
            self.points.astype(float),
            mixture.weights,
            self.references,
            by_type[:, :, 0].copy(),
            -np.einsum("nq,nqar->nar", self.thetas, by_type[:, :, 1:]),
            bases[:, None] @ by_run,
            np.ones(count, dtype=bool) if self._averaged else None,
        )
        if self._counts is None:
            return certificate
        return replace(certificate, counts=self._counts, count_multipliers=mixture.count_multipliers)


def _variance(covariance: np.ndarray, optimality: str) -> tuple[np.ndarray, np.ndarray]:
    """1 / Phi for each covariance; and a matrix K such that the gradient of log Phi is X K K' X', X being M^-1 C'."""
    rows = covariance.shape[1]
    if optimality == "D":
        root = np.linalg.cholesky(covariance)
        variance = np.exp(2 * np.log(np.diagonal(root, axis1=1, axis2=2)).mean(axis=1))
        return variance, np.linalg.inv(root).mT / np.sqrt(rows)
    variance = np.trace(covariance, axis1=1, axis2=2)
    return variance, np.eye(rows) / np.sqrt(variance)[:, None, None]


def _mix(shares: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """(n, designs, a, b) to (n, a, b)."""
    count, designs, *shape = matrices.shape
    return (shares @ matrices.reshape(count, designs, -1)).reshape(count, *shape)


def _times(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(n, designs, a, b) times (n, b, c), as one product a point, which is far quicker than one a design."""
    return (matrices.reshape(len(right), -1, right.shape[1]) @ right).reshape(*matrices.shape[:3], -1)


def _times_left(left: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return _times(matrices.mT, left.mT).mT
