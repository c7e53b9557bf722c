"""The designs that a lab would use without this search, each within the job's rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria import Aim
from distsearch.fmri.designs.glm_baseline import GlmBaseline
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.slots.traditional import block_design, has_m_sequence, m_sequence
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.linear import LinearGoal, LinearProblem
from distsearch.fmri.linear.goal import estimation_obstacle
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import COARSE_SHAPE_STEP
from distsearch.fmri.optima import OptimaTable, TableLayout
from distsearch.job.study.study import Study
from distsearch.search import MEMETIC, Migration, Plan, Stopping, evolve
from distsearch.wording import counted, listing

# Not the job's seed, so that all results of one experiment meet the same baselines.
SEED = 0
FEWEST_RANDOM, MOST_RANDOM = 31, 101  # for a median
BEST_OF = 1000  # random designs that a report takes the best of
LINEAR_GENERATIONS = 4
_WORK = 3e7  # for a median, in the units of `median_count`
_LARGE_TASK = 400  # trials

Optima = tuple[TableLayout, OptimaTable]


@dataclass(frozen=True, eq=False)
class Contestant:
    """A design to be scored: a member of the job's space, or else `runs` that were given as times."""

    name: str
    kind: str  # docs/results.md lists the kinds
    design: np.ndarray | None
    notes: list[str] = field(default_factory=list)
    runs: list[Events] | None = None
    counts: np.ndarray | None = None  # of the trials in the first of `runs`
    admissible: bool = True  # a member of the job's space that keeps its rules, predictability aside
    predictability: float | None = None  # of `runs`
    other: Study | None = None  # the job of `runs`, if they are another result's
    definition: str = ""  # for the page


def best_of(designs: Iterable[np.ndarray], objective: Objective) -> np.ndarray:
    """The first design with the highest value. There must be at least one."""
    best = -np.inf
    for design in designs:
        if (value := objective.value(design, best)) > best:
            winner, best = design, value
    return winner


def best_random(
    study: Study, draw: Callable[[], Iterable[np.ndarray]], what: str, optima: Optima | None
) -> list[Contestant]:
    """Of the designs that `draw` gives on every call, the best by min Phi and, with `optima`, by min-RE."""
    objectives = {"Phi": study.designs.ranking(study.space)}
    if optima:
        objectives["RE"] = Aim(optima[0].whole, optima[0].reference(optima[1])).objective(study.designs)
    return [
        Contestant(f"best of {what}, by {name}", f"random-{name.lower()}", best_of(draw(), objective))
        for name, objective in objectives.items()
    ]


def ratios(values: np.ndarray, yardstick: np.ndarray) -> np.ndarray:
    """`values` (..., scenarios) over `yardstick` (scenarios,), in the scenarios where that is above 0."""
    return values[..., yardstick > 0] / yardstick[yardstick > 0]


def for_experiment(model: Model, other: Study) -> Model:
    """A model's analysis, noise and contrasts, on another job's regressors and TR. Regressors are matched by name."""
    theirs = other.model.experiment
    rows = [dict(zip(model.experiment.conditions, row, strict=True)) for row in model.contrast_matrix.tolist()]
    if missing := {name: None for row in rows for name in row if row[name] and name not in theirs.conditions}:
        raise InputError(
            f"has no regressor named {listing([repr(name) for name in missing], 'or')}, which this result's contrasts "
            f"need. Its regressors are {listing([repr(name) for name in theirs.conditions])}"
        )
    contrasts = tuple(tuple(row.get(name, 0.0) for name in theirs.conditions) for row in rows)
    slow_noise = model.slow_noise and replace(model.slow_noise, tr=theirs.tr)
    return replace(model, experiment=theirs, contrasts=contrasts, slow_noise=slow_noise)


def affordable(count: int, trials: int) -> int:
    """A number of random draws, cut by up to ten times for a task of many trials."""
    return max(count // -(-trials // _LARGE_TASK), count // 10)


class Baselines(ABC):
    """Makes the designs to compare with, the same on every call. `left_out` says why some do not exist.

    `heartbeat` is called between short steps, and may raise to end the work. A median's designs are scored through
    `map_over`, which may be replaced by one that shares out that work.
    """

    def __init__(self, study: Study, heartbeat: Callable[[], None] = lambda: None) -> None:
        self.study = study
        self.designs = study.designs
        self._heartbeat = heartbeat
        self.left_out: list[str] = []
        self.map_over: Callable[..., Iterable[float]] = map

    @abstractmethod
    def usual(self, design: np.ndarray) -> list[Contestant]:
        """The baselines that are quick to make, the typical random design first."""

    @abstractmethod
    def for_comparison(self, design: np.ndarray, random: int) -> list[Contestant]:
        """The baselines of `compare`, but for the best of its `random` designs."""

    def _typical(self, drawn: str) -> Contestant:
        definition = (
            f"The typical random design is the median of {self.median_count:,} {drawn}. It is the median by worst-case "
            "precision, and its other figures are that one draw's."
        )
        return Contestant("typical random", "typical", self.typical, definition=definition)

    def random(self, count: int, draw: Callable[..., np.ndarray] | None = None) -> Iterator[np.ndarray]:
        """Random designs, from the design space or from `draw(rng)`."""
        rng = np.random.default_rng(SEED)
        for _ in range(count):
            self._heartbeat()
            yield (draw or self.designs.random)(rng)

    @cached_property
    def median_count(self) -> int:
        """Odd, so that the median is a design; and set by the job's size, not by a clock, so that it repeats."""
        scenarios = self.study.space.grid(COARSE_SHAPE_STEP, np.zeros((1, 1))).size
        scans = sum(run.scans for run in self.designs.events(next(self.random(1))))
        count = _WORK // (scenarios * self.study.model.regressors**2 * scans)
        return int(np.clip(count, FEWEST_RANDOM, MOST_RANDOM)) | 1

    @cached_property
    def typical(self) -> np.ndarray:
        """The median random design."""
        return self._median(self.random(self.median_count))

    def _median(self, designs: Iterable[np.ndarray]) -> np.ndarray:
        """By the worst case on a coarse grid."""
        drawn = list(designs)
        values = list(self.map_over(self._coarse_value, drawn))
        return drawn[np.argsort(values, kind="stable")[len(drawn) // 2]]

    def _coarse_value(self, design: np.ndarray) -> float:
        return self._coarse_worst_case.value(design)

    @cached_property
    def _coarse_worst_case(self) -> Objective:
        return self.designs.worst_case(self.study.space, coarse=True)


class SlotBaselines(Baselines):
    """The traditional sequences of slots: blocks, m-sequences and the linear model's optima."""

    designs: SlotSpace

    def usual(self, design: np.ndarray) -> list[Contestant]:
        drawn = "with rest or a condition drawn at random for each slot"
        if self.designs.members.rules.fixed_counts:
            drawn = "with the trials in random order and the spare time spread at random"
        return [self._typical(drawn), self.sequences()[0]]

    def for_comparison(self, design: np.ndarray, random: int) -> list[Contestant]:
        return [*self.sequences(), *self.linear()]

    def sequences(self) -> list[Contestant]:
        """A block design, and an m-sequence where there is one."""
        members = self.designs.members
        types, slots, size = self.designs.model.regressors, members.slots, members.usual_block_size
        rng = np.random.default_rng(SEED)
        block = self._labelled(f"blocks of {size}", "block", members.block(size, rng), block_design(types, slots, size))
        turn = f"a rest and then {counted(size, 'trial')} of each condition in turn"
        block = replace(block, definition=f"The block design repeats {turn}; other lengths may do better.")
        if not has_m_sequence(types):
            self.left_out.append(f"There is no m-sequence: {types} conditions + 1 is not a prime power.")
            return [block]
        return [block, self._labelled("m-sequence", "m-sequence", members.m_sequence(rng), m_sequence(types, slots))]

    def linear(self, generations: int = LINEAR_GENERATIONS) -> list[Contestant]:
        """The max-F_d design, and the max-F_e and bi-objective designs where F_e can be estimated."""
        goal = self.study.criterion.baseline_goal()
        detector, best_detection = self._search(goal.only("detection"), {}, generations)
        made = [Contestant("max-Fd", "detection", detector)]
        if obstacle := estimation_obstacle(self.designs.model, goal.lag_step):
            self.left_out.append(f"There is no max-Fe or bi-objective design: {obstacle.cause}.")
            return made
        estimator, best_estimation = self._search(goal.only("estimation"), {}, generations)
        if not best_estimation:
            self.left_out.append("There is no max-Fe or bi-objective design: none was found that estimates every lag.")
            return made
        best = {"detection": best_detection, "estimation": best_estimation}
        both, _ = self._search(replace(goal.only("detection"), estimation=1.0), best, generations)
        return [*made, Contestant("max-Fe", "estimation", estimator), Contestant("bi-objective", "bi-objective", both)]

    def _labelled(self, name: str, kind: str, design: np.ndarray, plain: np.ndarray) -> Contestant:
        if np.array_equal(design, plain):
            return Contestant(name, kind, design)
        keys = ", ".join(self.designs.broken_by(plain)) or "the job's constraints"
        note = f"The plain sequence was altered to keep {keys}, so it may lack its usual properties."
        return Contestant(f"{name} (adapted)", kind, design, [note])

    def _search(self, goal: LinearGoal, best: dict[str, float], generations: int) -> tuple[np.ndarray, float]:
        plan = Plan(SEED, breeding=MEMETIC, migration=Migration(1), stopping=Stopping(generations))
        for progress in evolve(LinearProblem(self.designs.model, self.designs.members, goal, best), plan):
            self._heartbeat()
            found = progress.best.copy(), progress.best_fitness
        return found


class TrialBaselines(Baselines):
    """Random orders only, since the traditional designs are sequences of slots."""

    designs: TrialSpace

    @cached_property
    def median_count(self) -> int:
        return len(self._under_glm.designs) if self._under_glm else super().median_count

    @cached_property
    def typical(self) -> np.ndarray:
        if not self._under_glm:
            return super().typical
        return self._under_glm.designs[np.argsort(self._under_glm.phi.min(axis=1))[self.median_count // 2]]

    @property
    def _under_glm(self) -> GlmBaseline | None:
        """The random designs that a job with a GLM has scored already."""
        return self.study.glm_baseline if self.study.has_one_analysis else None

    def usual(self, design: np.ndarray) -> list[Contestant]:
        """A shuffle keeps the design's own pauses, so there is none unless the search chose some."""
        if not any(pool.is_free for pool in self.designs.task.pools):
            return [self._typical("with the trials and the stated pauses in a random order")]
        count = min(self.median_count, MOST_RANDOM)
        shuffle = self._median(self.random(count, lambda rng: self.designs.random(rng, design)))
        definition = f"The shuffle is the median of {count} with this design's own pauses."
        return [
            self._typical("in a random order, with exponential pauses where this design's were chosen"),
            Contestant("typical shuffle of the result", "shuffle", shuffle, definition=definition),
        ]

    def for_comparison(self, design: np.ndarray, random: int) -> list[Contestant]:
        made = self.usual(design)
        if random:
            name = f"best of {random:,} random, by gain"
            made.append(Contestant(name, "random-gain", max(self.random(random), key=self._least_gain)))
        if random and self.designs.task.max_predictability is not None:
            if kept := [each for each in self.random(random) if not self.designs.shortfall(each)]:
                name = f"best within the limit ({len(kept):,} of {random:,})"
                ranking = self.designs.ranking(self.study.space)
                best = max(kept, key=self._least_gain) if self._under_glm else best_of(kept, ranking)
                made.append(Contestant(name, "random-kept", best))
            else:
                self.left_out.append(f"None of the {random:,} random designs keeps max_predictability.")
        return made

    def _least_gain(self, design: np.ndarray) -> float:
        glm = self.study.glm_baseline
        assert glm
        return float(ratios(glm.score(self.designs.events(design))[0], glm.median_phi).min(initial=np.inf))


BASELINES: dict[str, type[Baselines]] = {"slots": SlotBaselines, "trials": TrialBaselines}


def baselines_of(study: Study, heartbeat: Callable[[], None] = lambda: None) -> Baselines:
    return BASELINES[study.designs.name](study, heartbeat)
