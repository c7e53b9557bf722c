"""Ranks on two hosts, over TCP. Only the root's host has the job file, the output folder and all the kernels."""

import shutil

import pytest
from cases import write_job
from cluster.hosts import two_hosts, why_not_allowed
from cluster.processes import assert_same_end, command, efficient_job, held, summary

from distsearch.fmri.kernels.compiler import kernel_folder

MISSING = "criterion.*"  # the kernels that the far host must compile; all of them would take it a minute


@pytest.fixture
def disk(tmp_path):
    (tmp_path / "disk").mkdir()
    return tmp_path / "disk"


@pytest.fixture
def hosts(tmp_path, disk, undisturbed):
    if reason := why_not_allowed():
        pytest.skip(reason)
    others = shutil.copytree(kernel_folder(), tmp_path / "kernels", ignore=shutil.ignore_patterns(MISSING, "*tmp*"))
    with two_hosts(tmp_path, hidden=[disk, kernel_folder()]) as hosts:
        hosts.far.do("cp", "-aT", others, kernel_folder())
        yield hosts


def test_a_run_outlives_a_dead_host_and_a_cut_link(hosts, disk, undisturbed):
    out = disk / "out"
    run = ("run", write_job(disk / "job.toml", efficient_job()), "--out", out)
    code, log = command(hosts.launcher(1, 2), "doctor")
    assert (code, log.count("hosts: near (1), far (2)")) == (0, 1), log

    with held(hosts.launcher(1, 1), "table of optima, pass 2:5", *run) as launch:
        hosts.far.crash()
        launch.release()
        assert launch.finish() not in (0, 75)

    with held(hosts.launcher(1, 2), "search:1", *run) as launch:
        assert "Resuming" in launch.log
        hosts.cut_link()
        launch.release()
        # The root sends into the void. Had the ranks another way to talk, the run would finish instead.
        assert launch.wait_for(hosts.near.is_retransmitting, poll=0.1), launch.log
        hosts.near.crash()  # as the scheduler does at the time limit
    stranded = hosts.far.processes()
    assert stranded
    assert not (out / "summary.json").exists()

    hosts.plug_in()
    code, log = command(hosts.launcher(2, 2), *run)
    assert (code, log.count("(search, generation"), summary(out)["ranks"]) == (0, 1, 4), log
    assert_same_end(out, undisturbed)
    assert hosts.far.do("ls", "-A", disk) == ""
    assert ".nbc" in hosts.far.do("find", kernel_folder(), "-name", MISSING)
