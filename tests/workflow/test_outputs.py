import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import small_job

import distsearch
from distsearch import InputError
from distsearch.report.files import DERIVED, OF_COHORTS, OF_DRAWS
from distsearch.report.terminal import run_lines

OF_ONE_DESIGN = {name for name in DERIVED if Path(name).stem not in (*OF_COHORTS, *OF_DRAWS)}


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def reported(tmp_path_factory, short_linear_searches):
    """A folder with a report and a comparison, and the files that the run alone had written."""
    folder = tmp_path_factory.mktemp("reported")
    distsearch.run(small_job(), folder)
    own = files_in(folder)
    distsearch.write_report(folder)
    distsearch.compare(folder, random=2)
    return folder, own


@pytest.mark.parametrize(("search", "force"), [({"seed": 2}, True), ({"generations": 3}, False)])
def test_a_new_result_sets_the_old_report_and_comparison_aside(reported, tmp_path, search, force):
    folder, own = reported
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert files_in(tmp_path) - own == OF_ONE_DESIGN
    (tmp_path / "figures/mine.png").write_text("mine")
    distsearch.run(small_job(search=search), tmp_path, force=force)
    added = {name for name in files_in(tmp_path) - own if not name.startswith("outdated/1/")}
    assert added == {"figures/mine.png", *(f"outdated/{name}" for name in OF_ONE_DESIGN)}


def test_a_finished_design_outlives_force_and_a_longer_search(tmp_path):
    def design(folder):
        return (folder / "design.txt").read_text(), distsearch.load_result(folder).design.tolist()

    distsearch.run(small_job(), tmp_path)
    first = design(tmp_path)
    distsearch.run(small_job(search={"seed": 2}), tmp_path, force=True)
    second = design(tmp_path)
    longer = small_job(search={"seed": 2, "generations": 1000})
    for _ in range(2):  # the best so far of an unfinished run is not kept
        assert not distsearch.run(longer, tmp_path, walltime=1e-6).finished
    assert [design(folder) for folder in sorted((tmp_path / "outdated").iterdir())] == [first, second]
    assert first != second


def test_the_users_own_design_files_are_kept(tmp_path):
    for name in ("design-2.txt", "design-7.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"design-2\.txt"):
        distsearch.run(small_job(search={"designs": 2}), tmp_path)
    assert (tmp_path / "design-2.txt").read_text() == "mine"
    for designs in (3, 1):
        distsearch.run(small_job(search={"designs": designs}), tmp_path, force=True)
    assert {path.name for path in tmp_path.glob("design*")} == {"design.txt", "design-7.txt"}


def test_several_designs_are_ranked_by_the_whole_space(tmp_path):
    search = {"strategy": "reduced", "method": "ga", "designs": 6}
    job = small_job(experiment={"conditions": 3}, search=search)
    result = distsearch.run(job, tmp_path)
    values = [distsearch.evaluate(job, tmp_path / entry["file"])["min_phi"] for entry in result.summary["designs"]]
    assert values == [entry["value"] for entry in result.summary["designs"]] == sorted(values, reverse=True)
    assert result.min_phi == values[0] == result.phi.values.min()
    assert (np.diff(result.fitness[:6]) > 0).any(), "the search ranked them in the same order"


def test_the_summary_lists_designs_by_the_jobs_criterion_with_enough_digits(tmp_path):
    job = small_job(objective={"criterion": "local", "contrasts": [[1000, -1000]]}, search={"designs": 2})
    summary = distsearch.run(job, tmp_path).metrics
    (line,) = (line for line in run_lines(summary, tmp_path, verbose=True) if "design-2.txt" in line)
    assert float(line.split()[1]) == pytest.approx(summary.search.designs[1].value, rel=1e-3)
