import time

import numpy as np
import pytest

from distsearch.errors import InputError, StorageError
from distsearch.store.checkpoint import CURRENT, PREVIOUS, load_checkpoint, save_checkpoint

SAVER = """
import itertools, pathlib, sys, numpy
from distsearch.store.checkpoint import save_checkpoint
for step in itertools.count():
    save_checkpoint(pathlib.Path(sys.argv[1]), {"step": step, "state": numpy.full(100_000, step)})
    print(step)
"""


@pytest.fixture
def folder(tmp_path):
    assert load_checkpoint(tmp_path) == (None, None)
    for step in (1, 2):
        save_checkpoint(tmp_path, {"step": step})
    assert load_checkpoint(tmp_path) == ({"step": 2}, None)
    return tmp_path


@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), lambda path: path.unlink()])
def test_falling_back_is_said_and_a_bad_one_never_becomes_the_previous(folder, harm):
    for step in (3, 4):
        harm(folder / CURRENT)
        tree, note = load_checkpoint(folder)
        assert tree == {"step": 1}
        assert CURRENT in note and PREVIOUS in note
        save_checkpoint(folder, {"step": step})


def test_no_silent_fresh_start(folder):
    for name in (CURRENT, PREVIOUS):
        (folder / name).write_bytes((folder / name).read_bytes()[:-1])
    with pytest.raises(InputError, match="No checkpoint can be used"):
        load_checkpoint(folder)


def test_a_newer_version_is_not_taken_for_damage(folder, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr("distsearch.store.hdf5.least_version", lambda tree: 99)
        save_checkpoint(folder, {"step": 3})
    with pytest.raises(InputError, match="upgrade"):
        load_checkpoint(folder)


def test_a_full_disk_loses_nothing(folder, full_disk):
    with pytest.raises(StorageError), full_disk():
        save_checkpoint(folder, {"step": 3})
    assert load_checkpoint(folder) == ({"step": 2}, None)


@pytest.mark.parametrize("delay", [0.003, 0.011, 0.03])
def test_a_kill_loses_no_finished_save(tmp_path, spawn, delay):
    saver = spawn(SAVER, tmp_path)
    saver.stdout.readline()
    time.sleep(delay)
    saver.kill()
    last = max(map(int, saver.stdout.read().split()), default=0)
    tree, note = load_checkpoint(tmp_path)
    assert note is None
    assert tree["step"] >= last
    np.testing.assert_array_equal(tree["state"], tree["step"])
