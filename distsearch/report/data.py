"""What the page says of a kind of design beyond its events."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from distsearch.fmri.model.parameters import Grid
from distsearch.job.study.study import Study
from distsearch.report.labels import Label
from distsearch.report.style import colour_of


@dataclass(frozen=True, eq=False)
class Pauses:
    """One pool of pauses, for a histogram."""

    name: str
    seconds: np.ndarray
    usual: np.ndarray | None = None  # the random designs', where the search chose `seconds`


class ReportData(ABC):
    """The words and tables of one design. Each design space has a subclass."""

    template: ClassVar[str]  # of the page's section on the sequence

    def __init__(self, study: Study, design: np.ndarray) -> None:
        self.study = study
        self.designs = study.designs
        self.design = design

    def subject(self) -> list[str]:
        """The lab's own names that say best what the task is about."""
        return list(self.study.model.experiment.conditions)

    def labels(self) -> list[Label]:
        """The regressors, in the order in which they are shown."""
        return [Label(at, name, colour_of(at)) for at, name in enumerate(self.study.model.experiment.conditions)]

    @abstractmethod
    def timing(self) -> str:
        """Runs, trials and their times, as sentences of a methods paragraph."""

    @abstractmethod
    def constraints(self) -> list[str]:
        """The job's rules, as phrases that complete "constrained to have"."""

    @abstractmethod
    def pauses(self) -> list[Pauses]:
        """Each pool that varies."""

    def facts(self, worst: Grid) -> dict[str, Any]:
        """Further values for the page. `worst` is the point of the design's worst case."""
        return {}
