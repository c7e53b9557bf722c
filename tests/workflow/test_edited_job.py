"""An edit of a key that steers no search gives the figures of a fresh run of the edited job, and no search."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
import tomlkit
from cases import small_job
from plan import quick

import distsearch
from distsearch.report.page import write_page

STORED = Path(__file__).parents[1] / "stored"
POWER = {"tsnr": 80.0, "effect": 0.3, "spread": 0.2}


def people(summary):
    return [each["people"] for each in summary["power"]["contrasts"]]


def without_search(monkeypatch):
    monkeypatch.delattr("distsearch.runner.phases.Runner.search")


@pytest.fixture
def slots(tmp_path):
    """A finished run beside its job file, whose effect is small enough to be noted as a likely slip."""
    (tmp_path / "job.toml").write_text(tomlkit.dumps(small_job(power=POWER | {"effect": 0.01})))
    return distsearch.run(tmp_path / "job.toml", tmp_path / "out")


def test_a_run_follows_its_power_and_drops_what_no_longer_holds(slots, tmp_path, monkeypatch):
    without_search(monkeypatch)
    job, out = small_job(power=POWER), tmp_path / "out"
    result = distsearch.run(job, out)
    assert people(result.summary) == people(distsearch.evaluate(job, slots.design)) != people(slots.summary)
    assert set(slots.summary["note_codes"]) - set(result.summary["note_codes"]) == {"slip"}
    assert json.loads((out / "summary.json").read_text()) == result.summary == distsearch.load_result(out).summary
    assert result.summary["gap"] == slots.summary["gap"] and (result.designs == slots.designs).all()
    assert "power" not in distsearch.run(small_job(), out).summary


def test_a_report_follows_the_job_file_while_that_is_the_same_job(slots, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.report.html.save_figure", lambda figure, path: tmp_path / "job.toml")
    edited = small_job(power=POWER, report={"title": "Second thoughts"})
    (tmp_path / "job.toml").write_text(tomlkit.dumps(edited))
    page, summary = write_page(tmp_path / "out", {})
    assert people(summary.to_json()) == people(distsearch.evaluate(edited, slots.design))
    assert "Second thoughts" in page.read_text() and "follow an edit of job.toml" in page.read_text()
    (tmp_path / "job.toml").write_text(tomlkit.dumps(edited | {"noise": {"rho": 0.1}}))
    page, summary = write_page(tmp_path / "out", {})
    assert people(summary.to_json()) == people(slots.summary)
    assert "job.toml is now another job" in page.read_text()


@pytest.mark.parametrize("participants", [2, 3])
def test_all_participants_follow_the_saturation(participants, tmp_path, monkeypatch):
    quick.shorten(monkeypatch)
    folder = shutil.copytree(STORED / "v4/cohort", tmp_path / "run")
    files = {path: path.read_bytes() for path in (folder / "participants").iterdir()}
    job = tomllib.loads((folder / "job.toml").read_text()) | {"cohort": {"participants": participants}}
    job["hrf"]["saturation"] = 0.0
    if participants == 2:
        without_search(monkeypatch)
    summary = distsearch.run(job, folder).summary
    # With no saturation, what is left of a leak lies within the extremes that the GLM's own figures give it.
    for each in summary["participants"]:
        alone = distsearch.evaluate(job, folder / each["file"])["glm"]["contrasts"]
        assert all(abs(x) <= abs(y["common_leak"]) for x, y in zip(each["common_leaks"], alone, strict=True))
    before = json.loads((STORED / "v4/cohort/summary.json").read_text())["participants"]
    assert all(a["common_leaks"] != b["common_leaks"] for a, b in zip(before, summary["participants"], strict=False))
    mean = sum(each["common_leaks"][0] for each in summary["participants"]) / participants
    assert summary["cohort"]["common_leaks"][0]["mean"] == pytest.approx(mean)
    assert summary["glm"]["saturated_min_phi"] == pytest.approx(summary["glm"]["min_phi"])
    assert {path: path.read_bytes() for path in files} == files
