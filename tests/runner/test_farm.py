"""Independent searches end the same however they are scattered, stopped and resumed."""

import json
import signal
import sys
from pathlib import Path

import pytest
from cluster.processes import command, on
from runner.farm_script import plan_of, run_farm
from spin_chain import SpinChain

from analysis.soak import Launch
from distsearch.runner.folder import status
from distsearch.search import evolve
from distsearch.wording import runs_of_names

SCRIPT = [sys.executable, "-m", "runner.farm_script"]


@pytest.fixture(autouse=True)
def script_on_the_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=":")


def assert_all_found(folder, count):
    for seed in range(count):
        *_, expected = evolve(SpinChain(30), plan_of(seed))
        assert json.loads((folder / f"chain-{seed}.json").read_text()) == expected.best.tolist()
    assert status(folder)["state"] == "finished"
    assert not (folder / "unfinished").exists()


def test_a_time_limit_saves_a_search_midway_and_every_start_gains(tmp_path):
    assert run_farm(tmp_path, 2, walltime=1e-6) == "the time limit"
    assert status(tmp_path) == {"state": "stopped", "unit": "chains", "total": 2, "done": []}
    assert any(run_farm(tmp_path, 2, walltime=1e-6) is None for _ in range(12))
    assert_all_found(tmp_path, 2)


def test_one_slow_search_holds_up_no_other_and_a_signal_to_one_rank_stops_all(tmp_path):
    (tmp_path / "chain-0.hold").touch()
    with Launch(on(3), [*SCRIPT, str(tmp_path), "12"], None) as launch:
        assert launch.wait_for(lambda: len(list(tmp_path.glob("chain-*.json"))) == 11), launch.log
        assert status(tmp_path)["state"] == "running"
        launch.send("other rank", signal.SIGUSR1)
        assert (launch.finish(), launch.log.count("SIGUSR1")) == (0, 3)
    assert runs_of_names(status(tmp_path)["done"]) == "chain-1 to chain-11"
    (tmp_path / "chain-0.hold").unlink()
    assert run_farm(tmp_path, 14) is None
    assert_all_found(tmp_path, 14)


def test_bad_input_in_one_search_is_raised_on_every_rank(tmp_path):
    (tmp_path / "chain-3.bad").touch()
    assert command(on(2), tmp_path, 6, program=SCRIPT)[1].count("chain-3 is bad") == 2
