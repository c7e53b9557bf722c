"""The nonlinear fit's estimators for a model."""

import numpy as np

from distsearch.fmri.model import nonlinear
from distsearch.fmri.model.model import Model


def estimators(model: Model, grams: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return nonlinear.estimators(model.contrast_matrix, grams, thetas)
