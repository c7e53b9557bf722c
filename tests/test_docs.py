"""The manual's examples run as they stand, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import distsearch
from distsearch.cli.main import main
from distsearch.formats.job.read import load_study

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


def test_the_tutorial_reaches_a_design_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        monkeypatch.setattr("sys.argv", line.split())
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
        if " init " in line:
            Path("task.toml").write_text(blocks("tutorial.md", "toml")[0] + "[search]\ngenerations = 1\n")
    exec(blocks("tutorial.md", "python")[0], names := {})
    events, runs = names["events"], distsearch.load_result("results/task").summary["runs"]
    assert events.trial_type.value_counts().to_dict() == {"face": 16, "house": 16, "question": 32}
    assert [(run["seconds"], run["scans"]) for run in runs] == [(308, len(names["matrix"]))] * 2
    loop = pd.read_csv("timing/psychopy/run-01_conditions.csv")
    assert loop[["event1_onset", "event2_onset"]].to_numpy().ravel().tolist() == events.onset.tolist()
    assert loop.trial_type.tolist() == events.trial_type[::2].tolist()


def test_the_job_that_opens_the_page_on_trials_loads():
    study = load_study(tomllib.loads(blocks("trials.md", "toml")[0]))
    assert {"cue_gain", "cue_gain_by_amount", "feedback_miss"} < set(study.designs.task.conditions)


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in distsearch.__all__ if getattr(distsearch, name).__name__ not in manual] == []
