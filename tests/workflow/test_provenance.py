"""A result says what made it."""

import subprocess
import sys
from datetime import UTC, date, datetime

import pytest
from cases import small_job

import distsearch
from distsearch.summary.provenance import Provenance, commit_of


def test_a_run_records_its_version_its_day_and_its_schedulers_job(tmp_path, monkeypatch):
    monkeypatch.setenv("PBS_JOBID", "4711.head")
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    before = datetime.now(UTC).date()
    distsearch.run(small_job(search={"bound": False}), tmp_path)
    result = distsearch.load_result(tmp_path)
    made = result.summary["provenance"]
    assert list(made) == ["version", "commit", "date", "cpu", "mpi", "job_id"]
    assert made["version"] == result.versions["distsearch"] == distsearch.__version__
    assert before <= date.fromisoformat(made["date"]) <= datetime.now(UTC).date()
    assert made["job_id"] == "4711.head"
    printed = subprocess.check_output([sys.executable, "-m", "distsearch", "--version"], text=True)
    assert printed == f"distsearch {made['version']}\n"


@pytest.mark.parametrize(("others", "expected"), [({}, None), ({"SGE_ROOT": "/sge"}, "12")])
def test_a_plain_job_id_counts_only_under_grid_engine(others, expected, monkeypatch):
    Provenance.now()  # git is asked once, and needs the real environment
    monkeypatch.setattr("os.environ", {"JOB_ID": "12"} | others)
    assert Provenance.now().job_id == expected


def test_the_commit_is_marked_only_if_the_package_was_edited(tmp_path):
    def git(*words):
        identity = "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
        return subprocess.check_output(["git", *identity, *words], cwd=tmp_path, text=True).strip()

    (package := tmp_path / "package").mkdir()
    (package / "code.py").write_text("one")
    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "Begin")
    (tmp_path / "job.toml").touch()
    assert commit_of(package) == git("rev-parse", "HEAD")
    (package / "code.py").write_text("two")
    assert commit_of(package) == git("rev-parse", "HEAD") + "-dirty"
