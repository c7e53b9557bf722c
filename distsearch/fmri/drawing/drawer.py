"""Cool a task's chains round by round, and then draw designs at the temperature that was found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.order_effects import TaskEffects
from distsearch.fmri.drawing.balance import Balancer
from distsearch.fmri.drawing.cooling import ChainRound, after_cooling, after_tightening
from distsearch.fmri.drawing.limits import CellLimits
from distsearch.fmri.drawing.points import FixedCriterion, fixed_points, has_all_points
from distsearch.fmri.drawing.pools import with_chosen_pools
from distsearch.fmri.drawing.sampler import Sampler, Samples, Tilt, kind_weights
from distsearch.fmri.drawing.state import BEYOND, HOLDING, LIMITS, Cooling

CHAINS = 8
EXACT_CHAINS = 2  # whose last design of each round is also scored on the criterion's whole grid
USUAL_DESIGNS = 31
PILOTS, PILOT_SWEEPS = 6, 12  # designs that show which points bind
# A round's length. The relative error of the bits depends on the moves that are made, whatever the number of trials.
ROUND_MOVES, FEWEST_SWEEPS, MOST_SWEEPS = 3000, 8, 40  # for each chain
ROUND_WORK, FEWEST_DEAR_SWEEPS = 6e7, 6  # where moves are dear
HOLD_FACTOR, BALANCE_FACTOR, BEYOND_FACTOR = 5, 2, 0.6
HOLD_MEMORIES, LONGEST_HOLD = 16, 3  # chains that forget slowly are held for up to so many times as long
SETTLING = 0.2  # of a round, whose samples are dropped
MOST_SAMPLES = 200  # of a chain in a round
# A draw's length, in sweeps, at its last temperature.
DRAW_MEMORIES, SHORTEST_DRAW, LONGEST_DRAW = 25, 80, 400
RAMP = (0.25, 0.5, 0.7, 0.85)  # of the last tilt, each for an eighth of that length
PRESSURES = (1.0, 2.0, 4.0, 8.0, 4.0, 8.0, 16.0, 32.0) * 3


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be drawn."""

    objective: Objective
    genomes: Genomes
    bits: float  # the budget for each trial
    seed: int
    effort: float = 1.0
    is_gain: bool = False  # whether the objective is relative to random designs already
    is_balanced: bool = False  # for a cohort whose cells have their means under shuffles; else each cell has limits
    openings: np.ndarray | None = None  # in a cohort, the share of its runs that each kind opens
    shuffles: Genomes | None = None  # the job's own, where `genomes` are a cohort's narrower ones
    goes_beyond: bool = True

    @property
    def nats(self) -> float:
        """The budget for a whole design."""
        return float(self.bits * np.log(2) * self.genomes.task.trials)

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def begin(request: Request) -> Cooling:
    """Choose the pools and the points, and put each chain at a shuffle."""
    objective, genomes, rng = request.objective, request.genomes, request.rng(0)
    like = genomes.random(rng)
    if any(pool.is_free for pool in genomes.task.pools):
        usual = fixed_points(objective, [genomes.random(request.rng(0, at)) for at in range(PILOTS)])
        like = genomes.random(rng, with_chosen_pools(genomes, FixedCriterion(objective, usual), request.nats))
    pilots = [genomes.random(rng, like) for _ in range(PILOTS)]
    points = fixed_points(objective, pilots)
    criterion = FixedCriterion(objective, points)
    weights = kind_weights(criterion, genomes, like, rng)
    if not has_all_points(objective):  # a good design is at its worst elsewhere than a shuffle is
        levels = [level for _ in range(4 * PILOTS) if np.isfinite(level := criterion.level(genomes.random(rng, like)))]
        tilt = Tilt(float(np.sqrt(2 * request.nats) / max(np.std(levels or [0.0]), 1e-4)))
        sampler = Sampler(criterion, TaskEffects(genomes, like, for_cohort=False), None, weights)
        steps = 2 * PILOT_SWEEPS * len(like)
        cooled = [sampler.run(genomes, each, rng, 1, steps, tilt, np.inf).genes[0] for each in pilots]
        points = fixed_points(objective, cooled + pilots)
    chains = np.array([_shuffle(request, genomes, like, rng) for _ in range(CHAINS)])
    cooling = Cooling(
        effort=request.effort,
        usual=_usual_value(request),
        like=like,
        points=points.flat(),
        weights=weights,
        chains=chains,
        sweep=3 * len(like),
    )
    cooling.log_partition = _log_chance_of_openings(request)
    return cooling


def _usual_value(request: Request) -> float:
    if request.is_gain:
        return 1.0
    genomes, rng = request.shuffles or request.genomes, np.random.default_rng(0)
    values = [request.objective.value(genomes.random(rng)) for _ in range(USUAL_DESIGNS)]
    return float(np.median([value for value in values if value > 0] or [1.0]))


def _log_chance_of_openings(request: Request) -> float:
    """Keeping some kinds from opening a run narrows the shuffles, and so spends bits like any other limit."""
    if not request.shuffles:
        return 0.0
    first = request.genomes.task.ordering.run_start[:-1]
    is_allowed = request.genomes.shuffler.rules.allowed[first, request.shuffles.shuffler.many(1000)[:, first]]
    return float(np.log(is_allowed.mean(axis=0).clip(1e-3)).sum())


def _shuffle(request: Request, genomes: Genomes, like: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Where a chain starts. No move takes a row to another run, so where that matters it is settled beforehand:
    by a cohort's rotation, or else by one shuffle.
    """
    task = genomes.task
    is_settled = task.runs > 1 and not request.shuffles and any(map(task.rows_matter, range(len(task.kinds))))
    return like if is_settled else genomes.random(rng, like)


class Drawer:
    """Any rank's part in a cooling that has begun. Nothing that it does depends on the rank."""

    def __init__(self, request: Request, cooling: Cooling) -> None:
        self.request = request
        points = Binding.from_flat(cooling.points, request.objective.scorer.model.regressors)
        self.effects = TaskEffects(request.shuffles or request.genomes, cooling.like, request.is_balanced)
        self._weights = cooling.weights
        self._criterion = FixedCriterion(request.objective, points)

    @cached_property
    def sampler(self) -> Sampler:
        limits = None if self.request.is_balanced else CellLimits.of_one_design(self.effects.chance)
        return Sampler(self._criterion, self.effects, limits, self._weights)

    @cached_property
    def _balancer(self) -> Balancer | None:
        return Balancer(self.effects, self.request.openings) if self.request.is_balanced else None

    def run_chain(self, cooling: Cooling, chain: int, interrupted: Callable[[], bool] = lambda: False) -> ChainRound:
        """One chain's part in the next round."""
        sweeps = self._sweeps(cooling)
        count = int(np.clip(sweeps, 8, MOST_SAMPLES))
        steps = max(round(sweeps * cooling.sweep / count), 1)
        tilt = None if cooling.stage == LIMITS else cooling.tilt
        rng = self.request.rng(1, cooling.rounds, chain)
        found = self.sampler.run(
            self.request.genomes, cooling.chains[chain], rng, count, steps, tilt, cooling.slack, 0.0, interrupted
        )
        kept = found.since(round(SETTLING * count))
        excess = np.empty(0) if tilt else self.sampler.excess(kept)
        exact = self.request.objective.value(kept.genes[-1]) if tilt and chain < EXACT_CHAINS else np.nan
        return ChainRound(kept, excess, count * steps, sweeps / count, exact)

    def after_round(self, cooling: Cooling, rounds: Sequence[ChainRound]) -> Cooling:
        if cooling.stage == LIMITS:
            return after_tightening(cooling, rounds)
        return after_cooling(cooling, rounds, self.request.nats, self._balancer, self.request.goes_beyond)

    def _sweeps(self, cooling: Cooling) -> float:
        sweeps = np.clip(ROUND_MOVES / len(cooling.like), FEWEST_SWEEPS, MOST_SWEEPS)
        if cooling.sweep_work:
            sweeps = min(sweeps, max(ROUND_WORK / cooling.sweep_work, FEWEST_DEAR_SWEEPS))
        if self.request.is_balanced and cooling.stage not in (LIMITS, BEYOND):
            sweeps *= BALANCE_FACTOR
        if cooling.stage == BEYOND:
            sweeps *= BEYOND_FACTOR
        if cooling.stage == HOLDING:
            sweeps *= HOLD_FACTOR
            sweeps *= np.clip(HOLD_MEMORIES * cooling.latest.memory / sweeps, 1, LONGEST_HOLD)
        return float(sweeps * cooling.effort)

    def draw(
        self, cooling: Cooling, number: int, genomes: Genomes, interrupted: Callable[[], bool] = lambda: False
    ) -> np.ndarray:
        """The last state of a new chain, which starts at a shuffle and so shares no accident with any other."""
        rng = self.request.rng(2, number)
        sweeps = np.clip(DRAW_MEMORIES * cooling.spent.memory, SHORTEST_DRAW, LONGEST_DRAW * max(cooling.effort, 1))

        def run(genes: np.ndarray, sweeps: float, tilt: Tilt | None, pressure: float) -> Samples:
            count = max(round(sweeps), 1)
            return self.sampler.run(
                genomes, genes, rng, count, cooling.sweep, tilt, cooling.slack, pressure, interrupted
            )

        genes = _shuffle(self.request, genomes, cooling.like, rng)
        for pressure in PRESSURES:
            last = run(genes, sweeps / 8, None, pressure).since(-1)
            genes = last.genes[0]
            if self.sampler.excess(last)[0] <= cooling.slack:
                break
        for factor in RAMP:
            genes = run(genes, sweeps / 8, cooling.chosen.times(factor), PRESSURES[-1]).genes[-1]
        return genomes.dealt(run(genes, sweeps, cooling.chosen, PRESSURES[-1]).genes[-1])
