"""Reports of real runs."""

import base64
import html
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pytest
from cases import small_job

import distsearch
from distsearch.evaluation.baselines import SlotBaselines
from distsearch.job.study.study import study_of
from distsearch.report import plots
from distsearch.report.methods import methods
from distsearch.report.page import report_data, write_report
from distsearch.report.rivals import against_the_usual, rivals_of
from distsearch.report.sentences import number, score
from distsearch.report.style import new_figure, plot_text, save_figure
from distsearch.store.result import save_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = ["<script>alert(1)</script>", r"$\oops{$ or $5", "_hidden", "顔\tkao", "long " * 60, "{{ 7 * 7 }} & co"]
ONE_SHAPE = {"time_to_peak": 6.0, "time_to_onset": 0.0}
CASES = {
    "efficient": (
        {"objective": {"criterion": "maximin-efficient"}, "experiment": {"conditions": 1}, "optima": {"prove": True}},
        [
            "of the best design known",
            "proven to be at least 0.",
            "upper bounds on the true optima",
            "and theta = 0",
            "(a maximin-efficient design)",
            "no regressor correlations",
        ],
    ),
    "local": (
        {"objective": {"criterion": "local", "theta": [1, 2]}, "hrf": ONE_SHAPE, "search": {"designs": 2}},
        ["amplitudes (1, 2) (a locally optimal design)", "nothing to map", "The other designs"],
    ),
    "bayesian": (
        {
            "objective": {"criterion": "bayesian", "optimality": "D", "contrasts": ["faces - houses"]},
            "hrf": {"time_to_peak": 6.0},
            "noise": {"rho": [0.1, 0.3], "high_pass": 100.0},
            "experiment": {"run_offsets": [0.0, -1.0]},
        },
        ["D-optimality criterion for the contrast “faces - houses”", "no bound for the bayesian", "by 0 and -1 s"],
    ),
    "linear": (
        {"objective": {"criterion": "linear"}, "constraints": {"counts": [8, 12], "max_repeats": 2}},
        ["Detection efficiency", "weights: detection 1", "8 trials of faces and 12 trials of houses", "at most 2"],
    ),
}


def finished(folder, **sections):
    result = distsearch.run(small_job(**sections), folder)
    return distsearch.load_job(result.job), result


def words(page):
    body = re.sub(r"<style>.*</style>|<[^>]*>", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(body).split())


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return folder, *finished(folder)


def test_the_result_file_alone_gives_a_self_contained_page_without_mpi(plain, tmp_path):
    folder, _, result = plain
    shutil.copy(folder / "result.h5", tmp_path)
    script = (
        "import sys; from distsearch.report.page import write_report; write_report(sys.argv[1]);"
        "assert not {'mpi4py', 'matplotlib.pyplot', 'distsearch.workflow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    links = re.findall(r'(?:src|href)="([^"#][^"]*)"', (tmp_path / "report.html").read_text(encoding="utf-8"))
    embedded = {base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True) for link in links}
    assert embedded == {path.read_bytes() for path in (tmp_path / "figures").glob("*.png")}
    assert [path.read_bytes()[:4] for path in (tmp_path / "figures").glob("*.pdf")] == [b"%PDF"] * 6
    text = words(tmp_path / "report.html")
    assert f"higher is better): {result.min_phi:.4f}" in text
    assert " ".join(map(str, result.design)) in text
    assert "unfinished" not in text
    assert "repeats a rest and then 3 trials of each condition" in text
    assert "doi:10.1214/13-AOAS658" in text
    percent, bound = map(float, re.search(r"within ([\d.]+)% of the best.*? above ([\d.]+\d)", text).groups())
    assert 100 * result.summary["gap"] <= percent <= 110 * result.summary["gap"]
    assert result.summary["upper_bound"] <= bound <= 1.0001 * result.summary["upper_bound"]


@pytest.mark.parametrize("case", CASES)
def test_each_criterion_is_described_and_compared_by_its_own_measure(case, tmp_path):
    sections, phrases = CASES[case]
    _, result = finished(tmp_path, **sections)
    text = words(write_report(tmp_path))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(nan|inf|None)\b", text)
    own, worst_case = result.metrics.gain.measures
    assert (own.design, worst_case.design) == pytest.approx((result.summary["value"], result.min_phi))
    assert f"{number(own.random)} ({own.random_minutes:.1f} min)" in text


def test_rivals_keep_the_constraints_and_match_the_dense_reference_and_compare(tmp_path):
    job, result = finished(tmp_path, constraints={"counts": [9, 12], "max_repeats": 2}, hrf={"time_to_peak": 6.0})
    study, gain = study_of(job), result.summary["gain"]
    setting, rivals = study.designs, rivals_of(study, result.design)
    rows = against_the_usual(study, result, result.metrics, rivals).blocks[0].rows
    for rival, (_, _, cell, _) in zip(rivals, rows[2:], strict=True):
        assert not setting.constraints.broken_by(setting.model.experiment.events(rival.design)[0])
        value = dense.phi(setting.model, rival.design, result.phi.grid).min()
        assert cell == f"{number(value)} ({3.6 * result.min_phi / value:.1f} min)"
    assert np.array_equal(rivals[1].design, SlotBaselines(study).sequences()[0].design)
    randoms = SlotBaselines(study).random(gain["random_designs"])
    median = np.median([setting.ranking(study.space).value(design) for design in randoms])
    assert gain["minutes"] == pytest.approx(36 * 6 / 60)
    assert gain["measures"][0]["random_minutes"] == pytest.approx(3.6 * result.min_phi / median, rel=0.01)


def test_six_names_stay_text_and_the_comparison_has_the_refined_worst_case(tmp_path):
    _, result = finished(
        tmp_path, experiment={"conditions": NAMES, "slots": 60}, hrf=ONE_SHAPE, search={"bound": False}
    )
    page = write_report(tmp_path)
    assert f"{number(result.min_phi)} (6.0 min){score(result.metrics.order.predictability)}" in words(page)
    assert "<script" not in page.read_text(encoding="utf-8")
    assert all(" ".join(name.split()) in words(page) for name in NAMES)


@pytest.mark.parametrize("name", ["$x^2$", r"\$a$ and $b$", "a$"])
def test_a_label_is_drawn_as_it_is_spelt(name, tmp_path):
    escaped, literal = new_figure(2, 1), new_figure(2, 1)
    escaped.text(0, 0.5, plot_text(name))
    literal.text(0, 0.5, name, parse_math=False)
    assert save_figure(escaped, tmp_path / "a.1").read_bytes() == save_figure(literal, tmp_path / "a.2").read_bytes()


def test_the_map_shows_each_shapes_least_value_with_the_worst_marked(plain):
    _, job, result = plain
    spot = [result.summary["worst"][key] for key in ("time_to_peak", "time_to_onset")]
    axes = plots.over_shape([("Precision", result.phi, np.array(spot))]).axes[0]
    mesh = axes.collections[0]
    row, column = np.unravel_index(mesh.get_array().argmin(), mesh.get_array().shape)
    centre = mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1))
    np.testing.assert_allclose(centre, axes.lines[0].get_xydata()[0], atol=1e-9)
    assert "(a maximin design)" in methods(report_data(study_of(job), result.design), result.metrics, "1")


def test_an_unfinished_singular_result_says_so_and_drops_stale_figures(plain, tmp_path):
    _, _, result = plain
    summary = {key: value for key, value in result.summary.items() if key not in ("upper_bound", "gap")}
    summary = {key: value for key, value in summary.items() if key not in ("gain", "contrasts")}
    summary |= {"finished": False, "stopped_by": "the wall time", "value": None, "min_phi": 0.0}
    empty = {"designs": 0 * result.designs, "phi": replace(result.phi, values=0 * result.phi.values)}
    save_result(tmp_path / "result.h5", replace(result, summary=summary, history=result.history * np.nan, **empty))
    (tmp_path / "figures").mkdir()
    for name in ("convergence.png", "mine.png"):
        (tmp_path / "figures" / name).touch()
    text = words(write_report(tmp_path))
    assert text.index("This search is unfinished") < text.index("cannot estimate every condition")
    assert "Proven" not in text
    assert "Loss: for some shapes of response, this design shows nothing" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert not (tmp_path / "figures" / "convergence.png").exists()
    assert (tmp_path / "figures" / "mine.png").exists()


def test_a_result_of_the_first_release_gets_todays_opening_and_power(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored/v1/result.h5", tmp_path)
    text = words(write_report(tmp_path, tsnr=80, effect=0.2, spread=0.3))
    assert text.index("A typical random design needs") < text.index("learner guesses") < text.index("on a grid of")
    assert "an effect of 0.2% and a spread of 0.3%" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_folder_without_a_result_is_refused(tmp_path):
    with pytest.raises(distsearch.InputError, match=r"holds no result\.h5"):
        write_report(tmp_path)
    assert not list(tmp_path.iterdir())
