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
from distsearch.search.operators import draw_in_proportion, graft_stretch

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
    ],
)
def test_another_plan_is_refused(tmp_path, change, named):
    run_search(SpinChain(40), PLAN, tmp_path, walltime=1e-6)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        run_search(SpinChain(40), replace(PLAN, **change), tmp_path)
    assert contents(tmp_path) == before


class Sparse(SpinChain):
    """Only chains with few spins up are feasible, and no seed is."""

    def __init__(self, length, most):
        super().__init__(length)
        self.most = most

    def seeds(self, rng, count):
        return [np.ones(self.length, np.int8)]

    def fitness(self, genome, floor):
        return super().fitness(genome, floor) - 100 if genome.sum() <= self.most else -np.inf


@pytest.mark.parametrize("first", [1, 20])
def test_an_infeasible_start_is_extended_to_the_end_of_one_long_search(tmp_path, first):
    problem = Sparse(40, 13)
    early = run_search(problem, replace(PLAN, stopping=Stopping(first)), tmp_path)
    assert early.finished
    assert early.is_feasible == (first == 20)
    plan = replace(PLAN, stopping=Stopping(40))
    assert not run_search(problem, plan, tmp_path, walltime=1e-6).finished
    extended, (*_, whole) = run_search(problem, plan, tmp_path), evolve(problem, plan)
    assert (extended.generation, extended.best.tolist()) == (40, whole.best.tolist())
    assert [each.history.tolist() for each in extended.islands] == [each.history.tolist() for each in whole.islands]
    assert extended.best.sum() <= 13
    with pytest.raises(InputError, match=r"past stopping\.generations, at 40"):
        run_search(problem, PLAN, tmp_path)


def test_a_search_with_nothing_feasible_runs_out_of_patience_and_says_so(tmp_path):
    progress = run_search(Sparse(40, -1), Plan(stopping=Stopping(patience=5)), tmp_path)
    assert (progress.finished, progress.is_feasible, progress.generation) == (True, False, 5)
    with h5py.File(tmp_path / "result.h5") as file:
        assert json.loads(file.attrs["summary"])["value"] is None
    assert "best" not in status(tmp_path)


def test_an_infeasible_genome_is_no_parent_while_a_feasible_one_lives():
    rng = np.random.default_rng(0)
    for fitness, parents in (([-3.0, -np.inf], {0}), ([2.0, 1.0, -np.inf], {0, 1}), ([-np.inf, -np.inf], {0, 1})):
        assert set(draw_in_proportion(np.array(fitness), 50, rng)) == parents


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_fitness_that_is_no_number_is_refused(value):
    problem = SpinChain(8)
    problem.fitness = lambda genome, floor: value
    with pytest.raises(ValueError, match=f"a fitness of {value}"):
        next(evolve(problem, PLAN))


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
    manual = (Path(__file__).parents[2] / "docs/engine.md").read_text()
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
        stop = np.argsort(hit["best"][:])
        assert (stop[:4] < stop[4:8]).all()
