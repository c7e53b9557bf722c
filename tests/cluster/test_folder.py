"""What a run does with the folder that it finds."""

import json
import shutil
import subprocess

import pytest
from cluster.processes import COMMAND, assert_same_end, command, contents, efficient_job, held, on, run_here

from distsearch import InputError
from distsearch.runner.folder import status
from distsearch.store import lock_lease
from distsearch.store.checkpoint import CURRENT, PREVIOUS


@pytest.fixture
def finished(undisturbed, out):
    return shutil.copytree(undisturbed, out)


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_finished_run_is_left_untouched(job, finished):
    before = contents(finished)
    assert "already finished" in run_here(job, finished)
    assert contents(finished) == before
    assert status(finished)["state"] == "finished"


def test_an_extended_run_ends_as_a_longer_one(tmp_path, out, undisturbed):
    run_here(efficient_job(generations=1), out)
    assert "Extending" in run_here(efficient_job(), out)
    assert_same_end(out, undisturbed)


@pytest.mark.parametrize(
    "damage", [truncate, flip_a_bit, lambda path: path.write_bytes(b""), lambda path: path.unlink()]
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(damage, job, finished, undisturbed):
    damage(finished / CURRENT)
    assert "using the previous checkpoint" in status(finished)["note"]
    assert "using the previous checkpoint" in run_here(job, finished)
    assert_same_end(finished, undisturbed)


@pytest.mark.parametrize("damage", [truncate, lambda path: path.unlink()])
def test_without_a_good_checkpoint_only_force_starts_afresh(damage, job, finished):
    for name in (CURRENT, PREVIOUS):
        damage(finished / name)
    before = contents(finished)
    with pytest.raises(InputError, match="--force"):
        run_here(job, finished)
    assert contents(finished) == before
    assert "none is searched again" in run_here(job, finished, force=True)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"seed": 2}, "search.seed was 1"),
        ({"islands": 2}, "search.islands"),
        ({"generations": 1}, "search.generations"),
    ],
)
def test_a_changed_job_is_refused_by_its_key(change, key, finished):
    before = contents(finished)
    with pytest.raises(InputError, match=key):
        run_here(efficient_job(**change), finished)
    assert contents(finished) == before


def test_a_second_run_is_refused_and_status_disturbs_nothing(job, out, undisturbed):
    with held([], "search:2", "run", job, "--out", out) as first:
        code, log = command(on(2), "run", job, "--out", out, "--force")
        assert (code, log.count(f"in use by process {first.process.pid}")) == (2, 1), log
        before = contents(out)
        found = json.loads(command([], "status", out, "--json")[1])
        assert (found["state"], found["phase"], found["generation"]) == ("running", "search", 1)
        assert contents(out) == before
        first.release()
        assert first.finish() == 0
    assert_same_end(out, undisturbed)


def test_status_of_a_folder_without_a_run(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        status(tmp_path)


# Stop once, fill the disk, try again, free the disk, and keep what was left.
FULL_DISK = """
disk=$1; kept=$2; shift 2
mount -t tmpfs -o size=1m tmpfs "$disk" && cp -r "$kept" "$disk/out" || exit 99
cat /dev/zero > "$disk/ballast" 2> /dev/null
"$@" --out "$disk/out"; code=$?
rm -r "$kept" && cp -r "$disk/out" "$kept"
exit $code
"""


def can_mount(folder):
    trial = ["unshare", "-m", "mount", "-t", "tmpfs", "tmpfs", folder]
    return shutil.which("unshare") and subprocess.run(trial, capture_output=True).returncode == 0


def test_a_full_disk_loses_nothing(job, out, tmp_path, undisturbed):
    run_here(job, out, walltime=1e-9)
    (disk := tmp_path / "disk").mkdir()
    if can_mount(disk):
        script = ["unshare", "-m", "sh", "-c", FULL_DISK, "sh", str(disk), str(out), *on(2), *COMMAND]
        code, log = command([], "run", job, program=script)
    else:
        script = ["sh", "-c", 'ulimit -f 2; PYTHONDONTWRITEBYTECODE=1 exec "$@"', "sh", *COMMAND]
        code, log = command([], "run", job, "--out", out, program=script)
    assert (code, log.count("Free some space"), log.count("Traceback")) == (74, 1, 0), log
    assert "Resuming" in run_here(job, out)
    assert_same_end(out, undisturbed)


def test_a_run_waits_out_the_claim_of_a_dead_host_and_says_so(job, finished, monkeypatch, caplog):
    (finished / ".lock.lease").mkdir()
    (finished / ".lock.lease" / "1").write_bytes(lock_lease.Holder("node7", 12).record())
    assert status(finished)["state"] == "running"
    monkeypatch.setattr(lock_lease, "LEASE_SECONDS", 0.3)
    monkeypatch.setattr(lock_lease, "GLANCE_SECONDS", 0.3)
    monkeypatch.setattr("distsearch.runner.folder.CLAIM_WAIT_SECONDS", 0.0)
    assert "already finished" in run_here(job, finished)
    assert caplog.text.count("process 12 on node7, which is silent") == 1
