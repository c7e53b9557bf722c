"""The report's numbers against the dense reference, and the sentences that carry them."""

from decimal import Decimal

import dense
import numpy as np
import pytest
from cases import experiment, models, random_design, random_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from distsearch.evaluation import diagnostics
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace, hemisphere
from distsearch.report import sentences

POINT = Grid.at(np.array([0.3, 6.5, 0.5, 1.0, 0.0, 0.0]))


@settings(max_examples=12)
@given(models(durations=(0.0, 2.0)))
def test_vif_and_correlations_are_those_of_a_dense_regression(model):
    rng = np.random.default_rng(0)
    design, grid = random_design(model, rng), random_grid(model, rng)
    runs = model.experiment.events(design)
    found = diagnostics.collinearity(model, runs, grid)
    sizes, axes = np.linalg.eigh(dense.residual_precision(model, grid.rhos[1]))
    cleaner = block_diag(*[(axes * np.sqrt(sizes.clip(0))).T] * len(runs))
    columns = cleaner @ dense.regressors(model, runs, grid.shapes[0])[:, :, 0]
    columns /= np.linalg.norm(columns, axis=0)
    np.testing.assert_allclose(found.correlation[2], columns.T @ columns, atol=1e-5)
    for q, column in enumerate(columns.T):
        others = np.delete(columns, q, axis=1)
        residual = column - others @ np.linalg.lstsq(others, column)[0]
        assert found.vif[2, q] == pytest.approx(1 / (residual @ residual), rel=1e-5)


def test_a_condition_without_trials_leaves_the_others_defined():
    design = np.tile([1, 0, 3, 3, 0], 6)
    found = diagnostics.collinearity(Model(experiment(3)), experiment(3).events(design), POINT)
    assert np.isnan(found.vif[0, 1])
    assert np.isnan(found.correlation[0, 1]).all()
    assert found.vif[0, [0, 2]] == pytest.approx(1 / (1 - found.correlation[0, 0, 2] ** 2))


def test_predicted_responses_are_the_dense_regressors():
    model = Model(experiment(2, isi=2.5, tr=0.68, durations=[0.0, 2.0], lead_in=3.4))
    runs = model.experiment.events(random_design(model, np.random.default_rng(1)))
    times = model.experiment.tr * np.arange(model.experiment.scans)
    found = diagnostics.predicted(model.family, runs[0], 2, POINT.shapes, times)
    np.testing.assert_allclose(found[0].T, dense.regressors(model, runs, POINT.shapes[0])[:, :, 0], atol=1e-3)


def test_sensitivity_covers_the_jobs_rhos_and_matches_the_dense_criterion():
    model, space = Model(experiment(2)), ParameterSpace((-0.15, 0.25), (6.0, 6.2), (0.0, 0.0))
    design = random_design(model, np.random.default_rng(2))
    worst = Grid.at(np.array([0.25, 6.1, 0.0, 0.6, 0.8]))
    rhos, (found,) = diagnostics.sensitivity(model, space, worst, [model.experiment.events(design)])
    assert {-0.15, 0.0, 0.25, 0.6} <= set(rhos)
    grid = Grid(rhos, np.array([[6.0, 0.0], [6.1, 0.0], [6.2, 0.0]]), hemisphere(2, 0.01))
    np.testing.assert_allclose(found, dense.phi(model, design, grid).reshape(len(rhos), -1).min(axis=1), rtol=1e-3)


@given(st.floats(1e-12, 1e9), st.integers(2, 5))
def test_rounding_up_never_understates(value, digits):
    assert value <= float(Decimal(sentences.rounded_up(value, digits))) <= value * (1 + 10 ** (1 - digits))
