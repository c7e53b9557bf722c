"""The multipliers that keep each cell's mean, over many draws, at its mean over shuffles."""

from functools import cached_property
from itertools import product

import numpy as np

from distsearch.fmri.designs.order_effects import QUARTERS
from distsearch.fmri.designs.trials.order_effects import TaskEffects
from distsearch.fmri.drawing.estimates import log_mean_exp
from distsearch.fmri.kernels.trials.cells import LAGS
from distsearch.fmri.kernels.trials.event_table import KIND

RIDGE = 0.03  # sums of cells that the counts all but fix would else get huge steps
LEAST_TRUST = 0.1  # the share of a surplus that is acted on even if it looks like noise
MOST_COUPLED = 1500  # cells; with more there are so many kinds that each cell can be mended by itself
PLAIN_SURPLUS = 3.0  # standard errors, beyond which one place's surplus is trusted whatever the others show
NEAR_SHIFT, NEAR_ERRORS = 0.2, 4.5
STEP_SHARES = (1.0, 0.7, 0.45, 0.25, 0.1)
LONGEST_STEP = 1.5  # standard deviations of the change in a design's log weight


class Balancer:
    """Newton's method on noisy means. Every array of designs is (chains, samples, trials, fields).

    A step is shrunk by the share of the surplus that the differences between chains show to be noise. So the
    multipliers follow quickly while they are far off, and then settle on the mean of all that has been seen.

    The places at a run's ends decide the totals of the transitions, so they are mended together with the cells. Each
    of the other places is mended by itself.
    """

    def __init__(self, effects: TaskEffects, openings: np.ndarray | None) -> None:
        """`openings` are the shares of the kinds at a run's first place, if those are not a shuffle's."""
        self._task, self._effects, self._chance = effects, effects.effects, effects.chance
        self._due = self._chance.place_shares.copy()
        if openings is not None:
            self._due[0] = openings
        lengths = np.diff(self._effects.run_start)
        ends = [place for length in lengths for lag in range(LAGS) for place in (lag, length - 1 - lag)]
        self._is_end = np.isin(np.arange(len(self._due)), ends)

    def values(self, genes: np.ndarray) -> np.ndarray:
        """(chains, samples, cells), less their means over shuffles."""
        flat = self._effects.values(self._task.orders(genes.reshape(-1, *genes.shape[2:])))
        return (flat - self._chance.mean).reshape(*genes.shape[:2], -1)

    def term(self, multipliers: np.ndarray, genes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(chains, samples): what the multipliers add to each design's log weight. Its mean is 0 once in balance."""
        of_cells, of_places = np.split(multipliers, [self._effects.size])
        of_places = of_places.reshape(self._due.shape)
        due = (of_places * self._due * self._effects.runs_at).sum()
        return values @ of_cells + of_places[self._effects.place, genes[..., KIND]].sum(axis=-1) - due

    def is_near(self, values: np.ndarray) -> bool:
        """Whether no cell is plainly out of balance, so that one more correction will do."""
        shifts = values.mean(axis=1) * self._chance.precision
        noise = np.sqrt(shifts.var(axis=0, ddof=1).mean() / len(shifts))
        return bool(abs(shifts.mean(axis=0)).max() <= max(NEAR_SHIFT, NEAR_ERRORS * noise))

    def correction(self, genes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The change in the multipliers that would take away these designs' surplus.

        Balance minimises the mean weight of a shuffle. So weighing the samples anew shows if a step goes too far.
        """
        steps = np.array([self._coupled_step(genes[..., KIND], values), *self._steps_of_places(genes[..., KIND])])
        terms = np.array([self.term(step, genes, values) for step in steps])

        def mean_weight(shares: tuple[float, ...]) -> tuple[float, float]:
            change = np.tensordot(shares, terms, 1)
            return max(change.std(), LONGEST_STEP), log_mean_exp(change).value

        return np.array(min(product(STEP_SHARES, repeat=len(steps)), key=mean_weight)) @ steps

    def _coupled(self, kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The cells, and each kind's count at the ends, less what is due. The designs are on the leading axes."""
        effects = self._effects
        ends = [
            np.eye(len(effects.names))[kinds[..., effects.place == place]].sum(axis=-2) - due
            for place, due in zip(
                np.flatnonzero(self._is_end), (self._due * effects.runs_at)[self._is_end], strict=True
            )
        ]
        return np.concatenate([values, *ends], axis=-1)

    @cached_property
    def _by_chance(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Under shuffles: 1 / the standard deviation of each coupled figure, and their correlations."""
        coupled = self._coupled(self._chance.shuffles.kinds, self._chance.values)
        sd = coupled.std(axis=0)
        precision = np.where(sd > 1e-7, 1 / np.maximum(sd, 1e-7), 0.0)
        scores = (coupled - coupled.mean(axis=0)) * precision
        return precision, scores.T @ scores / len(scores) if len(sd) <= MOST_COUPLED else None

    def _coupled_step(self, kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
        precision, correlation = self._by_chance
        scores = self._coupled(kinds, values) * precision
        chains, _, cells = scores.shape
        surplus = scores.mean(axis=(0, 1))
        of_chains = scores.mean(axis=1) - surplus
        steps = np.vstack([surplus, of_chains])
        if correlation is not None:
            # On the way to balance, the covariance goes from these samples' towards something like a shuffle's.
            # It takes as many independent samples as there are cells to tell the first.
            centred = (scores - surplus).reshape(-1, cells)
            samples = (chains - 1) * (centred**2).mean() / max((of_chains**2).mean(), 1e-12)
            own = min(samples / (samples + cells), 0.5)
            covariance = own * centred.T @ centred / len(centred) + (1 - own) * correlation
            steps = np.linalg.solve(covariance + RIDGE * np.eye(cells), steps.T).T
        noise = (steps[1:] * of_chains).sum() / (chains * (chains - 1))
        trust = max(1 - noise / max(steps[0] @ surplus, 1e-12), LEAST_TRUST)
        of_cells, of_ends = np.split(-trust * steps[0] * precision, [self._effects.size])
        of_places = np.zeros_like(self._due)
        of_places[self._is_end] = of_ends.reshape(-1, of_places.shape[1])
        return np.append(of_cells, of_places)

    def _steps_of_places(self, kinds: np.ndarray) -> np.ndarray:
        """One step for the places whose surplus is plain, and one for the others, which is mostly noise.

        Each quarter's own surplus is left out, since the cells of time on task see to it.
        """
        due = self._due * ~self._is_end[:, None]
        surpluses = np.array([self._effects.place_shares(own) for own in kinds]) - due
        quarter = np.arange(len(due)) * len(QUARTERS) // len(due)
        for own in (~self._is_end & (quarter == each) for each in range(len(QUARTERS))):
            parts = due[own] / np.maximum(due[own].sum(axis=0), 1e-12)
            surpluses[:, own] -= parts * surpluses[:, own].sum(axis=1, keepdims=True)
        surplus, spread = surpluses.mean(axis=0), due * (1 - due) / self._effects.runs_at
        steps = np.zeros((2, *due.shape))
        if (varies := spread > 0).any():
            noise = max((surpluses.var(axis=0, ddof=1)[varies] / spread[varies]).mean() / len(kinds), 1e-9)
            squares = np.maximum(surplus[varies] ** 2 / (noise * spread[varies]), 1e-12)
            is_plain = squares > PLAIN_SURPLUS**2
            trust = max(1 - 1 / np.minimum(squares, PLAIN_SURPLUS**2).mean(), LEAST_TRUST)
            halfway = np.maximum(due + surplus / 2, due / 2) + noise / self._effects.runs_at
            log_ratio = (surplus / halfway)[varies]  # nearly, and never infinite
            steps[:, varies] = -log_ratio * [is_plain, trust * ~is_plain]
        return np.hstack([np.zeros((2, self._effects.size)), steps.reshape(2, -1)])
