"""The manual's examples run as they stand, and its links lead somewhere."""

import inspect
import json
import re
import runpy
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from plan import quick

import distsearch
from distsearch.cli.main import main
from distsearch.evaluation.diagnostics import grid_at
from distsearch.job.read import _keys, load_study
from distsearch.job.schema.trials import TrialJob
from manual import reference, tutorials

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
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
    running, scoring, reading, own_family = blocks("python.md", "python")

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


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Follows a tutorial in this process, with smaller jobs. It returns what each command printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    printed = {}

    def run(command, folder):
        words = shlex.split(command.removeprefix("mpiexec -n 2 "))
        if words[0] == "distsearch":
            monkeypatch.setattr("sys.argv", words)
            with pytest.raises(SystemExit, match=r"^75$" if "--walltime" in words else r"^0$"):
                main()
        elif words[0] == "python":
            runpy.run_path(words[1])
        else:
            print(tutorials.in_a_shell(command, folder))
        printed[" ".join(words)] = capsys.readouterr().out
        return ""

    def follow(name, smaller):
        page = (ROOT / "docs" / name).read_text()
        assert "```text\n```" not in page, "python -m manual.tutorials fills in the output"
        for old, new in smaller.items():
            page, count = re.subn(old, new, page)
            assert count, old
        tutorials.follow(page, tmp_path, run)
        return printed

    return follow


def test_the_labs_tutorial_goes_from_a_task_to_a_plan_to_a_cohorts_design_matrix(follow, monkeypatch):
    quick.shorten(monkeypatch)
    smaller = {
        r"\[power\]\n": "[search]\ngenerations = 1\n[power]\n",
        r"count = \[20, 20, 4\]": "count = [5, 5, 1]",
        r"--iti [\d,]+ --minutes [\d,]+": "--iti 3 --minutes 4",
        r"participants = \d+": "participants = 2",
    }
    printed = follow("tutorial.md", smaller)
    # At an ITI of 3 s a trial takes 4.5 s, so 22 of them and 20 s of lead fit into each of two runs of 2 minutes.
    events = pd.read_csv("study/sub-01/func/sub-01_task-faces_run-01_events.tsv", sep="\t")
    assert events.trial_type.value_counts().to_dict() == {"face": 10, "house": 10, "target": 2}
    assert printed["python matrix.py"].startswith("60 scans, with the columns face, house, target, drift_1")
    assert "Faces and houses" in Path("results/cohort/report.html").read_text()
    assert Path("timing/task-faces_present.py").exists()
    loop = pd.read_csv(next(Path("timing").glob("sub-01/*run-01*.csv")))
    assert loop[["onset", "trial_type"]].equals(events[["onset", "trial_type"]])


def test_the_papers_tutorial_stops_resumes_and_proves_its_designs(follow):
    smaller = {
        "conditions = 3\nslots = 255": "conditions = 2\nslots = 30",
        r"\[objective\]\n": "[optima]\nshape_step = 3.0\nangle_step = 0.5\n[search]\ngenerations = 1\n[objective]\n",
        "--walltime 5s": "--walltime 0.001s",
    }
    printed = follow("tutorial-paper.md", smaller)
    assert "state: stopped" in printed["distsearch status results/paper-q3-efficient"]
    assert re.search(r"upper_bound: .*: ok", printed["distsearch verify results/paper-q3"])
    runs = pd.read_csv("runs.csv")
    assert runs.criterion.tolist() == ["maximin", "maximin-efficient"] and (runs.value <= runs.upper_bound).all()


def test_the_papers_tutorial_has_the_shipped_jobs():
    for name, job in re.findall(r'```toml title="(.*?)"\n(.*?)```', tutorials.TUTORIALS[1].read_text(), re.DOTALL):
        assert distsearch.load_job(tomllib.loads(job)) == distsearch.load_job(ROOT / f"jobs/paper-{name}")


@pytest.mark.parametrize("path", reference.PAGES, ids=lambda path: path.name)
def test_the_reference_describes_everything_and_is_up_to_date(path):
    assert path.read_text() == reference.PAGES[path](), "python -m manual.reference writes it again"


def test_the_reference_has_a_row_for_every_job_key():
    rows = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/reference/job-keys.md").read_text(), re.MULTILINE)
    keys = {key.rpartition(".")[2] for job in (distsearch.Job, TrialJob) for key in _keys(job) if "." in key}
    assert len(keys) > 80 and keys <= set(rows)


def test_the_site_builds_with_no_broken_link_and_can_be_searched(tmp_path):
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    index = json.loads((tmp_path / "search/search_index.json").read_text())["docs"]
    assert any("max_bits" in entry["text"] for entry in index if entry["location"].startswith("reference/job-keys"))
    assert 'href="jobs/tasks/stroop.toml.html"' in (tmp_path / "tasks.html").read_text()


def test_the_slot_job_of_the_page_on_job_files_loads():
    assert load_study(tomllib.loads(blocks("job-file.md", "toml")[-1])).job.constraints.counts


def test_the_job_that_opens_the_page_on_trials_loads():
    study = load_study(tomllib.loads(blocks("trials.md", "toml")[0]))
    assert {"cue_gain", "cue_gain_by_amount", "feedback_miss"} < set(study.designs.task.conditions)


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
