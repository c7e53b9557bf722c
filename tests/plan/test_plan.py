"""Whole plans of a tiny job: their table, folders and page, and their reuse, stops and kills."""

import json
import shutil
import sys
import tomllib

import pandas as pd
import pytest
import tomlkit
from cases import small_job
from cluster.processes import contents, on, summary
from plan import quick

import distsearch
from analysis.soak import Launch
from distsearch.runner.folder import status

JOB = {
    "experiment": {"tr": 2.0, "lead_out": 12.0, "iti": {"min": 1.0, "mean": 3.0, "max": 8.0}},
    "trials": [{"names": ["a", "b<i>"], "count": 8, "duration": 1.0}],
    "analysis": {"model": "spm"},
    "hrf": {"time_to_peak": [5.0, 6.0], "time_to_onset": 0.0},
    "power": {"tsnr": 80.0, "effect": 0.4, "spread": 0.3, "trial_spread": 0.3},
    "search": {"generations": 1},
}
VALUES = {"iti": [0.5, 2, 4], "minutes": [1.2]}


@pytest.fixture(scope="module", autouse=True)
def short_searches():
    with pytest.MonkeyPatch.context() as patch:
        quick.shorten(patch)
        yield


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    out = tmp_path_factory.mktemp("plan")
    return out, distsearch.plan(JOB, out, **VALUES)


@pytest.fixture
def copied(planned, tmp_path):
    return shutil.copytree(planned[0], tmp_path / "plan")


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr("distsearch.report.plan_page.write_plan_page", lambda *arguments: None)


def test_the_table_has_what_each_candidates_own_summary_says(planned):
    out, rows = planned
    table = pd.read_csv(out / "plan.tsv", sep="\t")
    assert list(table) == ["iti", "minutes", "trials", "min_phi", "folder", "people", "scanner_hours", "reason"]
    assert "outside the job's min" in table.reason[0]
    assert table.trials[1:].tolist() == [20, 12]
    for line, row in zip(table[1:].itertuples(), rows[1:], strict=True):
        own = summary(out / line.folder)
        assert (line.minutes, line.min_phi) == pytest.approx((own["runs"][0]["seconds"] / 60, own["min_phi"]))
        assert line.people == max(each["people"] for each in own["glm"]["power"]["contrasts"])
        assert line.scanner_hours == pytest.approx(line.people * (line.minutes + 15) / 60)
        assert row["single_trials"] == own["glm"]["single_trials"]
    assert [row["best"] for row in rows] == (table.scanner_hours == table.scanner_hours.min()).tolist()
    assert status(out)["state"] == "finished"


def test_an_edit_of_the_effect_gives_new_people_for_the_same_designs(planned, copied, no_page, monkeypatch):
    monkeypatch.setattr("distsearch.workflow.plan.search_alone", lambda *_: pytest.fail("a candidate was searched"))
    edited = JOB | {"power": JOB["power"] | {"effect": 0.2}}
    for before, row in zip(planned[1][1:], distsearch.plan(edited, copied, **VALUES)[1:], strict=True):
        design = copied / row["folder"] / "design.tsv"
        assert design.read_text() == (copied / before["folder"] / "design.tsv").read_text()
        afresh = distsearch.evaluate(design.with_name("job.toml"), design)["glm"]["power"]
        assert row["people"] == max(each["people"] for each in afresh["contrasts"]) > 2 * before["people"]


def test_an_outcome_without_an_assumption_is_that_of_a_job_without_it(planned):
    out, (_, row, _) = planned
    job = tomllib.loads((out / row["folder"] / "job.toml").read_text())
    job["hrf"]["saturation"] = job["power"]["trial_spread"] = 0.0
    plain = distsearch.evaluate(job, out / row["folder"] / "design.tsv")["glm"]
    assert row["outcomes"]["neither"]["people"] == max(each["people"] for each in plain["power"]["contrasts"])
    assert row["outcomes"]["neither"]["people"] < row["people"]
    assert row["outcomes"]["no_saturation"]["precision"] == pytest.approx(plain["saturated_min_phi"])


def test_the_noise_comes_from_searches_with_other_seeds(planned):
    out = planned[0]
    assert sorted(summary(folder)["seed"] for folder in (out / "repeats").iterdir()) == [2, 2]
    noise = json.loads((out / "plan.json").read_text())["noise"]
    assert noise["freedom"] == 2
    assert 0 < noise["deviations"]["precision"] < 0.2


def test_the_page_gives_the_answer_and_keeps_names_as_text(planned):
    out, rows = planned
    page, best = (out / "plan.html").read_text(), next(row for row in rows if row["best"])
    assert f"ITI {best['iti']:g} s, 1.2 min, with {best['trials']} trials. It needs {best['people']} people" in page
    assert (page.count("data:image/png"), "b&lt;i&gt;" in page, "<i>" in page) == (2, True, False)
    assert distsearch.load_job(out / "best.toml") == distsearch.load_job(out / best["folder"] / "job.toml")


def test_a_candidate_is_an_ordinary_result(planned, copied):
    folder = copied / planned[1][1]["folder"]
    assert distsearch.write_report(folder).exists()
    events = next(path for path in distsearch.export(folder, "bids", copied / "bids").files if path.suffix == ".tsv")
    assert len(pd.read_csv(events, sep="\t")) == 20
    assert distsearch.compare(folder, [], random=3).ranked("phi")


@pytest.mark.usefixtures("no_page")
def test_finished_candidates_are_reused_and_a_changed_job_is_not_taken_for_them(planned, copied):
    old = {path: kept for path, kept in contents(copied).items() if path.parent.name.startswith("iti-")}
    rows = distsearch.plan(JOB, copied, iti=[2, 4, 1], minutes=1.2)
    assert [row["min_phi"] for row in rows[:2]] == [row["min_phi"] for row in planned[1][1:]]
    (changed,) = distsearch.plan(JOB | {"noise": {"slow_share": 0.2}}, copied, iti=2, minutes=1.2)
    assert changed["min_phi"] != rows[0]["min_phi"]
    assert old.items() <= contents(copied).items()


@pytest.mark.usefixtures("no_page")
def test_a_killed_plan_resumes_to_the_same_table_on_another_number_of_ranks(planned, tmp_path):
    job, out = tmp_path / "job.toml", tmp_path / "plan"
    job.write_text(tomlkit.dumps(JOB))
    command = [sys.executable, quick.__file__, "plan", str(job), f"--out={out}", "--iti=0.5,2,4", "--minutes=1.2"]
    with Launch(on(2), command, {"HOLD": "searches:2", "RELEASE": str(tmp_path / "never")}) as launch:
        assert launch.wait_for(lambda: "holding" in launch.log), launch.log
        assert status(out)["state"] == "running"
        launch.send("root")
        assert launch.finish() != 0
    assert 2 <= len(status(out)["done"]) < 4
    assert distsearch.plan(job, out, **VALUES) == planned[1]
    for name in ("plan.tsv", "plan.json", "best.toml"):
        assert (out / name).read_text() == (planned[0] / name).read_text()


def test_a_stopped_plan_offers_no_answer(copied):
    rows = distsearch.plan(JOB, copied, iti=[2, 1, 1.5, 3], minutes=1.2, walltime=1e-6)
    assert "not searched yet" in [row["reason"] for row in rows]
    assert not any(row["best"] for row in rows)
    assert not {"plan.html", "best.toml"} & {path.name for path in copied.iterdir()}


@pytest.mark.usefixtures("no_page")
def test_a_plan_keeps_the_best_job_that_it_starts_from(copied):
    job = copied / "best.toml"
    job.write_text(edited := job.read_text() + "# edited\n")
    for _ in range(2):
        distsearch.plan(job, copied, iti=[1, 1.5, 3], minutes=1.2, walltime=1e-6)
        assert job.read_text() == edited
    distsearch.plan(job, copied, iti=[1], minutes=1.2)
    assert (copied / "outdated/1/best.toml").read_text() == edited != job.read_text()


@pytest.mark.usefixtures("no_page")
def test_a_candidate_whose_result_is_lost_is_searched_again(planned, copied):
    name = planned[1][1]["folder"]
    (copied / name / "result.h5").unlink()
    distsearch.plan(JOB, copied, **VALUES)
    assert (distsearch.load_result(copied / name).design == distsearch.load_result(planned[0] / name).design).all()


def test_a_slot_job_is_planned_and_a_search_that_is_refused_is_a_row(tmp_path):
    job = small_job(constraints={"counts": [12, 12]}, search={"bound": False, "generations": 1})
    refused, row = distsearch.plan(job, tmp_path, vary={"experiment.slots": [20, 30]})
    assert "24 trials with their shortest gaps" in refused["reason"]
    assert (row["minutes"], row["trials"], row["best"]) == (3.0, 24, True)
    assert status(tmp_path)["state"] == "finished"


def test_a_plan_of_nothing_and_a_folder_of_something_else_are_refused(planned, tmp_path):
    with pytest.raises(distsearch.InputError, match=r"no candidate can be built.*did you mean experiment\.tr"):
        distsearch.plan(JOB, tmp_path / "new", vary={"experiment.TR": [1, 2]})
    assert not (tmp_path / "new").exists()
    with pytest.raises(distsearch.InputError, match=r"already holds result\.h5"):
        distsearch.plan(JOB, planned[0] / planned[1][1]["folder"], iti=2)
