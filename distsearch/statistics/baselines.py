"""The designs that a lab would use without this search, each within the job's constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.slots.traditional import block_design, has_m_sequence, m_sequence
from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.linear import LinearGoal, LinearProblem
from distsearch.fmri.linear.goal import estimation_obstacle
from distsearch.fmri.model.events import Events
from distsearch.formats.job.study.study import Study
from distsearch.search import MEMETIC, Migration, Plan, Stopping, evolve
from distsearch.statistics.gain import SEED, RandomBaseline, best_of

LINEAR_GENERATIONS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design to be scored: a member of the job's space, or else `runs` that were given as times."""

    name: str
    kind: str
    design: np.ndarray | None
    notes: list[str] = field(default_factory=list)
    runs: list[Events] | None = None
    counts: np.ndarray | None = None  # of those, in the first run
    admissible: bool = True  # a member of the job's space that keeps its rules, predictability aside
    predictability: float | None = None  # of `runs`


class Rivals(ABC):
    """Makes the designs to compare with. `left_out` gathers the reasons for those that do not exist."""

    def __init__(self, study: Study, heartbeat: Callable[[], None]) -> None:
        """`heartbeat` is called between short steps, and may raise to end the work."""
        self._study, self._heartbeat = study, heartbeat
        self.left_out: list[str] = []

    @abstractmethod
    def against(self, design: np.ndarray, random: int) -> list[Candidate]:
        """All but the best of the `random` designs."""

    def random(self, count: int) -> Iterator[np.ndarray]:
        """The same designs on every call."""
        rng = np.random.default_rng(SEED)
        for _ in range(count):
            self._heartbeat()
            yield self._study.designs.random(rng)


class Baselines(Rivals):
    """The traditional sequences of slots."""

    def __init__(self, study: Study, heartbeat: Callable[[], None] = lambda: None) -> None:
        super().__init__(study, heartbeat)
        assert isinstance(study.designs, SlotSpace)
        self._slots, self._experiment, self._designs = study.designs, study.model.experiment, study.designs.members

    def sequences(self) -> list[Candidate]:
        """A block design, and an m-sequence where there is one."""
        regressors, slots, rng = self._experiment.types, self._experiment.slots, np.random.default_rng(SEED)
        size = self._designs.usual_block_size
        made = [
            self._labelled(
                f"blocks of {size}", "block", self._designs.block(size, rng), block_design(regressors, slots, size)
            )
        ]
        if not has_m_sequence(regressors):
            self.left_out.append(f"There is no m-sequence: {regressors} conditions + 1 is not a prime power.")
            return made
        sequence = self._designs.m_sequence(rng)
        return [*made, self._labelled("m-sequence", "m-sequence", sequence, m_sequence(regressors, slots))]

    def linear(self, generations: int = LINEAR_GENERATIONS) -> list[Candidate]:
        """The max-F_d design, and the max-F_e and bi-objective designs where F_e can be estimated."""
        goal = self._study.criterion.rivals_goal()
        detector, best_detection = self._search(goal.only("detection"), {}, generations)
        made = [Candidate("max-Fd", "detection", detector)]
        if obstacle := estimation_obstacle(self._slots.model, goal.lag_step):
            # Its last sentence is a mend for jobs that search by F_e themselves.
            self.left_out.append(f"There is no max-Fe or bi-objective design: {obstacle.rpartition('. ')[0]}.")
            return made
        estimator, best_estimation = self._search(goal.only("estimation"), {}, generations)
        if not best_estimation:
            self.left_out.append("There is no max-Fe or bi-objective design: none was found that estimates every lag.")
            return made
        best = {"detection": best_detection, "estimation": best_estimation}
        both, _ = self._search(replace(goal.only("detection"), estimation=1.0), best, generations)
        return [*made, Candidate("max-Fe", "estimation", estimator), Candidate("bi-objective", "bi-objective", both)]

    def against(self, design: np.ndarray, random: int) -> list[Candidate]:
        return [*self.sequences(), *self.linear()]

    def _labelled(self, name: str, kind: str, design: np.ndarray, plain: np.ndarray) -> Candidate:
        if np.array_equal(design, plain):
            return Candidate(name, kind, design)
        keys = ", ".join(self._slots.broken_by(plain)) or "the job's constraints"
        note = f"The plain sequence was altered to keep {keys}, so it may lack its usual properties."
        return Candidate(f"{name} (adapted)", kind, design, [note])

    def _search(self, goal: LinearGoal, best: dict[str, float], generations: int) -> tuple[np.ndarray, float]:
        plan = Plan(SEED, breeding=MEMETIC, migration=Migration(1), stopping=Stopping(generations))
        for progress in evolve(LinearProblem(self._slots.model, self._designs, goal, best), plan):
            self._heartbeat()
            found = progress.best.copy(), progress.best_fitness
        return found


class TrialBaselines(Rivals):
    """Blocks, m-sequences and the linear model's optima are sequences of slots, so trials have only random rivals."""

    def __init__(self, study: Study, heartbeat: Callable[[], None]) -> None:
        super().__init__(study, heartbeat)
        assert isinstance(study.designs, TrialSpace)
        self._trials = study.designs

    def against(self, design: np.ndarray, random: int) -> list[Candidate]:
        trials, study = self._trials, self._study
        made = [Candidate("typical random", "typical", RandomBaseline.drawn(study, trials.random).typical)]
        if any(pool.is_free for pool in trials.task.pools):
            shuffles = RandomBaseline.drawn(study, lambda rng: trials.random(rng, design))
            made.append(Candidate("typical shuffle of the result", "shuffle", shuffles.typical))
        if random and trials.task.max_predictability is not None:
            if kept := [each for each in self.random(random) if not trials.shortfall(each)]:
                best = best_of(kept, trials.ranking(study.space))
                made.append(Candidate(f"best within the limit ({len(kept):,} of {random:,})", "random-kept", best))
            else:
                self.left_out.append(f"None of the {random:,} random designs keeps max_predictability.")
        return made


def rivals_for(study: Study, heartbeat: Callable[[], None]) -> Rivals:
    return (TrialBaselines if isinstance(study.designs, TrialSpace) else Baselines)(study, heartbeat)
