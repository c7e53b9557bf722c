"""What the page must know of a kind of design beyond its events."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from distsearch.formats.job.study.study import Study

Order = tuple[list[np.ndarray], list[np.ndarray]]  # for each run: its trials' kinds, and the pause before each


@dataclass(frozen=True, eq=False)
class Baseline:
    name: str
    design: np.ndarray
    definition: str


@dataclass(frozen=True, eq=False)
class Pauses:
    name: str
    seconds: np.ndarray
    usual: np.ndarray | None = None  # where the search chose the others


class ReportData(ABC):
    noun: ClassVar[str]  # for a regressor
    template: ClassVar[str]  # of the page's section on the sequence

    def __init__(self, study: Study, design: np.ndarray) -> None:
        self.study, self.design = study, design

    @abstractmethod
    def overview(self) -> str:
        """Its size, in a sentence or two."""

    @abstractmethod
    def timing(self) -> str:
        """Runs, trials and their times, as sentences of a methods paragraph."""

    @abstractmethod
    def constraints(self) -> list[str]:
        """Each completes "constrained to have"."""

    @abstractmethod
    def trials(self, design: np.ndarray) -> int:
        """Over all runs."""

    @abstractmethod
    def usual_practice(self) -> str:
        """How the space's random designs are drawn."""

    @abstractmethod
    def rivals(self) -> list[Baseline]:
        """Beside the typical random design."""

    @abstractmethod
    def order(self, design: np.ndarray) -> Order:
        """What a participant can learn from."""

    @abstractmethod
    def shuffles(self, count: int) -> list[Order]:
        """The same of shuffles, and the same on every call."""

    @abstractmethod
    def pauses(self) -> list[Pauses]:
        """Each pool that varies."""

    def facts(self, precisions: list[float], worst: np.ndarray) -> dict[str, Any]:
        """For the page, given the worst cases of the design, the typical random one and its `rivals`; and the
        design's worst point."""
        return {}
