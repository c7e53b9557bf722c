import os
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from distsearch.errors import InputError, StorageError
from distsearch.store import cache as cache_module
from distsearch.store.cache import Optima, OptimaCache
from distsearch.store.cache_entries import best_of
from distsearch.store.hdf5 import DamagedFile
from distsearch.store.lock_lease import Holder

WRITER = """
import itertools, sys
from distsearch.store.cache import Optima, OptimaCache
cache = OptimaCache(sys.argv[1])
for point in itertools.count(int(sys.argv[2])):
    cache.add("s", Optima([[point, 6, 0, 1]], [1.0], [[1, 0]], [1]))
    print(point)
    if point % 2:
        cache.consolidate()
"""


def entry(point, value=1.0, design=(1, 0), stage=1):
    return Optima([[point, 6, 0, 1]], [value], [design], [stage])


def points(cache):
    return set(cache.read("s").points[:, 0])


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def cache(tmp_path):
    """One entry in the main file and one in the journal."""
    cache = OptimaCache(tmp_path / "cache.h5")
    assert cache.read("s") is None
    cache.add("s", entry(0))
    assert cache.path.exists()
    cache.add("s", entry(1))
    return cache


def test_entries_only_improve(tmp_path):
    rng = np.random.default_rng(0)
    cache, best, stages = OptimaCache(tmp_path / "new" / "cache.h5"), {}, {}
    for step in range(60):
        point, value, stage = rng.integers(-2, 3), rng.random(), rng.integers(9)
        design = rng.integers(3, size=2).tolist()
        cache.add("s", entry(point / 10 + rng.normal() * 1e-13, value, design, stage))
        best[point] = max(best.get(point, (0, [])), (value, design))
        stages[point] = max(stages.get(point, 0), stage)
        if step % 25 == 0:
            cache.consolidate()
    found = cache.read("s")
    assert found.points[:, 0].tolist() == [point / 10 for point in sorted(best)]
    assert list(zip(found.values, found.designs.tolist(), strict=True)) == [best[p] for p in sorted(best)]
    assert found.stages.tolist() == [stages[point] for point in sorted(best)]


def test_a_tie_does_not_depend_on_the_order():
    parts = [entry(0, design=(0, 2)), entry(0, design=(0, 1))]
    assert best_of(parts).designs.tolist() == best_of(parts[::-1]).designs.tolist() == [[0, 1]]


def test_adding_leaves_the_main_file_alone_and_consolidating_leaves_nothing_else(cache, monkeypatch):
    before = cache.path.stat().st_ino
    with monkeypatch.context() as blind:
        blind.delattr(cache_module, "read_tree")
        cache.add("t", entry(2, design=(1, 1, 1)))
    assert cache.path.stat().st_ino == before
    cache.consolidate()
    assert list(cache.path.parent.iterdir()) == [cache.path]
    assert (sorted(cache.tables()), points(cache)) == (["s", "t"], {0, 1})


@pytest.mark.parametrize("bad", [entry(2, value=np.nan), entry(2, design=(1, 1, 1))])
def test_bad_entries_never_reach_the_file(cache, bad):
    with pytest.raises(ValueError):
        cache.add("s", bad)
    assert points(cache) == {0, 1}


def test_merging(cache, tmp_path):
    target = OptimaCache(tmp_path / "target.h5")
    target.add("s", entry(1, value=2.0))
    target.merge_from(cache)
    assert target.read("s").values.tolist() == [1.0, 2.0]
    assert cache.read("s").values.tolist() == [1.0, 1.0]
    with pytest.raises(InputError, match=r"typo\.h5 does not exist"):
        target.merge_from(OptimaCache(tmp_path / "typo.h5"))


@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_read_only_cache_is_read_and_never_written(cache, tmp_path, what):
    (cache.path if what == "file" else tmp_path).chmod(0o555)
    before = snapshot(tmp_path)
    assert not cache.writable
    cache.add("s", entry(2))
    cache.consolidate()
    with pytest.raises(InputError, match="read-only"):
        cache.merge_from(cache)
    assert points(cache) == {0, 1}
    assert snapshot(tmp_path) == before


def test_a_link_and_the_permissions_are_kept(cache, tmp_path):
    cache.consolidate()
    cache.path.chmod(0o660)
    (tmp_path / "link.h5").symlink_to(cache.path)
    linked = OptimaCache(tmp_path / "link.h5")
    linked.add("s", entry(2))
    journal = tmp_path / "cache.h5.journal"
    assert [path.stat().st_mode & 0o777 for path in (journal, *journal.iterdir())] == [0o770, 0o660]
    linked.consolidate()
    assert linked.path.is_symlink()
    assert cache.path.stat().st_mode & 0o777 == 0o660
    assert points(cache) == {0, 1, 2}


@pytest.mark.parametrize("harm", [lambda data: data[:-9], lambda data: b"my thesis", lambda data: b""])
def test_a_damaged_or_foreign_file_is_named_and_untouched(cache, tmp_path, harm):
    cache.path.write_bytes(harm(cache.path.read_bytes()))
    before, fresh = snapshot(tmp_path), OptimaCache(cache.path)
    for action in (fresh.tables, fresh.consolidate, lambda: fresh.add("s", entry(2))):
        with pytest.raises(DamagedFile, match=r"cache\.h5 is"):
            action()
    assert snapshot(tmp_path) == before


def test_an_edited_cache_opens_only_for_checking(cache):
    with h5py.File(cache.path, "a") as file:
        next(iter(file.values()))["values"][0] = 7
    with pytest.raises(DamagedFile):
        cache.read("s")
    edited = OptimaCache(cache.path, edited=True)
    assert edited.read("s").values.tolist() == [7, 1]
    assert not edited.writable


def test_a_full_disk_loses_nothing(cache, full_disk):
    for action in (cache.consolidate, lambda: cache.add("s", entry(2))):
        with pytest.raises(StorageError), full_disk():
            action()
    assert points(cache) == {0, 1}


@pytest.mark.parametrize("reads_before", [0, 1])
def test_a_consolidation_in_the_middle_of_a_read_hides_nothing(cache, monkeypatch, reads_before):
    read_tree, calls = cache_module.read_tree, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == reads_before + 1:
            OptimaCache(cache.path).consolidate()
        return read_tree(*arguments)

    monkeypatch.setattr(cache_module, "read_tree", interrupted)
    assert points(cache) == {0, 1}


def test_a_journal_file_that_vanishes_once_looked_at_is_not_called_damaged(cache, monkeypatch):
    stat, vanished = Path.stat, []

    def interrupted(path, **options):
        status = stat(path, **options)
        if path.parent.suffix == ".journal" and not vanished:
            vanished.append(path)
            OptimaCache(cache.path).consolidate()
        return status

    monkeypatch.setattr(Path, "stat", interrupted)
    assert points(cache) == {0, 1}
    assert not vanished[0].exists()


def test_a_journal_that_is_removed_and_made_again_is_not_taken_for_read_only(cache, monkeypatch):
    access, answers = os.access, []

    def interrupted(path, mode):
        if path.suffix != ".journal" or answers:
            return access(path, mode)
        answers.append(None)
        other = OptimaCache(cache.path)
        other.consolidate()
        answers[0] = access(path, mode)
        other.add("s", entry(2))
        return answers[0]

    monkeypatch.setattr(os, "access", interrupted)
    cache.add("s", entry(3))
    assert answers == [False]
    assert points(cache) == {0, 1, 2, 3}


def test_the_journal_stays_while_a_silent_host_may_be_folding(cache, tmp_path, monkeypatch):
    (leases := tmp_path / ".cache.h5.lock.lease").mkdir()
    (leases / "1").write_bytes(Holder("node7", 12).record())
    monkeypatch.setattr(cache_module, "CLAIM_WAIT_SECONDS", 0.0)
    cache.consolidate()
    assert (tmp_path / "cache.h5.journal").exists()
    assert points(cache) == {0, 1}


def test_hosts_that_do_not_see_one_anothers_locks_lose_nothing(tmp_path, spawn):
    own_host = "import os, socket; os.lockf = lambda *_: None; socket.gethostname = lambda: f'node{os.getpid()}'"
    script = own_host + WRITER.replace("itertools.count(int(sys.argv[2]))", "range(int(sys.argv[2]), 120, 3)")
    writers = [spawn(script, tmp_path / "cache.h5", first) for first in range(3)]
    assert [writer.wait(120) for writer in writers] == [0, 0, 0]
    assert points(OptimaCache(tmp_path / "cache.h5")) == set(range(120))


def test_killed_writers_and_a_reader_lose_nothing(tmp_path, spawn):
    cache, promised = OptimaCache(tmp_path / "cache.h5"), set()
    rng = np.random.default_rng(0)
    for round_ in range(3):
        writers = [spawn(WRITER, cache.path, (2 * round_ + number) * 10**6) for number in range(2)]
        for writer in writers * 8:
            promised.add(int(writer.stdout.readline()))
            assert promised <= points(cache)
        for writer in writers:
            time.sleep(rng.uniform(0, 0.02))
            assert writer.poll() is None
            writer.kill()
            writer.wait()
            promised.update(map(int, writer.stdout.read().split()))
    cache.add("s", entry(-1))
    cache.consolidate()
    assert promised <= points(cache)
    assert list(tmp_path.iterdir()) == [cache.path]
