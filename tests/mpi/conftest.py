"""Run with `mpiexec -n 2 pytest --with-mpi tests/mpi`."""

import sys

import pytest

from distsearch.parallel.communicator import MpiCommunicator


def _world():
    from mpi4py import MPI

    return MpiCommunicator(MPI.COMM_WORLD)


@pytest.fixture
def world():
    return _world()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """The other ranks would wait for ever for one that has failed."""
    report = yield
    if report.failed and item.config.getoption("--with-mpi") and (comm := _world()).size > 1:
        if capture := item.config.pluginmanager.getplugin("capturemanager"):
            capture.suspend_global_capture()
        print(f"\n{item.nodeid} failed on rank {comm.rank}:\n{report.longreprtext}", file=sys.stderr)
        comm.abort(1)
    return report
