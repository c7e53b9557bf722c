"""Trials as a design space."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distsearch.fmri.anneal.every_direction import EveryDirection
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.keys import model_fields
from distsearch.fmri.designs.pattern_words import NOTICEABLE, pattern_words
from distsearch.fmri.designs.space import DesignSpace, TrialOrder
from distsearch.fmri.designs.trials import timing
from distsearch.fmri.designs.trials.annealing import Cooling, TrialAnnealer
from distsearch.fmri.designs.trials.genomes import Genomes
from distsearch.fmri.designs.trials.pauses import PER_SECOND
from distsearch.fmri.designs.trials.plan import PlannedRun, design_text, planned_runs
from distsearch.fmri.designs.trials.problem import FEW_TRIALS, WORK, TrialProblem
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.designs.trials.task import TrialModel
from distsearch.fmri.designs.trials.templates import REPORTED_DRAWS
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES, ROW
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.parameters import Grid, ParameterSpace, ticks
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import Examination, examine_all
from distsearch.search import MEMETIC, Breeding, Stopping

# Phi is smooth in the time to peak, but ripples as the onset slides past the scans.
PEAK_STEP, ONSET_STEP, RHO_STEP = 0.5, 0.2, 0.2
GLM_STEP = 1.0  # a fixed response captures least at the corners of the range
TABLE_EFFORT = 30  # scored moves for each trial, in one pass over a table of optima
TABLE_STARTS = 6


class TrialSpace(DesignSpace):
    """A design is its genes, flattened: see `timing.genes_of`."""

    model: TrialModel
    format_version = 2
    suffix = ".tsv"
    name = units = "trials"
    too_small = "trials", "Add trials or lead_out, jitter the pauses, or use fewer regressors"

    def __init__(self, model: TrialModel) -> None:
        self.model = model
        self.task = model.experiment

    @cached_property
    def genomes(self) -> Genomes:
        return Genomes(self.task)

    def genes(self, design: np.ndarray) -> np.ndarray:
        return timing.genes_of(self.task, design)

    @property
    def blank(self) -> np.ndarray:
        return np.zeros(self.task.trials * self.genomes.width, np.int32)

    def events(self, design: np.ndarray, pace_draws: int = REPORTED_DRAWS) -> list[Events]:
        return timing.expected_events(self.task, self.genomes.templates, self.genes(design), pace_draws)

    def drawn_events(self, design: np.ndarray, rng: np.random.Generator) -> list[Events]:
        """With one participant's outcomes and durations, and so nothing uncertain."""
        return timing.drawn_events(self.task, self.genomes.templates, self.genes(design), rng)

    def planned(self, design: np.ndarray) -> list[PlannedRun]:
        return planned_runs(self.task, self.genes(design))

    def orders(self, design: np.ndarray) -> list[np.ndarray]:
        """Each run's kinds."""
        return [self.genes(design)[span, KIND] for span in self.task.spans]

    def random(self, rng: np.random.Generator, like: np.ndarray | None = None) -> np.ndarray:
        """Where the search chooses a pool, with exponential pauses, or with those of the design `like`."""
        return self.genomes.random(rng, None if like is None else self.genes(like)).ravel()

    def broken_by(self, design: np.ndarray) -> list[str]:
        return self.genomes.broken_by(self.genes(design))

    def shortfall(self, design: np.ndarray) -> float:
        return self.genomes.predictability.excess(self.genes(design))

    def is_design(self, genes: np.ndarray) -> bool:
        if genes.shape != self.blank.shape or genes.dtype.kind not in "iu" or genes.min() < 0 or genes.max() >= 2**31:
            return False
        task, genes = self.task, self.genes(genes)
        if genes[:, KIND].max() >= len(task.kinds) or genes[:, PAUSES:][task.step_pool[genes[:, KIND]] < 0].any():
            return False
        rows = np.array([group.rows for group in task.groups])[task.group_of[genes[:, KIND]]]
        return bool(((np.minimum(rows, 1) <= genes[:, ROW]) & (genes[:, ROW] <= rows)).all())

    def counts(self, design: np.ndarray) -> dict[str, int]:
        counts = np.bincount(self.orders(design)[0], minlength=len(self.task.kinds))
        return dict(zip(self.task.ordering.names, counts.tolist(), strict=True))

    def trial_count(self, design: np.ndarray) -> int:
        return self.task.trials

    def trial_order(self, design: np.ndarray) -> TrialOrder:
        genes = self.genes(design)
        steps = (self.task.step_pool >= 0).sum(axis=1)
        itis = genes[np.arange(len(genes)), PAUSES + steps[genes[:, KIND]] - 1] / PER_SECOND
        return self.orders(design), [np.append(np.median(itis), itis[span][:-1]) for span in self.task.spans]

    def shuffled_order(self, design: np.ndarray, rng: np.random.Generator) -> TrialOrder:
        return self.trial_order(self.random(rng, design))

    def describe(self, design: np.ndarray) -> dict[str, Any]:
        task = self.task
        patterns = self.genomes.predictability.scores(self.genes(design))
        notes = list(task.value_notes)
        if patterns.value > NOTICEABLE:
            pattern = pattern_words(patterns, task.ordering.names, self.orders(design))
            notes.append(f"A participant could guess what comes next: {pattern}. The default max_bits bounds that.")
        notes += [note for rule in task.ordering.rules for note in rule.notes(task.ordering)]
        runs = [{"seconds": run.seconds, "scans": run.scans, "trials": len(run.trials)} for run in self.planned(design)]
        own = {"predictability": patterns.value, "regressors": list(task.conditions), "runs": runs}
        return {"counts": self.counts(design)} | own | {"notes": notes}

    @property
    def tests_revision(self) -> int:
        return self.task.tests_revision

    def predictability(self, design: np.ndarray, revision: int) -> float | None:
        return self.genomes.predictability.scores(self.genes(design)).value if revision == self.tests_revision else None

    def text(self, design: np.ndarray) -> str:
        return design_text(self.planned(design))

    def difference(self, one: np.ndarray, other: np.ndarray) -> float:
        return self.genomes.difference(self.genes(one), self.genes(other))

    def enough_difference(self) -> float:
        """Less where one kind is so common that even shuffles are much alike."""
        return min(super().enough_difference(), 0.6 * self.genomes.usual_difference)

    def expand(self, genome: np.ndarray) -> np.ndarray:
        """A search leaves items that cannot change the criterion to be dealt once its order is fixed."""
        return self.genomes.dealt(self.genes(genome)).ravel()

    def mended(self, genome: np.ndarray) -> np.ndarray:
        return self.genomes.with_even_rows(self.genes(genome).copy(), np.random.default_rng(0)).ravel()

    def examine(self, scorer: EventScorer, space: ParameterSpace) -> Examination:
        return examine_all(scorer, space)

    def comparable_phi(self, examined: Examination) -> np.ndarray:
        """Each design has its own worst directions, so only the worst of those can be compared."""
        return examined.values.min(axis=1)

    def scorer(self, grid: Grid) -> TrialScorer:
        return TrialScorer(self.model, self.genomes.templates, grid)

    def worst_case(self, space: ParameterSpace, coarse: bool) -> Objective:
        steps = (GLM_STEP, GLM_STEP) if self.model.analysis.is_glm else (PEAK_STEP, ONSET_STEP)
        thetas = space.equal_amplitudes(self.model.regressors)
        scorer = self.scorer(Grid(ticks(space.rho, RHO_STEP), space.shapes(*steps), thetas))
        return Objective(scorer) if space.shape_known or self.model.regressors == 1 else EveryDirection(scorer)

    def ranking(self, space: ParameterSpace) -> Objective:
        return self.worst_case(space, coarse=True)

    def problem(self, objective: Objective, hints: Sequence[np.ndarray] = ()) -> TrialProblem:
        return TrialProblem(objective, self.genomes)

    def memetic(self) -> tuple[Breeding, Stopping]:
        """In a long task, and under a GLM, anneals in a row gain more than as many side by side."""
        in_a_row = replace(MEMETIC, offspring=1, immigrants=0)
        if self.model.analysis.is_glm:
            return in_a_row, Stopping(patience=3, tolerance=2e-3)
        if self.task.trials <= FEW_TRIALS:
            return MEMETIC, Stopping(patience=3, tolerance=1e-3)
        return in_a_row, Stopping(patience=4, tolerance=1e-3)

    def compile_moves(self) -> None:
        self._annealer_of_one_shape().compile_moves()

    def compile_kernels(self) -> None:
        rng = np.random.default_rng(0)
        self._annealer_of_one_shape().run(self.genomes.random(rng), Cooling(0.1, 0.1, 1e4, checks=1), rng, np.empty(0))

    def _annealer_of_one_shape(self) -> TrialAnnealer:
        return TrialAnnealer(self.objective_of_one_shape(), self.genomes)

    def objective_of_one_shape(self) -> Objective:
        """The quickest objective that has the types of any other, for compiling."""
        space = ParameterSpace((0.3, 0.3), (6.0, 6.0), (0.0, 0.0), shape_known=self.model.analysis.is_glm)
        return self.worst_case(space, coarse=True)

    def key(self) -> str:
        own = {"task": json.loads(self.task.definition), "high_pass": self.model.drift.high_pass}
        return json.dumps(own | model_fields(self.model) | self.genomes.predictability.key_fields)

    def starting_designs(self) -> np.ndarray:
        """Shuffles that a short search has brought within the limit of predictability, or as near as it could."""
        rng = np.random.default_rng(0)
        point = np.array([0.3, 6.0, 0.0, *np.zeros(self.model.regressors)])
        designs = [self.anneal_at(point, self.random(rng), True, rng)[1] for _ in range(TABLE_STARTS)]
        excess = np.array([self.shortfall(design) for design in designs])
        return np.array(designs)[excess <= excess.min()]

    def anneal_at(
        self, point: np.ndarray, start: np.ndarray, afresh: bool, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        objective = Objective(self.scorer(Grid.at(point, self.model.regressors)))
        hot = np.exp(rng.uniform(*np.log((0.03, 0.15) if afresh else (0.01, 0.05))))
        annealer = TrialAnnealer(objective, self.genomes)
        cooling = Cooling(hot, 0.003, min(TABLE_EFFORT * annealer.sweep_work, WORK), checks=2)
        found = annealer.run(self.genes(start), cooling, rng, np.empty(0))
        return objective.value(found.design), self.expand(found.design)

    def asymmetry(self) -> str:
        return "[[trials]]"
