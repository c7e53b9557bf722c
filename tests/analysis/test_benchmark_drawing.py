import json
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy import stats

from analysis.benchmark import group_study, guessing, learner
from analysis.benchmark.entrants import bits_of_a_pick, scores_of
from distsearch import load_job
from distsearch.fmri.kernels.trials.event_table import KIND, PAUSES
from distsearch.job.read import load_study

PLAIN = {
    "analysis": {"model": "spm"},
    "experiment": {"tr": 2, "lead_out": 12, "iti": [2, 4]},
    "trials": [{"names": ["a", "b"], "count": 30, "duration": 1}],
    "objective": {"contrasts": ["a - b"]},
    "noise": {"high_pass": 128.0},
    "hrf": {"time_to_peak": [6.0, 6.4], "time_to_onset": 0.0},
    "search": {"generations": 1},
}
TINY = PLAIN | {"trials": [{"names": ["a", "b"], "count": 8, "duration": 1}]}


@pytest.fixture(autouse=True)
def few_random_designs(monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", (9,))


@pytest.mark.parametrize("has_rule", [False, True])
def test_the_learner_finds_a_pause_that_tells_the_trial_after_next_and_nothing_in_shuffles(has_rule):
    trials, rng = load_study(PLAIN).designs, np.random.default_rng(0)
    designs = [trials.random(rng) for _ in range(24)]
    for genes in map(trials.genes, designs if has_rule else ()):
        genes[:, PAUSES] = 2_000_000 * (1 + np.roll(genes[:, KIND], -2))
    found = learner.foreseen(trials, designs)
    assert len(found) == 2
    assert max(found.values()) == pytest.approx(0.93 if has_rule else 0, abs=0.07 if has_rule else 0.02)


def test_quick_shuffles_keep_the_rules_and_every_pool():
    events = [{"name": "cue", "duration": 1, "pause": [1, 2, 3]}, {"name": "late", "duration": 1, "modulators": ["x"]}]
    kinds = [{"names": "a", "count": 6, "duration": 1}, {"names": "b", "count": 6, "events": events}]
    kinds[1]["values"] = {"x": [1, 2, 3]}
    job = PLAIN | {"trials": kinds, "constraints": {"max_repeats": 2}, "objective": {"contrasts": ["a - late"]}}
    genomes = load_study(job | {"experiment": PLAIN["experiment"] | {"runs": 2}}).designs.genomes
    shuffles = list(guessing.quick_shuffles(genomes, genomes.random(np.random.default_rng(0)), 400))
    assert not any(genomes.broken_by(genes) for genes in shuffles[::10])
    firsts = Counter(genes[genes[:, KIND] == 1][0, PAUSES] for genes in shuffles)
    assert len(firsts) == 3 and stats.chisquare(list(firsts.values())).pvalue > 0.001


def test_the_finalists_hold_the_best_shuffle(monkeypatch):
    monkeypatch.setattr(guessing, "FINALISTS", 3)
    study = load_study(TINY)
    design = study.designs.random(np.random.default_rng(0))
    shuffles = guessing.quick_shuffles(study.designs.genomes, study.designs.genes(design), 40)
    best = max(scores_of(study, genes.ravel()).least_gain for genes in shuffles)
    assert guessing.best_shuffle(study.job, design, 40) == pytest.approx(best, rel=1e-3)


def test_a_picks_bits_are_the_divergence_of_its_rank():
    chances = np.diff(np.linspace(0, 1, 100_001) ** 20)
    assert bits_of_a_pick(20, 4) == pytest.approx(stats.entropy(chances, np.ones(len(chances)), base=2) / 4, rel=1e-4)


def test_guessing_reports_its_draws_and_goes_on_from_what_it_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(guessing, "job_for", lambda name: load_job(TINY | {"search": {"generations": 1, "designs": 4}}))
    monkeypatch.setattr(guessing, "RANDOM_DESIGNS", 8)
    monkeypatch.setattr(guessing, "foreseen", lambda trials, designs: {"this": 0.01, "that": len(designs) / 100})
    table = guessing.measure(tmp_path, ["tiny"])
    summary = json.loads((tmp_path / "tiny/summary.json").read_text())
    _, bits, foreseen, gain = map(float, table.splitlines()[-1].replace("(not mixed)", "").split("|")[2:6])
    assert (bits, foreseen) == pytest.approx((summary["information"]["bits"], 0.04), abs=1e-3)
    assert gain == pytest.approx(np.mean([each["value"] for each in summary["designs"]]), abs=2e-3)
    monkeypatch.setattr(guessing, "finished_run", None)
    assert guessing.measure(tmp_path, ["tiny"]) == table


def test_a_persons_bias_and_error_are_those_of_a_fit_to_simulated_scans():
    trials, rng = load_study(TINY).designs, np.random.default_rng(0)
    [run] = trials.planned(trials.random(rng))
    onsets, is_a = np.array([(trial.events[0].onset, trial.name == "a") for trial in run.trials]).T
    times = 2.0 * np.arange(run.scans)

    def signal(heights, onsets=onsets, times=times):
        return compute_regressor(np.array([onsets, np.ones(len(onsets)), heights]), "spm", times, oversampling=100)[0]

    peak = signal([1.0], [0.0], np.arange(0, 30, 0.5)).max()
    drift = np.cos(np.pi * np.outer(np.arange(run.scans) + 0.5, [0, 1, 2]) / run.scans)
    columns = np.hstack([signal(is_a) / peak, signal(1 - is_a) / peak, drift])
    precision = np.linalg.inv(0.65 * np.exp(-abs(times - times[:, None]) / 5) + 0.35 * np.eye(run.scans))
    covariance = np.linalg.inv(columns.T @ precision @ columns)
    heights = [1 + 0 * is_a, 1 + 0.5 * np.r_[0, is_a[:-1]], 1 + 0.5 * np.r_[0, 0, is_a[:-2]]]
    heights.append(np.interp(onsets, onsets[[0, -1]], [1, 0.5]))
    betas = covariance @ columns.T @ precision @ np.hstack(list(map(signal, heights))) / peak
    fit = group_study.fitted([run], {"a": 1, "b": -1}, 2.0, high_pass=0.8 * times[-1])
    assert fit.biases == pytest.approx(betas[0] - betas[1], abs=0.005)
    assert fit.error == pytest.approx(np.sqrt(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]), rel=0.02)


def test_false_findings_come_at_the_rate_that_the_noncentral_t_gives():
    rates = group_study.false_findings([group_study.Fit([0.0, 0.1], 0.2)] * 20, 12)
    edge = stats.t.ppf(0.975, 11)
    assert rates == pytest.approx([0.05, stats.nct.sf(edge, 11, 0.5 * np.sqrt(12))], abs=0.01)


def test_the_group_study_fits_a_cohorts_own_files(tmp_path, monkeypatch):
    settings = {"AX_CPT": TINY, "RANDOM_ORDERS": 3, "GROUPS": (2, 3), "STUDIES": 2000}
    settings["COHORTS"] = {"drawn": {"cohort": {"participants": 3, "balance": False}}}
    for name, value in settings.items():
        monkeypatch.setattr(group_study, name, value)
    rows = [line.split(" | ") for line in group_study.measure(tmp_path, ["ax-cpt"]).splitlines()[-2:]]
    assert [row[1] for row in rows] == ["random orders", "drawn"]
    assert all(3 <= int(rate) <= 7 for row in rows for rate in row[2].replace("%", "").split(","))
    assert len({fit.error for fit in group_study.pool_of("ax-cpt", "drawn", tmp_path)}) == 3


def test_a_stopped_run_is_not_kept_as_a_measurement(tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.benchmark.common.run", lambda job, out: SimpleNamespace(finished=False))
    with pytest.raises(SystemExit, match="was stopped"):
        group_study.pool_of("ax-cpt", "balanced", tmp_path)
    assert not list(tmp_path.iterdir())
