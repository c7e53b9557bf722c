"""Simulated annealing of a trial design, within its limit of predictability."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from distsearch.fmri.anneal.annealer import Annealed, Checks, squarings_for
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.active import ActiveSums, active_sums
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.move_probabilities import MoveProbabilities
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.designs.trials.surrogate import TrialSurrogate
from distsearch.fmri.kernels.compiler import compile_for
from distsearch.fmri.kernels.rng import new_stream
from distsearch.fmri.kernels.trials.anneal import REVIEW, Chain, run_trial_stage
from distsearch.fmri.kernels.trials.event_table import KIND, NOW
from distsearch.fmri.kernels.trials.exact import TrialStage, score_exactly
from distsearch.fmri.kernels.trials.moves import propose_trials
from distsearch.fmri.kernels.trials.penalty import Penalty, penalty_after
from distsearch.fmri.kernels.trials.surrogate import estimate, load_surrogate

SINGULAR = -1e6  # the fitness of a design that cannot estimate everything, whatever its order
LOOSE_SHARE = 0.5  # of an anneal, in which pools and runs' rows may change; the shuffles then have to be drawn again
TOLERANCE = (0.5, 0.1)  # the share of the time that a test may be over its limit, at the start and at the end
STEPS = 4  # temperatures between two checks
SHARPNESS = 0.01  # the power in the soft minimum, times the temperature
LANDINGS = 6  # further stages, ever warmer and with ever heavier penalties, for a chain that ends over its limit
FIRST_WEIGHT = 10.0  # of the penalty, in temperatures
FELT_WEIGHT = 0.002  # for a long design, whose temperatures are too low to weigh anything by
WEIGHT_PACE = 1.0  # about the most by which the log of a weight changes at one temperature
DRAW_WORK = 1000  # about what a drawn move takes
TYPICAL_SCANS = 100  # that a move changes


@dataclass(frozen=True)
class Cooling:
    """Geometric cooling. Temperatures are relative changes in the objective, times the number of trials."""

    hot: float
    cold: float
    work: float  # vector operations
    checks: int  # on the whole grid


@dataclass(eq=False)
class _Progress:
    """What an anneal carries from one check to the next."""

    genes: np.ndarray
    stream: np.ndarray
    weights: np.ndarray  # of the penalty
    probabilities: MoveProbabilities
    work: float  # at each temperature
    moves: np.ndarray
    margin: np.ndarray


def fitness_of(value: float, excess: float) -> float:
    """The objective; or for a design that is too predictable, minus its excess, with the objective to settle ties."""
    if value <= 0:
        return SINGULAR
    return -excess - 1e-7 / (1 + value) if excess else value


class TrialAnnealer:
    """Simulated annealing over a task's genes, with a linear surrogate and an adaptive penalty for each test."""

    def __init__(self, objective: Objective, genomes: Genomes) -> None:
        assert isinstance(objective.scorer, TrialScorer)
        self.objective, self.genomes = objective, genomes
        self._scorer = objective.scorer
        self._predictability = genomes.predictability
        self._table = self._scorer.new_table()
        self._patterns = self._predictability.new_patterns()
        self._surrogate = TrialSurrogate(self._scorer)
        self._activate = partial(active_sums, self._scorer)

    def fitness(self, genes: np.ndarray, floor: float = -np.inf) -> float:
        if (value := self.objective.value(genes, floor)) < floor:
            return value
        return fitness_of(value, self._predictability.excess(genes))

    def run(self, start: np.ndarray, cooling: Cooling, rng: np.random.Generator, weights: np.ndarray) -> Annealed:
        """Anneal the genes `start`. The result's value is its fitness, and its memory the penalty's `weights`."""
        checks = Checks(self.objective, start, np.empty(0))
        best, best_fitness = start, fitness_of(checks.survey.value, self._predictability.excess(start))
        temperatures = np.geomspace(cooling.hot, cooling.cold, cooling.checks * STEPS) / len(start)
        stages = np.column_stack([temperatures, np.geomspace(*TOLERANCE, len(temperatures))]).reshape(-1, STEPS, 2)
        if not len(weights):
            weights = self._predictability.equal_weights(max(FIRST_WEIGHT * temperatures[0], FELT_WEIGHT))
        progress = _Progress(
            start, new_stream(rng), weights.copy(), MoveProbabilities(self.genomes), cooling.work / len(temperatures),
            np.zeros(3, np.int64), np.ones(1),
        )  # fmt: skip
        self._surrogate.forget()
        for check, active in enumerate(checks.active_sets(cooling.checks, self._activate), 1):
            loose = progress.probabilities.can_loosen and check <= LOOSE_SHARE * cooling.checks
            found = self._cool(progress, active, stages[check - 1], loose, last=check == cooling.checks)
            value = checks.check(active, found)
            promising = not loose and (best_fitness < 0 or value > best_fitness)
            if promising and (fitness := fitness_of(value, self._predictability.excess(found))) > best_fitness:
                best, best_fitness = found, fitness
        return Annealed(best, best_fitness, progress.weights, progress.moves)

    def _cool(self, progress: _Progress, active: ActiveSums, stages: np.ndarray, loose: bool, last: bool) -> np.ndarray:
        """Run the chain through (temperature, tolerance) stages, and return the last one's best design."""
        genomes, genes = self.genomes, progress.genes
        exact = active.load(self._scorer, genes, self._table)
        order = genomes.shuffler.loaded(genes[:, KIND])[0]
        chain = Chain(self._table, order, self._patterns, genes.copy(), progress.margin)
        penalty = self._predictability.penalty(self._patterns, genes, progress.weights, rough=loose)

        def run_stage(penalty: Penalty, temperature: float, tolerance: float, work: float = progress.work) -> None:
            stage = self._stage(active.soft_min.scale.shape[1], temperature, tolerance, work)
            progress.moves += run_trial_stage(
                genomes.templates, genomes.shuffler.rules, exact, self._surrogate.tables, penalty,
                progress.probabilities.moves(loose), stage, progress.stream, chain,
            )  # fmt: skip

        active.level_out()
        run_stage(penalty, stages[0, 0], stages[0, 1], 1)  # only to see how much each point counts
        for temperature, tolerance in stages:
            self._surrogate.follow(active.tangent_points())
            active.level_out()
            run_stage(penalty, temperature, tolerance)
        landings = 0
        while last and landings < LANDINGS and self._predictability.excess(chain.best):
            landings += 1
            heavier = penalty._replace(weight=(penalty.weight + FELT_WEIGHT) * 3.0**landings)
            run_stage(heavier, temperature * 2**landings, 0.0)
        progress.genes = self._table.genes[NOW].copy()
        return chain.best

    def compile_exact_scores(self) -> None:
        """Compile the half of a stage that depends on the analysis."""
        genes = np.zeros_like(self._table.genes[NOW])
        (active,) = Checks(self.objective, genes, np.empty(0)).active_sets(1, self._activate)
        exact = active.load(self._scorer, genes, self._table)
        no_move = np.zeros((0, 2), np.int64)
        score_exactly(self.genomes.templates, exact, self._table, no_move, self._stage(1, 0.1, 0.1, 1e4), -np.inf)

    def compile_moves(self) -> None:
        """Compile the other half."""
        genomes, rng = self.genomes, np.random.default_rng(0)
        genes = genomes.random(rng)
        moves = MoveProbabilities(genomes).moves(loose=False)
        order = genomes.shuffler.loaded(genes[:, KIND])[0]
        penalty = self._predictability.penalty(self._patterns, genes, self._predictability.equal_weights(1.0), True)
        templates, surrogate, table = genomes.templates, self._surrogate.tables, self._table
        compile_for(propose_trials, templates, genomes.shuffler.rules, order, moves, table.genes, new_stream(rng), 0)
        compile_for(estimate, templates, surrogate, table, moves.stretches)
        compile_for(load_surrogate, templates, surrogate, table)
        compile_for(penalty_after, templates, penalty, self._patterns, genes, moves.stretches)

    @property
    def sweep_work(self) -> float:
        """About what one scored move for each trial takes; twice that where there is a pool to find as well."""
        task = self.genomes.task
        scan, criterion = self._works(rows=1)
        work = task.trials * (criterion + TYPICAL_SCANS * scan * len(self.genomes.templates.paced))
        return 2 * work if any(pool.is_free for pool in task.pools) else work

    def _works(self, rows: int) -> tuple[int, int]:
        """The work for each changed scan, and for the criterion at so many directions."""
        return self._scorer.packing.work(self._scorer.hrf.basis.shape[2], rows)

    def _stage(self, rows: int, temperature: float, tolerance: float, work: float) -> TrialStage:
        squarings = squarings_for(SHARPNESS, temperature)
        rate = min(WEIGHT_PACE * REVIEW * DRAW_WORK / work, 0.05)
        return TrialStage(temperature, squarings, self.objective.climbs, tolerance, rate, int(work), *self._works(rows))
