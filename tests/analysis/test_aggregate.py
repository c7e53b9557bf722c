import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import small_job
from scipy.stats import sem

import distsearch
from analysis.aggregate import SeedResult, aggregate, find_runs, main
from distsearch.errors import InputError
from distsearch.store.csv_table import csv_text

JOB = small_job(
    objective={"criterion": "maximin-efficient"},
    search={"bound": False, "method": "ga"},
    optima={"shape_step": 0.4, "angle_step": 0.25},
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("seeds")
    for seed in (1, 2, 3):
        distsearch.run(JOB, home / str(seed), seed=seed, cache=home / "optima.h5")
    return home


@pytest.fixture
def runs(home):
    return [SeedResult.of(home / seed, distsearch.load_result(home / seed)) for seed in "123"]


def measure(rows, name):
    return [row for row in rows if row["measure"] == name]


def test_the_csv_has_the_statistics_of_the_seeds(home, runs, tmp_path):
    main([str(home), str(home / "1"), "--csv", str(tmp_path / "seeds.csv")])
    [row] = measure(csv.DictReader((tmp_path / "seeds.csv").read_text().splitlines()), "min_phi")
    values = [run.summary["min_phi"] for run in runs]
    assert len(set(values)) > 1
    assert [float(row[key]) for key in ("seeds", "max", "mean", "std_err")] == pytest.approx(
        [3, max(values), sum(values) / 3, sem(values)]
    )


def test_other_jobs_unfinished_runs_and_copies_are_not_pooled(runs):
    other = replace(runs[1], job=runs[1].job | {"search": runs[1].job["search"] | {"method": "memetic"}})
    stopped = replace(runs[2], summary=runs[2].summary | {"finished": False})
    rows, notes = aggregate([runs[0], replace(runs[0]), other, stopped])
    found = [(row["search.method"], row["seeds"], row["std_err"]) for row in measure(rows, "min_phi")]
    assert found == [("ga", 1, None), ("memetic", 1, None)]
    assert "same job and seed" in notes[0] and "unfinished" in notes[1]
    with pytest.raises(InputError, match="finished"):
        aggregate([stopped])


def test_a_run_with_a_weaker_table_is_scored_against_the_common_one(runs):
    run = runs[0]
    flattered = replace(
        run,
        summary=run.summary | {"min_re": 2 * run.summary["min_re"]},
        efficiency=replace(run.efficiency, values=2 * run.efficiency.values),
        denominators=replace(run.denominators, values=run.denominators.values / 2),
    )
    rows, notes = aggregate([flattered, *runs[1:]])
    assert measure(rows, "min_re")[0]["mean"] == pytest.approx(np.mean([run.summary["min_re"] for run in runs]))
    assert "different tables" in notes[0]


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    names = ["=1+1", " @a", "-b", "+c", "d;=1"]
    _, *rows = csv.reader(csv_text([{"name": name, "x": -1.5} for name in names]).splitlines())
    assert rows == [[name, "-1.5"] for name in ("'=1+1", "' @a", "'-b", "'+c", "d;=1")]


def test_a_folder_without_results_ends_with_one_message(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path)])
    assert "holds no result.h5" in capsys.readouterr().err


def test_runs_of_an_earlier_release_pool_with_new_ones_and_trial_runs_are_read(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    distsearch.run(stored / "v1/job.toml", tmp_path, seed=2)
    rows, _ = aggregate(find_runs([stored / "v1", tmp_path, stored / "v2"], []))
    assert [row["seeds"] for row in rows if row["measure"] == "min_phi"] == [2, 1]
