"""The design beside those that a lab would run without a search, which keep the same constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsearch.fmri.designs.learner import share_guessed
from distsearch.report.data import Baseline, ReportData
from distsearch.statistics.gain import WORST_CASE, RandomBaseline, gain_metrics, own_measures, worst_case
from distsearch.store.result import Result

TYPICAL = "Typical random design"
SHUFFLES = 100


@dataclass(frozen=True, eq=False)
class Standings:
    gain: dict[str, Any]  # as in the summary
    rivals: list[Baseline]  # the typical random design first
    # By measure, the job's own first and the worst case last: the design's value, then each rival's.
    # Every measure grows in proportion to scan time.
    values: dict[str, list[float]]

    def precisions(self) -> list[float]:
        return self.values[WORST_CASE]


def find_standings(account: ReportData, result: Result) -> Standings:
    study, field = account.study, RandomBaseline.drawn(account.study, account.study.designs.random)
    runs, others = study.designs.events(result.design), account.rivals()
    gain = gain_metrics(study, runs, result.summary, result.design, result.denominators, field)
    scores = own_measures(study, result.denominators) | {WORST_CASE: lambda design: worst_case(study, design)}
    values = {
        each["measure"]: [each["design"], each["random"], *(scores[each["measure"]](rival.design) for rival in others)]
        for each in gain["measures"]
    }
    definition = f"The typical random design is the median of {len(field.designs)} with {account.usual_practice()}."
    return Standings(gain, [Baseline(TYPICAL, field.typical, definition), *others], values)


@dataclass(frozen=True, eq=False)
class Guesses:
    """The share of trials whose kind a learner guesses."""

    design: float
    shuffles: np.ndarray

    @property
    def beaten(self) -> int:
        """Shuffles in which it guesses fewer."""
        return int((self.shuffles < self.design - 1e-9).sum())

    def among_shuffles(self, percentile: float) -> float:
        return float(np.percentile(self.shuffles, percentile))


def find_guesses(account: ReportData) -> Guesses | None:
    """None if there is nothing to guess."""
    kinds, pauses = account.order(account.design)
    if len(np.unique(np.concatenate(kinds))) < 2:
        return None
    shuffles = [share_guessed(*order) for order in account.shuffles(SHUFFLES)]
    return Guesses(share_guessed(kinds, pauses), np.array(shuffles))
