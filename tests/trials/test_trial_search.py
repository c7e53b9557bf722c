"""The trial search: its running sums, its results against brute force, and all that a run offers."""

import json
from dataclasses import replace
from itertools import permutations

import h5py
import numpy as np
import pytest
from trials import dense_trials
from trials.tasks import GLM_JOBS, JOBS, job, searched, simple, space

import distsearch
from distsearch.fmri.designs.trials import annealing
from distsearch.fmri.designs.trials.problem import EFFORT
from distsearch.fmri.model.parameters import Grid
from distsearch.fmri.model.scorer import EventScorer
from distsearch.job.read import load_study
from distsearch.workflow.cache_tasks import verify_cache
from distsearch.workflow.phases.proof import verify

QUICK = {"generations": 1}


@pytest.fixture(autouse=True)
def short_anneals(monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.EFFORT", 40)
    monkeypatch.setattr("distsearch.fmri.designs.glm_baseline.COUNTS", (25,))


def dense_phi(fields, model, text, place):
    shape = np.array([place["time_to_peak"], place["time_to_onset"]])
    return dense_trials.phi(
        model, dense_trials.gram(fields, model, dense_trials.read(text), place["rho"], shape), place["theta"]
    )


@pytest.mark.parametrize("name", GLM_JOBS)
def test_the_searchs_scorer_gives_the_reported_phi_under_a_glm(name):
    study = load_study(GLM_JOBS[name])
    trials, grid = study.designs, study.space.grid(1.0, np.zeros((1, study.model.regressors)))
    design, scorer = trials.random(np.random.default_rng(0)), trials.scorer(grid)
    expected = EventScorer(study.model, trials.events(design)).phi(grid)
    assert expected.min() > 0
    assert scorer.phi(design) == pytest.approx(expected, rel=0.1 if "self-paced" in name else 1e-4)
    unpacked = study.model.phi(scorer.grams(design), grid.thetas.repeat(len(expected), axis=0))
    assert unpacked == pytest.approx(scorer.phi(design)[:, 0], rel=1e-9)


@pytest.mark.parametrize("name", JOBS | GLM_JOBS)
def test_after_thousands_of_moves_the_running_sums_are_those_from_nothing(name, monkeypatch):
    study, rng, stage, accepted = (
        load_study(searched((JOBS | GLM_JOBS)[name])),
        np.random.default_rng(0),
        annealing.run_trial_stage,
        [],
    )
    trials, objective = study.designs, study.designs.worst_case(study.space, False)
    genomes, scorer = trials.genomes, objective.scorer

    def checked(templates, rules, exact, surrogate, penalty, moves, settings, stream, chain):
        counts = stage(templates, rules, exact, surrogate, penalty, moves, settings, stream, chain)
        genes, blocks, tests = chain.table.genes[0].copy(), len(exact.sums.gram), genomes.predictability.tests
        scorer.load(genes, exact.hrf, fresh := scorer.new_sums(blocks, blocks), scorer.new_table(), 0, blocks)
        np.testing.assert_allclose(exact.sums.gram, fresh.gram, atol=1e-5 * fresh.gram.max())  # short power series
        np.testing.assert_allclose(exact.sums.columns, fresh.columns, atol=1e-3)
        numbers = genomes.predictability.numbers(genes)[0]
        null = replace(tests.null_distribution(genes[:, 0], numbers, True), short=chain.patterns.short)
        tests.load(patterns := tests.new_patterns(), genes[:, 0], numbers, null)
        np.testing.assert_allclose(chain.patterns.sums, patterns.sums, atol=1e-7)
        distances = np.bincount(penalty.test_of, penalty.precision * (patterns.sums - penalty.mean) ** 2)
        np.testing.assert_allclose(penalty.distance[0], distances, atol=1e-6)
        assert not genomes.broken_by(genes)
        accepted.append(counts[2])
        return counts

    monkeypatch.setattr(annealing, "run_trial_stage", checked)
    annealer = annealing.TrialAnnealer(objective, genomes)
    annealer.run(genomes.random(rng), annealing.Cooling(2.0, 0.05, 400 * annealer.sweep_work, 2), rng, np.empty(0))
    assert sum(accepted) > 300


@pytest.mark.parametrize("name", JOBS)
def test_a_result_keeps_its_rules_and_is_read_back_the_same(name, tmp_path):
    fields = searched(JOBS[name]) | {"search": QUICK}
    result, study = distsearch.run(fields, tmp_path), load_study(fields)
    again = distsearch.evaluate(fields | {"search": {"seed": 9}}, tmp_path / "design.tsv")
    assert again["broken_constraints"] == []
    assert (again["min_phi"], again["predictability"]) == (result.min_phi, result.summary["predictability"])
    assert result.summary["predictability"] <= study.designs.task.max_predictability
    assert result.phi.values.min() == result.min_phi >= result.summary["refined_min_phi"]
    rng, ranking = np.random.default_rng(0), study.designs.ranking(study.space)
    assert result.fitness[0] > np.median([ranking.value(study.designs.random(rng)) for _ in range(30)])
    if "self-paced" not in name:
        expected = dense_phi(fields, study.model, (tmp_path / "design.tsv").read_text(), result.summary["worst"])
        assert result.min_phi == pytest.approx(expected, rel=1e-4 if "response times" in name else 1e-6)
    stored = {key: result.summary[key] for key in ("min_phi", "predictability")}
    stored |= {f"glm.{key}": result.summary["glm"][key] for key in ("min_phi", "least_gain")}
    stored |= {"broken rules on stimuli": 0} if study.designs.task.row_pools else {}
    assert verify(tmp_path) == {key: (value, value) for key, value in stored.items()}
    with h5py.File(tmp_path / "result.h5") as file:
        assert (
            file.attrs["format_version"] == json.loads((tmp_path / "summary.json").read_text())["format_version"] == 5
        )


@pytest.mark.parametrize(("counts", "limit"), [([5, 4], 0), ([5, 4], "none"), ([3, 2], -1)])
def test_a_tiny_task_ends_on_the_best_of_all_orders(counts, limit, tmp_path):
    rules = {"max_predictability": limit, "max_bits": "none"}
    fields = simple(counts, {"iti": 3.0}, constraints=rules, search={"generations": 3})
    result, study = distsearch.run(fields, tmp_path), load_study(fields)
    every = [
        np.array([(kind, 0, 3_000_000) for kind in order]).ravel()
        for order in set(permutations([0] * counts[0] + [1] * counts[1]))
    ]
    ranking = study.designs.ranking(study.space)
    excess, value = min((study.designs.shortfall(design), -ranking.value(design)) for design in every)
    assert (study.designs.shortfall(result.design), ranking.value(result.design)) == pytest.approx((excess, -value))
    assert any("least predictable" in note for note in result.summary["notes"]) == (limit == -1)


@pytest.mark.parametrize(
    "sections",
    [
        {"objective": {"criterion": "local", "p": [7.0, 1.0], "theta": [2, -1]}},
        {"objective": {"criterion": "bayesian", "optimality": "D"}},
        {"objective": {"criterion": "linear"}},
        {"hrf": {"estimate": False, "time_to_peak": [6.0, 6.5], "family": "inverse-logit"}},
    ],
    ids=str,
)
def test_each_criterion_reports_what_its_search_reached(sections, tmp_path):
    result = distsearch.run(searched(simple(search=QUICK, **sections)), tmp_path)
    assert result.summary["value"] == pytest.approx(result.fitness[0], rel=2e-3)
    assert result.summary["predictability"] <= 0
    assert "^" not in result.summary["bound_note"]


def test_the_table_of_optima_holds_unpredictable_designs_and_is_shared(tmp_path, monkeypatch):
    sections = {"objective": {"criterion": "maximin-efficient"}, "optima": {"angle_step": 0.5}, "search": QUICK}
    fields, cache = searched(simple(8, **sections)), tmp_path / "cache.h5"
    result, trials = distsearch.run(fields, tmp_path / "cold", cache=cache), load_study(fields).designs
    for entry, design in enumerate(result.optimal_designs):
        phi = EventScorer(trials.model, trials.events(design)).phi(Grid.at(result.optima.grid.points(entry))).item()
        assert (result.optima.values.flat[entry], trials.shortfall(design)) == (pytest.approx(phi, rel=1e-7), 0)
    assert 0.5 < result.summary["min_re"] <= result.efficiency.values.max() <= 1 + 1e-7
    assert verify_cache(cache) == (result.optima.values.size, [])
    monkeypatch.delattr("distsearch.fmri.optima.TableLayout.anneal")
    assert distsearch.run(fields, tmp_path / "warm", cache=cache, seed=2).finished


def test_several_designs_differ_and_each_keeps_the_limit(tmp_path):
    fields = searched(simple(search=QUICK | {"designs": 2}))
    result = distsearch.run(fields, tmp_path)
    assert result.summary["least_difference"] >= 0.25
    for entry in result.summary["designs"]:
        metrics = distsearch.evaluate(fields, tmp_path / entry["file"])
        assert (metrics["min_phi"], metrics["broken_constraints"]) == (entry["min_phi"], [])
    assert [entry["file"] for entry in result.summary["designs"]] == ["design.tsv", "design-2.tsv"]


@pytest.mark.parametrize("sections", [{}, {"analysis": {"model": "spm"}, "objective": {"criterion": "maximin"}}])
def test_a_default_search_beats_the_best_of_many_shuffles_within_the_limit(sections, tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.EFFORT", EFFORT)
    fields = searched(simple(40, **sections))
    result, study, rng = distsearch.run(fields, tmp_path), load_study(fields), np.random.default_rng(0)
    trials, ranking = study.designs, study.designs.ranking(study.space)
    shuffles = sorted((trials.random(rng) for _ in range(5000)), key=ranking.value, reverse=True)
    best = next(design for design in shuffles if not trials.shortfall(design))
    assert not trials.shortfall(result.design)
    assert ranking.value(result.design) > 1.1 * ranking.value(best)


@pytest.mark.parametrize("bits", ["none", "default"])
def test_a_single_kind_with_one_pause_has_nothing_to_choose(bits, tmp_path):
    fields = job([{"names": "tone", "count": 10}], {"iti": 14.0}, constraints={"max_bits": bits})
    result = distsearch.run(fields, tmp_path)
    assert (result.summary["predictability"], result.finished) == (0, True)
    assert result.min_phi > 0


def test_time_limits_leave_the_design_as_it_would_have_been(tmp_path):
    fields = simple(
        experiment={"iti": {"min": 1.0, "mean": 2.0, "max": 6.0}},
        constraints={"max_bits": "none"},
        search={"generations": 2, "islands": 2, "checkpoint_every": 0},
    )
    starts = 1
    while not (result := distsearch.run(fields, tmp_path / "slow", walltime=1e-6)).finished:
        starts += 1
    assert starts > 2
    assert np.array_equal(result.designs, distsearch.run(fields, tmp_path / "quick").designs)


def test_evaluate_names_the_rules_that_an_edited_design_breaks(tmp_path):
    fields = simple(experiment={"iti": 2.0}, constraints={"max_repeats": 3})
    rows = [f"1\t{at + 1}\t{'ab'[at > 12]}\tn/a\t{'ab'[at > 12]}\t{3 * at}\t1\t2" for at in range(24)]
    (path := tmp_path / "design.tsv").write_text(
        "\n".join(["run\ttrial\ttrial_name\trow\tevent\tonset\tduration\tpause", *rows])
    )
    assert distsearch.evaluate(fields, path)["broken_constraints"] == [
        "max_repeats",
        "trials.count",
        "max_predictability",
    ]
    path.write_text(path.read_text().replace("\t9\t1\t2", "\t9.5\t1\t2"))
    with pytest.raises(distsearch.InputError, match=r"line 5: the onset is 9\.5.* add up to 9\."):
        distsearch.evaluate(fields, path)


def test_a_stopped_run_offers_only_the_designs_that_it_has_searched(tmp_path, monkeypatch):
    monkeypatch.setattr("distsearch.fmri.designs.trials.problem.WORK", 1e7)
    monkeypatch.setattr("distsearch.runner.phases.SLICE_SECONDS", 0.0)
    result = distsearch.run(searched(simple(search={"designs": 5})), tmp_path, walltime=1e-6)
    assert [path.name for path in tmp_path.glob("design*")] == ["design.tsv"]
    assert any("when 1 of its 5 designs had been made" in note for note in result.summary["notes"])
    assert not any("rules" in note or "different" in note for note in result.summary["notes"])


def test_designs_that_differ_only_in_their_pauses_are_the_same_order():
    trials = space(simple())
    design = trials.random(np.random.default_rng(0))
    other = trials.genes(design).copy()
    other[:, 2] = other[::-1, 2]
    assert trials.difference(design, other.ravel()) == 0
    one_kind = space(simple(names=["a"]))
    assert one_kind.difference(*(one_kind.random(np.random.default_rng(seed)) for seed in (1, 2))) > 0.5
