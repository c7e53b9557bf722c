"""The manual's examples run as they stand, and its links lead somewhere."""

import inspect
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from plan import quick

import distsearch
from distsearch.cli.main import main
from distsearch.evaluation.diagnostics import grid_at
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


def densely(job, design, grid):
    return dense.phi(load_study(job).model, np.array(design), grid)


def test_the_python_examples_print_what_the_dense_reference_computes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = []
    names = {"print": lambda *values: printed.extend(values)}
    running, scoring, reading, own_family = blocks("python.md", "python")[:4]  # the engine's has a test of its own

    exec(running, names)
    design, min_phi, gap, alternating, files = printed
    job, summary = names["job"], names["result"].metrics
    assert min_phi == pytest.approx(densely(job, design, grid_at(summary.worst_case.worst)).item())
    assert gap == pytest.approx(1 - min_phi / summary.proof.upper_bound) and 0 <= gap < 0.05
    assert 0 < alternating <= densely(job, [1, 2, 0] * 20, grid_at(summary.worst_case.worst)).item() < min_phi
    assert len(pd.read_csv(files[0], sep="\t")) == np.count_nonzero(design)

    exec(scoring, names)
    names["events"].to_csv("events.tsv", sep="\t", index=False)
    assert printed[-1] == distsearch.score("events.tsv", tr=2.0, model="spm", contrasts=["a - b"])["min_phi"] > 0

    exec(reading, names)
    corner = replace(names["phi"].grid, shapes=np.array([[9.0, 0.0]]))
    assert printed[-1][-1, 0] == pytest.approx(densely(job, design, corner).min())
    assert printed[-1].min() == min_phi

    exec(own_family, names)
    bump = distsearch.load_result("results/bump")
    scorer = load_study(names["job"]).designs.scorer(bump.phi.grid)
    assert printed[-1] == pytest.approx(scorer.phi(bump.design).min(), rel=1e-4)
    assert bump.job["hrf"]["family"] == "bump"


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


def test_every_public_name_stands_as_code_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    spans = re.findall(r"`(\w+)[`(]", manual) + re.findall(r"distsearch\.(\w+)\(", manual)
    assert [name for name in distsearch.__all__ if getattr(distsearch, name).__name__ not in spans] == []


def test_the_manuals_calls_have_the_arguments_that_it_gives_them():
    calls = re.findall(r"`(\w+)\((.+?)\)`", (ROOT / "docs/python.md").read_text())
    public = [(name, arguments) for name, arguments in calls if name in distsearch.__all__]
    assert len(public) >= 10
    for name, arguments in public:
        real = list(inspect.signature(getattr(distsearch, name)).parameters)
        given = [each for each in arguments.split(", ") if each != "..."]
        by_place = [each for each in given if "=" not in each]
        assert by_place == real[: len(by_place)], name
        assert {each.partition("=")[0] for each in given} <= set(real), name
