"""Phi of trial designs against the dense reference, and the worst direction against a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import truncexpon
from trials import dense_trials
from trials.tasks import JOBS, job, simple, space

from distsearch.fmri.designs.trials.pauses import PausePool
from distsearch.fmri.model.directions import worst_directions
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import load_study

RHO, SHAPE = np.array([0.25]), np.array([[6.7, 0.63]])
EXACT = [name for name in JOBS if "self-paced" not in name]


def drawn(name):
    trials = space(JOBS[name])
    return trials, trials.random(np.random.default_rng(1))


def assert_close(found, expected, tolerance):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance)


@pytest.mark.parametrize("name", EXACT)
def test_both_scorers_give_the_dense_gram_matrix(name):
    trials, design = drawn(name)
    expected = dense_trials.gram(JOBS[name], trials.model, dense_trials.read(trials.text(design)), RHO[0], SHAPE[0])
    timed = "response times" in name  # two quadratures, and a cut-off at 32 s that depends on the duration
    assert_close(
        EventScorer(trials.model, trials.events(design)).grams(RHO, SHAPE)[0], expected, 1e-4 if timed else 1e-7
    )
    searched = trials.scorer(Grid(RHO, SHAPE, np.ones((1, trials.model.regressors)))).grams(design)[0]
    assert_close(searched, expected, 1e-3 if timed else 1e-7)


def test_the_expectation_is_the_mean_over_drawn_participants():
    (trials, design), rng = drawn("response times in blocks"), np.random.default_rng(0)
    runs = [run for _ in range(600) for run in trials.drawn_events(design, rng)]
    expected = EventScorer(trials.model, trials.events(design)).grams(RHO, SHAPE)[0]
    assert_close(EventScorer(trials.model, runs).grams(RHO, SHAPE)[0] / 600, expected, 0.06)


def test_a_self_paced_design_scores_as_simulated_participants_do():
    name, rng = "self-paced partners", np.random.default_rng(0)
    (trials, design), law = drawn(name), dense_trials.law(JOBS[name]["trials"][0]["duration"])
    grams = []
    for _ in range(60):
        (run,), clock = dense_trials.read(trials.text(design)), 0.0
        for (row,) in run:
            row |= {"onset": clock} | ({"duration": law.rvs(random_state=rng)} if row["trial_name"] == "new" else {})
            clock += float(row["duration"]) + float(row["pause"])
        grams.append(
            dense_trials.gram(JOBS[name], trials.model, [run], RHO[0], SHAPE[0], trials.events(design)[0].scans)
        )
    grid = Grid(RHO, SHAPE, np.ones((1, 3)))
    expected = dense_trials.phi(trials.model, np.mean(grams, axis=0), grid.thetas[0])
    assert EventScorer(trials.model, trials.events(design)).phi(grid).item() == pytest.approx(expected, rel=0.05)
    assert trials.scorer(grid).phi(design).item() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("optimality", "AD")
def test_no_direction_is_worse_than_the_one_that_is_found(optimality):
    trials = space(JOBS["switches and a matrix"] | {"objective": {"optimality": optimality}})
    rng = np.random.default_rng(2)
    grams = EventScorer(trials.model, trials.events(trials.random(rng))).grams(RHO, SHAPE)
    (least,), (theta,) = worst_directions(trials.model, grams)
    assert least == pytest.approx(dense_trials.phi(trials.model, grams[0], theta), rel=1e-9)
    starts = [*rng.normal(size=(8, len(theta))), theta * rng.uniform(0.95, 1.05, len(theta))]
    descents = [minimize(lambda x: np.log(dense_trials.phi(trials.model, grams[0], x)), start) for start in starts]
    assert least <= np.exp(min(each.fun for each in descents)) * (1 + 1e-6)


@pytest.mark.parametrize("count", [1, 7, 64, 1000])
@pytest.mark.parametrize("mean", [1.05, 2.0, 3.5, 5.2])
def test_an_exponential_pool_keeps_its_mean_limits_and_grain(count, mean):
    pauses = PausePool("", "", (), "exponential", 1.0, mean, 6.0, 0.125).pauses(count) / 1e6
    assert 1.0 <= pauses.min() <= pauses.max() <= 6.0
    assert abs(pauses.sum() - mean * count) <= 0.125
    assert not (pauses * 8 % 1).any()


def test_an_exponential_pool_is_the_laws_quantiles():
    law = truncexpon(b=4.0, loc=1.0, scale=1.25)
    pauses = PausePool("", "", (), "exponential", 1.0, law.mean(), 6.0, 0.01).pauses(500) / 1e6
    assert np.sort(pauses) == pytest.approx(law.ppf((np.arange(500) + 0.5) / 500), abs=0.015)


def test_a_list_is_repeated_and_cut_and_a_run_is_as_long_as_its_parts():
    trials = space(simple([3, 2], {"iti": [4.0, 9.5], "lead_in": 2.0, "blocks": 2, "rest": 10.0}))
    (run,) = trials.planned(trials.random(np.random.default_rng(0)))
    assert sorted(trial.events[0].pause for trial in run.trials) == [4, 4, 4, 9.5, 9.5]
    assert (run.seconds, run.scans, [trial.block for trial in run.trials]) == (56.0, 38, [0, 0, 0, 1, 1])


def test_factors_give_main_effects_and_simple_effects():
    names = {"mood": ["sad", "glad"], "load": ["low", "mid", "high"]}
    events = [{"name": "cue_{load}", "duration": 1.0, "pause": [1.0, 3.0]}, {"name": "{trial}", "duration": 1.0}]
    contrasts = ["sad - glad", "sad_high - glad_high", "cue_high - cue", "low"]
    model = load_study(job([{"names": names, "count": 4, "events": events}], objective={"contrasts": contrasts})).model
    rows = [{name: w for name, w in zip(model.experiment.conditions, row, strict=True) if w} for row in model.contrasts]
    assert rows[0] == {f"{mood}_{load}": w for mood, w in (("sad", 1 / 3), ("glad", -1 / 3)) for load in names["load"]}
    assert rows[1] == {"sad_high": 1, "glad_high": -1}
    assert rows[2] == pytest.approx({"cue_low": -1 / 3, "cue_mid": -1 / 3, "cue_high": 2 / 3})
    assert rows[3] == {"sad_low": 0.5, "glad_low": 0.5}
