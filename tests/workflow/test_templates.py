"""`init`, and the jobs that it starts from."""

import re
import tomllib
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from distsearch import load_job
from distsearch.cli.main import main
from distsearch.job.read import load_study
from distsearch.workflow.init import task_jobs

ROOT = Path(__file__).parents[2]
NAMES = sorted(path.stem for path in ROOT.glob("jobs/tasks/*.toml"))


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def exit_code(*arguments):
        monkeypatch.setattr("sys.argv", ["distsearch", "init", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    return exit_code


def with_examples_on():
    path = Path("job.toml")
    path.write_text(re.sub(r"^# (?=[\w.]+ = |\[|\]|  \{)", "", path.read_text(), flags=re.MULTILINE))
    return load_job(path)


def shuffled(name):
    trials = load_study(task_jobs()[name]).designs
    return trials.planned(trials.random(np.random.default_rng(1)))


def test_the_trial_template_is_valid_with_its_examples_on_too(init):
    assert init() == 0
    assert [group.names for group in load_job("job.toml").trials] == [["faces", "houses"]]
    job = with_examples_on()
    assert (len(job.trials[1].events), job.constraints.not_first, job.power.tsnr) == (2, ["bet"], 80)


def test_the_slot_template_is_valid_with_its_examples_on_too(init):
    assert init("--slots") == 0
    assert load_job("job.toml").constraints.counts is None
    path = Path("job.toml")  # the example under [optima] says that it needs this criterion
    path.write_text(path.read_text().replace('criterion = "maximin"', 'criterion = "maximin-efficient"'))
    job = with_examples_on()
    assert (job.constraints.counts, job.optima.prove) == ([40, 40], True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--like", "stop-sginal"], "did you mean stop-signal? The tasks are card-guessing, carry-over"),
        (["--like", "n-back"], "did you mean emotional-n-back?"),
        (["--like", "../linear"], "no task is called '../linear'"),
        (["--like", ""], "no task is called ''. The tasks are"),
        (["--like", "stroop", "--slots"], "give only one"),
        (["--slots", "--from", "events.tsv"], "give only one"),
    ],
)
def test_a_bad_choice_writes_nothing(init, capsys, arguments, message):
    assert init(*arguments) == 2
    assert message in " ".join(capsys.readouterr().err.replace("│", "").split())
    assert not list(Path().iterdir())


def test_a_job_is_replaced_only_by_force(init):
    assert (init("--like", "Go_NoGo"), init("--like", "stroop")) == (0, 2)
    assert "nogo" in load_job("job.toml").trials[0].names
    assert init("--like", "stroop", "--force") == 0
    assert "incongruent" in load_job("job.toml").trials[0].names


@pytest.mark.parametrize("name", NAMES)
def test_a_task_loads_by_itself_and_a_shuffle_keeps_its_rules(init, name):
    assert init("--like", name) == 0
    assert "\n# Source: " in Path("job.toml").read_text()
    trials = load_study("job.toml").designs
    assert trials.broken_by(trials.expand(trials.random(np.random.default_rng(0)))) == []


def test_the_page_lists_every_task_and_agrees_on_which_are_unconfirmed():
    rows = re.findall(r"^\| \[`(.*?)`\](.*)", (ROOT / "docs/tasks.md").read_text(), re.MULTILINE)
    on_page = {name: "†" in cells for name, cells in rows}
    assert on_page == {name: "# Unconfirmed: " in path.read_text() for name, path in task_jobs().items()}
    assert len(on_page) >= 28


def test_a_wheel_gets_the_tasks_where_init_looks(tmp_path, monkeypatch):
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    for source, target in wheel["force-include"].items():
        (tmp_path / target).parent.mkdir(parents=True)
        (tmp_path / target).symlink_to(ROOT / source)
    monkeypatch.setattr("distsearch.workflow.init._PACKAGE", tmp_path / "distsearch")
    assert sorted(task_jobs()) == NAMES


@pytest.mark.parametrize(
    ("name", "scans"),
    {"incentive-delay": 403, "card-guessing": 253, "motor-mapping": 284, "flanker": 146, "two-step": 337}.items(),
)
def test_runs_are_as_long_as_the_studies(name, scans):
    assert {run.scans for run in shuffled(name)} == {scans}


def test_each_temperature_starts_a_run_and_follows_each_twice():
    orders = [[trial.name for trial in run.trials] for run in shuffled("heat-pain")]
    assert len({order[0] for order in orders}) == 5
    assert list(Counter(pair for order in orders for pair in pairwise(order)).values()) == [2] * 25


def test_each_face_returns_once_and_no_immediate_repeat_spans_a_rest():
    for run in shuffled("face-repetition"):
        repeats = [(place, trial) for place, trial in enumerate(run.trials, 1) if trial.partner]
        assert len({trial.partner for _, trial in repeats}) == len(run.trials) / 2
        for place, trial in repeats:
            first, (face, repeat) = run.trials[trial.partner - 1], trial.name.split("_")
            between = place - trial.partner - 1
            assert first.events[0].name == f"{face}_first"
            assert (between, first.block) == (0, trial.block) if repeat == "immediate" else 5 <= between <= 15
