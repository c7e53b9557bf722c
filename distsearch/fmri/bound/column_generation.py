"""Column generation: mix the designs so far, and let the dynamic program find the one that is missing."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from distsearch.fmri.bound.limits import QUICK_STEPS, steps, whole_band, why_no_bound, widest_band
from distsearch.fmri.bound.mixture import MasterProblem
from distsearch.fmri.bound.pool import MOST_DESIGNS, DesignPool, thinned
from distsearch.fmri.bound.pricing import Blend, Bound, Start, start_pricing
from distsearch.fmri.bound.scope import Scope
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.experiment import SlotModel
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.parameters import Grid, unit

TOLERANCE = 1e-4  # stop once no multipliers could lower the bound by more than this share
SHARE_OF_NARROW_GAP = 0.05  # with a narrow band, the share of the gap that better multipliers are taken to remove
MOST_PASSES, PATIENCE = 160, 16
MOST_WORK = 12e9  # in steps of the dynamic program
TAIL_WORK = 15_000_000  # for one linear program
STARTS, TRIES, SEEDS = 6, 200, 4
NEW_POINTS, MOST_POINTS = 8, 64
NEARBY = np.array([0.25, 0.8, 0.5])  # points this close in rho, p1 and p6 tell much the same


def tighten(model: SlotModel, scope: Scope, start: Start = partial) -> Iterator[Bound]:
    """Yield the best bound so far after each round, until it stops improving or the work is spent.

    Nothing is yielded if `why_no_bound` gives a reason, or if no design turns up that is regular over the whole grid.
    """
    if why_no_bound(model):
        return
    state = _ColumnGeneration(model, scope, start)
    if not state.begin():
        return
    experiment, averaged = model.experiment, state.pool.averaged
    band = widest_band(experiment, averaged)
    is_narrow = band < whole_band(experiment)
    quick_steps = 8 * QUICK_STEPS if is_narrow else QUICK_STEPS
    quick_band = widest_band(experiment, averaged, quick_steps)
    quick_passes = 0 if quick_band == band else 3 + steps(experiment, band, averaged) // (30 * QUICK_STEPS)
    best = None
    last_gain, value_then = 0, np.inf
    while state.passes < MOST_PASSES and state.work < MOST_WORK:
        try:
            if best:
                for _ in range(quick_passes):
                    state.advance(quick_band)
            found = state.advance(band)
        except np.linalg.LinAlgError:  # the best mixture is all but singular; what is proven stands
            return
        if found.value < (best.value if best else np.inf):
            best = found
        if best is None:
            return
        # What a narrow band costs stays in the gap, however good the multipliers are.
        state.gap = (best.value / state.reached - 1) * (SHARE_OF_NARROW_GAP if is_narrow else 1)
        yield replace(best, designs=state.seeds())
        if state.gap <= TOLERANCE:
            return
        least_gain = min(state.gap, 0.01) if is_narrow else TOLERANCE
        if best.value < value_then * (1 - least_gain):
            last_gain, value_then = state.passes, best.value
        elif state.passes - last_gain >= PATIENCE and (is_narrow or state.gap < 10 * TOLERANCE):
            return


def _starting_designs(scorer: SlotScorer, scope: Scope) -> list[np.ndarray]:
    """Random designs, of which the first is regular; or none. They keep the constraints that the proof heeds."""
    experiment = scorer.model.experiment
    rng = np.random.default_rng(0)
    designs = rng.integers(0, experiment.types + 1, (TRIES + STARTS, experiment.slots)).astype(np.int8)
    is_free = scope.counts is None and scope.shortest_gaps(experiment) is None
    repair = DesignClass(experiment, scope.constraints).repair
    for index in range(min(TRIES, 1 + int(MOST_WORK / 8 / _scoring_work(scorer)))):
        blocks = [np.repeat(designs[index + size], size)[: experiment.slots] for size in range(2, STARTS + 1)]
        starts = [design if is_free else repair(design, rng) for design in (designs[index], *blocks)]
        if scorer.phi(starts[0]).min() > 0:
            return starts
    return []


def _scoring_work(scorer: SlotScorer) -> int:
    """About how many steps of the dynamic program take as long as scoring one design."""
    experiment, terms = scorer.model.experiment, scorer.blocks.basis.shape[2]
    types, window = experiment.types, scorer.blocks.responses.shape[2]
    columns = experiment.scans * types * (2 * types + terms) + 2 * experiment.slots * window
    return scorer.grid.shape[0] * experiment.runs * columns + scorer.grid.size * (8 + types**2)


class _ColumnGeneration:
    """The pool of designs, their shares in the mixture, and the active points, from pass to pass."""

    def __init__(self, model: SlotModel, scope: Scope, start: Start) -> None:
        self.scope, self.start = scope, start
        reduced = scope.reduced(model)
        grid, reference = (reduced or scope).grid, (reduced or scope).reference
        self.scorer, self.reference = thinned(SlotScorer(model, grid), reference, averaged=reduced is not None)
        self.pool = DesignPool(self.scorer, averaged=reduced is not None)
        self.shares = np.empty(0)
        self.generated = np.zeros(MOST_DESIGNS, dtype=bool)
        self.points = np.empty(0, dtype=np.int64)
        self.reached = 0.0  # the best worst case of a mixture, which no bound can go below
        self.gap = 1.0
        self.work = self.passes = 0

    def begin(self) -> bool:
        """Fill the pool, if a regular design can be found."""
        if not (starts := _starting_designs(self.scorer, self.scope)):
            return False
        for index, design in enumerate(starts):
            self.pool.put(index, design)
        self.shares = np.full(len(starts), 1 / len(starts))
        self._check_grid(np.inf, 0.0)
        return True

    def advance(self, band: int) -> Bound:
        """Mix, run the dynamic program once, and take in its design and the points that the mixture fails."""
        experiment, pool = self.scorer.model.experiment, self.pool
        master = MasterProblem(pool, self.points, self.reference.flat[self.points], self.scope.counts)
        mixture = master.solve(self.shares, min(self.gap, 0.05) / 5)
        certificate = replace(
            master.certificate(mixture),
            shortest_gaps=self.scope.shortest_gaps(experiment),
            band=band if band < whole_band(experiment) else None,
        )
        needs_tail = widest_band(experiment, pool.averaged) < whole_band(experiment)
        blend = Blend(pool.designs[: pool.count], mixture.shares) if needs_tail else None
        priced = start_pricing(self.scorer.model, certificate, blend, self.start)
        self.shares = mixture.shares.copy()
        heaviest = np.argsort(-mixture.weights, kind="stable")[: MOST_POINTS - NEW_POINTS]
        self.points = self.points[heaviest[mixture.weights[heaviest] > min(self.gap, 0.05) / 50]]
        self._check_grid(mixture.level, mixture.penalty)
        found = priced()
        for design in found.designs:
            self._admit(design)
        newton_step = 600_000 + 20 * (master.grams.size + master.drifts.size)
        self.work += steps(experiment, band, pool.averaged) + _scoring_work(self.scorer)
        self.work += mixture.newton_steps * newton_step + needs_tail * TAIL_WORK * (
            2 if pool.averaged else experiment.types
        )
        self.passes += 1
        return found

    def _check_grid(self, level: float, penalty: float) -> None:
        ratios = (self.pool.phi(self.shares) / self.reference).ravel() * np.exp(-penalty)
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
            self.shares[index] = np.median(self.shares)  # so that the next design does not replace it
        self.pool.put(index, design)
        self.generated[index] = True

    def seeds(self) -> np.ndarray:
        """Stretches of the main designs in proportion to their shares, and then the heaviest ones whole.

        In an averaged pool a design stands for its relabellings too, so the stretches come once under each rotation.
        """
        order = np.argsort(-self.shares, kind="stable")
        if self.generated.any():
            order = order[self.generated[order]]
        designs, slots = self.pool.designs[order], np.arange(self.pool.designs.shape[1])
        ends = np.cumsum(self.shares[order[: 2 * SEEDS]])
        types = self.scorer.model.experiment.types
        rotation, place = np.divmod(slots * (types if self.pool.averaged else 1), len(slots))
        spliced = designs[np.searchsorted(ends, ends[-1] * (place + 0.5) / len(slots)), slots]
        rotated = np.where(spliced > 0, (spliced - 1 + rotation) % types + 1, 0).astype(designs.dtype)
        return np.vstack([rotated, designs[:SEEDS]])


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
