"""Random designs under a GLM: the yardstick of every gain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsearch.fmri.designs.trials.space import TrialSpace
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_metrics import GlmSetting
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer

GAIN_SHAPE_STEP = 0.5  # seconds. A search on shapes 1 s apart loses up to 1% between them
SEED = 0  # not the job's, so that all results of one experiment have the same yardstick
COUNTS = (25, *range(51, 1002, 50))  # of designs; odd, so that a median is a design's
# No more are drawn once the median's relative standard error is this small; the finer limit is for the first few.
MEDIAN_ERROR, FINE_ERROR, FEW = 0.01, 0.003, 100
PACE_DRAWS = 2  # of a self-paced design. More would move the median by 0.1%

Scores = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class GlmBaseline:
    """Seeded random designs, enough to fix their median Phi in every scenario. They are drawn on first use."""

    space: TrialSpace
    setting: GlmSetting

    @cached_property
    def grid(self) -> Grid:
        return self.setting.grid(GAIN_SHAPE_STEP).under_each(len(self.setting.model.analyses))

    @property
    def designs(self) -> list[np.ndarray]:
        return self._drawn[0]

    @property
    def phi(self) -> np.ndarray:
        """(designs, scenarios)."""
        return self._drawn[1]

    @property
    def contrast_phi(self) -> np.ndarray:
        """(designs, scenarios, contrasts)."""
        return self._drawn[2]

    @cached_property
    def median_phi(self) -> np.ndarray:
        """(scenarios,). It is 0 where the GLM captures nothing of a shape."""
        return np.median(self.phi, axis=0)

    def score(self, runs: Sequence[Events]) -> Scores:
        """Any runs' Phi (scenarios,) and each contrast's own (scenarios, contrasts), on the same grid."""
        scorers = EventScorer(self.setting.model, runs).glms(self.grid)
        captures = [scorer.captures(self.grid.shapes) for scorer in scorers]
        phi = np.concatenate(list(map(GlmScorer.phi, scorers, captures)))
        return phi, np.vstack(list(map(GlmScorer.contrast_phi, scorers, captures)))

    @property
    def is_drawn(self) -> bool:
        return "_drawn" in vars(self)

    def draw(self, map_over: Callable[..., Iterable[Scores]]) -> None:
        """Draw them now, and score them through a stand-in for `map`, which may share out that work."""
        vars(self)["_drawn"] = self._draw(map_over)

    @cached_property
    def _drawn(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        return self._draw(map)

    def _draw(self, map_over: Callable[..., Iterable[Scores]]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        rng = np.random.default_rng(SEED)
        designs: list[np.ndarray] = []
        scores: list[Scores] = []
        for count in COUNTS:
            designs += [self.space.random(rng) for _ in range(count - len(designs))]
            scores += map_over(lambda each: self.score(self.space.events(each, PACE_DRAWS)), designs[len(scores) :])
            phi, contrast_phi = map(np.array, zip(*scores, strict=True))
            if _median_error(phi) <= (MEDIAN_ERROR if count > FEW else FINE_ERROR):
                break
        return designs, phi, contrast_phi


def _median_error(values: np.ndarray) -> float:
    """The largest relative standard error of a column's median, from the density between its quartiles."""
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    return float(((high - low) / np.where(median > 0, median, np.inf)).max() / np.sqrt(len(values)))
