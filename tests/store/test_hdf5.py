import h5py
import numpy as np
import pytest

from distsearch.errors import InputError
from distsearch.store import hdf5
from distsearch.store.hdf5 import DamagedFile, read_tree, write_tree

TREE = {
    "design": np.arange(200, dtype=np.int8),
    "value": 1.5,
    "finished": True,
    "names": np.array(["faces", "häuser"]),
    "random": np.random.default_rng(1).bit_generator.state,
    "odd": {"empty": np.zeros((0, 3)), "none": {}, "nan": np.nan, "blank": "", "raw": "a\0\udcff"},
    "long": "x" * 70_000,
}


@pytest.fixture
def path(tmp_path):
    write_tree(tmp_path / "result.h5", "result", TREE | {"absent": None})
    return tmp_path / "result.h5"


def test_a_tree_comes_back_as_written(path):
    tree = read_tree(path, "result")
    np.testing.assert_equal(tree, TREE)
    assert list(tree) == list(TREE)
    assert tree["finished"] is True
    assert tree["design"].dtype == np.int8


def test_h5py_alone_reads_it(path):
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("distsearch result", 1)
        np.testing.assert_array_equal(file["design"], TREE["design"])


def test_an_annotated_result_opens(path):
    with h5py.File(path, "a") as file:
        file.attrs["note"] = "pilot"
        file["odd/mine"] = [1, 2]
    np.testing.assert_equal(read_tree(path, "result"), TREE)


def test_a_changed_entry_is_named_unless_edits_are_accepted(path):
    with h5py.File(path, "a") as file:
        file["design"][3] = 9
    with pytest.raises(DamagedFile, match="entry design"):
        read_tree(path, "result")
    assert read_tree(path, "result", "edited")["design"][3] == 9


def test_every_flip_and_cut_of_a_checkpoint_is_caught_before_hdf5_parses_it(path, monkeypatch):
    write_tree(path, "checkpoint", {"a": np.arange(3)})
    good = path.read_bytes()
    monkeypatch.delattr(h5py, "File")
    for place in [*range(130), *range(130, len(good), 37), len(good) - 1]:
        for bad in (good[:place], good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]):
            path.write_bytes(bad)
            with pytest.raises(DamagedFile, match=path.name):
                read_tree(path, "checkpoint")


def test_a_cut_result_is_refused(path):
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(DamagedFile, match=path.name):
        read_tree(path, "result")


def test_a_parser_that_does_not_answer_is_given_up(path, monkeypatch):
    monkeypatch.setattr(hdf5, "PARSE_TIMEOUT_SECONDS", 0.001)
    path.write_bytes(path.read_bytes() + b"\0")
    with pytest.raises(DamagedFile, match="hangs"):
        read_tree(path, "result")


def test_other_kinds_and_versions_are_refused(path, monkeypatch):
    with pytest.raises(DamagedFile, match="is a distsearch result file, not a distsearch cache"):
        read_tree(path, "cache")
    with monkeypatch.context() as future:
        future.setattr("distsearch.store.hdf5.least_version", lambda tree: 99)
        write_tree(path, "result", {})
    with pytest.raises(InputError, match="upgrade"):
        read_tree(path, "result")
    h5py.File(path, "w").close()
    with pytest.raises(DamagedFile, match="not a distsearch result"):
        read_tree(path, "result")
