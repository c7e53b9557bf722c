"""A Markov chain over a task's designs, at a given temperature."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distsearch.fmri.designs.order_effects import TIME_ON_TASK, WAIT
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.order_effects import TaskEffects
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.drawing.limits import CellLimits
from distsearch.fmri.drawing.points import FixedCriterion
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials import moves
from distsearch.fmri.kernels.trials.cells import Cells
from distsearch.fmri.kernels.trials.draw import DISTANCES, LEVEL, LOSS, DrawnChain, Walk, run_draws
from distsearch.fmri.kernels.trials.event_table import KIND
from distsearch.fmri.kernels.trials.penalty import INSIDE
from distsearch.fmri.kernels.trials.reversible import COUPLES, LOOPS

PROBES, LEAST_WEIGHT = 16, 0.1
PROPOSALS_AT_ONCE = 100_000  # between two looks for a request to stop


class Interrupted(Exception):
    """The chain was asked to stop, and its samples are of no use."""


@dataclass(frozen=True, eq=False)
class Tilt:
    """A design's weight, beside its chance as a shuffle, is exp(beta * level + multipliers . cells)."""

    beta: float = 0.0
    multipliers: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the cells, then of the places; or none

    def times(self, factor: float) -> "Tilt":
        return Tilt(factor * self.beta, factor * self.multipliers)


class Samples(NamedTuple):
    """Designs that a chain has passed through, in their order."""

    genes: np.ndarray  # (samples, trials, fields)
    level: np.ndarray  # the log of the criterion at the fixed points, relative to a typical shuffle's
    value: np.ndarray  # the same without the log, and with a hard minimum
    pattern_excess: np.ndarray  # the predictability less its limit
    valid: int  # proposals that kept the rules
    work: int  # of scoring, in vector operations

    def since(self, first: int) -> "Samples":
        genes, level, value, pattern_excess = (each[first:] for each in self[:4])
        return Samples(genes, level, value, pattern_excess, self.valid, self.work)


def move_kinds(genomes: Genomes) -> np.ndarray:
    """The moves that can change this task, each repeated in proportion to its probability."""
    task, rules = genomes.task, genomes.shuffler.rules
    odds = {moves.ROTATE: 2, moves.REVERSE: 1}
    if len(task.kinds) > 1:
        odds |= {moves.FAR_KINDS: 16, moves.NEAR_KINDS: 4}
    if any(map(task.rows_matter, range(len(task.kinds)))):
        odds[moves.ROWS] = 12
    if varying := [pool for pool in task.pools if pool.varies]:
        # Most pauses of a chosen pool are alike, and a swap of two such is no move.
        odds[moves.PAUSE_SWAP] = (24 if any(pool.is_free for pool in varying) else 6) * task.step_pool.shape[1]
    if len(rules.spaced):  # between rare trials that must keep apart, swaps only creep
        odds[moves.ROTATE] = 8
    if 0 < len(rules.couples) < len(rules.partner_lags):  # most trials have a partner, and can hardly move alone
        odds |= {COUPLES: 96, moves.ROTATE: 24, moves.NEAR_KINDS: 24}
    if rules.balanced:
        odds |= {LOOPS: 4, moves.REJOIN: 8 * len(task.kinds)}
    return np.repeat(list(odds), list(odds.values()))


def draw_moves(genomes: Genomes, weights: np.ndarray) -> moves.TrialMoves:
    """A draw changes no pool, and keeps no record of its moves."""
    return moves.TrialMoves(
        kinds=move_kinds(genomes),
        pool_limits=np.zeros((0, 3), np.int64),
        row_pool=genomes.row_pool_of,
        items=genomes.dealer.rules,
        eagerness=weights,
        stretches=np.zeros((2, 2), np.int64),
        record=np.zeros((0, 2)),
    )


def kind_weights(criterion: FixedCriterion, genomes: Genomes, like: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often to swap a trial of each kind, up to 1: the more that changes the level, the harder it is to move."""
    group = genomes.task.group_of
    squares = np.zeros(len(group))
    for _ in range(PROBES):
        genes = genomes.random(rng, like)
        level = criterion.level(genes)
        for kind in range(len(group)):
            own = np.flatnonzero(genes[:, KIND] == kind)
            others = np.flatnonzero((genes[:, KIND] != kind) & (group[genes[:, KIND]] == group[kind]))
            if len(own) and len(others) and np.isfinite(level):
                pair, swapped = [rng.choice(own), rng.choice(others)], genes.copy()
                swapped[pair, KIND] = genes[pair[::-1], KIND]
                squares[kind] += min(abs(criterion.level(swapped) - level), 1.0) ** 2
    return np.where(squares > 0, np.maximum(squares / max(squares.max(), 1e-300), LEAST_WEIGHT), 1.0)


class Sampler:
    """Runs chains over the designs that keep a task's rules. It keeps nothing from one run to the next."""

    def __init__(
        self, criterion: FixedCriterion, effects: TaskEffects, limits: CellLimits | None, weights: np.ndarray
    ) -> None:
        """`weights` are those of `kind_weights`."""
        self.criterion, self.effects, self.limits, self._weights = criterion, effects, limits, weights

    def run(
        self,
        genomes: Genomes,
        genes: np.ndarray,
        rng: np.random.Generator,
        samples: int,
        steps: int,
        tilt: Tilt | None,
        slack: float,
        pressure: float = 0.0,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> Samples:
        """Go on from `genes`, with so many proposals before each sample. Without a `tilt`, nothing is scored.

        slack: is added to every limit.
        pressure: the weight of the excess over the limits, for a chain that starts outside them.
        """
        exact = self.criterion.load(genes)
        predictability = genomes.predictability
        patterns = predictability.new_patterns()
        strict = predictability.penalty(patterns, genes, predictability.equal_weights(1.0), rough=False)
        is_tested = strict.scale > 0
        penalty = strict._replace(limit=strict.limit + min(slack, 1e12) / np.where(is_tested, strict.scale, 1.0))
        order = genomes.shuffler.loaded(genes[:, KIND])[0]
        chain = DrawnChain(self.criterion.table, order, patterns, self._cells(tilt or Tilt(), slack))
        drawn = np.empty((samples, *genes.shape), np.int32)
        figures = np.empty((samples, DISTANCES + len(penalty.weight)))
        own_moves = draw_moves(genomes, self._weights)
        stage = self.criterion.stage
        stream, counts = new_stream(rng), np.zeros(2, np.int64)
        at_once = max(PROPOSALS_AT_ONCE // steps, 1)
        for some in (slice(first, first + at_once) for first in range(0, samples, at_once)):
            if interrupted():
                raise Interrupted
            walk = Walk(tilt.beta if tilt else 0.0, bool(tilt), pressure, steps, drawn[some], figures[some])
            counts += run_draws(
                genomes.templates, genomes.shuffler.rules, exact, penalty, own_moves, stage, walk, stream, chain
            )
        excess = strict.scale * (figures[:, DISTANCES:] - strict.limit + INSIDE)
        with np.errstate(divide="ignore"):
            value = -figures[:, LOSS] if self.criterion.is_average else 1 / figures[:, LOSS]
        pattern_excess = excess[:, is_tested].max(axis=1, initial=-np.inf)
        return Samples(drawn, figures[:, LEVEL], value, pattern_excess, *counts.tolist())

    def excess(self, samples: Samples) -> np.ndarray:
        """For each sample, the most by which it is over any limit."""
        if not self.limits:
            return samples.pattern_excess
        return np.maximum(samples.pattern_excess, self.limits.excess(self.effects.orders(samples.genes)))

    def _cells(self, tilt: Tilt, slack: float) -> Cells:
        effects = self.effects.effects
        kinds = len(effects.names)
        size = effects.size + len(effects.runs_at) * kinds
        unit = np.ones(size)  # the kernel's waits are in microseconds
        unit[effects.families[WAIT]] = PER_SECOND
        limits = np.zeros((size, 3))
        if self.limits and slack < np.inf:
            room = slack / np.where(self.limits.precision > 0, self.limits.precision, np.inf)
            bounded = self.limits.precision > 0
            limits[bounded] = np.column_stack(
                [(self.limits.least - room) * unit, (self.limits.most + room) * unit, self.limits.precision / unit]
            )[bounded]
        wait_cell = np.full(len(self.effects.centres), -1)
        wait_cell[self.effects.pools] = effects.families[WAIT].start + 2 * kinds * np.arange(len(self.effects.pools))
        return Cells(
            part_cell=effects.families[TIME_ON_TASK].start + kinds * effects.quarter,
            place_cell=effects.size + kinds * effects.place,
            wait_cell=wait_cell,
            centre=self.effects.centres,
            totals=np.zeros((size, 2), np.int64),
            changes=np.zeros((size, 2), np.int64),
            is_touched=np.zeros(size, bool),
            touched=np.zeros(size + 1, np.int64),
            multipliers=tilt.multipliers / unit if len(tilt.multipliers) else np.zeros(size),
            limits=limits,
        )
