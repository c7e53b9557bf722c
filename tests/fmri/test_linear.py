"""The linear criteria against dense formulas, and the search against brute force."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

import dense
import numpy as np
import pytest
from scipy.linalg import block_diag

from distsearch.errors import InputError
from distsearch.fmri.designs.slots.constraints import Constraints
from distsearch.fmri.designs.slots.design_class import DesignClass
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.kernels.slots.linear_anneal import anneal
from distsearch.fmri.linear import LinearGoal, LinearProblem, check_linear, linear_scores
from distsearch.fmri.linear import problem as problem_module
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.hrf import INVERSE_LOGIT
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.search import MEMETIC, Plan, Stopping, evolve

NO_MEMORY = np.empty(0)


def experiment(types, slots, isi, tr, durations=None, **more):
    return Experiment(tuple("abcdef"[:types]), slots, isi, tr, durations or (0.0,) * types, **more)


def dense_efficiency(model, rho, columns, contrasts):
    precision = block_diag(*[dense.residual_precision(model, rho)] * model.experiment.runs)
    as_tuples = tuple(map(tuple, contrasts))
    value = dense.criterion(replace(model, contrasts=as_tuples), columns.T @ precision @ columns)
    return value * (len(contrasts) if model.optimality == "A" else 1)


def dense_detection(model, rho, runs):
    return dense_efficiency(model, rho, dense.regressors(model, runs, (6.0, 0.0))[:, :, 0], model.contrast_matrix)


def dense_estimation(model, rho, runs, lags):
    setting = model.experiment
    columns = np.zeros((len(runs), setting.scans, setting.types, len(lags)))
    for index, run in enumerate(runs):
        for (onset, label), scan in product(zip(run.onsets, run.labels, strict=True), range(setting.scans)):
            if -1e-9 < (lag := scan * setting.tr - onset) < 32 + 1e-9:
                columns[index, scan, label - 1, np.abs(lags - lag - 1e-7).argmin()] += 1
    contrasts = np.kron(model.contrast_matrix, np.eye(len(lags)))
    return dense_efficiency(model, rho, columns.reshape(len(runs) * setting.scans, -1), contrasts)


def exact_imbalances(labels, shares):
    n, types = len(labels), list(enumerate(shares, 1))
    pairs = sum(
        math.floor(abs(list(zip(labels, labels[r:], strict=False)).count((i, j)) - max(n - r, 0) * p * q))
        for r, (i, p), (j, q) in product((1, 2, 3), types, types)
    )
    return np.array([pairs, sum(math.floor(abs(labels.count(i) - n * p)) for i, p in types)])


def search(problem, generations, seed=1):
    *_, last = evolve(problem, Plan(seed, 2, MEMETIC, stopping=Stopping(generations)))
    return last


# A model, the lag step asked for, and the lags that this should give.
SETTINGS = {
    "toolbox": (Model(experiment(2, 120, 2.0, 2.0)), None, np.arange(0, 33, 2)),
    "slow, D": (Model(experiment(3, 110, 4.0, 2.0), optimality="D"), None, np.arange(0, 33, 2)),
    "isi 3, tr 2": (Model(experiment(2, 130, 3.0, 2.0), contrasts=((1, -1),)), None, np.arange(33)),
    "two runs": (
        Model(experiment(1, 132, 2.5, 2.5, run_offsets=(0.0, -1.25)), family=INVERSE_LOGIT),
        None,
        np.arange(0, 32, 1.25),
    ),
    "odd lags only": (
        Model(experiment(2, 100, 2.0, 2.0, lead_in=5.0, lead_out=9.0)),
        None,
        np.arange(1, 32, 2),
    ),
    "lab, D": (
        Model(
            experiment(3, 90, 2.5, 0.68, (0.0, 1.3, 2.2), run_offsets=(0.0, 0.3), lead_in=4.0),
            Drift(1, 50.0),
            contrasts=((1, -1, 0), (1, 1, -2)),
            optimality="D",
        ),
        3.0,
        np.arange(0, 31, 3),
    ),
}
EVERYTHING = LinearGoal(3, 2, 4, 1)


@pytest.mark.parametrize("rho", [0.0, 0.45])
@pytest.mark.parametrize("name", SETTINGS)
def test_scores_and_fitness_agree_with_dense_formulas(name, rho):
    model, lag_step, lags = SETTINGS[name]
    goal, designs = replace(EVERYTHING, lag_step=lag_step, rho=rho), DesignClass(model.experiment)
    design = designs.random(np.random.default_rng(1))
    runs = model.experiment.events(design)
    scores = linear_scores(model, goal, runs)
    assert min(scores.values()) > 0
    assert scores["detection"] == pytest.approx(dense_detection(model, rho, runs), rel=1e-6)
    assert scores["estimation"] == pytest.approx(dense_estimation(model, rho, runs, lags), rel=1e-8)
    problem = LinearProblem(model, designs, goal, {"detection": 70.0, "estimation": 9.0})
    blended = np.dot([0.3 / 70, 0.2 / 9, 0.4, 0.1], list(scores.values()))
    assert problem.fitness(design, -np.inf) == pytest.approx(blended, rel=1e-9)
    for criterion, score in scores.items():
        alone = LinearProblem(model, designs, goal.only(criterion), {})
        assert alone.fitness(design, -np.inf) == pytest.approx(score, rel=1e-9)


def test_trials_off_the_grid_that_differ_by_run():
    rng, model = np.random.default_rng(2), Model(experiment(2, 100, 2.0, 2.0, run_offsets=(0.0, 0.0)))
    runs = [
        Events.plain(
            np.sort(rng.uniform(-5, 205, n)), rng.choice([0, 0.7, 3], n), rng.integers(1, 3, n), model.experiment.scans
        )
        for n in (50, 61)
    ]
    scores = linear_scores(model, EVERYTHING, runs)
    assert scores["detection"] == pytest.approx(dense_detection(model, 0.3, runs), rel=1e-6)
    assert scores["estimation"] == pytest.approx(dense_estimation(model, 0.3, runs, np.arange(0, 33, 2)))


@pytest.mark.parametrize("parts", [(1, 1), (1, 1, 1), (5, 2, 3)])
def test_balances_agree_with_exact_fractions(parts):
    rng, model = np.random.default_rng(3), Model(experiment(len(parts), 30, 2.0, 2.0))
    shares = [Fraction(part, sum(parts)) for part in parts]
    worst = exact_imbalances([int(np.argmin(parts)) + 1] * 30, shares)
    for density in np.linspace(0, 1, 40):
        design = rng.integers(1, len(parts) + 1, 30) * (rng.random(30) < density)
        scores = linear_scores(model, LinearGoal(1, proportions=parts), model.experiment.events(design))
        expected = 1 - exact_imbalances(design[design > 0].tolist(), shares) / worst
        assert [scores["counterbalance"], scores["frequency"]] == pytest.approx(expected)


@pytest.mark.parametrize("optimality", ["A", "D"])
def test_singular_designs_score_zero(optimality):
    model = Model(experiment(2, 120, 2.0, 2.0), optimality=optimality)
    for design in (np.zeros(120, int), np.resize([1, 0, 0, 1, 1], 120)):
        scores = linear_scores(model, EVERYTHING, model.experiment.events(design))
        assert scores["detection"] == scores["estimation"] == 0
    # A strictly periodic design cannot tell its lags apart.
    scores = linear_scores(model, EVERYTHING, model.experiment.events(np.resize([1, 2], 120)))
    assert scores["estimation"] == 0 < scores["detection"]


def test_which_criteria_need_scaling():
    assert LinearGoal(detection=2).needs_scaling() == []
    assert LinearGoal(estimation=1, frequency=1).needs_scaling() == ["estimation"]
    assert EVERYTHING.needs_scaling() == ["detection", "estimation"]
    assert replace(EVERYTHING, rho=0.1).only("estimation") == LinearGoal(estimation=1, rho=0.1)


@pytest.mark.parametrize(
    ("setting", "arithmetic"),
    [
        (experiment(2, 30, 2.0, 2.0), r"2 conditions x 17 lags = 34 .* \(30 scans - 3 drift terms\)"),
        (experiment(4, 736, 0.5, 0.68), r"4 conditions x 1,601 lags = 6,404 .* 300"),
    ],
)
def test_too_many_parameters_are_refused_with_a_mend_that_works(setting, arithmetic):
    model = Model(setting)
    with pytest.raises(InputError, match=f"objective.lag_step: .*{arithmetic}") as refusal:
        check_linear(model, EVERYTHING)
    check_linear(model, replace(EVERYTHING, estimation=0))
    runs = setting.events(np.resize([1, 0, 2], setting.slots))
    assert "estimation" not in linear_scores(model, EVERYTHING, runs)
    mended = replace(EVERYTHING, lag_step=float(str(refusal.value).split("Set lag_step to ")[1].split()[0]))
    assert "estimation" in linear_scores(model, mended, runs)


@pytest.mark.parametrize(
    ("goal", "key"),
    [
        (LinearGoal(), "objective: the weights"),
        (LinearGoal(2, -1), "objective: the weights"),
        (LinearGoal(1, proportions=(1,)), "objective.proportions"),
        (LinearGoal(0, 1, lag_step=0), "objective.lag_step"),
    ],
)
def test_bad_goals_are_refused(goal, key):
    with pytest.raises(InputError, match=key):
        check_linear(SETTINGS["toolbox"][0], goal)


@pytest.mark.parametrize("name", SETTINGS)
def test_running_sums_stay_true_while_annealing(name, monkeypatch):
    model, lag_step, _ = SETTINGS[name]
    claimed = []
    monkeypatch.setattr(problem_module, "anneal", lambda *arguments: claimed.append(anneal(*arguments)))
    monkeypatch.setattr(problem_module, "MOST_WORK", 1e8)
    rng, designs = np.random.default_rng(4), DesignClass(model.experiment)
    best = {"detection": 70.0, "estimation": 9.0}
    problem = LinearProblem(model, designs, replace(EVERYTHING, lag_step=lag_step), best)
    start = designs.random(rng)
    genome, fitness, _ = problem.improve(start, NO_MEMORY, rng)
    assert claimed == [pytest.approx(fitness, rel=1e-9)]
    assert fitness == problem.fitness(genome, -np.inf) > problem.fitness(start, -np.inf)


@pytest.mark.parametrize(
    ("goal", "constraints"),
    [
        (LinearGoal(detection=1), Constraints()),
        (LinearGoal(estimation=1, lag_step=16), Constraints()),
        (LinearGoal(1, 1, 1, 1, (2, 1), 16), Constraints(max_repeats=2, not_first=(1,))),
        (LinearGoal(1, 1, lag_step=16), Constraints(counts=(3, 2), max_gap=16)),
    ],
)
def test_search_finds_the_optimum_of_brute_force(goal, constraints):
    setting = experiment(2, 8, 8.0, 2.0)
    problem = LinearProblem(Model(setting), DesignClass(setting, constraints), goal, {"detection": 3, "estimation": 4})
    every = np.array(list(product(range(3), repeat=8)), dtype=np.int8)
    allowed = [design for design in every if not constraints.broken_by(setting.events(design)[0])]
    optimum = max(problem.fitness(design, -np.inf) for design in allowed)
    assert search(problem, 3).best_fitness == pytest.approx(optimum, rel=1e-12)


def test_annealing_keeps_constraints_and_a_seed_fixes_it(monkeypatch):
    monkeypatch.setattr(problem_module, "MOST_WORK", 1e8)
    setting = experiment(3, 400, 0.5, 1.0, (1.0, 2.0, 1.0))
    constraints = Constraints((20, 15, 10), 2, 1.5, 9.0, not_first=(1,), not_last=(2,))
    designs = DesignClass(setting, constraints)
    problem = LinearProblem(Model(setting), designs, LinearGoal(1, 1, lag_step=4), {"detection": 50, "estimation": 9})
    for seed in range(3):
        start = designs.random(np.random.default_rng(seed))
        first, again = (problem.improve(start, NO_MEMORY, np.random.default_rng(seed)) for _ in range(2))
        assert constraints.broken_by(setting.events(first[0])[0]) == []
        assert first[1] == again[1] > problem.fitness(start, -np.inf)
        assert np.array_equal(first[0], again[0])


def test_cyclic_class_and_a_singular_start():
    model, rng = Model(experiment(3, 100, 4.0, 2.0)), np.random.default_rng(5)
    designs, goal = DesignClass(model.experiment, cyclic=True), LinearGoal(detection=1)
    genome, fitness, _ = LinearProblem(model, designs, goal, {}).improve(np.zeros(34, np.int8), NO_MEMORY, rng)
    assert len(genome) == 34
    assert 0 < fitness == pytest.approx(dense_detection(model, 0.3, model.experiment.events(designs.expand(genome))))


def test_beats_the_best_values_of_the_toolbox_example():
    model = Model(experiment(2, 242, 2.0, 2.0))
    designs = DesignClass(model.experiment)
    detector, estimator = (
        model.experiment.events(search(LinearProblem(model, designs, goal, {}), 1).best)
        for goal in (LinearGoal(detection=1), LinearGoal(estimation=1))
    )
    assert dense_detection(model, 0.3, detector) > 132.067
    assert dense_estimation(model, 0.3, estimator, np.arange(0, 33, 2)) > 39.2715
