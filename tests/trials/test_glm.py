"""The GLM and slow noise against whole matrices; and the job keys and criteria that go with them."""

from dataclasses import replace
from types import SimpleNamespace

import dense
import numpy as np
import pytest
from trials import dense_glm, dense_trials
from trials.tasks import GLM_JOBS, JOBS, simple

import distsearch
from distsearch.errors import InputError
from distsearch.fmri.criteria import Findings
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.noise import Autoregressive
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.slow_noise import WhitePlusSlow
from distsearch.fmri.model.stimuli import Saturation
from distsearch.job.read import load_job, load_study
from distsearch.job.study.study import designs_of
from distsearch.store.result import Surface
from distsearch.store.versions import least_version

SHAPE = np.array([[4.7, 1.33, 0.21]])
SLOTS = {"experiment": {"conditions": 2, "slots": 60, "isi": 4.0, "tr": 2.0}}


def glm_job(model="spm", **sections):
    return simple(**{"analysis": {"model": model}, "hrf": {}} | sections)


def drawn(fields):
    study = load_study(fields)
    return study, study.designs.random(np.random.default_rng(1))


@pytest.mark.parametrize(("share", "seconds", "tr"), [(0.65, 5, 0.72), (0.1, 60, 0.1), (1, 3, 2), (0, 5, 2)])
def test_slow_noise_is_whitened_by_its_cholesky_factor(share, seconds, tr):
    noise, scans = WhitePlusSlow(share, seconds, tr), 90
    model = SimpleNamespace(slow_noise=noise, experiment=SimpleNamespace(tr=tr))
    expected = np.linalg.inv(np.linalg.cholesky(dense_glm.covariance(model, None, scans)))
    np.testing.assert_allclose(noise.whiten(np.eye(scans)), expected, atol=1e-10)
    np.testing.assert_allclose(noise.whiten_transposed(np.eye(scans)), expected.T, atol=1e-10)
    np.testing.assert_allclose(noise.whiten(np.eye(20), first=3), expected[3:23, 3:23], atol=1e-10)


def test_taps_are_the_filter_cut_short():
    np.testing.assert_allclose(Autoregressive(0.6).taps(0.01), [[0.8, 0], [1, -0.6]])
    noise = WhitePlusSlow(0.65, 5.0, 0.72)
    taps, late = noise.taps(1e-4), noise.whiten(np.eye(80))[-1, ::-1]
    np.testing.assert_allclose(taps[-1], late[: len(taps)], atol=1e-4)
    assert abs(late[len(taps)]) < 1e-4 * late[0] < abs(late[len(taps) - 1])


@pytest.mark.parametrize("name", [name for name in GLM_JOBS if "self-paced" not in name])
def test_both_scorers_give_the_dense_variances_and_captures(name):
    study, design = drawn(GLM_JOBS[name])
    model, rho, runs = study.model, study.space.rho[1], study.designs.events(design)
    table = dense_trials.read(study.designs.text(design))
    covariance, captures = dense_glm.fit(
        model, dense_trials.gram(GLM_JOBS[name], model, table, rho, SHAPE[0], reference=dense_glm)
    )
    scaled = covariance / np.outer(captures, captures)
    phi = np.linalg.det(scaled) ** (-1 / len(scaled)) if model.optimality == "D" else 1 / np.trace(scaled)
    scorer = GlmScorer(model, runs, rho)
    np.testing.assert_allclose(scorer.variances, np.diag(covariance), rtol=1e-4)
    np.testing.assert_allclose(scorer.captures(SHAPE)[0], captures, rtol=1e-4)
    assert scorer.phi(scorer.captures(SHAPE)).item() == pytest.approx(phi, rel=1e-4)
    grams = EventScorer(model, runs).grams(np.array([rho]), SHAPE)
    assert model.phi(grams, np.zeros((1, model.regressors))).item() == pytest.approx(phi, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("fsl-gamma", lambda t: t**3 * np.exp(-t / 1.5)),  # a mean of 6 s and an SD of 3 s
        ("afni-block", lambda t: t**4 * np.exp(-t) * (t < 15)),
        ("afni-gam", lambda t: t**8.6 * np.exp(-t / 0.547)),
    ],
)
def test_a_programs_response_is_its_own_formula_with_a_peak_of_one(name, formula):
    lags = np.arange(0.0005, 32, 0.001)
    heights, slopes = load_study(glm_job(f"{name} + derivative")).model.analysis.fitted_curves(lags).T
    np.testing.assert_allclose(heights, formula(lags) / formula(lags).max(), atol=1e-6)
    np.testing.assert_allclose(slopes[lags < 14], np.gradient(heights, lags)[lags < 14], atol=1e-5)


def test_the_nonlinear_fit_has_the_dense_gram_matrix_in_slow_noise():
    fields = JOBS["outcomes and modulators"] | {"noise": {"slow_share": 0.7}}
    study, design = drawn(fields)
    reference = SimpleNamespace(response=dense.response, residual_precision=dense_glm.residual_precision)
    table = dense_trials.read(study.designs.text(design))
    expected = dense_trials.gram(fields, study.model, table, None, (6.7, 0.63), reference=reference)
    found = EventScorer(study.model, study.designs.events(design)).grams(np.zeros(1), np.array([[6.7, 0.63]]))[0]
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize(("name", "optimality"), [("spm", "D"), ("glover + derivative", "A")])
def test_the_gradient_is_that_of_log_phi_and_ignores_true_by_true_entries(name, optimality):
    objective = {"contrasts": ["a - 2 * b", "b + c"], "optimality": optimality}
    study, design = drawn(glm_job(name, names="abc", objective=objective))
    model, thetas = study.model, np.zeros((1, 3))
    grams = EventScorer(model, study.designs.events(design)).grams(np.zeros(1), SHAPE)
    true = slice(model.analysis.curve_count - 1, None, model.analysis.curve_count)
    grams[:, true, true] = np.nan
    step = np.random.default_rng(0).normal(scale=1e-5, size=grams.shape)
    step += step.mT
    gradient = model.log_phi_gradients(grams, thetas)
    change = np.log(model.phi(grams + step, thetas) / model.phi(grams - step, thetas)).item() / 2
    assert (gradient * step).sum() == pytest.approx(change, rel=1e-6)
    np.testing.assert_array_equal(gradient, gradient.mT)


def test_a_response_recovers_from_the_last_stimulus_and_not_from_its_block_or_its_own_modulator():
    onsets, durations = np.array([[0, 1, 1, 3, 7, 13, 0], [*[0.5] * 6, 20]])
    run = Events.plain(onsets, durations, np.array([1, 1, 2, 1, 1, 1, 3]), 40)
    np.testing.assert_allclose(Saturation().kept(run)[:6], [1, 0.69, 0.69, 0.78, 0.885, 0.94], atol=0.005)


def test_a_glms_defaults_survive_a_dump_and_leave_other_jobs_as_they_were():
    dump = load_job(glm_job("SPM+derivative")).model_dump()
    assert dump["analysis"] == {"model": "spm + derivative"}
    assert dump["noise"] == {"slow_share": 0.65, "slow_seconds": 5.0, "drift_order": 2, "high_pass": None}
    assert (dump["hrf"]["time_to_peak"], dump["hrf"]["undershoot"]) == ([4, 6], [0, 0.33])
    assert dump["objective"]["criterion"] == "maximin-gain"
    assert load_job(dump).model_dump() == dump
    assert load_study(glm_job(noise={"rho": 0.3})).model.slow_noise is None
    assert load_job(glm_job("nonlinear")).model_dump() == load_job(simple(hrf={})).model_dump()


def test_a_nonlinear_job_is_reported_under_spm_and_the_noise_that_it_chose():
    usual, nonlinear = load_study(glm_job()).glm, load_study(simple()).glm
    assert (nonlinear.model.analysis.name, nonlinear.responses, nonlinear.noise) == (
        "spm",
        usual.responses,
        usual.noise,
    )
    assert load_study(simple(noise={"rho": 0.5})).glm.noise.rho == [0.5, 0.5]
    assert load_study(simple(noise={"slow_share": 0.2})).glm.model.slow_noise == WhitePlusSlow(0.2, 5.0, 1.5)
    assert load_study(SLOTS).glm is None


def test_a_key_tells_analyses_and_noises_apart_and_gives_the_same_phi_back():
    contrasts = {"contrasts": ["a - b", "a"]}
    variants = [simple(), simple(noise={"slow_share": 0.65}), glm_job(), glm_job("glover"), glm_job(noise={"rho": 0.3})]
    keys = [load_study(each).designs.key() for each in variants]
    assert len(set(keys)) == len(keys)
    assert [least_version({"setting": key}) for key in keys] == [1, 4, 4, 4, 4]
    study, design = drawn(glm_job("glover + derivative", objective=contrasts))
    grid, runs = study.glm.grid(2.0), study.designs.events(design)
    again = EventScorer(designs_of(study.designs.key()).model, runs).phi(grid)
    np.testing.assert_allclose(again, EventScorer(study.model, runs).phi(grid), rtol=1e-9)
    np.testing.assert_array_equal(Surface.over(grid, again).grid.shapes, grid.shapes)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (SLOTS | {"analysis": {"model": "spm"}}, "analysis.model: slot jobs .* trial jobs"),
        (SLOTS | {"noise": {"slow_seconds": 4.0}}, "slot jobs .* trial jobs"),
        (glm_job("boxcar"), 'analysis.model: .*use one of "spm", "glover"'),
        (glm_job(noise={"rho": 0.3, "slow_share": 0.5}), "keep one kind"),
        (glm_job(hrf={"estimate": True}), "hrf.estimate"),
        (glm_job(hrf={"family": "inverse-logit", "undershoot": 0.2}), "hrf.undershoot"),
        (glm_job(hrf={"time_to_peak": [4.0, 14.0], "time_to_onset": [0.0, 6.0]}), "hrf.time_to_peak: .*wrong sign"),
        (glm_job(power={"tsnr": 80, "people": 20}), "power.people"),
        (glm_job(power={"tsnr": 80, "effect": 0.2}), "power.spread: is missing"),
        (simple(hrf={"undershoot": 0.2}), "hrf.undershoot"),
        (simple(objective={"criterion": "maximin-gain"}), "is for a GLM"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        load_study(fields).criterion.check_scans()


def test_a_typical_design_gains_nothing_on_fresh_random_designs():
    study = load_study(glm_job(hrf={"time_to_peak": 5.0, "time_to_onset": 1.0}))
    aim, rng = study.criterion.aim(Findings()), np.random.default_rng(5)
    scorers = (EventScorer(study.model, study.designs.events(study.designs.random(rng))) for _ in range(300))
    np.testing.assert_allclose(
        np.median([each.phi(aim.grid) / aim.reference for each in scorers], axis=0), 1, atol=0.04
    )


def test_the_bayesian_criterion_is_the_mean_over_shapes_and_undershoots():
    study, design = drawn(glm_job(objective={"criterion": "bayesian"}))
    scorer, aim = EventScorer(study.model, study.designs.events(design)), study.criterion.aim(Findings())
    shapes = np.random.default_rng(0).uniform([4, 0, 0], [6, 2, 0.33], (600, 3))
    assert aim.value(scorer) == pytest.approx(scorer.phi(replace(aim.grid, shapes=shapes)).mean(), rel=0.02)


def test_a_shape_that_most_random_designs_miss_is_searched_for_all_the_same(tmp_path):
    events = [
        {"name": "{trial}", "duration": 1.5, "pause": [1.0, 2.0, 3.0, 4.0]},
        {"name": "question", "duration": 2.0},
    ]
    fields = {
        "experiment": {"tr": 2.0, "runs": 2, "lead_in": 8.0, "lead_out": 12.0, "iti": {"min": 1, "mean": 2, "max": 8}},
        "trials": [{"names": ["face", "house"], "count": 16, "events": events}],
        "analysis": {"model": "spm"},
        "hrf": {"time_to_peak": [5.5, 6.0], "time_to_onset": 2.0},
        "objective": {"contrasts": ["(face + house) / 2 - question"]},
        "noise": {"high_pass": 128.0},
        "search": {"generations": 1},
    }
    summary = distsearch.run(fields, tmp_path).summary
    assert min(summary["glm"]["random_phi"]) == 0 < summary["min_phi"]
    assert summary["glm"]["least_gain"] > 1
    assert any("as little as" in note for note in summary["notes"])
