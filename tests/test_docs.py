"""The manual's examples run as they stand, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from plan import quick

import distsearch
from distsearch.cli.main import main
from distsearch.job.read import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_python_examples_run_in_their_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python.md", "python")[:-1]:  # the engine's example has a test of its own, under mpiexec
        exec(block, names)
        assert re.search(r"\d\.\d", capsys.readouterr().out)


def test_the_tutorial_goes_from_a_task_to_a_plan_to_a_cohorts_design_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    quick.shorten(monkeypatch)
    task, cohort = blocks("tutorial.md", "toml")
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        monkeypatch.setattr("sys.argv", re.sub(r"--iti .*", "--iti 3 --minutes 8", line).split())
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
        if " init " in line:
            Path("task.toml").write_text(task + "[search]\ngenerations = 1\n")
        if " plan " in line:
            Path("cohort.toml").write_text(Path("results/plan/best.toml").read_text() + re.sub(r"\d+", "2", cohort))
    exec(blocks("tutorial.md", "python")[0], names := {})
    # At an ITI of 3 s a trial takes 9 s, so 24 of them and 20 s of lead fit into each of two runs of 4 minutes.
    events = names["events"]
    assert events.trial_type.value_counts().to_dict() == {"face": 12, "house": 12, "question": 24}
    assert len(names["matrix"]) == (24 * 9 + 20) / 2
    assert Path("timing/task-faces_present.py").exists()
    loop = pd.read_csv(next(Path("timing").glob("sub-01/*run-01*.csv")))
    assert loop[["event1_onset", "event2_onset"]].to_numpy().ravel().tolist() == events.onset.tolist()
    assert loop.trial_type.tolist() == events.trial_type[::2].tolist()


def test_the_job_that_opens_the_page_on_trials_loads():
    study = load_study(tomllib.loads(blocks("trials.md", "toml")[0]))
    assert {"cue_gain", "cue_gain_by_amount", "feedback_miss"} < set(study.designs.task.conditions)


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in distsearch.__all__ if getattr(distsearch, name).__name__ not in manual] == []
