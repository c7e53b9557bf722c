"""Stale NFS handles, injected into each call on the file system in turn."""

import errno
import io
import os
from itertools import count

import pytest

from distsearch.errors import InputError, StorageError
from distsearch.store import atomic
from distsearch.store.cache import Optima, OptimaCache

CALLS = [(os, name) for name in ("stat", "listdir", "scandir", "mkdir", "open", "replace", "pread")] + [(io, "open")]


def entry(point):
    return Optima([[point, 6, 0, 1]], [1.0], [[1, 0]], [1])


def go_stale(patch, folder, is_due):
    def wrap(call):
        def wrapped(target, *arguments, **options):
            if (isinstance(target, int) or str(target).startswith(str(folder))) and is_due(call):
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return call(target, *arguments, **options)

        return wrapped

    for module, name in CALLS:
        patch.setattr(module, name, wrap(getattr(module, name)))


def test_a_cache_survives_a_stale_handle_at_any_call(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for struck in count():
        cache, calls = OptimaCache(tmp_path / str(struck) / "cache.h5"), count()
        cache.add("s", entry(0))
        with monkeypatch.context() as patch:
            go_stale(patch, tmp_path, lambda call, calls=calls, struck=struck: next(calls) == struck)
            cache.add("s", entry(1))
            cache.consolidate()
            assert cache.read("s").points[:, 0].tolist() == [0, 1], struck
        if next(calls) <= struck:
            break
    assert struck > 30


@pytest.mark.parametrize(("calls", "kind"), [({os.listdir, os.scandir}, InputError), ({os.mkdir}, StorageError)])
def test_a_handle_that_stays_stale_is_named(tmp_path, monkeypatch, calls, kind):
    monkeypatch.setattr(atomic, "STALE_RETRY_SECONDS", (0.0,))
    with monkeypatch.context() as patch, pytest.raises(kind, match=r"Stale .* server"):
        go_stale(patch, tmp_path, calls.__contains__)
        OptimaCache(tmp_path / "cache.h5").add("s", entry(0))
