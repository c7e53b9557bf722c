"""Kept machine code that cannot be read is read again, or compiled again."""

import os
import subprocess
import sys

import pytest

KERNEL = """
import builtins, errno, sys
from distsearch.fmri.kernels.compiler import kernel
real_open, failures = open, iter(range(int(sys.argv[1])))
def stale_open(path, *arguments, **options):
    if str(path).endswith(".nbi") and next(failures, None) is not None:
        raise OSError(errno.ESTALE, "Stale file handle")
    return real_open(path, *arguments, **options)
builtins.open = stale_open
@kernel
def double(x):
    return 2 * x
print(double(21), "loaded" if double.stats.cache_hits else "compiled")
"""


def run(folder, stale_opens=0, change=""):
    script = folder / "kernel.py"
    if not script.exists():
        script.write_text(f"from numba.core import caching\n{change}{KERNEL}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, script, str(stale_opens)], env=environment, text=True)


def test_stale_and_truncated_files_cost_a_compilation_at_most(tmp_path):
    assert [run(tmp_path, stale) for stale in (0, 1, 99)] == ["42 compiled\n", "42 loaded\n", "42 compiled\n"]
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert [run(tmp_path), run(tmp_path)] == ["42 compiled\n", "42 loaded\n"]


@pytest.mark.parametrize(
    "change",
    [
        "caching.Cache.flush = property()",
        "caching.Cache.load_overload = caching.Cache.save_overload = lambda self: None",
    ],
    ids=["a method is gone", "other arguments"],
)
def test_a_change_in_numbas_private_cache_costs_a_compilation(tmp_path, change):
    assert run(tmp_path, change=change) == "42 compiled\n"
