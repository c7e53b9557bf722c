"""Files that released versions wrote must keep opening. Add a folder for each format version; never rewrite one."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import distsearch
from distsearch.fmri.bound import Prover
from distsearch.fmri.optima import TableLayout
from distsearch.job.read import load_study
from distsearch.runner.folder import status
from distsearch.workflow.cache_tasks import verify_cache
from distsearch.workflow.cohort import verify_participants
from distsearch.workflow.phases.proof import verify

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "v1", tmp_path / "run")


def test_the_result_opens_whole_and_is_still_true(stored):
    result = distsearch.load_result(stored)
    assert result.summary == json.loads((stored / "summary.json").read_text())
    assert result.design.tolist() == np.loadtxt(stored / "design.txt").tolist()
    assert [name for name, value in vars(result).items() if value is None] == ["job_file"]  # a later addition
    pairs = verify(stored)
    assert list(pairs) == ["min_phi", "min_re", "upper_bound"]
    assert all(then == pytest.approx(now, rel=1e-8) for then, now in pairs.values())


def test_the_cache_is_still_true_and_still_found(stored, tmp_path, monkeypatch):
    assert verify_cache(stored / "optima.h5") == (28, [])
    monkeypatch.delattr(TableLayout, "anneal")
    assert distsearch.run(stored / "job.toml", tmp_path / "new", cache=stored / "optima.h5").finished


def test_the_checkpoint_can_be_gone_on_from(stored):
    assert status(stored)["generation"] == 2
    before, job = distsearch.load_result(stored), distsearch.load_job(stored / "job.toml").model_dump()
    job["search"]["generations"] = 3
    extended = distsearch.run(job, stored)
    assert np.array_equal(extended.history[:, :3], before.history)
    assert extended.history.shape == (2, 4)
    assert extended.summary["upper_bound"] == before.summary["upper_bound"]


def test_the_comparison_opens(stored):
    assert "max-Fd" in repr(distsearch.load_comparison(stored / "comparison.h5"))


@pytest.mark.parametrize("stopped", sorted(STORED.glob("*-stopped/*")), ids=lambda path: path.name)
def test_an_unfinished_checkpoint_resumes_and_ends_as_it_did_then(stopped, tmp_path):
    folder = shutil.copytree(stopped, tmp_path / "run")
    assert status(folder)["state"] == "stopped"
    result, ending = distsearch.run(folder / "job.toml", folder), json.loads((folder / "ending.json").read_text())
    assert result.finished
    # Another kind of CPU rounds differently, and so ends on another design of about the same worth.
    assert result.summary["value"] == pytest.approx(ending["value"], rel=0.03)
    assert result.summary.get("min_re_proven", 0) == pytest.approx(ending.get("min_re_proven", 0), rel=0.03)
    assert result.summary["generations"] == ending["generations"]
    if "trials" in result.job:
        assert result.summary["predictability"] <= 0
        assert all(not load_study(result.job).designs.shortfall(each) for each in result.designs)


def test_a_stored_proof_of_min_re_opens_whole_and_is_still_true(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "v3", tmp_path / "run")
    before, pairs = distsearch.load_result(folder), verify(folder)
    assert before.summary == json.loads((folder / "summary.json").read_text())
    assert "min_re_proven" in pairs
    assert all(then == pytest.approx(now, rel=1e-8) for then, now in pairs.values())
    assert verify_cache(folder / "optima.h5") == (before.optima.values.size, [])
    monkeypatch.delattr(Prover, "descend")
    metrics = distsearch.evaluate(folder / "job.toml", folder / "design.txt")
    assert metrics["min_re_proven"] == pytest.approx(before.summary["min_re_proven"], rel=1e-8)


def test_a_stored_trial_run_opens_whole_and_can_be_gone_on_from(tmp_path):
    folder = shutil.copytree(STORED / "v2", tmp_path / "run")
    before, job = distsearch.load_result(folder), distsearch.load_job(folder / "job.toml").model_dump()
    assert before.summary == json.loads((folder / "summary.json").read_text())
    assert all(then == pytest.approx(now, rel=1e-8) for then, now in verify(folder).values())
    assert verify_cache(folder / "optima.h5") == (before.optima.values.size, [])
    as_then = tomllib.loads((folder / "job.toml").read_text())
    as_then["constraints"] = as_then.get("constraints", {}) | {"edition": 1}
    assert distsearch.evaluate(as_then, folder / "design.tsv")["min_phi"] == pytest.approx(before.min_phi, rel=1e-8)
    assert distsearch.load_comparison(folder).entries[0].design.tolist() == before.design.tolist()
    job["search"]["generations"] += 1
    extended = distsearch.run(job, folder)
    designs = load_study(extended.job).designs
    assert np.array_equal(extended.history[:, :-1], before.history)
    # The old optima were found under fewer tests. They stay in the cache, in a table of their own.
    assert any(designs.shortfall(each) for each in before.optimal_designs)
    assert not any(designs.shortfall(each) for each in (extended.design, *extended.optimal_designs))
    assert verify_cache(folder / "optima.h5") == (2 * before.optima.values.size, [])


@pytest.mark.parametrize("name", ["glm", "cohort"])
def test_a_stored_glm_run_opens_whole_and_is_still_true(name, tmp_path):
    folder = shutil.copytree(STORED / "v4" / name, tmp_path / "run")
    result, pairs = distsearch.load_result(folder), verify(folder) | verify_participants(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text())
    assert result.summary["format_version"] == 4
    assert all(then == pytest.approx(now, rel=0.02 if "gain" in key else 1e-6) for key, (then, now) in pairs.items())


@pytest.mark.parametrize("lost", [(), ("checkpoint*", "result.h5")])
def test_a_stored_cohort_can_be_raised_and_keeps_its_edition(lost, tmp_path):
    folder = shutil.copytree(STORED / "v4/cohort", tmp_path / "run")
    before = {path: path.read_bytes() for path in (folder / "participants").iterdir()}
    for path in [path for pattern in lost for path in folder.glob(pattern)]:
        path.unlink()
    job = tomllib.loads((folder / "job.toml").read_text()) | {"cohort": {"participants": 3}}
    result = distsearch.run(job, folder)
    assert (len(result.summary["participants"]), result.job["constraints"]["edition"]) == (3, 1)
    assert {path: path.read_bytes() for path in before} == before


def test_a_stored_plan_is_reused(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "v4/plan", tmp_path / "plan")
    table = (folder / "plan.tsv").read_text()
    monkeypatch.delattr("distsearch.workflow.plan.search_alone")
    distsearch.plan(STORED / "v4/glm/job.toml", folder, iti=[3.0])
    assert (folder / "plan.tsv").read_text() == table


@pytest.mark.parametrize("name", ["drawn", "cohort", "slots"])
def test_a_stored_run_of_version_5_opens_whole_and_is_still_true(name, tmp_path):
    folder = shutil.copytree(STORED / "v5" / name, tmp_path / "run")
    result, pairs = distsearch.load_result(folder), verify(folder) | verify_participants(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text())
    assert ("upper_bound" in pairs, "information" in result.summary) == (name == "slots", name != "slots")
    assert all(then == pytest.approx(now, rel=0.02 if "gain" in key else 1e-6) for key, (then, now) in pairs.items())


def test_a_stored_cooling_resumes_and_spends_its_budget_as_it_did_then(tmp_path):
    folder = shutil.copytree(STORED / "v5/cooling", tmp_path / "run")
    assert status(folder)["phase"] == "cooling"
    then = distsearch.load_result(STORED / "v5/drawn").metrics.information
    now = distsearch.run(folder / "job.toml", folder).metrics.information
    assert now.budget == then.budget >= now.bits
    assert now.mean_gain == pytest.approx(then.mean_gain, rel=0.05)


def test_a_stored_drawn_cohort_grows_from_its_stored_cooling(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "v5/cohort", tmp_path / "run")
    before = {path: path.read_bytes() for path in (folder / "participants").iterdir()}
    monkeypatch.delattr("distsearch.fmri.drawing.drawer.Drawer.run_chain")
    job = tomllib.loads((folder / "job.toml").read_text()) | {"cohort": {"participants": 3}}
    assert [each.is_drawn for each in distsearch.run(job, folder).metrics.participants] == [True] * 3
    assert {path: path.read_bytes() for path in before} == before
