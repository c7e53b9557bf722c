"""Results open without distsearch: as labelled arrays, and as one table."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import small_job
from spin_chain import SpinChain

import distsearch
from distsearch.search import Plan, Stopping
from distsearch.store.cache import OptimaCache
from distsearch.store.comparison import save_comparison
from distsearch.store.result import save_result
from distsearch.workflow.collect import collect

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/stored"
JOB = small_job(
    experiment={"slots": 24},
    objective={"criterion": "maximin-efficient"},
    constraints={"counts": 8},
    optima={"shape_step": 0.4, "angle_step": 0.25, "prove": True},
    search={"generations": 1},
)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    home = tmp_path_factory.mktemp("home") / "results/seeds"
    for seed in (1, 2):
        distsearch.run(JOB, home / f"seed-{seed}", seed=seed, cache=home / "optima.h5")
    return home


def assert_all_axes_are_named(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree, h5py.File(path) as file:
        for node in tree.subtree:
            for name, array in node.dataset.data_vars.items():
                assert not any("_axis_" in axis or "phony" in axis for axis in array.dims), (node.path, name)
                assert set(array.dims) <= set(array.coords)
                np.testing.assert_array_equal(array, file[node.path][name])


def test_xarray_selects_by_label_what_the_summary_reports(seeds):
    result = distsearch.load_result(seeds / "seed-1")
    with xr.open_dataset(seeds / "seed-1/result.h5", group="phi", engine="h5netcdf") as phi:
        assert phi["values"].dims == result.phi.dims
        worst = phi.isel(phi["values"].argmin(...))
        place = result.summary["worst"]
        assert worst["values"] == result.min_phi
        assert (worst.time_to_peak, worst.time_to_onset) == (place["time_to_peak"], place["time_to_onset"])
        assert worst.theta.sel(condition="houses") == pytest.approx(place["theta"][1])
    (key,) = (tables := OptimaCache(seeds / "optima.h5").tables())
    with xr.open_datatree(seeds / "optima.h5", engine="h5netcdf") as cache:
        (table,) = cache.children.values()
        np.testing.assert_array_equal(table.points.sel(parameter="time_to_onset"), tables[key].points[:, 2])


def test_every_array_of_every_kind_of_file_has_labelled_axes(seeds, tmp_path):
    paths = [seeds / "seed-1/result.h5", seeds / "optima.h5"]
    for name in ("v3", "v4/glm", "v4/cohort"):
        paths.append(tmp_path / f"{len(paths)}.h5")
        save_result(paths[-1], distsearch.load_result(STORED / name))
    save_comparison(tmp_path / "comparison.h5", distsearch.load_comparison(STORED / "v1"))
    OptimaCache(tmp_path / "trials.h5").merge_from(OptimaCache(STORED / "v2/optima.h5"))
    distsearch.run_search(SpinChain(8), Plan(stopping=Stopping(2)), tmp_path)
    for path in (*paths, *(tmp_path / name for name in ("comparison.h5", "trials.h5", "result.h5"))):
        assert_all_axes_are_named(path)


def test_collect_tabulates_what_is_done_and_lists_the_rest(seeds, tmp_path, command):
    more = tmp_path / "more"
    for name in ("v1", "v4/cohort", "v1-stopped/in-search"):
        shutil.copytree(STORED / name, more / Path(name).name)
    shutil.copytree(STORED / "v1", more / "v1/outdated/1")
    (more / "broken").mkdir()
    (more / "broken/result.h5").write_bytes((STORED / "v1/result.h5").read_bytes()[:400])
    (more / "loop").symlink_to(more)
    (tmp_path / "empty").mkdir()
    folders = seeds, seeds / "seed-1/result.h5", more, tmp_path / "empty", tmp_path / "missing"
    assert command("collect", *folders, "--out", tmp_path / "runs.csv")[0] == 0
    table = pd.read_csv(tmp_path / "runs.csv")
    assert [Path(each).name for each in table.folder] == ["seed-1", "seed-2", "cohort", "cohort", "v1"]
    for row in table[table.participant.isna()].itertuples():
        summary = distsearch.load_result(row.folder).summary
        for name in ("seed", "criterion", "value", "min_phi", "min_re", "gap", "seconds"):
            assert getattr(row, name) == pytest.approx(summary[name])
    people = distsearch.load_result(more / "cohort").summary["participants"]
    assert table.least_gain.dropna().tolist() == pytest.approx([each["least_gain"] for each in people])
    assert table["experiment.slots"][0] == 24
    assert "search.seed" not in table
    left_out = collect(folders).left_out
    expected = "broken.* damaged", "in-search is unfinished", "empty holds no", "missing does not exist"
    assert all(re.search(*pair) for pair in zip(expected, left_out, strict=True))


def test_collect_replaces_only_its_own_table_and_needs_a_result(seeds, tmp_path, command):
    out = tmp_path / "runs.csv"
    out.write_text("my own data")
    assert command("collect", seeds, "--out", out)[0] == command("collect", tmp_path, "--out", out, "--force")[0] == 2
    assert out.read_text() == "my own data"
    assert command("collect", seeds, "--out", out, "--force")[0] == command("collect", seeds, "--out", out)[0] == 0


def test_the_manuals_example_goes_from_seeds_to_a_figure(seeds, monkeypatch, command):
    monkeypatch.chdir(seeds.parents[1])
    manual = (ROOT / "docs/analysis.md").read_text()
    assert command(*re.search(r"^distsearch (collect results/seeds.*)", manual, re.MULTILINE)[1].split())[0] == 0
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names := {})
    assert names["worst"].min("time_to_peak").values == pytest.approx(names["runs"].min_re.tolist())
    assert Path("seeds.png").read_bytes().startswith(b"\x89PNG")
