"""Time courses and lists of models: both scorers against whole matrices, and what a search makes of them."""

from types import SimpleNamespace

import numpy as np
import pytest
from trials import dense_glm, dense_trials
from trials.tasks import JOBS, searched, simple

import distsearch
from distsearch.errors import InputError
from distsearch.fmri.criteria import Findings
from distsearch.fmri.designs.trials import annealing
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.job.read import load_job, load_study
from distsearch.job.study.study import designs_of
from distsearch.store.versions import job_version, least_version

pytestmark = pytest.mark.usefixtures("few_random_designs")
ON_STEPS = {"tr": 2.0, "time_step": 1.0, "iti": {"min": 1.0, "mean": 3.0, "max": 9.0}}
LIST = ["spm", "fsl-gamma + derivative", "afni-block"]


def course(fields, model="tent", window=(0.0, 9.0), step=3.0, **sections):
    return fields | {"analysis": {"model": model, "window": list(window), "step": step}} | sections


COURSES = {
    "bins": course(simple(20, ON_STEPS), "fir", (0.0, 11.0), 1.0, objective={"contrasts": ["a - b", "a", "b"]}),
    "before the onset": course(simple(20, ON_STEPS), "fir", (-4.0, 36.0), 4.0, noise={"rho": [0.2, 0.4]}),
    "outcomes": course(JOBS["outcomes and modulators"], window=(1.0, 7.0)),
    "determinant": course(JOBS["a free pool and unequal runs"], window=(0.0, 16.0), step=2.0),
}


def dense_phi(fields, study, design, rho):
    """The curves by interpolation between unit vectors, or by NumPy's own bins."""
    (first, last), step = fields["analysis"]["window"], fields["analysis"]["step"]
    edges, is_fir = np.arange(first, last + step / 2, step), fields["analysis"]["model"] == "fir"

    def response(model, lags, duration, shape):
        if is_fir:
            return np.eye(len(edges) + 1)[np.digitize(lags.round(6), edges)][:, 1:-1]
        return np.column_stack([np.interp(lags.round(6), edges, unit, left=0, right=0) for unit in np.eye(len(edges))])

    reference = SimpleNamespace(response=response, residual_precision=dense_glm.residual_precision)
    table, curves = dense_trials.read(study.designs.text(design)), len(edges) - is_fir
    gram = dense_trials.gram(fields, study.model, table, rho, None, reference=reference, curves=curves)
    rows = np.kron(study.model.contrast_matrix, np.eye(curves))
    covariance = rows @ np.linalg.solve(gram, rows.T)
    return np.linalg.det(covariance) ** (-1 / len(rows)) if study.model.optimality == "D" else 1 / covariance.trace()


@pytest.mark.parametrize("name", COURSES)
def test_both_scorers_give_a_time_course_its_dense_phi(name):
    study = load_study(COURSES[name])
    design, grid = study.designs.random(np.random.default_rng(1)), study.glm_baseline.grid
    expected = np.array([[dense_phi(COURSES[name], study, design, rho)] for rho in grid.rhos])
    runs, scorer = study.designs.events(design), study.designs.scorer(grid)
    assert EventScorer(study.model, runs).phi(grid) == pytest.approx(expected, rel=1e-6)
    assert scorer.phi(design) == pytest.approx(expected, rel=1e-6)
    assert study.model.phi(scorer.grams(design), grid.thetas) == pytest.approx(expected[:, 0], rel=1e-6)
    assert EventScorer(designs_of(study.designs.key()).model, runs).phi(grid) == pytest.approx(expected, rel=1e-6)


def test_a_design_that_cannot_estimate_a_lag_has_no_precision():
    model = load_study(course(simple(20, ON_STEPS), "fir", (0.0, 8.0), 1.0, objective={"contrasts": ["a"]})).model
    rng = np.random.default_rng(0)
    onsets, labels = np.sort(rng.choice(200, 50, replace=False)).astype(float), rng.integers(1, 3, 50)
    assert GlmScorer(model, [Events.plain(onsets, 0 * onsets, labels, 110)], 0.0).phi(np.ones((1, 1))) > 0
    onsets[labels == 2] -= onsets[labels == 2] % 2  # so that no scan is an odd number of seconds after one
    scorer = GlmScorer(model, [Events.plain(onsets, 0 * onsets, labels, 110)], 0.0)
    assert scorer.phi(np.ones((1, 1))) == 0
    assert scorer.estimable.tolist() == [[True] * 8, [True, False] * 4]


def test_the_determinant_of_hundreds_of_precise_lags_does_not_underflow():
    phi = TimeCourse(False, 0.0, 20.0, 1.0).phi(np.eye(15), "D", 50 * np.eye(300)[None], np.zeros((1, 15)))
    assert phi == pytest.approx([50])


def test_a_list_of_models_is_each_of_them_in_turn():
    fields = simple(hrf={"time_to_peak": [5.0, 6.0], "time_to_onset": 1.0}, noise={"rho": [0.2, 0.3]})
    study, *alone = (load_study(fields | {"analysis": {"model": model}}) for model in (LIST, *LIST))
    design = study.designs.random(np.random.default_rng(3))
    runs = study.designs.events(design)
    gains = np.concatenate([each.glm_baseline.score(runs)[0] / each.glm_baseline.median_phi for each in alone])
    assert study.criterion.objective(Findings()).survey(design).values[:, 0] == pytest.approx(gains, rel=1e-4)
    assert study.criterion.aim(Findings()).value(EventScorer(study.model, runs)) == pytest.approx(gains.min())


@pytest.mark.parametrize("fields", [*COURSES.values(), simple(analysis={"model": LIST})], ids=[*COURSES, "a list"])
def test_an_anneals_running_score_is_the_objective_of_its_design(fields, monkeypatch):
    study, rng, stage, levels = load_study(fields), np.random.default_rng(0), annealing.run_trial_stage, []
    objective = study.criterion.objective(Findings())

    def checked(templates, rules, exact, *others):
        counts = stage(templates, rules, exact, *others)
        settings, table = others[-3], others[-1].table
        loss = annealing.score_exactly(templates, exact, table, np.zeros((0, 2), np.int64), settings, -np.inf)[1]
        scale = exact.soft_min.scale[0, 0, 0] / objective.reference[0, 0]
        levels.append((scale / loss, objective.value(table.genes[0].copy()), counts[2]))
        return counts

    monkeypatch.setattr(annealing, "run_trial_stage", checked)
    annealer = annealing.TrialAnnealer(objective, study.designs.genomes)
    start = study.designs.genomes.random(rng)
    annealer.run(start, annealing.Cooling(0.3, 0.01, 60 * annealer.sweep_work, 2), rng, np.empty(0))
    running, afresh, accepted = np.transpose(levels)
    assert running == pytest.approx(afresh, rel=0.02)  # a search cuts the whitening filter short
    assert accepted.sum() > 50
    assert afresh[-1] > 1


def test_a_search_for_a_time_course_beats_random_designs_and_is_exported_in_afnis_words(tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.EFFORT", 20)
    fields = searched(COURSES["bins"]) | {"search": {"generations": 1}, "power": {"tsnr": 80.0}}
    result = distsearch.run(fields, tmp_path)
    assert result.min_phi == pytest.approx(dense_phi(fields, load_study(fields), result.design, None), rel=1e-6)
    assert result.summary["glm"]["least_gain"] > 1.05
    assert (result.summary["power"]["lag"], result.summary["glm"]["window"]) == (5, [0, 11])
    assert "'TENT(0,10,11)'" in " ".join(distsearch.export(tmp_path, "afni", tmp_path / "afni").notes)
    page = distsearch.write_report(tmp_path).read_text()
    assert "No shape of the haemodynamic response was assumed" in page
    assert "time to peak" not in page.lower()


def test_a_window_ends_on_a_whole_scan_unless_it_has_a_step_of_its_own():
    analysis = load_study(simple(30, {"tr": 1.2}, analysis={"model": "tent"})).model.analysis
    assert analysis.words == "a GLM with AFNI's TENT(0,20.4,18) time course"
    assert analysis.lags[analysis.main] == pytest.approx(4.8)


@pytest.mark.parametrize("analysis", [{"model": "tent"}, {"model": "afni-gam"}, {"model": ["spm", "glover"]}])
def test_an_older_release_is_told_that_it_cannot_read_a_new_model(analysis):
    dump = load_job(simple(30, analysis=analysis)).model_dump()
    assert (dump["analysis"], job_version(dump)) == (analysis, 5)
    if isinstance(analysis["model"], str):
        assert least_version({"setting": load_study(dump).designs.key()}) == 5


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (course(simple(), window=(0.0, 10.0)), "analysis.window: .* End it at 9 s"),
        (course(simple(), window=(8.0, 2.0)), r"analysis.window: .*\[first, last\]"),
        (course(simple(), step=0.05, window=(0.0, 20.0)), "802 columns"),
        (course(simple(), "spm"), 'analysis.window: is for the models "fir" and "tent"'),
        (course(simple(), "nonlinear"), 'analysis.window: is for the models "fir" and "tent"'),
        (course(simple(), objective={"criterion": "bayesian"}), "assumes none"),
        (course(simple(20), "fir"), 'every onset to lie on the steps of 3 s.* Use "tent"'),
        (course(simple(20, ON_STEPS | {"lead_in": 0.5}), "fir", step=1.0), "every onset to lie on the steps"),
        (course(simple(30, {"tr": 2.0, "iti": [1.0, 3.0]}), "fir", step=1.0), "cannot estimate every lag"),
        (simple(analysis={"model": ["spm", "tent"]}), "a list is of fixed responses"),
        (simple(analysis={"model": []}), "a list is of fixed responses"),
        (simple(analysis={"model": LIST}, objective={"criterion": "maximin"}), "is for one model"),
    ],
)
def test_what_a_time_course_or_a_list_cannot_do_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        load_study(fields).criterion.check_scans()
