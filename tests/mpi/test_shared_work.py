"""The root's own work, shared with other ranks, ends as it would on the root alone."""

from functools import partial
from itertools import islice
from unittest.mock import patch

import numpy as np
import pytest

import distsearch
from distsearch.errors import InputError
from distsearch.evaluation.baselines import Baselines
from distsearch.fmri import refinement
from distsearch.fmri.bound import Scope, column_generation, tighten
from distsearch.fmri.model.parameters import Grid
from distsearch.job.study.study import study_of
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


def _with_rank(comm, item):
    return item, comm.rank


def _checked(place, where):
    if place == where:
        raise InputError(f"bad {place}")
    return np.zeros(10**6)  # too long to be sent before it is received


def test_every_rank_takes_a_share_of_the_roots_items_with_its_own_common_objects(control, world):
    found = assisted(control, lambda assistants: assistants.map(partial(_with_rank, world), range(7)), [world])
    assert found == ([(at, at % min(world.size, 7)) for at in range(7)] if control.is_root else None)


def test_an_unclaimed_result_is_dropped(control, world):
    def action(assistants):
        first = assistants.start(_with_rank, world, "first")
        assistants.start(_with_rank, world, "second")
        return first()

    assert assisted(control, action, [world]) == (("first", 1) if control.is_root else None)
    assert world.receive() is None


@pytest.mark.parametrize("where", ["work", "action"])
def test_bad_input_is_raised_on_every_rank_and_leaves_no_message(control, where):
    def action(assistants):
        result = assistants.start(_checked, "work", where)
        _checked("action", where)
        return result()

    with pytest.raises(InputError, match=f"bad {where}"):
        assisted(control, action)
    assert control.comm.receive() is None


def test_every_rank_helps_to_refine_and_check_and_the_result_is_the_same(world, tmp_path):
    job = {
        "experiment": {"conditions": 1, "slots": 24, "isi": 4.0, "tr": 2.0},
        "objective": {"criterion": "maximin-efficient"},
        "hrf": {"time_to_peak": [6.0, 6.4], "time_to_onset": [0.0, 0.2]},
        "search": {"islands": 1, "generations": 1, "designs": 2},
    }
    scored, score = [], Baselines._coarse_value

    def _coarse_value(baselines, design):
        scored.append(design)
        return score(baselines, design)

    with (
        patch.object(refinement, "anneal_entry", wraps=refinement.anneal_entry) as anneal,
        patch.object(Baselines, "_coarse_value", _coarse_value),
    ):
        shared = distsearch.run(job, world.broadcast(tmp_path) / "shared", comm=world)
    assert all(world.allgather(anneal.call_count)[:3])
    assert all(world.allgather(len(scored))[:3])
    if world.rank == 0:
        alone = distsearch.run(job, tmp_path / "alone", comm=SingleProcess())
        np.testing.assert_equal([shared.designs, shared.refinement], [alone.designs, alone.refinement])
        keys = ("min_re", "refined_min_re", "upper_bound", "gain", "designs")
        assert [shared.summary[key] for key in keys] == [alone.summary[key] for key in keys]


def test_a_narrow_bands_bound_is_the_same_with_other_ranks_to_price_it(control):
    model = study_of(distsearch.load_job({"experiment": {"conditions": 1, "slots": 60, "isi": 1.0, "tr": 1.0}})).model
    scope = Scope.of(Grid.at(np.array([0.3, 6.0, 0.0, 1.0])))

    def bound(start):
        with patch.object(column_generation, "widest_band", return_value=6):
            *_, last = islice(tighten(model, scope, start), 3)
        assert last.certificate.band == 6
        return last.value, last.designs, last.certificate.stored()

    shared = assisted(control, lambda assistants: bound(assistants.start), [model])
    if control.is_root:
        np.testing.assert_equal(shared, bound(partial))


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
