"""The statistical model: all that Phi depends on, apart from the events and the unknown parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Generic, Protocol, TypeVar

import numpy as np

from distsearch.fmri.kernels.criterion import Sweep, new_sweep
from distsearch.fmri.model.analysis import Analysis
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import DOUBLE_GAMMA, HrfFamily
from distsearch.fmri.model.noise import Autoregressive, Drift, Noise
from distsearch.fmri.model.nonlinear import NonlinearFit
from distsearch.fmri.model.slow_noise import WhitePlusSlow


class Scanned(Protocol):
    """What the model needs to know of an experiment."""

    @property
    def conditions(self) -> tuple[str, ...]:
        """The regressors' names."""

    @property
    def tr(self) -> float: ...


E = TypeVar("E", bound=Scanned)


@dataclass(frozen=True)
class Model(Generic[E]):
    experiment: E
    drift: Drift = field(default_factory=Drift)
    family: HrfFamily = DOUBLE_GAMMA
    contrasts: tuple[tuple[float, ...], ...] | None = None
    optimality: str = "A"
    analysis: Analysis = field(default_factory=NonlinearFit)
    slow_noise: WhitePlusSlow | None = None  # in place of AR(1) noise
    others: tuple[Analysis, ...] = ()  # further GLMs of a list, which count in the least gain and nowhere else

    @property
    def analyses(self) -> tuple[Analysis, ...]:
        return self.analysis, *self.others

    def fitted_with(self, fit: int) -> "Model[E]":
        """The model with only one of its `analyses`."""
        return replace(self, analysis=self.analyses[fit], others=()) if self.others else self

    @property
    def regressors(self) -> int:
        return len(self.experiment.conditions)

    @property
    def contrast_matrix(self) -> np.ndarray:
        return np.eye(self.regressors) if self.contrasts is None else np.array(self.contrasts, float)

    def sweep(self) -> Sweep:
        return new_sweep(self.contrast_matrix, self.optimality == "D")

    def noise(self, rho: float) -> Noise:
        """The noise at one entry of a grid's noise axis. Slow noise has one entry, whose rho is only a label."""
        return self.slow_noise or Autoregressive(float(rho))

    def noise_scale(self, runs: Sequence[Events], rho: float) -> float:
        """The whitened noise's SD, if that of these runs' scans is 1 after drift removal, as in a temporal SNR."""
        noise = self.noise(rho)
        left = sum(run.share * _variance_left(self.drift, run.scans, self.experiment.tr, noise) for run in runs)
        return float(np.sqrt(sum(run.share * run.scans for run in runs) / left))

    def drift_basis(self, scans: int, rho: float) -> np.ndarray:
        return drift_basis(self.drift, scans, self.experiment.tr, self.noise(rho))

    def curves(self, shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
        return self.analysis.curves(self.family, shape, lags)

    def phi(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        return self.analysis.phi(self.contrast_matrix, self.optimality, grams, thetas)

    def log_phi_gradients(self, grams: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        return self.analysis.log_phi_gradients(self.contrast_matrix, self.optimality, grams, thetas)


drift_basis = lru_cache(maxsize=64)(Drift.basis)
_variance_left = lru_cache(maxsize=64)(Drift.variance_left)
