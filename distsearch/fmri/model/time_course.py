"""GLMs that estimate a response lag by lag, and so assume no shape: a finite impulse response, or AFNI's tents."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsearch.fmri.model.analysis import Analysis, unbiased_gradients
from distsearch.fmri.model.hrf import HrfFamily

NAMES = ("fir", "tent")
WINDOW = (0.0, 20.0)
PEAK_LAG = 5.0  # seconds after an onset, where power is given
STEP_SLACK = 5e-7  # of a step. Keeps decimal times on the right side of its edge


@dataclass(frozen=True)
class TimeCourse(Analysis):
    """A curve for each step of the window from `first` to `last` seconds after an onset. Durations are ignored.

    Under "fir" a curve is 1 within its step, as in optseq2. Under "tent" it is a triangle about its lag, with one at
    each end of the window. Every weight is read, so Phi_A is 1 over the summed variances of all contrasts at all lags.
    """

    has_tents: bool
    first: float
    last: float
    step: float

    is_glm = True
    has_shapes = False

    @property
    def name(self) -> str:
        return "tent" if self.has_tents else "fir"

    @cached_property
    def lags(self) -> np.ndarray:
        """The lag that each weight stands for."""
        steps = round((self.last - self.first) / self.step)
        return self.first + self.step * np.arange(steps + self.has_tents)

    @property
    def words(self) -> str:
        if self.has_tents:
            return f"a GLM with AFNI's TENT({self.first:g},{self.last:g},{len(self.lags)}) time course"
        return (
            f"a GLM with a finite impulse response (FIR) from {self.first:g} to {self.last:g} s after each onset, in "
            f"steps of {self.step:g} s"
        )

    @cached_property
    def readout(self) -> np.ndarray:
        return np.eye(len(self.lags))

    @cached_property
    def main(self) -> int:
        return int(np.abs(self.lags - PEAK_LAG).round(6).argmin())

    @property
    def job_keys(self) -> dict[str, Any]:
        return {"model": self.name, "window": [self.first, self.last], "step": self.step}

    def fitted_curves(self, lags: np.ndarray) -> np.ndarray:
        """(lags, F)."""
        steps = (lags[:, None] - self.first) / self.step
        beyond = steps - np.arange(len(self.lags))
        if not self.has_tents:
            return 1.0 * (np.floor(beyond + STEP_SLACK) == 0)
        is_inside = (steps > -STEP_SLACK) & (steps < len(self.lags) - 1 + STEP_SLACK)
        return is_inside * np.where(np.abs(beyond) < 1 - STEP_SLACK, 1 - np.abs(beyond), 0.0)

    def are_on_steps(self, seconds: np.ndarray) -> bool:
        """Whether all these times are whole numbers of steps."""
        steps = seconds / self.step
        return bool((np.abs(steps - steps.round()) < STEP_SLACK).all())

    def curves(self, family: HrfFamily, shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
        return self.fitted_curves(lags)

    def phi(self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        rows = self.contrast_rows(contrasts)
        try:
            return self.phi_of(rows @ np.linalg.solve(grams, rows.T), np.ones((1, len(contrasts))), optimality)
        except np.linalg.LinAlgError:
            return np.zeros(len(grams))

    def log_phi_gradients(
        self, contrasts: np.ndarray, optimality: str, grams: np.ndarray, thetas: np.ndarray
    ) -> np.ndarray:
        rows = self.contrast_rows(contrasts)
        weights = np.linalg.solve(grams, rows.T)
        return unbiased_gradients(weights, rows @ weights, optimality)
