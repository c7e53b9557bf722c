import pytest
from cases import write_job
from cluster.processes import efficient_job, run_here


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The folder of the efficient job, run to its end on one rank."""
    out = tmp_path_factory.mktemp("undisturbed")
    run_here(efficient_job(), out)
    return out


@pytest.fixture
def job(tmp_path, undisturbed):
    return write_job(tmp_path / "job.toml", efficient_job())


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
