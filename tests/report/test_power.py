"""Standard errors against simulated scans, fitted by others' code; and power against simulated studies."""

import dense
import numpy as np
import pandas as pd
import pytest
from cases import experiment
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy.optimize import least_squares, minimize_scalar
from scipy.signal import lfilter
from scipy.stats import ttest_1samp

from distsearch.errors import InputError
from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, ParameterSpace
from distsearch.fmri.model.power import PowerSettings, people_needed, power_metrics
from distsearch.job.options import power_keys

RHO, SCANS, TSNR = 0.5, 400, 80.0


def noise(rng, count, tsnr=TSNR):
    """In percent of the mean signal, scaled by its own standard deviation: (scans, count)."""
    series = lfilter([1], [1, -RHO], rng.normal(size=(SCANS + 50, count)), axis=0)[50:]
    return series / series.std() * 100 / tsnr


def design(duration, rng):
    onsets = np.sort(rng.choice(np.arange(0, 740, 6.0), 60, replace=False))
    return Events.plain(onsets, np.full(60, duration), rng.permutation(60) % 2 + 1, SCANS)


def nilearn_matrix(times, onsets, duration, names, weights=1.0):
    events = pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": names, "modulation": weights})
    return make_first_level_design_matrix(times, events, "spm", drift_model="polynomial", drift_order=2)


@pytest.mark.parametrize(("duration", "modulated"), [(0.4, False), (5.0, False), (2.0, True)])  # on nilearn's grain
def test_the_canonical_standard_error_is_the_scatter_of_nilearns_fits(duration, modulated):
    rng = np.random.default_rng(0)
    run, row = design(duration, rng), np.array([1.0, -1.0])
    if modulated:
        values = rng.normal(size=60)
        weights, row = np.r_[np.ones(60), (values - values.mean()) / values.std()], np.array([0.0, 1.0])
        run = Events(np.tile(run.onsets, 2), np.full(120, duration), np.repeat([1, 2], 60), weights, SCANS)
    contrasts = contrast_metrics(Model(experiment(2), contrasts=(tuple(row),)), [run], ParameterSpace((RHO, RHO)))
    stated = power_metrics(contrasts, PowerSettings(TSNR)).contrasts[0].canonical
    names = np.array(["a", "b"])[run.labels - 1]
    matrix = nilearn_matrix(2.0 * np.arange(SCANS), run.onsets, duration, names, run.weights).to_numpy()
    peak = nilearn_matrix(np.arange(0, 60, 0.1), [5.0], duration, ["a"])["a"].max()
    signal = matrix[:, :2] @ (row / (row @ row)) * stated.smallest_effect / peak
    _, fits = run_glm(100 + signal[:, None] + noise(rng, 6000), matrix, noise_model="ar1")
    tests = [fit.Tcontrast(np.r_[row, 0, 0, 0]) for fit in fits.values()]
    effects, t = (np.concatenate([np.ravel(getattr(each, key)) for each in tests]) for key in ("effect", "t"))
    assert (peak * effects).std() == pytest.approx(stated.standard_error, rel=0.03)
    assert (np.abs(t) > 1.966).mean() == pytest.approx(0.8, abs=0.03)


def test_the_worst_case_standard_error_is_the_scatter_of_nonlinear_fits():
    rng, shape, row, tsnr = np.random.default_rng(1), (7.0, 1.0), np.array([1.0, 0.0]), 400.0
    model, run = Model(experiment(2), contrasts=(tuple(row),)), design(0.0, rng)
    contrasts = contrast_metrics(model, [run], ParameterSpace((RHO, RHO), (7.0, 7.0), (1.0, 1.0)))
    stated = power_metrics(contrasts, PowerSettings(tsnr)).contrasts[0].answers.standard_error

    def phi(angle):
        return dense.phi(model, [run], Grid.at(np.array([RHO, *shape, np.cos(angle), np.sin(angle)]))).item()

    angle = minimize_scalar(phi, bounds=(-0.5, 1.5), options={"xatol": 0.01}).x
    truth = np.array([np.cos(angle), np.sin(angle), *shape])
    lags, fine = np.arange(0, 33, 2.0), np.linspace(0, 15, 1501)
    trains = [np.bincount((run.onsets[run.labels == q] / 2).astype(int), minlength=SCANS) for q in (1, 2)]
    sizes, axes = np.linalg.eigh(dense.residual_precision(model, RHO, SCANS))
    cleaner = (axes * np.sqrt(sizes.clip(0))).T

    def predicted(x):
        curve = dense.unscaled_double_gamma(lags - x[3], x[2]) / dense.unscaled_double_gamma(fine, x[2]).max()
        return np.convolve(x[:2] @ trains, curve)[:SCANS]

    scans = predicted(truth) + noise(rng, 400, tsnr).T
    fits = [least_squares(lambda x, y=y: cleaner @ (predicted(x) - y), truth, method="lm", xtol=1e-4).x for y in scans]
    assert np.std(fits, axis=0)[0] == pytest.approx(stated, rel=0.08)


@pytest.mark.parametrize(("size", "alpha"), [(0.5, 0.05), (1.0, 0.001), (2.0, 0.05)])
def test_the_people_needed_are_the_fewest_that_give_80_percent(size, alpha):
    people, rng = people_needed(size, alpha), np.random.default_rng(0)
    found = [(ttest_1samp(rng.normal(size, 1, (n, 60_000)), 0).pvalue < alpha).mean() for n in (people - 1, people)]
    assert found[0] < 0.8 < found[1]


def test_two_groups_need_what_cohens_table_says():
    assert [people_needed(size, 0.05, groups=2) for size in (0.2, 0.5, 0.8)] == [394, 64, 26]  # he rounds 393.4 down


def test_spread_and_error_add_as_variances_and_extremes_have_answers():
    settings = PowerSettings(tsnr=100, effect=0.25, spread=0.4)
    found = settings.answers(0.3, 300)
    assert found.people == people_needed(0.5, 0.05) == 34
    assert found.reliability == pytest.approx(0.64)
    assert not any(settings.answers(np.inf, 300).to_json().values())
    assert (people_needed(1e4, 0.05), people_needed(1e-4, 1e-12)) == (2, None)


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"effect": 1, "spread": 1}, "--tsnr"), ({"tsnr": np.nan}, "--tsnr"), ({"tsnr": 50, "effect": 1}, "--spread")],
)
def test_bad_options_are_named(given, cause):
    with pytest.raises(InputError, match=cause):
        power_keys(None, given)
