"""Annealing of a trial design against a few binding points, within its limit of predictability."""

from dataclasses import dataclass, replace

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.every_direction import EveryDirection
from distsearch.fmri.anneal.objective import Objective, Survey
from distsearch.fmri.designs.trials.active import ActiveSums
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.move_probabilities import MoveProbabilities
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.designs.trials.surrogate import TrialScreen
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials.anneal import REVIEW, TrialStage, Walker, run_trial_stage
from distsearch.fmri.kernels.trials.event_table import KIND, NOW
from distsearch.fmri.kernels.trials.penalty import Penalty

SINGULAR = -1e6  # the fitness of a design that cannot estimate everything, whatever its order
LOOSE_SHARE = 0.5  # of an anneal, in which pools and runs' rows may change; the shuffles then have to be drawn again
LENIENCY = (0.5, 0.1)  # at the start and at the end
STEPS = 4  # temperatures between two checks
SHARPNESS = 0.01  # the power in the soft worst case, times the temperature
CLIMBS = 1
LANDINGS = 6  # further stages, ever dearer and warmer, for a walk that ends over its limit
FIRST_PRICE = 10.0  # temperatures
FELT_PRICE = 0.002  # for a long design, whose temperatures are too low to price anything by
PRICE_PACE = 1.0  # about the most by which the log of a price changes at one temperature
DRAW_WORK = 1000  # about what a drawn move takes
TYPICAL_SCANS = 100  # that a move changes


@dataclass(frozen=True)
class Cooling:
    """Temperatures are relative changes in the objective, times the number of trials."""

    hot: float
    cold: float
    work: float  # vector operations
    checks: int  # on the whole grid


@dataclass(frozen=True, eq=False)
class Cooled:
    genes: np.ndarray
    fitness: float  # from the whole grid and the design alone, never from running sums
    prices: np.ndarray  # of the tests, for the next anneal to begin with
    moves: np.ndarray  # how many were drawn, scored and accepted


@dataclass(eq=False)
class _Walk:
    genes: np.ndarray
    stream: np.ndarray
    prices: np.ndarray
    menu: MoveProbabilities
    work: float  # at each temperature
    moves: np.ndarray
    margin: np.ndarray


def fitness_of(value: float, excess: float) -> float:
    """The objective; or for a design that is too predictable, minus its excess, with the objective to settle ties."""
    if value <= 0:
        return SINGULAR
    return -excess - 1e-7 / (1 + value) if excess else value


class TrialAnnealer:
    def __init__(self, objective: Objective, genomes: Genomes) -> None:
        assert isinstance(objective.scorer, TrialScorer)
        self.objective, self.genomes, self._scorer = objective, genomes, objective.scorer
        self._laid, self._patterns = self._scorer.new_laid(), genomes.predictability.new_patterns()
        self._predictability = genomes.predictability
        self._screen = TrialScreen(self._scorer)

    def fitness(self, genes: np.ndarray, floor: float = -np.inf) -> float:
        if (value := self.objective.value(genes, floor)) < floor:
            return value
        return fitness_of(value, self._predictability.excess(genes))

    def run(self, start: np.ndarray, cooling: Cooling, rng: np.random.Generator, prices: np.ndarray) -> Cooled:
        """The best design met on the way from `start`, which may be `start` itself."""
        survey, binding = self.objective.survey(start), Binding.from_flat(np.empty(0), self._scorer.model.regressors)
        best, best_fitness = start, fitness_of(survey.value, self._predictability.excess(start))
        temperatures = np.geomspace(cooling.hot, cooling.cold, cooling.checks * STEPS) / len(start)
        first_prices = self._predictability.equal_weights(max(FIRST_PRICE * temperatures[0], FELT_PRICE))
        prices, work = prices.copy() if len(prices) else first_prices, cooling.work / len(temperatures)
        walk = _Walk(
            start, new_stream(rng), prices, MoveProbabilities(self.genomes), work, np.zeros(3, np.int64), np.ones(1)
        )
        self._screen.forget()
        stages = np.column_stack([temperatures, np.geomspace(*LENIENCY, len(temperatures))]).reshape(-1, STEPS, 2)
        for check, some in enumerate(stages, 1):
            loose = walk.menu.can_loosen and check <= LOOSE_SHARE * cooling.checks
            binding = self._binding(survey, binding)
            found, shares = self._cool(walk, binding, survey, some, loose, check == len(stages))
            binding, survey = replace(binding, shares=shares), self.objective.survey(found)
            promising = not loose and (best_fitness < 0 or survey.value > best_fitness)
            if promising and (fitness := fitness_of(survey.value, self._predictability.excess(found))) > best_fitness:
                best, best_fitness = found, fitness
        return Cooled(best, best_fitness, prices, walk.moves)

    def _cool(
        self, walk: _Walk, binding: Binding, survey: Survey, stages: np.ndarray, loose: bool, last: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Walk through (temperature, leniency) stages. Returns the last one's best design, and the points' shares."""
        self._laid.genes[:] = walk.genes
        active = ActiveSums(self._scorer, self._laid, binding, self.objective.weights is not None, survey.value)
        order = self.genomes.shuffler.loaded(walk.genes[:, KIND])[0]
        walker = Walker(self._laid, order, self._patterns, walk.genes.copy(), walk.margin)
        model = self.genomes.templates, self.genomes.shuffler.rules, active.exact, self._screen.tables
        penalty = self._predictability.penalty(self._patterns, walk.genes, walk.prices, rough=loose)
        rows = active.exact.targets.scale.shape[1]

        def step(penalty: Penalty, temperature: float, leniency: float, work: float = walk.work) -> None:
            stage = self._stage(rows, temperature, leniency, work)
            walk.moves += run_trial_stage(*model, penalty, walk.menu.moves(loose), stage, walk.stream, walker)

        step(penalty, stages[0, 0], stages[0, 1], 1)  # only to see how much each point counts
        for temperature, leniency in stages:
            self._screen.follow(active.pressing())
            active.level_out()
            step(penalty, temperature, leniency)
        for raises in range(1, 1 + LANDINGS * last):
            if not self._predictability.excess(walker.best):
                break
            step(penalty._replace(weight=(penalty.weight + FELT_PRICE) * 3.0**raises), temperature * 2**raises, 0.0)
        walk.genes = self._laid.genes[NOW].copy()
        return walker.best, active.shares

    def _binding(self, survey: Survey, before: Binding) -> Binding:
        if isinstance(self.objective, EveryDirection):
            return self.objective.binding(survey, before)
        return before.updated(self.objective, survey)

    @property
    def sweep_work(self) -> float:
        """About what one scored move for each trial takes; twice that where there is a pool to find as well."""
        task = self.genomes.task
        return task.trials * self._move_work(rows=1) * (1 + any(pool.is_free for pool in task.pools))

    def _works(self, rows: int) -> tuple[int, int]:
        """For each changed scan, and for the criterion at so many directions."""
        regressors, terms = self._scorer.model.regressors, self._scorer.sampler.basis.shape[2]
        return 80 + 12 * regressors + 4 * terms, 1200 + 60 * regressors**2 + 8 * regressors**3 + rows * (
            120 + 12 * regressors**2
        )

    def _move_work(self, rows: int) -> int:
        scan, criterion = self._works(rows)
        return criterion + TYPICAL_SCANS * scan * len(self.genomes.templates.paced)

    def _stage(self, rows: int, temperature: float, leniency: float, work: float) -> TrialStage:
        climbs = CLIMBS * isinstance(self.objective, EveryDirection)
        squarings = int(np.clip(np.log2(SHARPNESS / temperature), 3, 12))
        haste = min(PRICE_PACE * REVIEW * DRAW_WORK / work, 0.05)
        return TrialStage(temperature, squarings, climbs, leniency, haste, int(work), *self._works(rows))
