"""The root's own work, shared with other ranks, ends as it would on the root alone."""

import numpy as np
import pytest

import distsearch
from distsearch.errors import InputError
from distsearch.parallel.communicator import SingleProcess
from distsearch.runner.assistant import assisted
from distsearch.runner.control import Control
from distsearch.runner.dealing import mapped

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def control(world):
    return Control(world, lambda: None, None)


def test_mapped_keeps_the_order_and_does_each_item_once(world):
    assert mapped(world, lambda item: (item, world.rank), range(5)) == [(at, at % world.size) for at in range(5)]


def test_the_second_rank_does_the_work_and_an_unclaimed_result_is_dropped(control):
    def action(start):
        start(1)
        return start(2)()

    found = assisted(control, action, lambda number: (number, control.comm.rank))
    assert found == ((2, 1) if control.is_root else None)


@pytest.mark.parametrize("where", ["work", "action"])
def test_bad_input_is_raised_on_every_rank_and_leaves_no_message(control, where):
    def check(place):
        if place == where:
            raise InputError(f"bad {place}")
        return np.zeros(10**6)  # too long to be sent before it is received

    def action(start):
        result = start("work")
        check("action")
        return result()

    with pytest.raises(InputError, match=f"bad {where}"):
        assisted(control, action, check)
    assert control.comm.receive() is None


@pytest.mark.parametrize("bits", ["default", "none"])
def test_a_trial_jobs_gains_do_not_depend_on_the_ranks(bits, world, tmp_path):
    job = {
        "experiment": {"tr": 2.0, "iti": [2.0, 4.0]},
        "trials": [{"names": ["a", "b"], "count": 4}],
        "analysis": {"model": "spm"},
        "hrf": {"time_to_peak": [5.0, 6.0], "time_to_onset": 0.0},
        "constraints": {"max_bits": bits},
        "search": {"islands": 1, "generations": 1},
    }
    shared = distsearch.run(job, world.broadcast(tmp_path) / "shared", comm=world)
    alone = distsearch.run(job, tmp_path / "alone", comm=SingleProcess())
    np.testing.assert_array_equal(shared.design, alone.design)
    assert [shared.summary[key] for key in ("glm", "gain")] == [alone.summary[key] for key in ("glm", "gain")]
