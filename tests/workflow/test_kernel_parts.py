import subprocess
from unittest.mock import Mock

import pytest

import distsearch
from distsearch.fmri.designs.shuffles import Shuffler
from distsearch.fmri.kernels.glm import fill_glm_phi
from distsearch.fmri.kernels.orders.patterns import sum_designs
from distsearch.fmri.kernels.trials.gram import build_trial_sums
from distsearch.workflow.phases import kernel_parts, warmup

JOB = {
    "experiment": {"tr": 2.0, "iti": [1.0, 3.0]},
    "trials": [{"names": ["a", "b", "c"], "count": 4}],
    "analysis": {"model": "glover + derivative"},
    "search": {"generations": 1},
}


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The processes that are started on an empty cache, by their parts."""
    processes = {}

    def popen(command, **options):
        processes[command[-1]] = Mock(**{"wait.return_value": 0})
        return processes[command[-1]]

    monkeypatch.setattr(warmup, "kernel_folder", lambda: tmp_path)
    monkeypatch.setattr(warmup, "subprocess", Mock(Popen=popen, DEVNULL=subprocess.DEVNULL))
    return processes


@pytest.mark.parametrize(("cores", "parts"), [(1, 0), (2, 1), (3, 2), (64, 3)])
def test_each_further_core_compiles_a_part_once(started, monkeypatch, cores, parts):
    monkeypatch.setattr(warmup, "usable_cores", lambda: cores)
    job, compilers = distsearch.load_job(JOB), warmup.Compilers()
    compilers.start_for(job)
    assert len(started) == parts
    assert set(started) <= set(kernel_parts.PARTS)
    compilers.wait()
    compilers.start_for(job)
    assert not compilers.is_compiling


def test_a_job_without_a_glm_has_the_nonlinear_fits_scores_compiled(started, monkeypatch):
    monkeypatch.setattr(warmup, "usable_cores", lambda: 2)
    warmup.Compilers().start_for(distsearch.load_job(JOB | {"analysis": {"model": "nonlinear"}}))
    assert list(started) == ["nonlinear-scores"]


def test_compiling_begins_before_a_job_is_checked_and_ends_if_it_is_refused(started, monkeypatch, tmp_path):
    monkeypatch.setattr(warmup, "usable_cores", lambda: 2)
    with pytest.raises(distsearch.InputError, match=r"search\.method"):
        distsearch.run(JOB | {"search": {"method": "ga"}}, tmp_path / "out")
    started["glm-scores"].kill.assert_called_once()
    assert not list(tmp_path.glob("*.done"))


def test_a_trial_jobs_parts_have_its_types_and_leave_the_shuffles_to_the_root(monkeypatch, tmp_path):
    distsearch.run(JOB, tmp_path)
    kernels = [build_trial_sums, fill_glm_phi, sum_designs]
    before = [len(each.signatures) for each in kernels]
    monkeypatch.setattr(Shuffler, "loaded", Mock(side_effect=AssertionError))
    for part in ("glm-scores", "glm-fit", "trial-predictability"):
        kernel_parts.PARTS[part]()
    assert [len(each.signatures) for each in kernels] == before
