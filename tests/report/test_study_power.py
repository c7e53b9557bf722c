"""Power as a lab will get it, against whole studies that are simulated and fitted run by run with nilearn."""

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, run_glm
from scipy.stats import ttest_1samp, ttest_ind
from trials.tasks import JOBS, job, simple

import distsearch
from distsearch.fmri.model.glm_outcomes import drawn_happenings
from distsearch.job.read import load_job, load_study

TR, TSNR, EFFECT, SPREAD, TRIAL_SPREAD, MISS = 2.0, 150.0, 0.5, 0.4, 0.5, 0.2
RECALL = {"names": "item", "count": 12, "outcomes": {"hit": 1 - MISS, "miss": MISS}}
MEMORY = job(
    [RECALL | {"events": [{"name": "{outcome}", "duration": 1.0}]}],
    {"tr": TR, "runs": 4, "iti": [3.0, 5.0, 9.0], "lead_out": 16.0},
    analysis={"model": "spm"},
    hrf={"time_to_peak": 6.0, "time_to_onset": 0.0, "undershoot": 1 / 6, "saturation": 0.0},
    noise={"rho": 0.0},
    objective={"contrasts": ["hit - miss"]},
    power={"tsnr": TSNR, "effect": EFFECT, "spread": SPREAD, "trial_spread": TRIAL_SPREAD},
)


@pytest.fixture(autouse=True)
def few_random_designs(monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", (5,))


def evaluated(fields, **sections):
    fields = fields | {name: fields.get(name, {}) | keys for name, keys in sections.items()}
    return distsearch.evaluate(fields, load_study(fields).designs.random(np.random.default_rng(0)))


@pytest.fixture(scope="module")
def people():
    """Simulated people's true effects and estimates, and the share of them who lack a run. Thirty share outcomes."""
    trials, rng = load_study(MEMORY).designs, np.random.default_rng(1)
    peak = compute_regressor(([5.0], [1.0], [1.0]), "spm", np.arange(0, 60, TR / 8), oversampling=16)[0].max()
    effects = rng.normal(EFFECT, SPREAD, (300, 30))
    estimates = np.full((4, *effects.shape), np.nan)
    for own, run in zip(estimates, trials.events(trials.random(np.random.default_rng(0))), strict=True):
        times, onsets = TR * np.arange(run.scans), np.unique(run.onsets)
        pulses = np.hstack([compute_regressor(([onset], [1.0], [1.0]), "spm", times)[0] for onset in onsets]) / peak
        drift = np.vander(np.linspace(-1, 1, run.scans), 3)
        for draw, effect in enumerate(effects):
            if not (missed := rng.random(len(onsets)) < MISS).any():
                continue
            amplitudes = np.outer(0.5 - missed, effect) + rng.normal(1, TRIAL_SPREAD, (len(onsets), len(effect)))
            noise = rng.normal(0, 100 / TSNR * np.sqrt(run.scans / (run.scans - 3)), (run.scans, len(effect)))
            matrix = np.column_stack([pulses @ ~missed, pulses @ missed, drift])
            (fit,) = run_glm(pulses @ amplitudes + noise, matrix, "ols")[1].values()
            own[draw] = fit.theta[0] - fit.theta[1]
    return effects.ravel(), np.nanmean(estimates, axis=0).ravel(), np.isnan(estimates).any(axis=0).mean()


def test_the_error_the_reliability_and_the_people_are_those_of_simulated_studies(people):
    (effects, estimates, short), summary = people, evaluated(MEMORY)
    (stated,) = summary["power"]["contrasts"]
    assert (estimates - effects).std() == pytest.approx(stated["standard_error"], rel=0.04)
    assert np.corrcoef(effects, estimates)[0, 1] ** 2 == pytest.approx(stated["reliability"], abs=0.025)
    studies = np.random.default_rng(2).choice(estimates, (stated["people"], 4000))
    assert (ttest_1samp(studies, 0).pvalue < 0.05).mean() == pytest.approx(0.82, abs=0.04)
    exact = 1 - (1 - (1 - MISS) ** 12) ** 4
    assert [short, stated["share_short_of_a_run"]] == pytest.approx([exact] * 2, abs=0.05)
    assert any(f"hit - miss for about {stated['share_short_of_a_run']:.0%} of people" in x for x in summary["notes"])
    together = evaluated(MEMORY, analysis={"runs": "together"})
    assert together["power"]["contrasts"][0]["standard_error"] < 0.93 * stated["standard_error"]
    assert "missing-runs" not in together["note_codes"]


def test_two_groups_have_the_power_of_simulated_studies(people):
    (stated,) = evaluated(MEMORY, power={"groups": 2, "people": 12})["power"]["contrasts"]
    for size, power in ((12, stated["power"]), (stated["people"], 0.81)):
        one, other = np.random.default_rng(size).choice(people[1], (2, size, 4000))
        assert (ttest_ind(one + EFFECT, other).pvalue < 0.05).mean() == pytest.approx(power, abs=0.035)


def test_a_contrast_that_no_run_holds_is_fitted_together():
    trials = [{"names": ["a", "b", "c"], "run_counts": [[8, 0, 6], [0, 8, 6]], "duration": 1.0}]
    fields = job(trials, {"runs": 2}, analysis={"model": "spm"}, objective={"contrasts": ["a - b", "a - c"]})
    apart, together = (evaluated(fields, power={"tsnr": 80.0}, analysis={"runs": x}) for x in ("apart", "together"))
    errors = [[each["standard_error"] for each in summary["power"]["contrasts"]] for summary in (apart, together)]
    assert errors[0][0] == errors[1][0]
    assert errors[0][1] > errors[1][1]
    assert any(note.startswith("No run can estimate a - b by itself") for note in apart["notes"])
    assert any("a - c for everyone" in note for note in apart["notes"])


@pytest.mark.parametrize(
    "name", [name for name in JOBS if name == "outcomes and modulators" or "response times" in name]
)
def test_drawn_events_have_the_chances_and_covariances_of_the_expected_ones(name):
    trials, rng = load_study(JOBS[name]).designs, np.random.default_rng(0)
    doubt = trials.events(trials.random(rng))[0].uncertainty
    happens = drawn_happenings(doubt, 6000, rng)
    assert happens.mean(axis=0) == pytest.approx(doubt.chances, abs=0.025)
    assert np.cov(happens.T)[*doubt.pairs.T] == pytest.approx(doubt.covariances, abs=0.015)


def test_an_effect_over_a_streak_needs_as_many_people_as_the_same_block_written_as_one_event(tmp_path):
    def power(seconds, effect):
        onsets = (20.0 + 32 * np.arange(10)[:, None] + np.arange(0, 16, seconds)).ravel()
        events = pd.DataFrame({"onset": onsets, "duration": seconds, "trial_type": "face"})
        events.to_csv(path := tmp_path / f"{seconds}_events.tsv", sep="\t", index=False)
        options = {"tsnr": 30, "effect": effect, "spread": 0, "saturation": 0, "reading": {"scans": 180}}
        return distsearch.score(path, 2.0, model="spm", **options)["power"]["contrasts"][0]

    pictures = power(2.0, 0.05)
    blocks = power(16.0, pictures["streak_effect"])
    assert (pictures["streak_events"], blocks["streak_events"]) == (8, 1)
    assert blocks["people"] == pictures["people"] < power(16.0, 0.05)["people"] / 4


def test_equally_long_streaks_count_alike_whichever_comes_first(tmp_path):
    def effect(*spacings):
        onsets = np.concatenate([20.0 + 60 * at + apart * np.arange(4) for at, apart in enumerate(spacings)])
        events = pd.DataFrame({"onset": onsets, "duration": 1.0, "trial_type": "face"})
        events.to_csv(path := tmp_path / "a_events.tsv", sep="\t", index=False)
        power = distsearch.score(path, 2.0, model="spm", tsnr=30, effect=0.2, spread=0, reading={"scans": 80})["power"]
        return power["contrasts"][0]["streak_effect"]

    assert effect(2, 2) > 1.3 * effect(7, 7)
    assert [effect(2, 7), effect(7, 2)] == pytest.approx([(effect(2, 2) + effect(7, 7)) / 2] * 2)


def test_a_trial_that_the_runs_end_cuts_off_does_not_swamp_the_single_trials(tmp_path):
    onsets = 4.0 + 8 * np.arange(30)
    events = pd.DataFrame({"onset": [*onsets, 253.5], "duration": 0.5, "trial_type": "a"})
    found = []
    for count in (30, 31):
        events[:count].to_csv(path := tmp_path / f"{count}_events.tsv", sep="\t", index=False)
        summary = distsearch.score(path, 2.0, model="spm", tsnr=80, trial_spread=1.0, reading={"scans": 128})
        found.append(summary["glm"]["single_trials"])
    assert found[1] == pytest.approx(found[0] | {"cut_off": 1}, abs=0.01)


def test_trials_that_are_cut_off_leave_the_last_scans_to_the_one_before(tmp_path):
    events = pd.DataFrame({"onset": [*(4.0 + 8 * np.arange(14)), 121, 123, 125], "duration": 0.5, "trial_type": "a"})
    found = []
    for count in (15, 17):
        events[:count].to_csv(path := tmp_path / f"{count}_events.tsv", sep="\t", index=False)
        summary = distsearch.score(path, 2.0, model="spm", tsnr=80, trial_spread=1.0, reading={"scans": 64})
        found.append(summary["glm"]["single_trials"])
    assert found[1] == pytest.approx(found[0] | {"cut_off": 2}, abs=0.01)


def test_a_trial_jobs_runs_are_scored_as_given(tmp_path):
    fields = simple(16, {"runs": 3}, analysis={"model": "spm"})
    trials = load_study(fields).designs
    run = trials.events(trials.random(np.random.default_rng(0)))[0]
    paths = [tmp_path / f"run-{number}_events.tsv" for number in (1, 2, 3)]
    for path in paths:
        events = pd.DataFrame(
            {"onset": run.onsets, "duration": 1.0, "trial_type": np.array(["a", "b"])[run.labels - 1]}
        )
        events.to_csv(path, sep="\t", index=False)
    one, two, three = (distsearch.evaluate(fields, paths[:count]) for count in (1, 2, 3))
    assert [3 * one["min_phi"], 1.5 * two["min_phi"]] == pytest.approx([three["min_phi"]] * 2)
    assert any("2 of the job's 3 runs" in note for note in two["notes"])


def test_a_nonlinear_jobs_stated_rho_counts_in_its_glm_even_at_the_default():
    for noise, rho in (({"rho": 0.3}, [0.3, 0.3]), ({"rho": [0.3, 0.3]}, [0.3, 0.3]), ({}, None)):
        stated = load_job(simple(noise=noise))
        for again in (stated, stated.model_dump(), load_job(stated).model_dump(exclude_unset=True, exclude_none=True)):
            assert load_study(again).glm.noise.rho == rho
