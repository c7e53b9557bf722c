"""What the rest of the program asks of a kind of design."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.anneal.scorer import GenomeScorer
from distsearch.fmri.designs.pattern_statistics import REVISION
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import Examination
from distsearch.search import Breeding, Problem, Stopping

TrialOrder = tuple[list[np.ndarray], list[np.ndarray]]  # for each run: its trials' kinds, and the pause before each


class DesignSpace(ABC):
    """All designs that keep a job's rules. A design is a flat array of whole numbers that only its space reads."""

    model: Model
    name: ClassVar[str]  # its key in the tables of higher layers that have a class for each space
    format_version: ClassVar[int]  # the first that can store such designs
    suffix: ClassVar[str]  # of a design's file
    units: ClassVar[str]  # what `difference` counts, in words
    too_small: ClassVar[tuple[str, str]]  # where no design estimates everything: the job key to blame, and the mend
    neighbours_share_optima: ClassVar[bool] = False  # whether a table's points may rely on designs from close by

    @property
    @abstractmethod
    def blank(self) -> np.ndarray:
        """Zeros of a design's length and type."""

    @abstractmethod
    def events(self, design: np.ndarray) -> list[Events]:
        """The events that a design shows in each run."""

    @abstractmethod
    def random(self, rng: np.random.Generator) -> np.ndarray:
        """A random design within the rules, as a lab would draw one."""

    @abstractmethod
    def broken_by(self, design: np.ndarray) -> list[str]:
        """The job keys of the rules that a design breaks, by code that the search does not share."""

    @abstractmethod
    def is_design(self, genes: np.ndarray) -> bool:
        """Whether an array has the form of a design, so that the other methods can read it."""

    @abstractmethod
    def counts(self, design: np.ndarray) -> dict[str, int]:
        """Trials of each kind in the first run."""

    @abstractmethod
    def trial_count(self, design: np.ndarray) -> int:
        """The number of trials in all runs."""

    @abstractmethod
    def trial_order(self, design: np.ndarray) -> TrialOrder:
        """What a participant sees of the order, and could learn from."""

    @abstractmethod
    def shuffled_order(self, design: np.ndarray, rng: np.random.Generator) -> TrialOrder:
        """The `trial_order` of the design's own trials and pauses, shuffled."""

    @abstractmethod
    def describe(self, design: np.ndarray) -> dict[str, Any]:
        """The summary's metrics that need no model, with `counts`, `predictability` and `notes` among them."""

    @property
    def tests_revision(self) -> int:
        """Of the tests that `describe` takes its predictability from."""
        return REVISION

    @abstractmethod
    def predictability(self, design: np.ndarray, revision: int) -> float | None:
        """Under the tests of a revision, as a stored result has it; None if those cannot be made again."""

    @abstractmethod
    def text(self, design: np.ndarray) -> str:
        """The content of the design's file."""

    @abstractmethod
    def difference(self, one: np.ndarray, other: np.ndarray) -> float:
        """The share of their `units` in which two designs differ."""

    @abstractmethod
    def examine(self, scorer: EventScorer, space: ParameterSpace) -> Examination:
        """The worst case, as it is reported for such designs."""

    @abstractmethod
    def scorer(self, grid: Grid) -> GenomeScorer:
        """The compiled scorer of designs over a grid, for the search."""

    @abstractmethod
    def worst_case(self, space: ParameterSpace, coarse: bool) -> Objective:
        """The least Phi over shapes and directions, as a search takes it."""

    @abstractmethod
    def ranking(self, space: ParameterSpace) -> Objective:
        """The worst case, as close to the reported one as is quick: for picking the best of many designs."""

    @abstractmethod
    def problem(self, objective: Objective, hints: Sequence[np.ndarray] = ()) -> Problem:
        """The search engine's problem, with a local search. `hints` are designs to start from."""

    @abstractmethod
    def memetic(self) -> tuple[Breeding, Stopping]:
        """What a generation of the default search makes, and when the search has stopped gaining."""

    @abstractmethod
    def compile_moves(self) -> None:
        """Begin `compile_kernels`, while other processes compile the parts that the moves do not need."""

    @abstractmethod
    def compile_kernels(self) -> None:
        """Call the kernels that a search will, so that they are compiled."""

    @abstractmethod
    def key(self) -> str:
        """The same JSON text for spaces that have the same optima, however a job spelt them."""

    @abstractmethod
    def starting_designs(self) -> np.ndarray:
        """The designs that a table of local optima starts from; the same on every call."""

    @abstractmethod
    def anneal_at(
        self, point: np.ndarray, start: np.ndarray, afresh: bool, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        """A short search at one point of a table of local optima: Phi there, and the design."""

    @abstractmethod
    def asymmetry(self) -> str | None:
        """The job key that keeps the regressors from being interchangeable, if any does."""

    @property
    def has_constraints(self) -> bool:
        """Whether rules exclude some designs, which a bound cannot take into account."""
        return True

    def shortfall(self, design: np.ndarray) -> float:
        """By how much a design is more predictable than its job allows, which a search may be unable to help."""
        return 0.0

    def comparable_phi(self, examined: Examination) -> np.ndarray:
        """The values of an examination that mean the same for every design of the space."""
        return examined.values

    def enough_difference(self) -> float:
        """The `difference` beyond which a run's several designs are chosen by merit alone."""
        return 0.25

    def mended(self, genome: np.ndarray) -> np.ndarray:
        """A stored genome, changed if need be to keep a rule that the release that stored it did not have."""
        return genome

    def relabel(self, designs: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Designs in which regressor q has become `orders[:, q]`. With an asymmetry no order changes anything."""
        return designs

    def expand(self, genome: np.ndarray) -> np.ndarray:
        """The design that a genome of `problem` stands for."""
        return genome
