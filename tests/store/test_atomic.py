import os

import pytest

from distsearch.errors import StorageError
from distsearch.store.atomic import atomic_path, remove_leftovers, write_text

SLOW_WRITER = """
import sys, time, pathlib
from distsearch.store.atomic import atomic_path
with atomic_path(pathlib.Path(sys.argv[1])) as temporary:
    temporary.write_text("half")
    print("writing")
    time.sleep(60)
"""


@pytest.fixture
def path(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    return tmp_path / "a.txt"


def test_a_full_disk_keeps_the_old_file(path, full_disk):
    with pytest.raises(StorageError, match=r"a\.txt.*Free some space"), full_disk():
        write_text(path, "new" * 1000)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_an_error_in_the_block_keeps_the_old_file(path):
    with pytest.raises(KeyError), atomic_path(path) as temporary:
        temporary.write_text("new")
        raise KeyError
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_only_a_dead_writers_temporary_is_removed(path, spawn):
    writer = spawn(SLOW_WRITER, path)
    writer.stdout.readline()
    remove_leftovers(path.parent)
    assert len(list(path.parent.iterdir())) == 2
    writer.kill()
    writer.wait()
    remove_leftovers(path.parent)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(StorageError, match="not a regular file"):
        write_text(tmp_path / "pipe", "text")
    assert (tmp_path / "pipe").is_fifo()
