"""A GLM's standard errors, captures, power and single trials against simulated scans, fitted by others' code."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix, run_glm
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import gamma, ttest_1samp

import distsearch
from distsearch.errors import InputError
from distsearch.fmri.model.events import Events, Uncertainty
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.job.read import load_study

TR, SCANS, SECONDS, TSNR, TRIAL_SPREAD = 1.0, 330, 1.0, 80.0, 0.8
TIMES = TR * np.arange(SCANS)
RNG = np.random.default_rng(0)
ONSETS = 4 + np.cumsum(RNG.choice([2.5, 3.5, 8.0], 60))
NAMES = RNG.permutation(["a", "b"] * 30)
EVENTS = pd.DataFrame({"onset": ONSETS, "duration": SECONDS, "trial_type": NAMES})
SIGNS = np.where(NAMES == "a", 1.0, -1.0)
WHITENER = np.linalg.inv(np.linalg.cholesky(0.65 * toeplitz(np.exp(-TIMES / 5)) + 0.35 * np.eye(SCANS)))


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events.tsv"
    EVENTS.to_csv(path, sep="\t", index=False)

    def scored(tr=TR, **options):
        usual = {"contrasts": ["a - b"], "high_pass": 100.0, "reading": {"scans": round(SCANS * TR / tr)}}
        return distsearch.score(path, tr, **usual | options)

    return scored


@cache
def matrix_of(model):
    cosines = make_first_level_design_matrix(TIMES, EVENTS, model, high_pass=0.01)
    return cosines.assign(linear=np.linspace(-1, 1, SCANS), square=np.linspace(-1, 1, SCANS) ** 2)


def noise(rng, count):
    """White plus slow, in percent, scaled to the temporal SNR that is measured after drift removal."""
    pole = np.exp(-TR / 5.0)
    slow = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(SCANS + 60, count)), axis=0)[60:]
    series = np.sqrt(0.65) * slow + np.sqrt(0.35) * rng.normal(size=(SCANS, count))
    drift = matrix_of("spm").drop(columns=["a", "b"]).to_numpy()
    return series / (series - drift @ np.linalg.lstsq(drift, series)[0]).std() * 100 / TSNR


@cache
def pulses(response):
    """nilearn's response to each event alone: (scans, events)."""
    return np.hstack([compute_regressor(([onset], [SECONDS], [1.0]), response, TIMES)[0] for onset in ONSETS])


@cache
def peak(response):
    return compute_regressor(([5.0], [SECONDS], [1.0]), response, np.arange(0, 60, 0.5))[0].max()


def fitted_contrast(model, scans, noise_model="ols"):
    """By ordinary least squares after exact whitening, or else by nilearn's own estimate of the noise."""
    matrix = matrix_of(model)
    row = 1.0 * (matrix.columns == "a") - (matrix.columns == "b")
    whitener = WHITENER if noise_model == "ols" else np.eye(SCANS)
    _, fits = run_glm(whitener @ scans, whitener @ matrix.to_numpy(), noise_model)
    return np.concatenate([row @ fit.theta for fit in fits.values()]) * peak(model.split()[0])


@pytest.mark.parametrize("model", ["spm", "glover + derivative"])
def test_the_standard_error_is_the_scatter_of_nilearns_fits(score, model):
    rng, count = np.random.default_rng(1), 3000
    (stated,) = score(model=model, tsnr=TSNR, trial_spread=TRIAL_SPREAD)["power"]["contrasts"]
    response = model.split()[0]
    deviations = pulses(response) / peak(response) @ rng.normal(0, TRIAL_SPREAD, (len(ONSETS), count))
    scans = noise(rng, count)
    assert fitted_contrast(model, scans).std() == pytest.approx(stated["noise_error"], rel=0.04)
    assert fitted_contrast(model, scans + deviations).std() == pytest.approx(stated["standard_error"], rel=0.04)
    assert 1 < fitted_contrast(model, scans, "ar1").std() / stated["noise_error"] < 1.15  # AR(1) whitens too little
    assert stated["standard_error"] > 1.1 * stated["noise_error"]


def test_the_least_capture_and_its_power_are_those_of_simulated_studies(score):
    rng, effect, spread, people, studies = np.random.default_rng(2), 0.8, 0.5, 12, 500
    glm = score(model="spm", tsnr=TSNR, effect=effect, spread=spread, people=people)["glm"]
    worst = glm["worst"]

    def true_response(tr, oversampling):
        t = np.arange(0, 32, tr / oversampling) - worst["time_to_onset"]
        curve = gamma.pdf(t, worst["time_to_peak"]) - worst["undershoot"] * gamma.pdf(t, 16)
        spm = gamma.pdf(t, 6) - gamma.pdf(t, 16) / 6
        return curve / curve.max() * spm.max() / spm.sum()  # as high as nilearn's own

    gaps = np.r_[np.inf, np.diff(ONSETS) - SECONDS]
    kept = 1 - 0.4 * np.exp(-gaps / 3) * 3 * (1 - np.exp(-1 / 3))
    unit = pulses(true_response) @ (kept * SIGNS / 2) / peak("spm")
    estimates = fitted_contrast(
        "spm", np.outer(unit, rng.normal(effect, spread, people * studies)) + noise(rng, people * studies)
    )
    assert estimates.mean() / effect == pytest.approx(glm["contrasts"][0]["saturated_capture"]["least"], rel=0.04)
    found = (ttest_1samp(estimates.reshape(people, studies), 0).pvalue < 0.05).mean()
    assert found == pytest.approx(glm["power"]["contrasts"][0]["power_at_least_capture"], abs=0.06)


def test_single_trial_correlations_are_those_of_simulated_beta_series(score):
    rng, count = np.random.default_rng(3), 400
    stated = score(model="spm", tsnr=TSNR, trial_spread=TRIAL_SPREAD)["glm"]["single_trials"]
    amplitudes = rng.normal(0, TRIAL_SPREAD, (len(ONSETS), count))
    columns, labels = pulses("spm") / peak("spm"), np.column_stack([SIGNS > 0, SIGNS < 0]).astype(float)
    scans = columns @ (amplitudes + 1 + SIGNS[:, None]) + noise(rng, count)
    drift, columns, scans = (
        WHITENER @ each for each in (matrix_of("spm").drop(columns=["a", "b"]).to_numpy(), columns, scans)
    )

    def betas(matrix, penalty=0.0):
        whole = np.hstack([matrix, drift])
        return np.linalg.solve(whole.T @ whole + penalty * np.diag(np.arange(whole.shape[1]) < 60), whole.T @ scans)

    def correlation(estimates):
        centred = [each - labels @ (labels.T @ each) / 30 for each in (estimates[:60], amplitudes)]
        return np.corrcoef(*(each.ravel() for each in centred))[0, 1]

    alone = (np.c_[own, columns @ labels - np.outer(own, label)] for own, label in zip(columns.T, labels, strict=True))
    ridges = [correlation(betas(np.hstack([columns, columns @ labels]), each)) for each in np.geomspace(0.3, 30, 9)]
    found = {"lsa": correlation(betas(columns)), "lss": correlation(np.array([betas(each)[0] for each in alone]))}
    assert stated == pytest.approx(found | {"ridge": max(ridges)}, abs=0.015)


def test_the_variance_from_trial_spread_averages_over_outcomes():
    trials = [{"names": ["a", "b"], "count": 4, "duration": 1.0}]
    model = load_study({"experiment": {"tr": TR, "iti": 5.0}, "trials": trials, "analysis": {"model": "spm"}}).model
    rng, count = np.random.default_rng(4), len(ONSETS)
    parts = np.arange(2 * count).reshape(count, 2)
    pairs = np.stack([parts[:, [0, 0, 1, 1]], parts[:, [0, 1, 0, 1]]], axis=-1).reshape(-1, 2)
    doubt = Uncertainty(
        np.tile([0.4, 0.6], count), parts.ravel() // 2, pairs, np.tile([0.24, -0.24, -0.24, 0.24], count)
    )
    expected = Events(ONSETS.repeat(2), np.ones(2 * count), parts.ravel() % 2 + 1, np.ones(2 * count), SCANS, doubt)
    draws = [Events.plain(ONSETS, np.ones(count), 1 + (rng.random(count) < 0.6), SCANS) for _ in range(40)]
    pooled = len(draws) * GlmScorer(model, draws, 0.0).trial_variances()
    np.testing.assert_allclose(GlmScorer(model, [expected], 0.0).trial_variances(), pooled, rtol=0.06)


def test_a_shorter_tr_cannot_bring_the_people_needed_down_without_end(score):
    power = {"model": "spm", "tsnr": TSNR, "effect": 0.2, "spread": 0.1}
    short, shorter = (score(tr, **power)["power"]["contrasts"][0]["people"] for tr in (0.25, 0.1))
    assert 0.85 * short < shorter <= short


def test_a_score_without_a_model_keeps_the_nonlinear_fit_and_adds_spm(score):
    plain, named = score(), score(model="spm")
    assert plain["glm"] == named["glm"]
    assert named["min_phi"] == pytest.approx(named["glm"]["min_phi"]) == named["contrasts"][0]["precision"]
    assert plain["noise"]["rho"] == [0.3, 0.3]
    assert ["flatters" in " ".join(each["notes"]) for each in (plain, named)] == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "boxcar"}, "--model: 'boxcar'"),
        ({"slow_share": 65}, "--slow-share"),
        ({"rho": 0.3, "slow_seconds": 4.0}, "--rho"),
        ({"saturation": -1.0}, "--saturation"),
        ({"trial_spread": 0.3}, "--tsnr"),
        ({"tsnr": 80, "people": 20}, "--people"),
    ],
)
def test_a_bad_option_is_named(score, options, message):
    with pytest.raises(InputError, match=message):
        score(**options)
