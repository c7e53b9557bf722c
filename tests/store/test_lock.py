import os
import socket

import pytest

from distsearch.errors import InputError
from distsearch.store import lock, lock_lease
from distsearch.store.lock import Busy, claim, is_claimed

SETUP = """
import os, pathlib, socket, sys, time
from distsearch.store import lock_lease
from distsearch.store.lock import claim
path, mode = pathlib.Path(sys.argv[1]), sys.argv[2]
lock_lease.BEAT_SECONDS = 0.02
def refuse(*_):
    raise OSError(524, "no locks here")
if mode == "lease":
    os.lockf = refuse
"""
HOLDER = SETUP + "with claim(path):\n    print('held')\n    time.sleep(60)"
DISTANT_HOLDER = "import socket; socket.gethostname = lambda: 'node7'" + HOLDER
COUNTER = f"""{SETUP}
count = path.with_name("count")
for _ in range(30):
    with claim(path, 60):
        seen = int(count.read_text())
        time.sleep(0.002)
        count.write_text(str(seen + 1))
    time.sleep(0.002)
"""


@pytest.fixture(params=["lock", "lease"])
def mode(request, monkeypatch):
    def refuse(*_):
        raise OSError(524, "no locks here")

    if request.param == "lease":
        monkeypatch.setattr(os, "lockf", refuse)
    return request.param


def test_a_holder_is_named_and_a_killed_one_does_not_block(tmp_path, spawn, mode):
    path = tmp_path / "lock"
    assert not is_claimed(path)
    assert not list(tmp_path.iterdir())
    holder = spawn(HOLDER, path, mode)
    holder.stdout.readline()
    assert is_claimed(path)
    with pytest.raises(Busy, match=f"process {holder.pid} on {socket.gethostname()}"), claim(path, 0):
        pass
    holder.kill()
    holder.wait()
    assert not is_claimed(path)
    with claim(path, 0):
        assert is_claimed(path)
    assert not is_claimed(path)


def test_a_holder_on_another_host(tmp_path, spawn, mode, monkeypatch):
    holder = spawn(DISTANT_HOLDER, tmp_path, mode)
    holder.stdout.readline()
    with pytest.raises(Busy, match="node7"), claim(tmp_path, 0):
        pass
    holder.kill()
    holder.wait()
    monkeypatch.setattr(lock_lease, "LEASE_SECONDS", 0.2)
    with claim(tmp_path, 0):
        assert is_claimed(tmp_path)


def test_claims_exclude_one_another(tmp_path, spawn, mode):
    (tmp_path / "count").write_text("0")
    counters = [spawn(COUNTER, tmp_path / "lock", mode) for _ in range(3)]
    assert [counter.wait(60) for counter in counters] == [0, 0, 0]
    assert (tmp_path / "count").read_text() == "90"


def test_looking_at_our_own_claim_does_not_drop_it(tmp_path, spawn, mode):
    with claim(tmp_path, 0):
        assert is_claimed(tmp_path)
        with pytest.raises(Busy), claim(tmp_path, 0):
            pass
        assert spawn(HOLDER, tmp_path, mode).stdout.readline() == ""


def test_a_mount_with_host_only_locks_gets_a_lease(tmp_path, monkeypatch):
    (tmp_path / "mounts").write_text(f"a / ext4 rw 0 0\nb {tmp_path} lustre rw,localflock 0 0\n")
    monkeypatch.setattr(lock, "_MOUNTS", tmp_path / "mounts")
    with claim(tmp_path / "lock", 0):
        assert (tmp_path / "lock.lease").is_dir()


def test_someone_elses_file_is_not_used_as_a_lock(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="not a distsearch lock"), claim(tmp_path / "notes", 0):
        pass
    assert (tmp_path / "notes").read_text() == "mine"
