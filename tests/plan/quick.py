"""Short searches, few repeats and few random designs. As a script, cluster/holding.py with those."""

import runpy
from pathlib import Path

import pytest


def shorten(patch):
    patch.setattr("distsearch.fmri.designs.trials.problem.WORK", 2e6)
    patch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", [5])
    patch.setattr("distsearch.workflow.plan.REPEATS", 2)


if __name__ == "__main__":
    shorten(pytest.MonkeyPatch())
    runpy.run_path(str(Path(__file__).parents[1] / "cluster/holding.py"))
