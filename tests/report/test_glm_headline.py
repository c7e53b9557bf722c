"""The GLM's gain in summaries, pages and comparisons, and the sentences that carry it."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import distsearch
from distsearch.evaluation.glm_gain import least_gain, over_source
from distsearch.job.read import load_study
from distsearch.report.comparison import comparison_lines
from distsearch.report.page import report_data
from distsearch.report.sections.verdict import headline
from distsearch.report.sentences import gain_percent
from distsearch.report.terminal import run_lines
from distsearch.summary.upgrade import upgraded

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

FACTORS = {"mood": ["sad", "glad"], "load": ["low", "high"]}
PICTURES = [f"<i>{number}.png" for number in range(24)]
JOB = {
    "experiment": {"tr": 2.0, "iti": {"min": 1.0, "mean": 3.0, "max": 7.0}, "lead_out": 12.0},
    "trials": [{"names": FACTORS, "count": 6, "duration": 1.0, "values": {"picture": PICTURES}}],
    "analysis": {"model": "spm"},
    "hrf": {"time_to_peak": [5.0, 6.0], "time_to_onset": 1.0},
    "objective": {"contrasts": ["sad - glad", "high - low"]},
    "search": {"generations": 1},
    "report": {"title": "Mood <b>& load"},
}
RANDOM = 51


@pytest.fixture(scope="module", autouse=True)
def few_random_designs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", [RANDOM])
        yield


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("glm")
    return folder, distsearch.run(JOB, folder)


def test_gains_are_over_the_median_random_design_at_each_shape(found):
    _, result = found
    study, rng, glm = load_study(JOB), np.random.default_rng(0), result.summary["glm"]
    grid, designs = study.glm_baseline.grid, [study.designs.random(rng) for _ in range(RANDOM)]
    for contrasts, entry in ((["sad - glad", "high - low"], glm), (["high - low"], glm["contrasts"][1])):
        # The search's compiled scorer shares no sums with the summary's.
        scorer = load_study(JOB | {"objective": {"contrasts": contrasts}}).designs.scorer(grid)
        gains = scorer.phi(result.design) / np.median([scorer.phi(each) for each in designs], axis=0)
        assert (entry["least_gain"], entry["most_gain"]) == pytest.approx((gains.min(), gains.max()), rel=1e-3)
    runs = study.designs.events(result.design)
    assert least_gain(study, runs) == glm["least_gain"] == pytest.approx(result.summary["value"])
    assert over_source(study, runs, 2 * runs, result.metrics.glm).contrasts[1].gain.least_gain == pytest.approx(0.5)


def test_the_summary_names_a_rho_only_for_noise_that_has_one(found, tmp_path):
    _, result = found
    autoregressive = distsearch.run(JOB | {"noise": {"rho": 0.2}}, tmp_path)
    assert "rho" not in " ".join(run_lines(result.metrics, "out", verbose=True))
    assert "rho 0.2" in " ".join(run_lines(autoregressive.metrics, "out", verbose=True))


def test_a_trial_job_has_no_bound_whatever_its_criterion(found):
    assert found[1].summary["bound_note"].endswith("the proof is for slot designs only.")


def test_the_summary_and_the_page_lead_with_the_gain_in_the_labs_own_names(found):
    folder, result = found
    opening = f"Gain: at least {gain_percent(result.summary['glm']['least_gain'])} over a random design"
    assert run_lines(result.metrics, folder)[1].startswith(opening)
    page = distsearch.write_report(folder, tsnr=80, effect=0.3, spread=0.2, people=30, trial_spread=0.3).read_text()
    text = " ".join(html.unescape(re.sub(r"(?s)<head>.*</head>|<[^>]*>", " ", page)).split())
    assert text.startswith(f"Mood <b>& load {opening}")
    phrases = [*PICTURES, "Power with 30", "(LSS)", "each combination of mood (sad, glad) and load (low, high)"]
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"<[bi]>", page) and not re.search(r"\b(nan|inf|None|nonlinear fit)\b", text)
    links = re.findall(r'href="#([^"]*)"', page)
    assert len(links) > 5 and all(page.count(f'id="{link}"') == 1 for link in links)
    assert '<details class="section" id="diagnostics">' in page


def test_another_result_is_scored_on_its_own_timing_under_this_analysis(found, tmp_path):
    folder, _ = found
    reordered = [JOB["trials"][0] | {"names": {"mood": ["glad", "sad"], "load": ["low", "high"]}}]
    timing = {"experiment": JOB["experiment"] | {"tr": 1.0, "iti": [4.0, 5.0, 6.0]}, "trials": reordered}
    theirs = distsearch.run(JOB | timing | {"objective": {"contrasts": ["sad_low"]}}, tmp_path)
    comparison = distsearch.compare(folder, [tmp_path], random=3)
    other = distsearch.load_comparison(folder).entries[1]
    alone = distsearch.evaluate(JOB | timing, theirs.design)
    assert (other.kind, other.minutes) == ("other", pytest.approx(alone["gain"]["minutes"]))
    assert other.min_phi == pytest.approx(alone["min_phi"])
    assert other.least_gain > alone["glm"]["least_gain"]  # the yardstick is the shorter job's
    assert "least gain a minute" in comparison_lines(comparison)[1]
    with pytest.raises(distsearch.InputError, match="no regressor named 'sad_low'"):
        distsearch.compare(folder, [Path(__file__).parents[1] / "stored/v2"])


def test_regressors_are_shown_event_by_event_in_the_colour_of_their_kind():
    events = [{"name": "cue_{trial}", "duration": 1.0, "pause": [1.0, 2.0]}, {"name": "{trial}", "duration": 1.0}]
    study = load_study(JOB | {"trials": [{"names": ["win", "loss"], "count": 8, "events": events}], "objective": {}})
    labels = report_data(study, study.designs.blank).labels()
    assert [label.name for label in labels] == ["cue_win", "cue_loss", "win", "loss"]
    assert all(study.model.experiment.conditions[label.index] == label.name for label in labels)
    assert labels[0].colour == labels[2].colour != labels[1].colour == labels[3].colour
    assert study.designs.task.pools[1].name == "the pause after cue"


def gains(least, most, second):
    contrasts = [
        {"name": "a", "least_gain": 1.5, "most_gain": 1.6},
        {"name": "b", "least_gain": second, "most_gain": 1.2},
    ]
    return {"least_gain": least, "most_gain": most, "contrasts": contrasts}


def headline_with(name, glm, source=None):
    stored = distsearch.load_result(Path(__file__).parents[1] / "stored/v4" / name)
    gain = {"minutes": 10.0, "random_design_minutes": 10.0, "measures": []}
    summary = stored.summary | {"gain": gain, "glm": stored.summary["glm"] | glm, "source": source}
    return " ".join(headline(upgraded(summary, stored.job)))


@pytest.mark.parametrize(
    ("glm", "source", "expected", "absent"),
    [
        (gains(1.289, 1.4, 1.0), None, "Gain: at least +28% over a random design", "lose"),
        (gains(1.289, 1.4, 1.0), None, "needs 12.8 min or more", "too small"),
        (gains(14.0, 15.0, 1.0), None, "Gain: at least +900% over", "needs"),
        (gains(1.02, 1.04, 1.0), None, "too small to matter", "needs"),
        (gains(1.02, 1.3, 1.0), None, "some shapes gain up to +30%", "needs"),
        (gains(0.921, 1.1, 1.0), None, "Loss: -8% against a random design", "Gain"),
        (gains(1.2, 1.3, 0.9), None, 'The contrast "b" (-10% to +20%) loses', '"a"'),
        (gains(0.0, 1.3, 1.0), None, "shows nothing of a contrast", "Gain"),
        (gains(None, None, None), None, "Gain: not known", "at least"),
        (gains(1.2, 1.3, 1.0), gains(0.9, 0.95, 1.0), "Loss: -10% against your own design", "over your"),
    ],
)
def test_the_headline_is_plain_about_losses_and_small_gains(glm, source, expected, absent):
    text = headline_with("glm", glm, source)
    assert expected in text and absent not in text


def test_a_cohorts_loss_is_a_loss_and_only_a_clear_gain_is_claimed_for_all():
    loss = headline_with("cohort", gains(0.9, 0.95, 1.0))
    assert loss.startswith("Loss: -10% against a random design in the participant who gains least")
    assert "too small" not in loss
    assert "+20% over a random design for each of 2 participants" in headline_with("cohort", gains(1.2, 1.3, 1.0))
