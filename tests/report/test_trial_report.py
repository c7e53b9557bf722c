"""The summary, report and comparison of trial results."""

import html
import re

import dense
import numpy as np
import pytest

import distsearch
from distsearch.evaluation import diagnostics
from distsearch.evaluation.baselines import baselines_of
from distsearch.fmri.model.parameters import hemisphere
from distsearch.job.study.study import study_of
from distsearch.report import plots
from distsearch.report.page import report_data, write_report
from distsearch.report.rivals import rivals_of
from distsearch.report.sentences import number
from distsearch.report.terminal import run_lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

HRF = {"time_to_peak": [6.0, 6.2], "time_to_onset": 0.0}
CHOSEN = {
    "experiment": {"tr": 2.0, "iti": {"min": 0.5, "mean": 2.0, "max": 6.0}, "lead_out": 12.0},
    "trials": [{"names": ["a<b>left", "right"], "count": 20, "duration": 1.0}],
    "hrf": HRF,
    "constraints": {"max_predictability": 2},
    "search": {"generations": 1},
    "power": {"tsnr": 60.0, "effect": 0.3, "spread": 0.2},
}
RICH = {
    "experiment": {"tr": 2.0, "iti": [2.0, 4.0], "runs": 2, "blocks": 2, "rest": 10.0, "lead_out": 12.0},
    "trials": [
        {
            "names": "bet",
            "count": 12,
            "outcomes": {"won": 0.75, "lost": 0.25},
            "events": [
                {"name": "offer", "duration": 2.0, "pause": [1.0, 3.0], "modulators": ["stake"]},
                {"name": "{outcome}", "duration": 1.0},
            ],
            "values": {"stake": [1, 2, 5]},
        },
        {"names": "catch", "count": 4, "duration": 1.0},
    ],
    "constraints": {"max_repeats": {"catch": 1}, "not_first": ["catch"], "max_predictability": 2},
    "hrf": HRF | {"estimate": False},
    "search": {"generations": 1},
}


def words(page):
    body = re.sub(r"<style>.*</style>|<[^>]*>", " ", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(body).split())


@pytest.fixture(autouse=True)
def fewer_rivals(monkeypatch):
    monkeypatch.setattr("distsearch.report.rivals.BEST_OF", 100)
    monkeypatch.setattr("distsearch.evaluation.diagnostics.PARTICIPANTS", 60)


@pytest.fixture(scope="module")
def chosen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chosen")
    return folder, study_of(distsearch.load_job(CHOSEN)), distsearch.run(CHOSEN, folder)


def dense_worst(study, runs):
    return dense.phi(study.model, runs, study.space.grid(0.1, hemisphere(2, 0.01))).min()


def test_the_gain_is_split_between_the_pool_and_the_order(chosen):
    folder, study, result = chosen
    designs = [each.design for each in rivals_of(study, result.design)]
    pools = [sorted(study.designs.genes(design)[:, -1]) for design in designs]
    assert pools[0] == pools[2] == sorted(study.designs.task.pauses[0][0])
    assert pools[1] == sorted(study.designs.genes(result.design)[:, -1]) != pools[0]
    usual, shuffle, best = (dense_worst(study, study.designs.events(design)) for design in designs)
    assert best > usual
    text = words(page := write_report(folder))
    shown = re.search(
        r"typical random .*?(\S+) \(.*?the result .*?(\S+) \(.*?by Phi .*?(\S+) \(",
        text[text.index("Design Gain over") :],
    )
    assert list(map(float, shown.groups())) == pytest.approx([usual, shuffle, best], rel=2e-3)
    pool, order = map(float, re.search(r"precision by ([\d.]+), and the order .*? further ([\d.]+\d)", text).groups())
    assert (pool, order) == pytest.approx((shuffle / usual, result.min_phi / shuffle), abs=0.007)
    assert "chosen for precision within 0.5 to 6 s, with a mean of 2 s" in text
    table = np.genfromtxt(folder / "design.tsv", names=True, delimiter="\t")
    shortest, share = re.search(r"the pause between trials was ([\d.]+) s in (\d+)% of cases", text).groups()
    assert float(shortest) == table["pause"].min()
    assert int(share) == round(100 * np.mean(table["pause"] == float(shortest)))
    assert "realised" not in text
    assert "<b>" not in page.read_text(encoding="utf-8")


def test_the_summary_opens_with_gain_and_predictability_and_has_the_jobs_power(chosen):
    folder, _, result = chosen
    lines = run_lines(result.metrics, folder)
    order = ["in a GLM with SPM's", "by worst-case precision in the nonlinear fit", "Predictability"]
    assert lines[1].startswith("Gain") and order[0] in lines[1]
    assert sorted(order, key="\n".join(lines).index) == order
    assert any("temporal SNR of 60" in line for line in lines)
    evaluated = distsearch.evaluate(CHOSEN, folder / "design.tsv")
    assert all(evaluated[key] == result.summary[key] for key in ("glm", "gain", "contrasts", "power"))


def test_compare_meets_the_reports_typical_design(chosen):
    folder, study, result = chosen
    distsearch.compare(folder, [folder / "design.tsv"], random=1000)
    entries = {entry.kind: entry for entry in distsearch.load_comparison(folder).entries}
    assert np.array_equal(entries["typical"].design, baselines_of(study).typical)
    assert entries["typical"].min_phi == pytest.approx(result.summary["gain"]["measures"][0]["random"])
    assert entries["own"].min_phi == entries["result"].min_phi > entries["shuffle"].min_phi
    assert entries["result"].predictability == result.summary["predictability"]
    assert entries["random-kept"].predictability <= 2
    assert entries["random-kept"].min_phi <= entries["random-phi"].min_phi


def test_outcomes_modulators_and_a_known_shape_are_described(tmp_path):
    result, study = distsearch.run(RICH, tmp_path), study_of(distsearch.load_job(RICH))
    text = words(write_report(tmp_path))
    phrases = [
        "offer (2 s; modulated by stake), a pause (1 or 3 s) and then won or lost (1 s)",
        "0.75 (won) and 0.25 (lost)",
        "4 blocks of 8, 10 s apart",
        "no two trials of catch in a row",
        "takes as known the shape",
        "all of the gain is from the order",
    ]
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(nan|inf|None|relative amplitudes|estimated too)\b", text)
    rng, grid = np.random.default_rng(0), study.space.grid(1.0, np.zeros((1, 5)))
    draws = [study.designs.drawn_events(result.design, rng) for _ in range(60)]
    found = [diagnostics.least_phi(study.model, grid, runs)[0] for runs in draws]
    assert found[:3] == pytest.approx([dense.phi(study.model, runs, grid).min() for runs in draws[:3]], rel=1e-6)
    assert f"realised precision has a median of {number(np.median(found))}" in text
    assert np.median(found) < result.min_phi


def test_the_learner_is_given_the_pause_before_each_trial():
    study = study_of(distsearch.load_job(RICH))
    design = study.designs.random(np.random.default_rng(0))
    kinds, pauses = study.designs.trial_order(design)
    for run, order, before in zip(study.designs.planned(design), kinds, pauses, strict=True):
        assert [("bet", "catch")[kind] for kind in order] == [trial.name for trial in run.trials]
        assert before[1:].tolist() == [trial.events[-1].pause for trial in run.trials[:-1]]


def test_a_histogram_counts_every_pause(chosen):
    _, study, result = chosen
    (pool,) = report_data(study, result.design).pauses()
    (bars,) = plots.pause_histograms([pool]).axes[0].containers
    assert sum(bars.datavalues) == 40
    assert np.average([bar.get_center()[0] for bar in bars], weights=bars.datavalues) == pytest.approx(2.0, abs=0.1)
