from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.benchmark import __main__ as benchmark
from analysis.benchmark import entrants, experts, practice, price, templates
from analysis.benchmark.common import changed, with_keys
from analysis.benchmark.entrants import (
    best_of_random,
    from_onsets,
    random_design,
    random_efficiencies,
    scores_of,
)
from analysis.benchmark.templates_driver import inverse_covariance, keeps_rules, with_counts
from distsearch import InputError, evaluate, load_job, load_result
from distsearch.fmri.kernels.trials.event_table import PAUSES
from distsearch.job.read import load_study

JOB = """
experiment = { tr = 2, iti = 2, lead_out = 12, blocks = 2, rest = 10 }
trials = [{ names = ["a", "b"], count = 4, duration = 1 }]
objective.contrasts = [[1, 0], [0, 1], [-1, 1], [0.5, 0.5]]
hrf = { time_to_peak = [6.0, 6.4], time_to_onset = 0.0 }
search.generations = 1
analysis.model = "spm"
"""
EVENTS = [(3, "a"), (6, "b"), (10.5, "b"), (13, "a"), (16, "message"), (27, "b"), (30, "a"), (35, "b"), (38, "a")]
CUED = {
    "analysis": {"model": "spm"},
    "experiment": {"tr": 2, "lead_out": 12, "iti": {"law": "exponential", "min": 1, "mean": 2, "max": 6}},
    "trials": [
        {
            "names": ["a", "b"],
            "count": 6,
            "events": [{"name": "cue", "duration": 0.4, "pause": 3}, {"name": "{trial}", "duration": 1.2}],
        }
    ],
    "objective": {"contrasts": ["a - b"]},
    "constraints": {"max_repeats": 2},
    "hrf": {"time_to_peak": [6.0, 6.4], "time_to_onset": 0.0},
}


@pytest.fixture(autouse=True)
def few_random_designs(monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", (9,))


def given_folder(folder, events=EVENTS, duration=1):
    (folder / "task.toml").write_text(JOB)
    lines = "".join(f"{row},{onset},{name},{duration}\n" for row, (onset, name) in enumerate(events))
    (folder / "task_events_1.csv").write_text(f",onset,trial_type,duration\n{lines}")
    return load_job(folder / "task.toml"), folder / "task_events_1.csv"


def test_the_scores_are_those_that_evaluate_gives():
    study = load_study(CUED)
    design = study.designs.random(np.random.default_rng(0))
    metrics = evaluate(CUED, design)
    wanted = metrics["glm"]["contrasts"][0]["efficiency"], metrics["glm"]["least_gain"], metrics["predictability"]
    assert scores_of(study, design) == pytest.approx(wanted)


def test_a_design_gains_no_scans_by_a_long_last_pause():
    study = load_study(CUED)
    design = study.designs.random(np.random.default_rng(0))
    longer = design.copy()
    study.designs.genes(longer)[-1, PAUSES + 1] += 20_000_000
    assert scores_of(study, longer)[:2] == scores_of(study, design)[:2]


def test_the_random_pick_is_the_most_efficient(tmp_path):
    study = load_study(CUED)
    scores = [scores_of(study, random_design(study, index)) for index in range(8)]
    efficiencies, _ = random_efficiencies(study.job, 8, tmp_path / "kept.json")
    assert scores_of(study, best_of_random(study, efficiencies)) == max(scores)


def test_kept_efficiencies_serve_only_their_own_job(tmp_path):
    job, kept = load_job(CUED), tmp_path / "kept.json"
    values, seconds = random_efficiencies(job, 6, kept)
    assert random_efficiencies(job, 6, kept)[1] == seconds
    assert (random_efficiencies(with_keys(job, experiment={"lead_out": 30}), 6, kept)[0] != values).all()


def test_the_peer_is_given_the_jobs_noise_and_drift(monkeypatch):
    monkeypatch.setattr(templates, "FRESH_ORDERS", 1)
    study = load_study(CUED)
    given = templates.description(study, 0.5)
    white = study.model.noise(0.0).whiten(np.eye(given["scans"]))
    projected = study.model.drift_basis(given["scans"], 0.0).T @ white
    assert inverse_covariance(given) == pytest.approx(white.T @ white - projected.T @ projected, abs=1e-9)


def test_onsets_of_several_events_a_trial_give_the_design_back():
    trials = load_study(CUED).designs
    design = trials.random(np.random.default_rng(0))
    back = from_onsets(trials, trials.orders(design)[0].tolist(), trials.events(design)[0].onsets.tolist())
    np.testing.assert_array_equal(back[:-1], design[:-1])
    assert back[-1] == trials.genes(design)[:-1, PAUSES + 1].min()


def test_the_peers_templates_keep_the_time_between_onsets(monkeypatch):
    monkeypatch.setattr(templates, "FRESH_ORDERS", 1)
    given = templates.description(load_study(CUED), 0.5)
    assert given["templates"][1]["events"] == [
        {"category": "cue", "code": 0, "duration": 0.5},
        {"category": "b", "code": 2, "duration": 1.0},
    ]
    assert dict(given["inner_pauses"]) == pytest.approx({("cue", "a"): 2.9, ("cue", "b"): 2.9})
    assert given["iti"] == pytest.approx({"model": "exponential", "min": 1.2, "mean": 2.2, "max": 6.2})
    assert given["contrasts"] == [[0, 1, -1]]


def test_the_peer_is_held_to_the_jobs_rules(monkeypatch):
    monkeypatch.setattr(templates, "FRESH_ORDERS", 1)
    study = load_study(CUED | {"experiment": CUED["experiment"] | {"blocks": 2}})
    given, ordering = templates.description(study, 0.5), study.designs.task.ordering
    orders = np.random.default_rng(0).integers(2, size=(500, 12)).tolist()
    kept = [keeps_rules(given, order) for order in orders]
    assert any(kept)
    assert kept == [not ordering.broken_by([order]) for order in orders]


def test_the_peers_offspring_get_the_jobs_counts_by_the_fewest_changes():
    given, rng = {"blocks": [(6, [3, 2, 1], [3, 2, 1])] * 2}, np.random.default_rng(0)
    for order in rng.integers(3, size=(20, 2, 6)):
        mended = np.reshape(with_counts(given, order.ravel().tolist(), rng), (2, 6))
        for before, after in zip(order, mended, strict=True):
            assert np.bincount(after).tolist() == [3, 2, 1]
            assert (before != after).sum() == abs(np.bincount(before, minlength=3) - [3, 2, 1]).sum() / 2


def test_only_jobs_that_the_peer_can_express_are_put_to_it(monkeypatch):
    monkeypatch.setattr(templates, "FRESH_ORDERS", 1)
    described = [templates.description(load_study(job), practice.GRAINS[name]) for name, job in practice.jobs().items()]
    assert [len(given["templates"][0]["events"]) for given in described] == [1, 1, 3]
    with pytest.raises(ValueError, match="no outcomes, no rules but max_repeats"):
        templates.description(load_study(changed("tasks/stop-signal")), 0.5)


def test_the_experts_job_has_their_own_pauses(tmp_path):
    job, design = experts.own_job(*given_folder(tmp_path))
    trials = load_study(job).designs
    assert job.experiment.iti == [1.5, 1.5, 2, 2, 2, 3, 3.5, 4]
    assert trials.broken_by(design) == []
    assert trials.events(design)[0].onsets.tolist() == [onset for onset, name in EVENTS if name != "message"]


@pytest.mark.parametrize(
    ("events", "duration", "words"),
    [(EVENTS[1:], 1, "trials.count"), (EVENTS, 2, "durations"), ([*EVENTS[:5], (20, "b"), *EVENTS[6:]], 1, "a rest")],
)
def test_events_that_are_not_the_jobs_are_refused(tmp_path, events, duration, words):
    with pytest.raises(InputError, match=words):
        experts.own_job(*given_folder(tmp_path, events, duration))


def test_the_experts_part_reports_the_gain(tmp_path, monkeypatch):
    monkeypatch.setattr(experts, "two_workers", lambda: nullcontext(SimpleNamespace(map=map)))
    monkeypatch.setattr(experts, "compile_search", lambda folder: None)
    monkeypatch.setattr(entrants, "DRAWS", 2)
    monkeypatch.setattr(entrants, "RANDOM_DESIGNS", 10)
    plain, events = given_folder(tmp_path)
    (tmp_path / "task_events_2.csv").write_text(events.read_text().replace("10.5", "9"))
    monkeypatch.setattr(experts, "TASKS", {"task": experts.BatteryTask(".", {})})
    monkeypatch.setattr(experts, "battery_job", lambda counts: plain)

    def efficiencies(job, design):
        return [each["efficiency"] for each in evaluate(job, design)["glm"]["contrasts"]]

    picks = [experts.own_job(plain, file) for file in tmp_path.glob("*.csv")]
    best = np.max([efficiencies(*pick) for pick in picks], axis=0)
    _, theirs, ours = (
        line.split("|")[6:10] for line in experts.measure(tmp_path, tmp_path, ["task"]).splitlines()[2:5]
    )
    assert list(map(float, theirs)) == pytest.approx(best, rel=1e-3)
    job, result = experts.picks_of(experts.TASKS["task"], tmp_path)[0].job, load_result(tmp_path / "task")
    assert result.metrics.information.budget == entrants.bits_of_a_pick(10, 8)
    found = np.mean([efficiencies(job, design) for design in result.designs[:2]], axis=0)
    changes = [float(cell.split("(")[1].strip(" %)")) for cell in ours]
    assert changes == pytest.approx(100 * (found / best - 1), abs=0.06)


def test_the_batterys_jobs_have_their_own_trials_and_contrasts():
    study = load_study(experts.battery_job(experts.TASKS["stop-signal"].counts))
    assert study.designs.task.ordering.counts.tolist() == [[120, 60]]
    assert study.model.contrast_matrix.tolist() == [[1, 0], [0, 1], [-1, 1], [0.5, 0.5]]


def test_without_their_folder_the_experts_are_skipped_and_not_taken_for_done(tmp_path, capsys):
    benchmark.main(["--out", str(tmp_path), "--only", "experts"])
    assert "Skipped: it needs --experts DIR" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_a_subset_of_the_tasks_is_not_taken_for_the_whole(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "run", lambda job, out: out.mkdir(exist_ok=True))
    monkeypatch.setattr(price, "measure", lambda folder, names: f"measured {names}")
    for tasks in (["--tasks", "go-nogo"], [], ["--tasks", "flanker"]):
        benchmark.main(["--out", str(tmp_path), "--only", "price", *tasks])
    assert [line for line in capsys.readouterr().out.splitlines() if line and line != "## price"] == [
        "measured ['go-nogo']",
        "measured ['go-nogo', 'stroop', 'incentive-delay']",
        "Skipped: its tasks are go-nogo, stroop, incentive-delay.",
    ]


def test_the_released_part_on_the_peer_is_still_there(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "run", lambda job, out: None)
    monkeypatch.setattr(benchmark.peer, "measure", lambda folder, environment: f"{folder.name} in {environment}")
    benchmark.main(["--out", str(tmp_path), "--only", "peer", "--peer", "venv"])
    assert (tmp_path / "peer.md").read_text() == "## peer\n\npeer in venv\n"


def test_the_price_draws_a_runs_own_curve_and_marks_its_default(tmp_path, monkeypatch):
    monkeypatch.setattr(price, "changed", lambda name, **sections: load_job(entrants.TINY | sections))
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    found = price.price_of("tiny", tmp_path)
    curve, default, _, unlimited = price.draw([found]).axes[0].lines
    stored = load_result(tmp_path / "tiny").summary["information"]
    assert curve.get_xydata().tolist() == [[point["bits"], point["gain"]] for point in stored["curve"]]
    assert default.get_xydata().tolist() == [[stored["bits"], stored["mean_gain"]]]
    assert unlimited.get_ydata()[0] > stored["mean_gain"]


def test_practice_draws_at_the_bits_of_the_random_pick(tmp_path, monkeypatch):
    monkeypatch.setattr(practice, "searched", lambda job, out: job.constraints)
    default, equal, free = practice.ours("go-nogo", tmp_path).values()
    assert (default.max_bits, free.max_bits, free.max_predictability) == ("default", "none", "none")
    assert equal.max_bits == pytest.approx(np.log2(100_000 / np.e) / 189, rel=1e-4)
