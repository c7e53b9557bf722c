"""Kernels compile wherever their machine code can or cannot be kept."""

import sys

from cluster.processes import command

KERNEL = """
import resource, sys
from distsearch.fmri.kernels.compiler import kernel, kernel_folder
if sys.argv[1] == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
@kernel
def double(x):
    return 2 * x
print(double(21), len(list(kernel_folder().rglob("*.nbc"))), kernel_folder().parent.parent)
"""


def compile_one(folder, mode, environment):
    """Without bytecode, which a full disk would cut short."""
    (script := folder / "kernel.py").write_text(KERNEL)
    return command([], script, mode, program=[sys.executable, "-B"], environment=environment)


def test_a_full_disk_only_stops_kernels_from_being_kept(tmp_path):
    assert compile_one(tmp_path, "full", {"NUMBA_CACHE_DIR": str(tmp_path / "kept")}) == (0, f"42 0 {tmp_path}\n")


def test_without_a_usable_home_they_are_kept_in_the_temporary_folder(tmp_path):
    environment = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": "", "HOME": "/dev/null", "TMPDIR": str(tmp_path)}
    assert compile_one(tmp_path, "free", environment) == (0, f"42 1 {tmp_path}\n")
