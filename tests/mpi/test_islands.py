import numpy as np
import pytest
from cases import small_job
from mpi4py import MPI
from spin_chain import SpinChain

import distsearch
from distsearch.search import Migration, Plan, Stopping, all_to_all, evolve, ring

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize("topology", [ring, all_to_all])
@pytest.mark.parametrize("islands", [1, 2, 5])
def test_the_engine_ends_the_same_on_any_number_of_ranks(islands, topology):
    plan = Plan(7, islands, migration=Migration(3, 2, topology), stopping=Stopping(20))
    *_, alone = evolve(SpinChain(80), plan)
    *_, together = evolve(SpinChain(80), plan, MPI.COMM_WORLD)
    assert np.array_equal(together.best, alone.best)
    assert all(np.array_equal(mine.genomes, alone.islands[mine.index].genomes) for mine in together.islands)


@pytest.mark.parametrize("criterion", ["maximin", "maximin-efficient"])
def test_a_run_on_the_world_equals_one_on_a_rank_alone(tmp_path, criterion):
    job = small_job(objective={"criterion": criterion}, search={"islands": 3})
    together = distsearch.run(job, MPI.COMM_WORLD.bcast(tmp_path / "together"), comm=MPI.COMM_WORLD)
    alone = distsearch.run(job, tmp_path / f"alone-{MPI.COMM_WORLD.rank}", comm=MPI.COMM_SELF)
    assert (together.summary["ranks"], alone.summary["ranks"]) == (MPI.COMM_WORLD.size, 1)
    assert np.array_equal(together.designs, alone.designs)
    assert together.summary["value"] == alone.summary["value"]
    assert np.array_equal(together.optimal_designs, alone.optimal_designs)
