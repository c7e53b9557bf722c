"""Each contrast's figures against dense matrices and brute force."""

from dataclasses import replace
from itertools import product

import dense
import numpy as np
import pytest
from cases import experiment, models, random_design
from hypothesis import given, settings
from scipy.linalg import block_diag
from scipy.optimize import linprog, minimize

from distsearch.fmri.model.contrast_metrics import contrast_metrics, contrast_text
from distsearch.fmri.model.contrast_variance import worst_variances
from distsearch.fmri.model.cut_off import cut_off_notes
from distsearch.fmri.model.events import Events, Uncertainty
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace, hemisphere
from distsearch.fmri.model.scorer import EventScorer, phi_at
from distsearch.job.contrasts import parse_contrast

LATE = ParameterSpace((0.2, 0.2), (7.5, 7.5), (1.0, 1.0))


def alone(model, row):
    return replace(model, contrasts=(tuple(row),), optimality="A")


def uneven_runs():
    """Three regressors in runs of different length, with weights and a duration for each event."""
    rng = np.random.default_rng(0)
    return [
        Events(np.sort(rng.uniform(0, 2 * n, 40)), rng.choice([0, 1.5, 3], 40), rng.integers(1, 4, 40), w, n)
        for n, w in ((90, np.ones(40)), (120, rng.uniform(0.5, 2, 40)))
    ]


@settings(max_examples=8)
@given(models(durations=(0.0, 2.0)))
def test_no_search_over_directions_finds_a_larger_variance(model):
    rng = np.random.default_rng(0)
    runs = model.experiment.events(random_design(model, rng))
    grams = EventScorer(model, runs).grams(np.array([0.3]), np.array([[7.0, 0.5]]))
    for row, found in zip(model.contrast_matrix, worst_variances(grams, model.contrast_matrix)[0], strict=True):
        one, thetas = alone(model, row), hemisphere(model.regressors, 0.05)
        start = thetas[phi_at(one, grams, thetas).argmin()]
        least = minimize(lambda theta, one=one: np.log(phi_at(one, grams, theta[None]).item()), start, tol=1e-9)
        assert found == pytest.approx(np.exp(-least.fun), rel=1e-5)


def test_a_contrasts_precision_is_its_least_over_the_fine_grid():
    model = Model(experiment(2, slots=80, isi=3.0), contrasts=((1.0, -1.0), (0.0, 2.0)))
    runs, space = model.experiment.events(random_design(model, np.random.default_rng(1))), ParameterSpace((0.1, 0.3))
    for row, found in zip(model.contrast_matrix, contrast_metrics(model, runs, space), strict=True):
        least = EventScorer(alone(model, row), runs).phi(space.grid(0.1, hemisphere(2, 0.005))).min()
        assert found.precision == pytest.approx(least, rel=2e-4)


def test_the_canonical_glms_figures_are_those_of_its_design_matrix():
    model, runs = Model(experiment(3), contrasts=((1.0, -1.0, 0.0), (0.5, 0.5, -1.0), (0.0, 0.0, 1.0))), uneven_runs()
    fitted, true = (dense.regressors(model, runs, shape)[:, :, 0] for shape in ((6.0, 0.0), (7.5, 1.0)))
    precision = block_diag(*[dense.residual_precision(model, 0.2, run.scans) for run in runs])
    covariance = np.linalg.inv(fitted.T @ precision @ fitted)
    centred = np.vstack([part - part.mean(axis=0) for part in np.split(fitted, [90])])
    gram = np.corrcoef(centred.T)
    for c, found in zip(model.contrast_matrix, contrast_metrics(model, runs, LATE), strict=True):
        error = c @ covariance @ fitted.T @ precision @ true - c
        expected = {
            "canonical_efficiency": 1 / (c @ covariance @ c),
            "vif": (c @ np.linalg.inv(gram) @ c) / (c @ np.linalg.inv(gram * np.eye(3)) @ c),
            "bias": max(error @ theta for theta in product((-1, 1), repeat=3)) / np.abs(c).sum(),
            "leak": -linprog(-error, A_eq=[c], b_eq=[0], bounds=(-1, 1)).fun / np.abs(c).sum(),
        }
        assert {key: getattr(found, key) for key in expected} == pytest.approx(expected, rel=1e-5)


def test_the_right_hrf_causes_no_bias_with_uncertain_events_either():
    run = uneven_runs()[1]
    own = np.column_stack([np.arange(40)] * 2)
    doubtful = replace(run, uncertainty=Uncertainty(np.full(40, 0.6), np.arange(40), own, np.full(40, 0.24)))
    model, space = Model(experiment(3)), ParameterSpace((0.3, 0.3), (6.0, 6.0), (0.0, 0.0))
    for row, found in zip(np.eye(3), contrast_metrics(model, [doubtful], space), strict=True):
        assert found.bias < 1e-8
        expected = EventScorer(alone(model, row), [doubtful]).phi(Grid.at(np.array([0.3, 6, 0, 0, 0, 0]))).item()
        assert found.canonical_efficiency == pytest.approx(expected)


def test_only_the_contrasts_that_a_singularity_touches_are_lost():
    onsets = np.sort(np.random.default_rng(0).uniform(0, 280, 50))
    labels = np.r_[np.tile([1, 2], 25), np.full(25, 3)]  # c comes with b, and d never comes
    runs = [Events.plain(np.r_[onsets, onsets[1::2]], np.zeros(75), labels, 150)]
    found = contrast_metrics(Model(experiment(4)), runs, LATE)
    (expected, _) = contrast_metrics(Model(experiment(2)), [Events.plain(onsets, 0 * onsets, labels[:50], 150)], LATE)
    for key in ("precision", "canonical_efficiency", "vif", "noise_gain"):
        assert getattr(found[0], key) == pytest.approx(getattr(expected, key), rel=1e-4)
        assert not any(getattr(each, key) for each in found[1:])


@pytest.mark.parametrize("row", [[1, -1, 0], [0, 0, -2.5], [0.5, 0.5, -1]])
def test_a_contrast_is_spelt_with_its_weights(row):
    assert parse_contrast(contrast_text(np.array(row), "abc"), "abc") == row


@pytest.mark.parametrize(
    ("trials", "duration", "spare", "noted"),
    [(15, 0.0, 2.0, True), (15, 0.0, 14.0, False), (200, 0.0, 2.0, False), (6, 20.0, 0.0, True), (15, 1.0, -9.0, True)],
)
def test_a_cut_off_response_is_noted_unless_little_is_lost(trials, duration, spare, noted):
    model, scans = Model(experiment(1, tr=0.5)), 80 * trials + 1
    onsets = 40.0 * np.arange(1, trials + 1) - duration - spare
    runs = [Events.plain(onsets, np.full(trials, duration), np.ones(trials, int), scans)]
    notes = cut_off_notes(model, runs, ParameterSpace())
    assert bool(notes) == noted
    if noted:
        seen, whole = (
            (dense.regressors(model, [replace(runs[0], scans=n)], (7.5, 1.0))[:, 0, 0] ** 2).sum()
            for n in (scans, scans + 100)
        )
        assert float(notes[0].split("%")[0].split()[-1]) == pytest.approx(100 * (1 - seen / whole), abs=1.5)
        longer = replace(runs[0], scans=scans + 2 * int(notes[0].split(" s longer")[0].split()[-1]))
        assert not cut_off_notes(model, [longer], ParameterSpace())
