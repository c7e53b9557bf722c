"""One drawn design, as a lab meets it: the job's keys, the run, its notes and its page."""

import html
import re
import shutil
import tomllib
from collections import Counter

import numpy as np
import pytest
from cluster.processes import summary
from drawing.small import notes, rows_of, small, tables
from trials.tasks import GLM_JOBS

import distsearch
from distsearch.fmri.kernels.trials import moves
from distsearch.report.terminal import run_lines
from distsearch.runner.folder import status
from distsearch.workflow.phases.proof import verify

pytestmark = pytest.mark.usefixtures("few_random_designs")

THREE = {"generations": 1, "designs": 3}


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    return folder, distsearch.run(small(search=THREE), folder)


def assert_is_a_true_draw(job, folder, result):
    information = result.metrics.information
    assert (result.finished, result.summary["method"]) == (True, "draw")
    assert information.bits <= information.budget
    again = distsearch.evaluate(job, folder / "design.tsv")
    assert again["broken_constraints"] == []
    assert (again["min_phi"], again["predictability"]) == (result.min_phi, result.summary["predictability"])
    assert all(then == pytest.approx(now) for then, now in verify(folder).values())


@pytest.mark.parametrize(
    ("given", "bits", "limit"),
    [
        (None, "default", 6),
        ({}, "default", 6),
        ({"max_bits": "default"}, "default", 6),
        ({"max_bits": 0.1}, 0.1, 6),
        ({"max_bits": "none"}, "none", 0),
        ({"max_predictability": 0}, "default", 0),
        ({"max_predictability": 2, "max_bits": 1}, 1, 2),
        ({"max_predictability": 2, "max_bits": "none"}, "none", 2),
        ({"max_predictability": "none"}, "none", "none"),
        ({"max_predictability": "none", "max_bits": "default"}, "default", "none"),
        ({"max_predictability": "none", "max_bits": 0.1}, 0.1, "none"),
        ({"edition": 1}, None, 0),
    ],
    ids=str,
)
def test_the_default_of_the_budget_and_of_the_limit_depends_on_the_other(given, bits, limit):
    job = distsearch.load_job(small() if given is None else small(constraints=given))
    for rules in (job.constraints, distsearch.load_job(job.model_dump()).constraints):
        assert (rules.max_bits, rules.max_predictability) == (bits, limit)


@pytest.mark.parametrize("bits", [0, -0.1, True, "0.1", "None"])
def test_a_budget_that_is_no_number_of_bits_is_refused(bits):
    with pytest.raises(distsearch.InputError, match=r"constraints\.max_bits: .*above 0"):
        distsearch.load_job(small(constraints={"max_bits": bits}))


def test_the_default_budget_is_a_share_of_a_shuffles_entropy(drawn):
    folder, result = drawn
    entropy = np.log2(2_704_156) / 24  # of the orders of 12 and 12
    assert result.metrics.information.budget == pytest.approx(0.15 * entropy, abs=0.002)
    assert result.metrics.information.bits > result.metrics.information.budget / 2
    assert_is_a_true_draw(small(), folder, result)
    assert not notes(result, "unused-keys")
    assert not {"islands", "generation", "best"} & set(status(folder))


def test_several_designs_are_in_the_order_of_their_draws(drawn, tmp_path):
    result = distsearch.run(small(search=THREE | {"designs": 8}), tmp_path)
    assert tables(drawn[0]).items() < tables(tmp_path).items()
    values = [each["value"] for each in result.summary["designs"]]
    assert (len(set(values)), result.summary["value"]) == (8, values[0])
    assert values != sorted(values, reverse=True)


def test_every_stop_gives_a_design_within_the_budget_and_the_end_is_the_same(drawn, tmp_path):
    job, spent = small(search=THREE), []
    while not (result := distsearch.run(job, tmp_path, walltime=1e-6)).finished:
        assert Counter(row["trial_name"] for row in rows_of(tmp_path / "design.tsv")) == {"a": 12, "b": 12}
        assert status(tmp_path)["state"] == "stopped"
        if information := result.metrics.information:
            spent.append(information.bits)
            assert result.summary["predictability"] <= 6
    assert 0 <= spent[0] < spent[-1] <= max(spent) <= result.metrics.information.budget
    assert tables(tmp_path) == tables(drawn[0])


def test_more_generations_draw_again_and_keep_the_earlier_designs(drawn, tmp_path):
    folder = shutil.copytree(drawn[0], tmp_path / "run")
    with pytest.raises(distsearch.InputError, match=r"max_bits was 'default' and is now 0\.3"):
        distsearch.run(small(search=THREE, constraints={"max_bits": 0.3}), folder)
    distsearch.run(small(search=THREE | {"generations": 2}), folder)
    earlier = {path.name: path.read_bytes() for path in folder.glob("outdated/1/*.tsv")}
    assert earlier == tables(drawn[0]) != tables(folder)


@pytest.mark.parametrize("name", GLM_JOBS)
def test_a_draw_keeps_every_rule_and_is_read_back_the_same(name, tmp_path):
    job = GLM_JOBS[name] | {"search": {"generations": 1}}
    job["constraints"] = job.get("constraints", {}) | {"max_predictability": 6}
    assert_is_a_true_draw(job, tmp_path, distsearch.run(job, tmp_path))


NONLINEAR = {"analysis": {"model": "nonlinear"}, "hrf": {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.0}}
AIMS = {
    "maximin": {"objective": {"criterion": "maximin"}},
    "nonlinear": NONLINEAR,
    "maximin-efficient": NONLINEAR | {"objective": {"criterion": "maximin-efficient"}, "optima": {"angle_step": 0.5}},
    "local": NONLINEAR | {"objective": {"criterion": "local", "p": [6.0, 0.0], "theta": [2, -1]}},
    "bayesian": NONLINEAR | {"objective": {"criterion": "bayesian", "optimality": "D"}},
    "a list of models": {"analysis": {"model": ["spm", "glover + derivative"]}},
    "fir": {"analysis": {"model": "fir", "window": [0, 10]}, "hrf": {}},
}


@pytest.mark.parametrize("aim", AIMS)
def test_every_criterion_and_model_is_drawn_for(aim, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.EFFORT", 20)  # for the table of optima
    job = small(experiment={"iti": [1.0, 3.0]}, constraints={"max_bits": 0.3}, **AIMS[aim])
    result = distsearch.run(job, tmp_path)
    assert_is_a_true_draw(job, tmp_path, result)
    information = result.metrics.information
    assert information.mean_gain > 1.03 * information.curve[0].gain
    assert result.summary["value"] == pytest.approx(result.fitness[0], rel=0.02)


def test_a_chosen_pool_keeps_its_limits_and_beats_the_usual_one(tmp_path):
    iti, aim = {"min": 0.5, "mean": 2.0, "max": 12.0}, {"contrasts": ["a", "b"]}
    chosen = distsearch.run(small(20, experiment={"iti": iti}, objective=aim), tmp_path)
    pauses = [float(row["pause"]) for row in rows_of(tmp_path / "design.tsv")]
    assert (min(pauses), np.mean(pauses)) == pytest.approx((0.5, 2.0))
    assert np.median(pauses) == 0.5 and max(pauses) <= 12
    assert chosen.metrics.information.curve[0].gain > 1.1  # before any bits are spent on the order


def test_a_plan_compares_its_candidates_at_the_jobs_one_budget(drawn, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.report.plan_page.write_plan_page", lambda *arguments: None)
    monkeypatch.setattr("distsearch.workflow.plan.REPEATS", 1)
    rows = distsearch.plan(small(), tmp_path, vary={"trials.count": [5, 20]})
    budget = drawn[1].metrics.information.budget
    assert [summary(tmp_path / row["folder"])["information"]["budget"] for row in rows] == [budget, budget]
    assert tomllib.loads((tmp_path / "best.toml").read_text())["constraints"]["max_bits"] == budget


def test_chains_that_have_not_mixed_are_noted(drawn, tmp_path, monkeypatch):
    assert not notes(drawn[1], "information")
    monkeypatch.setattr("distsearch.fmri.drawing.sampler.move_kinds", lambda _: np.array([moves.PAUSE_SWAP]))
    result = distsearch.run(small(), tmp_path)
    assert not result.metrics.information.has_mixed
    assert "have not mixed" in " ".join(run_lines(result.metrics, tmp_path))


def test_a_dear_limit_holds_and_is_noted_and_so_are_the_keys_of_a_search(tmp_path):
    job = small(constraints={"max_predictability": 0.5}, search={"generations": 1, "islands": 2})
    result = distsearch.run(job, tmp_path)
    assert result.summary["predictability"] <= 0.5
    assert result.metrics.information.limit_bits > 0.4 * result.metrics.information.budget
    assert "max_predictability" in notes(result, "information")
    assert notes(result, "unused-keys").startswith("search.islands has no effect")


def test_a_limit_that_no_order_keeps_is_noted(tmp_path):
    result = distsearch.run(small([3, 2], experiment={"iti": 3.0}, constraints={"max_predictability": -1}), tmp_path)
    assert f"design.tsv is {result.summary['predictability'] + 1:.2f} above the limit" in notes(result, "over-limit")


def test_the_page_has_the_price_of_surprise_and_claims_no_search(drawn, tmp_path):
    folder = shutil.copytree(drawn[0], tmp_path / "run")
    page = distsearch.write_report(folder).read_text()
    text = " ".join(html.unescape(re.sub(r"(?s)<head>.*</head>|<[^>]*>", " ", page)).split())
    assert (folder / "figures/information.png").exists() and "gain of draws against the bits" in page
    information = drawn[1].metrics.information
    bits = float(re.search(r"write max_bits = ([\d.]+) under \[constraints\]", text)[1])
    assert bits == pytest.approx(max(information.curve, key=lambda point: point.gain).bits, rel=0.05)
    assert bits > information.budget
    assert f"an estimated {information.bits:.3f} bits per trial" in text
    assert "above 6 on tests for simple patterns or with an outlying order effect were ruled out" in text
    assert re.findall(r"[Tt]he search|optimised|[Ii]sland|generation", text) == []
