"""Column generation: mix the designs so far, and let the dynamic program find the one that is missing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from distsearch.fmri.bound.certificate import Certificate, as_quadratic, highest
from distsearch.fmri.bound.limits import QUICK_STEPS, steps, whole_band, why_no_bound
from distsearch.fmri.bound.mixture import MasterProblem, Mixture
from distsearch.fmri.bound.pool import MOST_DESIGNS, DesignPool, thinned
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.parameters import Grid, unit

TOLERANCE = 1e-4  # stop once no multipliers could lower the bound by more than this share
MOST_PASSES, PATIENCE = 160, 16
MOST_WORK = 12e9  # in steps of the dynamic program
STARTS, TRIES, SEEDS = 6, 200, 4
NEW_POINTS, MOST_POINTS = 8, 64
NEARBY = np.array([0.25, 0.8, 0.5])  # points this close in rho, p1 and p6 tell much the same

# Begins `price` for a certificate and a band, perhaps elsewhere, and returns a function that gives its result.
Pricing = Callable[[Certificate, int], Callable[[], tuple[float, np.ndarray]]]


@dataclass(frozen=True, eq=False)
class Bound:
    """No design's least Phi_A / reference over the grid is above `value`."""

    value: float
    certificate: Certificate
    designs: np.ndarray  # (n, slots) int8: seeds for a search; one alone may well be singular


def price(model: SlotModel, certificate: Certificate, band: int) -> tuple[float, np.ndarray]:
    """The pricing problem: the bound that a certificate proves, and the design that comes nearest to it."""
    return highest(*as_quadratic(model, certificate, band), band)


def tighten(scorer: SlotScorer, reference: np.ndarray | None = None, pricing: Pricing | None = None) -> Iterator[Bound]:
    """Yield the best bound so far after each round, until it stops improving or the work is spent.

    `reference` is positive and has the grid's shape. Nothing is yielded if `why_no_bound` gives a
    reason, or if no design turns up that is regular over the whole grid.
    """
    if why_no_bound(scorer.model) or not (starts := _starting_designs(scorer)):
        return
    reference = np.ones(scorer.grid.shape) if reference is None else np.asarray(reference, dtype=float)
    if reference.shape != scorer.grid.shape or not (np.isfinite(reference) & (reference > 0)).all():
        raise ValueError(f"the reference must hold positive numbers in the shape {scorer.grid.shape}")
    state = _ColumnGeneration(*thinned(scorer, reference), starts)
    pricing = pricing or (lambda certificate, band: partial(price, scorer.model, certificate, band))
    experiment = scorer.model.experiment
    band = whole_band(experiment)
    quick_band = max(b for b in range(1, band + 1) if b == 1 or steps(experiment, b) <= QUICK_STEPS)
    quick_passes = 0 if quick_band == band else 3 + steps(experiment, band) // (30 * QUICK_STEPS)
    value, certificate = np.inf, None
    last_gain, value_then = 0, np.inf
    while state.passes < MOST_PASSES and state.work < MOST_WORK and state.gap > TOLERANCE:
        try:
            if certificate:
                for _ in range(quick_passes):
                    state.advance(quick_band, pricing)
            found, mixture = state.advance(band, pricing)
        except np.linalg.LinAlgError:  # the best mixture is all but singular; what is proven stands
            return
        if found < value:
            value, certificate = found, mixture.certificate
        if certificate is None:
            return
        state.gap = value / state.reached - 1
        yield Bound(value, certificate, state.seeds())
        if value < value_then * (1 - TOLERANCE):
            last_gain, value_then = state.passes, value
        elif state.passes - last_gain >= PATIENCE and state.gap < 10 * TOLERANCE:
            return


def _starting_designs(scorer: SlotScorer) -> list[np.ndarray]:
    """Random designs, of which the first is regular; or none."""
    experiment = scorer.model.experiment
    rng = np.random.default_rng(0)
    designs = rng.integers(0, experiment.types + 1, (TRIES + STARTS, experiment.slots)).astype(np.int8)
    for index in range(min(TRIES, 1 + int(MOST_WORK / 8 / _scoring_work(scorer)))):
        if scorer.phi(designs[index]).min() > 0:
            blocks = [np.repeat(designs[index + size], size)[: experiment.slots] for size in range(2, STARTS + 1)]
            return [designs[index], *blocks]
    return []


def _scoring_work(scorer: SlotScorer) -> int:
    """About how many steps of the dynamic program take as long as scoring one design."""
    experiment, terms = scorer.model.experiment, scorer.blocks.basis.shape[2]
    types, window = experiment.types, scorer.blocks.responses.shape[2]
    columns = experiment.scans * types * (2 * types + terms) + 2 * experiment.slots * window
    return scorer.grid.shape[0] * experiment.runs * columns + scorer.grid.size * (8 + types**2)


class _ColumnGeneration:
    """The pool of designs, their shares in the mixture, and the active points, from pass to pass."""

    def __init__(self, scorer: SlotScorer, reference: np.ndarray, starts: list[np.ndarray]) -> None:
        self.scorer, self.reference = scorer, reference
        self.pool = DesignPool(scorer)
        for index, design in enumerate(starts):
            self.pool.put(index, design)
        self.shares = np.full(len(starts), 1 / len(starts))
        self.generated = np.zeros(MOST_DESIGNS, dtype=bool)
        self.points = np.empty(0, dtype=np.int64)
        self.reached = 0.0  # the best worst case of a mixture, which no bound can go below
        self.gap = 1.0
        self.work = self.passes = 0
        self._check_grid(np.inf)

    def advance(self, band: int, pricing: Pricing) -> tuple[float, Mixture]:
        """Mix, run the dynamic program once, and take in its design and the points that the mixture fails."""
        model = self.scorer.model
        master = MasterProblem(self.pool, self.points, self.reference.flat[self.points])
        mixture = master.solve(self.shares, min(self.gap, 0.05) / 5)
        priced = pricing(mixture.certificate, band)
        self.shares, weights = mixture.shares.copy(), mixture.certificate.weights
        heaviest = np.argsort(-weights, kind="stable")[: MOST_POINTS - NEW_POINTS]
        self.points = self.points[heaviest[weights[heaviest] > min(self.gap, 0.05) / 50]]
        self._check_grid(mixture.level)
        value, design = priced()
        self._admit(design)
        newton_step = 600_000 + 20 * (master.grams.size + master.drifts.size)
        self.work += steps(model.experiment, band) + _scoring_work(self.scorer) + mixture.newton_steps * newton_step
        self.passes += 1
        return value, mixture

    def _check_grid(self, level: float) -> None:
        ratios = (self.pool.phi(self.shares) / self.reference).ravel()
        self.reached = max(self.reached, float(ratios.min()), np.finfo(float).tiny)
        self.points = np.union1d(self.points, _worst_apart(self.scorer.grid, ratios, level))

    def _admit(self, design: np.ndarray) -> None:
        if self.pool.holds(design):
            return
        if self.pool.count < MOST_DESIGNS:
            index = self.pool.count
            self.shares = np.append(self.shares, 0.0)
        else:  # the first design stays, as it keeps every mixture regular
            index = 1 + int(self.shares[1:].argmin())
        self.pool.put(index, design)
        self.generated[index] = True

    def seeds(self) -> np.ndarray:
        """Stretches of the main designs in proportion to their shares, and then the heaviest ones whole."""
        order = np.argsort(-self.shares, kind="stable")
        if self.generated.any():
            order = order[self.generated[order]]
        designs, slots = self.pool.designs[order], np.arange(self.pool.designs.shape[1])
        ends = np.cumsum(self.shares[order[: 2 * SEEDS]])
        spliced = designs[np.searchsorted(ends, ends[-1] * (slots + 0.5) / len(slots)), slots]
        return np.vstack([spliced, designs[:SEEDS]])


def _worst_apart(grid: Grid, ratios: np.ndarray, level: float) -> np.ndarray:
    """A few of the points below `level`, worst first, no two of them close together."""
    below = np.flatnonzero(ratios < level)
    below = np.append(below[:: 1 + len(below) // 4000], ratios.argmin())
    below = below[np.argsort(ratios[below], kind="stable")]
    points = grid.points(below)
    chosen: list[int] = []
    positions, thetas = points[:, :3] / NEARBY, unit(points[:, 3:])
    while len(below) and len(chosen) < NEW_POINTS:
        chosen.append(below[0])
        alike = (np.abs(thetas @ thetas[0]) > 0.9) | (thetas == thetas[0]).all(axis=1)
        apart = ~alike | (np.abs(positions - positions[0]).max(axis=1) > 1)
        below, positions, thetas = below[apart], positions[apart], thetas[apart]
    return np.array(chosen)
