"""The points at which a draw takes its criterion. They stay fixed, or the weight of a design would change under it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from distsearch.fmri.anneal.binding import Binding
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.designs.trials.active import active_sums
from distsearch.fmri.designs.trials.scorer import TrialScorer
from distsearch.fmri.kernels.lanes import LANES
from distsearch.fmri.kernels.trials.exact import ExactSums, TrialStage, score_exactly
from distsearch.fmri.model.parameters import unit

MOST_DIRECTIONS = 4  # in one scenario
ALIKE = 0.97  # the cosine above which one direction stands for another
SQUARINGS = 7  # the soft minimum is a 128-norm, which is within a few percent of the least and nearly parallel to it


class FixedCriterion:
    """A design's level: the log of the objective at fixed points, as the kernel has it."""

    def __init__(self, objective: Objective, points: Binding) -> None:
        assert isinstance(objective.scorer, TrialScorer)
        self.is_average = objective.weights is not None
        self._scorer = scorer = objective.scorer
        self.table = scorer.new_table()
        self._active = active_sums(scorer, points.scenarios, points.thetas)
        self._active.aim(points.shares, None if self.is_average else points.references)
        self._active.set_weights()
        works = scorer.packing.work(scorer.hrf.basis.shape[2], self._active.soft_min.scale.shape[1])
        self.stage = TrialStage(0.0, SQUARINGS, objective.climbs, 0.0, 0.0, 0, *works)
        self._exact: ExactSums | None = None

    def load(self, genes: np.ndarray) -> ExactSums:
        """Put a design into `table`, and return its running sums."""
        if self._exact is None:
            self._exact = self._active.load(self._scorer, genes, self.table)
        else:
            self._scorer.load(genes, self._exact.hrf, self._exact.sums, self.table, 0, len(self._exact.sums.gram))
        return self._exact

    def level(self, genes: np.ndarray) -> float:
        exact, no_move = self.load(genes), np.zeros((0, 2), np.int64)
        starts = exact.soft_min.thetas.copy()
        level = score_exactly(self._scorer.templates, exact, self.table, no_move, self.stage, -np.inf)[0]
        exact.soft_min.thetas[:] = starts
        return float(level)


def has_all_points(objective: Objective) -> bool:
    """Whether every point of its grid can be followed at once."""
    return objective.weights is not None or objective.scorer.packing.spans_shapes


def fixed_points(objective: Objective, designs: Sequence[np.ndarray]) -> Binding:
    """The points that bind for these designs, with references that put a typical one's loss at 1."""
    nothing = Binding.from_flat(np.empty(0), objective.scorer.model.regressors)
    values, bindings = [], []
    for design in designs:
        survey = objective.survey(design)
        values.append(survey.value)
        bindings.append(objective.binding(survey, nothing))
    typical = float(np.median([value for value in values if value > 0] or [1.0]))
    points = bindings[0] if has_all_points(objective) else _commonest(bindings)
    return Binding(points.scenarios, typical * points.references, points.shares, points.thetas)


def _commonest(bindings: list[Binding]) -> Binding:
    """One block of scenarios: those that were some design's worst, and then those that bound most often."""
    votes: Counter[int] = Counter()
    for binding in bindings:
        votes.update({int(binding.scenarios[0]): len(bindings)})
        votes.update(set(binding.scenarios.tolist()))
    chosen: dict[int, list[tuple[float, np.ndarray]]] = {scenario: [] for scenario, _ in votes.most_common(LANES)}
    for binding in bindings:
        for scenario, reference, theta in zip(binding.scenarios, binding.references, unit(binding.thetas), strict=True):
            own = chosen.get(int(scenario))
            if own is not None and len(own) < MOST_DIRECTIONS and not any(_alike(theta, each) for _, each in own):
                own.append((reference, theta))
    rows = [(scenario, *point) for scenario, own in chosen.items() for point in own]
    scenarios, references, thetas = map(np.array, zip(*rows, strict=True))
    return Binding(scenarios, references, np.full(len(rows), 1 / len(rows)), thetas)


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.array_equal(one, other) or abs(one @ other) > ALIKE)
