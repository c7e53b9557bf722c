"""`run_search` gives a problem that is not fMRI all that a cluster needs."""

import json
import re
import signal
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import small_job
from cluster.processes import command, contents, on
from spin_chain import SpinChain

import distsearch
from analysis.soak import Launch
from distsearch import InputError, run_search
from distsearch.runner.folder import status
from distsearch.search import PLAIN_GA, Migration, Plan, Stopping, all_to_all, evolve
from distsearch.search.operators import graft_stretch

PLAN = Plan(seed=3, islands=3, migration=Migration(interval=5), stopping=Stopping(generations=30))


def test_it_ends_as_the_engine_does_and_is_then_left_alone(tmp_path):
    *_, expected = evolve(SpinChain(40), PLAN)
    found, before = run_search(SpinChain(40), PLAN, tmp_path), contents(tmp_path)
    for progress in (found, run_search(SpinChain(40), PLAN, tmp_path)):
        assert (progress.finished, progress.best.tolist()) == (True, expected.best.tolist())
    assert contents(tmp_path) == before
    with h5py.File(tmp_path / "result.h5") as file:
        assert file["best"][:].tolist() == expected.best.tolist()
        assert file["history"][:].tolist() == [island.history.tolist() for island in expected.islands]
    assert (status(tmp_path)["state"], status(tmp_path)["best"]) == ("finished", expected.best_fitness)


def test_a_time_limit_stops_it_and_every_start_gains(tmp_path):
    starts = [run_search(SpinChain(40), PLAN, tmp_path / "slow", walltime=1e-6)]
    assert not starts[0].finished
    assert status(tmp_path / "slow")["state"] == "stopped"
    while not starts[-1].finished and len(starts) < 100:
        starts.append(run_search(SpinChain(40), PLAN, tmp_path / "slow", walltime=1e-6))
    assert starts[-1].best.tolist() == run_search(SpinChain(40), PLAN, tmp_path / "quick").best.tolist()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 4}, "seed was 3 and is now 4"),
        ({"islands": 4}, "islands was 3"),
        ({"migration": Migration(5, topology=all_to_all)}, "migration.topology"),
        ({"breeding": replace(PLAIN_GA, crossover=graft_stretch)}, "breeding.crossover"),
        ({"stopping": Stopping(31)}, "stopping.generations"),
    ],
)
def test_another_plan_is_refused(tmp_path, change, named):
    run_search(SpinChain(40), PLAN, tmp_path, walltime=1e-6)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        run_search(SpinChain(40), replace(PLAN, **change), tmp_path)
    assert contents(tmp_path) == before


def test_another_problem_or_an_fmri_run_is_refused(tmp_path):
    run_search(SpinChain(40), PLAN, tmp_path / "spins")
    with pytest.raises(InputError, match="another problem"):
        run_search(SpinChain(41), PLAN, tmp_path / "spins")
    with pytest.raises(InputError, match="`run_search` began"):
        distsearch.run(small_job(), tmp_path / "spins")
    distsearch.run(small_job(), tmp_path / "fmri")
    with pytest.raises(InputError, match="holds an fMRI run"):
        run_search(SpinChain(40), PLAN, tmp_path / "fmri")


def test_the_manuals_example_survives_a_kill_and_a_signal_on_other_ranks(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
    (example,) = [block for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if "run_search(" in block]

    def script(name):
        (path := tmp_path / f"{name}.py").write_text(example.replace("results/tour", str(tmp_path / name)))
        return [sys.executable, str(path)]

    def generation():
        return status(tmp_path / "hit").get("generation", 0) if (tmp_path / "hit/checkpoint.h5").exists() else 0

    with Launch(on(2), script("hit"), None) as launch:
        assert launch.wait_for(lambda: generation() > 0), launch.log
        launch.send("root")
        assert launch.finish() != 0
    killed_at = generation()
    with Launch([], script("hit"), None) as launch:
        assert launch.wait_for(lambda: generation() > killed_at), launch.log
        launch.send("launcher", signal.SIGUSR1)
        assert (launch.finish(), launch.log.split()[0]) == (0, "False")
    assert json.loads(command([], "status", tmp_path / "hit", "--json")[1])["state"] == "stopped"
    assert [command(on(2), program=script(name))[0] for name in ("hit", "calm")] == [0, 0]
    with h5py.File(tmp_path / "hit/result.h5") as hit, h5py.File(tmp_path / "calm/result.h5") as calm:
        assert hit.attrs["finished"]
        assert np.array_equal(hit["history"], calm["history"])
        assert np.array_equal(hit["best"], calm["best"])
        assert sorted(hit["best"][:]) == list(range(200))
