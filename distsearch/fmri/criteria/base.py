"""What the rest of the program asks of a criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from distsearch.errors import InputError
from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.bound import why_no_bound
from distsearch.fmri.designs.glm_baseline import GlmBaseline
from distsearch.fmri.designs.slots.space import SlotSpace
from distsearch.fmri.designs.space import DesignSpace
from distsearch.fmri.designs.trials.steps import check_steps
from distsearch.fmri.linear import LinearGoal
from distsearch.fmri.model.parameters import Grid, ParameterSpace
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.optima import OptimaTable, TableLayout
from distsearch.fmri.refinement import Refinement
from distsearch.search import Problem
from distsearch.summary.precision import Merit
from distsearch.summary.whole import Summary
from distsearch.wording import listing

Measure = Callable[[np.ndarray], float]

ENOUGH_DESIGNS = 3  # random ones that show every shape, after which no more are tried
LEAST_SHARE_LEFT = 1e-3  # of the precision, once the shape is estimated too


@dataclass(frozen=True, eq=False)
class Frame:
    """What a job says outside a criterion's own keys."""

    designs: DesignSpace
    space: ParameterSpace
    table_steps: tuple[float, float, float]  # in shape, angle and rho
    reduced: bool = False  # search on Theta_0 alone
    coarse: bool = False  # search on the paper's coarse grid
    slots: SlotSpace | None = None  # `designs` again, for the proof and the linear annealer, which need slots
    glm_baseline: GlmBaseline | None = None  # of a trial job

    @cached_property
    def layout(self) -> TableLayout:
        return TableLayout(self.designs, self.space, *self.table_steps)

    def one_each(self, key: str, values: Sequence[Any]) -> tuple[Any, ...]:
        return one_each(key, values, self.designs.model.regressors)


def one_each(key: str, values: Sequence[Any], regressors: int) -> tuple[Any, ...]:
    if len(values) not in (1, regressors):
        raise InputError(
            f"{key}: has {len(values)} entries for {regressors} conditions; write one each, or one for all"
        )
    return tuple(values) * (regressors // len(values))


@dataclass(frozen=True, eq=False)
class Findings:
    """What a run's earlier phases have found."""

    table: OptimaTable | None = None
    scales: Mapping[str, float] = field(default_factory=dict)  # the best value of each of `scalings`
    hints: Sequence[np.ndarray] = ()  # designs to start from
    ceilings: np.ndarray | None = None  # for each entry of the table, a Phi that no design exceeds
    refinement: Refinement | None = None  # more of the table, for the search alone


@dataclass(frozen=True, eq=False)
class Aim:
    """The least of Phi / `reference` over a grid or, given `weights`, the sum of weights * Phi."""

    grid: Grid
    reference: np.ndarray | None = None
    weights: np.ndarray | None = None

    def objective(self, designs: DesignSpace) -> Objective:
        return Objective(designs.scorer(self.grid), self.reference, self.weights)

    def value(self, scorer: EventScorer) -> float:
        values = scorer.phi(self.grid) / (1.0 if self.reference is None else self.reference)
        return float(values.min() if self.weights is None else (values * self.weights).sum())


class Criterion(ABC):
    """A run's phases are: its table of optima, the bound, its `scalings`, and the search of its `problem`."""

    name: ClassVar[str]  # in a job file
    keys: ClassVar[tuple[str, ...]] = ()  # of [objective], which no other criterion takes
    needs_table: ClassVar[bool] = False
    reducible: ClassVar[bool] = False  # whether the paper's two strategies apply
    is_worst_case: ClassVar[bool] = False  # whether one shape with a Phi of 0 ruins it

    measure: ClassVar[str | None] = None  # a heading for its value, unless the summary shows that anyway
    bounded: ClassVar[str] = ""  # what the bound is on; empty if it has none
    is_min_phi: ClassVar[bool] = False  # whether its value is the worst-case precision
    is_least_gain: ClassVar[bool] = False  # whether its value is the GLM's least gain over random designs

    def __init__(self, frame: Frame, given: Mapping[str, Any]) -> None:
        """`given` is the job's [objective]. Subclasses check their own keys here."""
        self.frame = frame
        self.designs = frame.designs

    @abstractmethod
    def aim(self, found: Findings) -> Aim:
        """What is reported as its value, and bounded."""

    @abstractmethod
    def phrase(self, value: str) -> str:
        """For a methods paragraph: what was maximised, given the words for Phi."""

    def scalings(self) -> dict[str, Problem]:
        """Searches whose best values the main one needs."""
        return {}

    def objective(self, found: Findings) -> Objective:
        """What the search climbs, which may look at less than `aim` does."""
        return self.aim(found).objective(self.designs)

    def problem(self, found: Findings) -> Problem:
        return self.designs.problem(self.objective(found), found.hints)

    def fallback_objective(self) -> Objective:
        """For a quick design, if a run is stopped before its search begins."""
        return self.objective(Findings())

    @property
    def estimates_shape(self) -> bool:
        return not self.frame.space.shape_known

    def check_scans(self) -> None:
        """Refuse a search that could only end on a precision of next to nothing."""
        rng = np.random.default_rng(0)
        designs = (self.designs.random(rng) for _ in range(20))
        if self.designs.model.analysis.is_glm:
            check_steps(self.designs.model)
            self._check_captured(designs)
        bearable = 0.0 if self.is_worst_case else 0.5
        if self.estimates_shape and all(self._hidden_share(design) > bearable for design in designs):
            raise InputError(
                "experiment.tr: the scans see each response at too few lags to show its shape, as when there is one "
                "scan for each trial, so estimating the shape leaves no precision. If your analysis takes the shape "
                "as known, set hrf.estimate = false; or else vary the time from a trial to its scan"
            )

    def _check_captured(self, designs: Iterable[np.ndarray]) -> None:
        """Refuse a range of shapes if at one of them every random design has a Phi of 0."""
        model = self.designs.model
        grid = self.frame.space.grid(1.0, np.zeros((1, model.regressors))).under_each(len(model.analyses))
        misses = []
        for design in designs:
            misses.append(EventScorer(model, self.designs.events(design)).phi(grid) <= 0)
            if len(misses) == ENOUGH_DESIGNS and not np.any(misses):
                return
        missed = np.mean(misses, axis=0)
        if missed.min() > 0.5 and not model.analysis.has_shapes:
            raise InputError(
                f"analysis.step: most random designs cannot estimate every lag of {model.analysis.words}. No scan may "
                "fall at some lags, or events may always come at the same distance. Lengthen the step, shorten the "
                "window, or vary the pauses more"
            )
        blind = [
            each for each, own in zip(model.analyses, np.split(missed, grid.analyses), strict=True) if own.min() > 0.5
        ]
        if blind and blind[0].readout.shape[1] > 1:
            raise InputError(
                f'analysis.model: these scans cannot tell "{blind[0].name}" from the drift or from its own '
                "derivatives, as when there is one scan for each trial. Leave the derivative out, or jitter the pauses"
            )
        if missed.max() == 1 and self.is_worst_case:
            _, peak, onset, *_ = grid.points(int(missed.argmax()))
            name = model.analyses[grid.fits[missed.argmax() // len(grid.shapes)]].name
            raise InputError(
                f'hrf.time_to_peak: at {peak:g} s, with a time_to_onset of {onset:g} s, "{name}" '
                "shows none of a contrast's effect, or shows it with the wrong sign. Narrow the ranges in [hrf] (the "
                "defaults under a GLM are [4, 6] and [0, 2]), or lengthen the pauses"
            )

    def _hidden_share(self, design: np.ndarray) -> float:
        """The share of the shapes at which equal amplitudes can be estimated only if the shape is known."""
        model = self.designs.model
        grid = self.frame.space.grid(1.0, np.outer([0, 1], np.ones(model.regressors)), rho_step=2.0)
        known, estimated = EventScorer(model, self.designs.events(design)).phi(grid).T
        return float(np.mean(estimated < LEAST_SHARE_LEFT * known))

    def compile_kernels(self) -> None:
        self.designs.compile_kernels()

    def why_no_bound(self) -> str | None:
        if not self.frame.slots:
            return "How far it is from the best possible design is not proven: the proof is for slot designs only."
        if not self.bounded:
            return f"There is no bound for the {self.name} criterion."
        return why_no_bound(self.frame.slots.model)

    def merit(self, scorer: EventScorer, known: Summary, found: Findings) -> Merit:
        """A design's value, and any figures of this criterion's own. `known` has the design's worst cases."""
        return Merit(criterion=self.name, value=self.aim(found).value(scorer))

    def measures(self) -> dict[str, Measure]:
        """By heading: what the search aimed at beside the worst case and min-RE. Each grows with scan time."""
        return {}

    def baseline_goal(self) -> LinearGoal:
        """The settings under which the traditional max-Fd and max-Fe designs are made."""
        return LinearGoal(detection=1.0, rho=sum(self.frame.space.rho) / 2)

    def over_unknowns(self) -> str:
        space = self.frame.space
        varies = {
            "HRF shapes": any(low < high for low, high in space.shape_ranges),
            "autocorrelations": space.rho_varies,
            "relative amplitudes": self.designs.model.regressors > 1 and not space.shape_known,
        }
        unknowns = [name for name in varies if varies[name]]
        return f" in the worst case over {listing(unknowns)}" if unknowns else ""


def ratio(whole: float, reduced: float) -> float:
    """min R_g: the worst case over every relabelling of Theta_0, over that on Theta_0 itself."""
    return min(float(whole / reduced), 1.0) if reduced else 0.0
