"""Drawn designs are the same on any number of real ranks, and after a real kill in the cooling."""

import sys

import pytest
import tomlkit
from cluster.processes import command, on, summary
from drawing.small import small, tables
from plan import quick

import distsearch
from analysis.soak import Launch
from distsearch.runner.folder import status
from distsearch.store.checkpoint import load_checkpoint

QUICK = [sys.executable, quick.__file__]
SEARCH = {"generations": 1, "checkpoint_every": 0}


@pytest.mark.parametrize(
    ("job", "count", "killed_on", "finished_on"),
    [
        pytest.param(small(search=SEARCH | {"designs": 4}), 4, 2, 3, id="one design"),
        pytest.param(small(search=SEARCH, cohort={"participants": 5}), 5, 3, 2, id="a cohort"),
    ],
)
def test_a_run_that_is_killed_and_moved_ends_as_one_rank_does(
    job, count, killed_on, finished_on, tmp_path, monkeypatch
):
    quick.shorten(monkeypatch)
    alone, out, path = tmp_path / "alone", tmp_path / "out", tmp_path / "job.toml"
    distsearch.run(job, alone)
    path.write_text(tomlkit.dumps(job))
    line, hold = ["run", str(path), "--out", str(out)], {"HOLD": "cooling:3", "RELEASE": str(tmp_path / "never")}
    with Launch(on(killed_on), [*QUICK, *line], hold) as launch:
        assert launch.wait_for(lambda: "holding" in launch.log), launch.log
        launch.send("root")
        assert launch.finish() != 0
    (cooling,) = load_checkpoint(out)[0]["coolings"].values()
    assert (status(out)["state"], status(out)["phase"], cooling["rounds"], tables(out)) == ("stopped", "cooling", 2, {})
    code, log = command(on(finished_on), *line, program=QUICK)
    assert (code, "Resuming" in log) == (0, True), log
    assert tables(out) == tables(alone)
    assert len(set(tables(out).values())) == count
    assert summary(out)["information"] == summary(alone)["information"]
