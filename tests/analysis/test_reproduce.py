import csv
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import distsearch
from analysis import figures
from analysis.paper.plan import CRITERIA, EXAMPLE, FULL, Scale, Search, searches
from analysis.reproduce import reproduce
from distsearch.errors import InputError
from distsearch.store.comparison import load_comparison

TINY = Scale(
    "tiny",
    slots=(30, 36),
    seeds=2,
    example_seeds=1,
    generations={"ga": 3, "memetic": 1},
    hrf={"time_to_peak": [6.0, 6.2], "time_to_onset": [0.0, 0.0]},
    optima={"angle_step": 0.25, "rho_step": 0.3},
    random=4,
    linear_generations=0,
    weak_generations=(1, 3),
)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    return out, reproduce(out, TINY, jobs=1)


def test_the_full_plan_is_the_papers():
    for case in [*FULL.cases, EXAMPLE]:
        shipped = distsearch.load_job(Path(__file__).parents[2] / f"jobs/paper-{case}-efficient.toml")
        assert FULL.job(case) == shipped
    planned = searches(FULL)
    assert len({each.folder(Path()) for each in planned}) == len(planned)
    assert sum(each.method == "ga" and each.case != EXAMPLE for each in planned) == 2 * 5 * 10


def test_the_tables_hold_the_runs_own_figures(done):
    out, _ = done
    rows = csv.DictReader((out / "table1.csv").read_text().splitlines())
    [row] = [row for row in rows if (row["case"], row["strategy"], row["source"]) == ("q2", "cyclic", "paper's GA")]
    results = [distsearch.load_result(Search("q2", "maximin", "ga", "cyclic", seed).folder(out)) for seed in (1, 2)]
    a, b = (result.min_phi for result in results)
    assert [float(row[key]) for key in ("max", "mean", "std_err")] == pytest.approx(
        [max(a, b), (a + b) / 2, abs(a - b) / 2]
    )
    assert float(row["least_min_rg"]) == min(result.summary["min_rg"] for result in results)
    text = (out / "paper.md").read_text()
    assert f"| paper's GA | {max(a, b):.2f} |" in text and "| published | 25.64 |" in text
    assert [(out / image).is_file() for image in re.findall(r"\]\((.*?)\)", text)] == [True] * 4


def test_every_min_re_of_a_case_is_against_the_one_stored_table(done):
    out, findings = done
    final = load_comparison(out / "comparisons/q2-maximin-efficient.h5").denominators.values
    rows = [row for row in findings.runs if row["case"] == "q2" and row["criterion"] == "maximin-efficient"]
    assert len(rows) == 11
    for row in rows:
        planned = Search("q2", row["criterion"], row["method"], row["strategy"], row["seed"], bound=row["bound"])
        result = distsearch.load_result(planned.folder(out))
        ratios = result.efficiency.values * result.denominators.values / final
        assert row["min_re"] == pytest.approx(ratios.min()) and ratios.max() <= 1 + 1e-9


def test_the_example_has_the_papers_rivals_and_its_ratios_agree_with_evaluate(done):
    out, findings = done
    designs = {entry.kind: entry.design for entry in load_comparison(out / "comparisons/two-run-maximin.h5").entries}
    assert designs["block"].tolist() == ([0] * 6 + [1] * 6) * 11
    assert designs["m-sequence"][:127].sum() == 64 and (designs["m-sequence"][127:] == designs["m-sequence"][:5]).all()
    assert designs["random-phi"].sum() == 66 and 4.9 <= 2.5 * np.diff(designs["random-phi"].nonzero()).mean() <= 5.1

    def worst(designed_for, judged_at):
        design = distsearch.load_result(
            Search(EXAMPLE, "maximin", "memetic", "full", 1, designed_for).folder(out)
        ).design
        return distsearch.evaluate(TINY.job(EXAMPLE, "maximin", judged_at), design)["min_phi"]

    assumed, high, wide = (0.3, 0.3), (0.5, 0.5), (0.0, 0.5)
    assert findings.robustness[1]["memetic"] == pytest.approx(worst(assumed, high) / worst(high, high))
    assert findings.rho_range[3]["gain"] == pytest.approx(worst(wide, wide) / worst(assumed, wide) - 1)


def test_a_weaker_table_flatters_the_same_design(done):
    weakest, weak, final = (row for row in done[1].weak_tables if row["case"] == "q2")
    assert weakest["mean_share_of_final"] < weak["mean_share_of_final"] < final["mean_share_of_final"] == 1
    assert weakest["min_re_memetic"] >= weak["min_re_memetic"] > final["min_re_memetic"]


def test_workers_redo_only_what_is_missing_and_find_the_same(done, tmp_path):
    out = shutil.copytree(done[0], tmp_path / "again")
    lost, kept = (Search("q2", "maximin-efficient", "memetic", "full", seed).folder(out) for seed in (1, 2))
    shutil.rmtree(lost)
    written = (kept / "result.h5").stat().st_mtime_ns
    again = reproduce(out, TINY, jobs=2)
    assert (kept / "result.h5").stat().st_mtime_ns == written and (lost / "result.h5").exists()
    assert [row | {"seconds": 0} for row in again.runs] == [row | {"seconds": 0} for row in done[1].runs]


def test_a_folder_with_other_contents_is_refused(done, tmp_path):
    with pytest.raises(InputError, match="other budgets"):
        reproduce(done[0], replace(TINY, seeds=3), jobs=1)
    (tmp_path / "paper.md").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        reproduce(tmp_path, TINY, jobs=1)


def test_the_figures_script_needs_only_comparison_files(done, tmp_path):
    example = [shutil.copy(done[0] / f"comparisons/two-run-{criterion}.h5", tmp_path) for criterion in CRITERIA]
    figures.main(["--out", str(tmp_path / "figures"), "--example", *map(str, example)])
    drawn = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert drawn == ["figure1.pdf", "figure1.png", "figure4.pdf", "figure4.png"]
